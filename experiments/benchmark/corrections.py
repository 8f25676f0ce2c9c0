"""A field, delays, motion and stacks: the figures in docs/mri-corrections.md.

    python experiments/benchmark/corrections.py [field field_speed delays motion motion_speed stack]

All need the problems in ../shared. `field_speed` needs mri-nufft, and the two on motion `bart`.
Errors are those of the magnitude. BART's scale is fitted to the truth, and ours is not.
"""

import multiprocessing
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from coils import problems

import jaxfcg as fcg
from jaxfcg.models import Coils, Dynamic, OffResonance

scans = problems()
relative = scans.yardstick.relative


def shrunk(images: np.ndarray, size: int) -> np.ndarray:
    kept = slice(128 - size // 2, 128 + size // 2)
    spectrum = scans.centred(np.fft.fft2, images)[:, kept, kept]
    return scans.centred(np.fft.ifft2, spectrum) * (size / 256) ** 2


def coil_by_coil(freqs: Any, scan: Any, model: Any = None) -> float:
    images = fcg.reconstruct(fcg.plan(freqs, scan.truth.shape, model=model), scan.data)
    return scans.error(np.linalg.norm(images, axis=0), scan.truth)


def seconds(work: Callable[[], Any], repeat: int = 1) -> float:
    return min(timeit.repeat(lambda: jax.block_until_ready(work()), number=1, repeat=repeat))


def field() -> None:
    for name, arguments in {
        "off_resonant()": (),
        "head, 96², 30 ms, field times -1.5": (shrunk(scans.head(), 96)[::2], 0.03, -1.5),
        "phantom, 64², 10 ms": (shrunk(scans.phantom(), 64), 0.01),
        "no field": (None, 0.02, 0.0),
    }.items():
        scan, times, hertz = scans.off_resonant(*arguments)
        model = OffResonance(hertz, times)
        found = OffResonance(fcg.tuning.field(scan.freqs, hertz.shape, scan.data, times), times)
        together = fcg.plan(scan.freqs, hertz.shape, model=(model, Coils()))
        print(
            f"{name}: {coil_by_coil(scan.freqs, scan):.4f} uncorrected, "
            f"{coil_by_coil(scan.freqs, scan, model):.4f} by Frame, "
            f"{coil_by_coil(scan.freqs, scan, found):.4f} with the estimated field, "
            f"{scans.error(fcg.reconstruct(together, scan.data), scan.truth):.4f} with Coils"
        )


def field_speed() -> None:
    """Forward and adjoint. The peer gets the fewest terms that match our error, or its least."""
    import mrinufft

    scan, times, hertz = scans.off_resonant()
    images, arms = scans.brain(128).astype(np.complex64), slice(None, None, 16)
    moments = zip(times[0, arms], scan.freqs[:, arms].swapaxes(0, 1), strict=True)
    exact = np.stack(
        [scans.measure(images * np.exp(-2j * np.pi * hertz * t), k) for t, k in moments], -1
    )

    def peer(terms: int, tolerance: float) -> tuple[float, Callable[[], Any]]:
        radians = scan.freqs.reshape(-1, 2) * np.float32(2 * np.pi / 128)
        plain = mrinufft.get_operator("finufft")(radians, (128, 128), n_coils=4, eps=tolerance)
        corrected = plain.with_off_resonance_correction(
            readout_time=np.float32(times[0]),
            b0_map=np.float32(-hertz),  # its sign is the opposite
            mask=np.ones(hertz.shape, bool),
            interpolator={"name": "svd", "L": terms, "n_bins": 1 << 14},
        )
        data = corrected.op(images).reshape(scan.data.shape) * plain.norm_factor / 128**2
        return relative(data[..., arms], exact), lambda: corrected.adj_op(corrected.op(images))

    for tolerance in (1e-2, 1e-3, None):
        method = fcg.Gridding(tolerance=tolerance)
        plan = fcg.plan(scan.freqs, (128, 128), method, model=OffResonance(hertz, times))
        error = relative(fcg.forward(plan, images)[..., arms], exact)
        ours = seconds(lambda plan=plan: fcg.adjoint(plan, fcg.forward(plan, images)), 6)  # type: ignore[misc]
        for terms in range(4, 11):
            missed, work = peer(terms, error)
            if missed <= 1.2 * error:
                break
        theirs = seconds(work, 6)
        print(
            f"tolerance {tolerance}: error {error:.1e} in {1e3 * ours:.0f} ms; mri-nufft "
            f"{missed:.1e} in {1e3 * theirs:.0f} ms with {terms} terms; ratio {ours / theirs:.2f}"
        )


def delays() -> None:
    usual = np.array([[0.45, 0.1], [0.1, -0.3]])
    for name, (images, matrix, spokes) in {
        "delayed()": (None, usual, 144),
        "no delay": (None, 0 * usual, 144),
        "head, 96², delays times -2": (shrunk(scans.head(), 96), -2 * usual, 55),
    }.items():
        scan = scans.delayed(images, matrix, spokes)
        found = fcg.tuning.delays(scan.freqs, scan.data)
        along = scan.freqs[:, -1:] / np.linalg.norm(scan.freqs[:, -1:], axis=-1, keepdims=True)
        paths = scan.freqs, found.freqs, np.float32(scan.freqs + along @ matrix)
        nominal, ours, true = (coil_by_coil(freqs, scan) for freqs in paths)
        print(
            f"{name}: off by {np.abs(found.matrix - matrix).max():.1e} cycles; error {ours:.4f}, "
            f"{true:.4f} on the true trajectory, {nominal:.4f} on the nominal one"
        )


def bart_in_time(scan: Any, strength: float, folder: Path) -> np.ndarray:
    """Total variation in time, with ESPIRiT's maps from all spokes."""
    (frames, size, _), path = scan.truth.shape, np.pad(scan.freqs, [(0, 0)] * 3 + [(0, 1)]).T
    data = scan.data.T[None]
    for name, array in {
        "traj": path.reshape(*path.shape[:3], *[1] * 7, frames),
        "data": data.reshape(*data.shape[:4], *[1] * 6, frames),
        "all_traj": path.reshape(*path.shape[:2], -1, order="F"),
        "all_data": data.swapaxes(3, 4).reshape(*data.shape[:2], -1, data.shape[3], order="F"),
    }.items():
        scans.write_cfl(folder / name, array)
    for command in (
        f"nufft -i -t -d {size}:{size}:1 all_traj all_data a",
        "fft -u 3 a b",
        "ecalib -m1 -c0 -r 24 b maps",
        f"pics -S -i 100 -u 0.05 -R T:1024:0:{strength} -t traj data maps image",
    ):
        subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
    return np.fromfile(folder / "image.cfl", "c8").reshape(frames, size, size).swapaxes(1, 2)


def series(scan: Any) -> fcg.Plan:
    return fcg.plan(scan.freqs, scan.truth.shape[1:], model=(Dynamic(), Coils()))


def motion() -> None:
    """BART's strength is the best of 0.001 and 0.004."""
    for name, (arguments, strength) in {
        "moving()": ((), 0.001),
        "brain, 64², 24 frames of 7 spokes": ((scans.brain(64), 24, 7), 0.001),
        "head, 96², 16 of 13": ((shrunk(scans.head(), 96)[::2], 16, 13), 0.004),
        "phantom, 64², 20 of 5": ((shrunk(scans.phantom(), 64), 20, 5), 0.004),
    }.items():
        scan = scans.moving(*arguments)
        result, size = fcg.solve(series(scan), scan.data), scan.truth.shape[1]
        spot = np.linalg.norm(scans.modes(size) / size - (0.1, -0.15), axis=-1) < 0.06
        ours, true = (np.abs(v)[:, spot].mean(axis=1) for v in (result.values, scan.truth))
        with tempfile.TemporaryDirectory() as folder:
            theirs = scans.error(bart_in_time(scan, strength, Path(folder)), scan.truth, True)
        print(
            f"{name}: {scans.error(result.values, scan.truth):.4f} in {result.steps} steps, the "
            f"spot within {np.abs(ours / true - 1).max():.1%}; BART {theirs:.4f}"
        )


def motion_speed() -> None:
    scan = scans.moving()
    cold, warm = (seconds(lambda: fcg.reconstruct(series(scan), scan.data)) for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        theirs = seconds(lambda: bart_in_time(scan, 0.001, Path(folder)))
    print(
        f"BART {theirs:.1f} s; planned and solved in {warm:.1f} s, {warm / theirs:.2f} of that; "
        f"compiled too in {cold:.1f} s, {cold / theirs:.2f}"
    )


def _stack_alone(path: Path) -> None:
    scan, start, clock = scans.Scan(**np.load(path)), time.process_time(), time.perf_counter()
    error = coil_by_coil(scan.freqs, scan)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    print(
        f"stack_of_stars(): {error:.4f} in {time.process_time() - start:.1f} s of CPU and "
        f"{time.perf_counter() - clock:.1f} s, with compilation; {peak:.2f} GB"
    )


def stack() -> None:
    """In a process of its own, for the peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "stack.npz"), **scans.stack_of_stars()._asdict())
        process = multiprocessing.get_context("spawn").Process(target=_stack_alone, args=(path,))
        process.start()
        process.join()


PARTS = {p.__name__: p for p in (field, field_speed, delays, motion, motion_speed, stack)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
