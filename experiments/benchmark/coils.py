"""Undersampled multi-coil scans: the figures in docs/mri.md.

    python experiments/benchmark/coils.py [accuracy others strengths speed measured volume]

All but `volume` need the problems in ../shared, and `others`, `speed` and `measured` need `bart`.
Errors are those of the magnitude. BART's scale is fitted to the truth, and ours is not.
"""

import importlib
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.io

import jaxfcg as fcg

SHARED = Path(os.environ.get("JAXFCG_SHARED", Path(__file__).resolve().parents[3] / "shared"))
WAVELETS = "-e -i 100 -R W:3:0:{}"


def problems() -> Any:
    sys.path.append(str(SHARED))
    return importlib.import_module("scans")


def planned(scan: Any, **options: Any) -> fcg.Plan:
    method = fcg.Regularised(**options)
    return fcg.plan(scan.freqs, scan.truth.shape, method, model=fcg.models.Coils())


def bart_at_its_best(scan: Any, strengths: tuple[float, ...]) -> str:
    scans = problems()
    with tempfile.TemporaryDirectory() as folder:
        images = {s: scans.bart(scan, WAVELETS.format(s), folder)[0] for s in strengths}
    errors = {s: scans.error(image, scan.truth, fit_scale=True) for s, image in images.items()}
    return f"BART {min(errors.values()):.4f} at {min(errors, key=errors.__getitem__):g}"


def accuracy() -> None:
    scans, ratios = problems(), []
    for name, make in scans.SCANS.items():
        scan = make()
        result = fcg.solve(planned(scan), scan.data)
        error, best = scans.error(result.values, scan.truth), scans.BART_BEST[name][0]
        ratios.append(error / best)
        print(f"{name}: {error:.4f}, {ratios[-1]:.2f} of BART's {best}, in {result.steps} steps")
    print(f"geometric mean: {np.exp(np.mean(np.log(ratios))):.2f}")


def others() -> None:
    """Sizes, coils, noise and patterns that the constants were not chosen on."""
    scans = problems()
    radial, spiral = scans.yardstick.radial, scans.yardstick.spiral
    rows = (np.arange(96) % 3 == 0) | (abs(np.arange(96) - 48) < 12)
    body = scans.brain(160)[0].T
    for name, scan in {
        "160², 2 coils, radial, 30 dB": scans.scan(scans.brain(160)[:2], radial(160, 55), 30),
        "160², 12 coils, radial, 50 dB": scans.scan(
            body * scans.sensitivities(160, 12), radial(160, 21), 50
        ),
        "96², 4 coils, Cartesian, 30 dB": scans.scan(scans.brain(96), scans.modes(96)[rows], 30),
        "96², 4 coils, even spiral, 35 dB": scans.scan(scans.brain(96), spiral(96)[::2], 35),
    }.items():
        error = scans.error(fcg.reconstruct(planned(scan), scan.data), scan.truth)
        print(f"{name}: {error:.4f}; {bart_at_its_best(scan, (1e-4, 4e-4, 1.5e-3, 6e-3))}")


def strengths() -> None:
    """The error at the chosen strength, over the least at any; then exact, fully sampled data."""
    scans = problems()
    factors = 1, 1 / 8, 1 / 4, 1 / 2, 2, 4, 8
    head = scans.centred(np.fft.ifft2, scans.centred(np.fft.fft2, scans.head())[:, 64:192, 64:192])
    phantom = scans.centred(np.fft.ifft2, scans.yardstick.phantom(scans.modes(128)))
    freqs = scans.yardstick.radial(128, 28)
    for name, images in {
        "brain": scans.brain(128),
        "head": head,
        "phantom": phantom * scans.sensitivities(128),
    }.items():
        for decibels in (20, 30, 40, 60):
            scan = scans.scan(images, freqs, decibels)
            found = fcg.solve(planned(scan), scan.data)
            methods = (fcg.Regularised(strength=s, noise=float(found.noise)) for s in factors)
            plans = (fcg.plan(scan.freqs, (128, 128), m, model=found.model) for m in methods)
            errors = [scans.error(fcg.reconstruct(p, scan.data), scan.truth) for p in plans]
            ratio, best = errors[0] / min(errors), factors[int(np.argmin(errors))]
            print(f"{name}, {decibels} dB: {errors[0]:.4f}, {ratio:.2f} of that at strength {best}")
    scan = scans.scan(head, scans.yardstick.radial(128), 300)
    alone = np.linalg.norm(fcg.reconstruct(fcg.plan(scan.freqs, (128, 128)), scan.data), axis=0)
    ours = scans.error(fcg.reconstruct(planned(scan), scan.data), scan.truth)
    print(f"head, exact and fully sampled: {ours:.4f}; Frame {scans.error(alone, scan.truth):.4f}")


def speed() -> None:
    scans = problems()
    for name in ("brain-radial", "head-spiral"):
        scan = scans.SCANS[name]()
        plan = planned(scan)
        jax.block_until_ready(fcg.reconstruct(plan, scan.data))
        start = time.perf_counter()
        jax.block_until_ready(fcg.reconstruct(plan, scan.data))
        warm = time.perf_counter() - start
        with tempfile.TemporaryDirectory() as folder:
            _, theirs = scans.bart(scan, WAVELETS.format(3e-4), folder)
            command = (
                "-m jaxfcg reconstruct traj.cfl data.cfl --shape 256x256 --combine sense -o a.nii"
            )
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, *command.split()],
                cwd=folder,
                env=os.environ | {"JAXFCG_CACHE": "off"},
                check=True,
                capture_output=True,
            )
            cold = time.perf_counter() - start
        print(
            f"{name}: BART {theirs:.1f} s; compiled {warm:.2f} s, {warm / theirs:.2f} of that; "
            f"the command from cold {cold:.1f} s, {cold / theirs:.2f}"
        )


def measured() -> None:
    """Every second arm, against all arms coil by coil; and how well it predicts the other arms."""
    scans, folder = problems(), SHARED / "data/spiral_mri_2d"
    data = scipy.io.loadmat(folder / "acrph_noncart_ksp.mat")["dat"].T.astype(np.complex64)
    k = np.load(folder / "ktraj_noncart.npy").T * 0.384
    freqs = np.stack([k.real, k.imag], -1).astype(np.float32)
    truth = np.linalg.norm(fcg.reconstruct(fcg.plan(freqs, (192, 192)), data), axis=0)
    scan = scans.Scan(freqs[::2], data[:, ::2], truth)
    half = fcg.reconstruct(planned(scan), scan.data)
    whole = abs(fcg.reconstruct(planned(scan._replace(freqs=freqs)), data))
    print(f"half: {scans.error(half, truth):.4f}; {bart_at_its_best(scan, (3e-5, 1e-4, 3e-4))}")
    print(f"all arms: {scans.error(whole, truth):.4f}; half of it {scans.error(half, whole):.4f}")


def volume(size: int = 128, spokes: int = 2000) -> None:
    """Peak memory with eight coils at 40 dB. Run it by itself."""
    turns = np.arange(spokes)
    z, angles = turns * 0.4656 % 1, 2 * np.pi * turns * 0.6823
    along = np.stack(
        [np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z], -1
    )
    freqs = (along[:, None] * (np.arange(-size, size) / 2)[:, None]).astype(np.float32)
    x = np.asarray(fcg.Grid((size,) * 3).points)
    balls = (1, 0, (0.4, 0.35, 0.3)), (-0.5, 0.1, 0.12), (0.6, -0.12, 0.06)
    truth = sum(
        h / (1 + np.exp(np.minimum(30 * (np.linalg.norm((x - at) / r, axis=-1) - 1), 50)))
        for h, at, r in balls
    )
    corners = 0.6 * (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1)
    maps = np.stack(
        [np.exp(2j * x @ c) / np.sum((x - c) ** 2, axis=-1) for c in corners], dtype=np.complex64
    )
    images = maps * (truth / np.linalg.norm(maps, axis=0)).astype(np.float32)
    start = time.perf_counter()
    plan = fcg.plan(freqs, truth.shape, model=fcg.models.Coils(), engine="jax")
    exact = fcg.forward(fcg.plan(freqs, truth.shape, fcg.Gridding(np.ones(1))), images)
    hiss = np.random.default_rng(0).standard_normal((*exact.shape, 2), np.float32).view("c8")
    data = exact + hiss[..., 0] * float(0.01 * np.linalg.norm(exact) / np.linalg.norm(hiss))
    del x, maps, images, exact, hiss
    result = fcg.solve(plan, data)
    error = np.linalg.norm(abs(result.values) - truth) / np.linalg.norm(truth)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(
        f"{size}³, {spokes} spokes: error {error:.4f} in {result.steps} steps, "
        f"{time.perf_counter() - start:.0f} s, {peak:.2f} GB"
    )


PARTS = {part.__name__: part for part in (accuracy, others, strengths, speed, measured, volume)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or list(PARTS)[:-1]:
        PARTS[chosen]()
