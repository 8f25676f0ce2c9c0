"""What moving the samples buys, on signals that were not trained on.

Each error is relative, as a root mean square over 32 further random signals. For images it is
taken on the spectrum, over |k| ≤ 0.45·size, so that the corners that spokes miss do not count.
"""

import argparse
import time
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxfcg as fcg

UNSEEN = range(1000, 1032)


def image_error(freqs: np.ndarray, size: int, phantoms: list, snr: float | None) -> float:
    data = np.stack([phantom.samples(freqs) for phantom in phantoms])
    if snr is not None:
        # The noise is as strong as on the starting pattern, wherever the samples have gone.
        spokes = radial(size, len(freqs), freqs.shape[1])
        power = [np.mean(np.abs(phantom.samples(spokes)) ** 2) for phantom in phantoms]
        noise = np.random.default_rng(1).normal(size=(*data.shape, 2)) @ [1, 1j]
        data = data + noise * np.sqrt(np.array(power) / 2)[:, None, None] * 10 ** (-snr / 20)
    images = np.asarray(fcg.reconstruct(fcg.plan(freqs, (size, size)), data))
    k = np.asarray(fcg.sampling.cartesian((size, size)))
    inside = np.linalg.norm(k, axis=-1) <= 0.45 * size
    errors = []
    for image, phantom in zip(images, phantoms, strict=True):
        spectrum = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="forward"))[inside]
        truth = np.asarray(phantom.samples(k[inside]))
        errors.append(np.linalg.norm(spectrum - truth) / np.linalg.norm(truth))
    return float(np.sqrt(np.mean(np.square(errors))))


def radial(size: int, spokes: int, readout: int) -> np.ndarray:
    """Golden-angle spokes of `size` or of twice `size` samples."""
    return np.asarray(fcg.sampling.radial(size, spokes))[:, :: 2 * size // readout]


def images(size: int, spokes: int, readout: int, snr: float | None, steps: int) -> tuple:
    start, clock = radial(size, spokes, readout), time.perf_counter()
    tuned = fcg.tuning.positions(fcg.plan(start, (size, size)), snr=snr, steps=steps)
    took, moved = time.perf_counter() - clock, np.asarray(tuned.value)
    print(f"{size}², {spokes} spokes of {readout}, snr {snr}: {tuned}, in {took:.0f} s")
    families = {
        "random phantoms": [fcg.signals.random_phantom(seed) for seed in UNSEEN],
        "Shepp-Logan": [fcg.signals.shepp_logan],
    }
    for name, phantoms in families.items():
        before, after = (image_error(k, size, phantoms, snr) for k in (start, moved))
        print(f"  {name}: {before:.3f} -> {after:.3f} ({after / before - 1:+.0%})", flush=True)
    return start, moved


def functions(n: int, steps: int) -> None:
    space, method = fcg.Interval(n), fcg.Banded(r=3)
    start = fcg.sampling.jittered(n)
    tuned = fcg.tuning.positions(fcg.plan(start, space, method), rate=0.05, steps=steps)
    signals = [fcg.signals.random_smooth(seed) for seed in UNSEEN]
    truth = np.stack([signal(space.points) for signal in signals])
    print(f"Banded(r=3), n = {n}: {tuned}")
    patterns = {"jittered": start, "tuned": tuned.value, "uniform": np.arange(-n, n + 1.0)}
    for name, freqs in patterns.items():
        data = np.stack([signal.samples(freqs) for signal in signals])
        misfit = fcg.reconstruct(fcg.plan(freqs, space, method), data) - truth
        errors = np.linalg.norm(misfit, axis=1) / np.linalg.norm(truth, axis=1)
        print(f"  {name}: {np.sqrt(np.mean(errors**2)):.2g}")


def draw(start: np.ndarray, moved: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(6, 3.1), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, freqs, title in zip(panels, (start, moved), ("radial", "tuned"), strict=True):
        axes.plot(*freqs.reshape(-1, 2).T, ".", markersize=3)
        axes.set(title=title, aspect="equal", xlabel="cycles per field of view")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    parser.add_argument("--only", choices=["pixels", "noisy", "spokes", "1d"])
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if args.quick:
        return functions(4, 3)
    if args.only in (None, "pixels"):  # a third as many samples as pixels
        patterns = images(32, 11, 32, None, 100)
        if args.out:
            args.out.mkdir(parents=True, exist_ok=True)
            draw(*patterns, args.out / "tuning-positions.png")
    if args.only in (None, "noisy"):
        images(32, 11, 32, 30.0, 100)
    if args.only in (None, "spokes"):  # a third of the 51 spokes that meet the Nyquist rate
        images(32, 17, 64, None, 100)
    if args.only in (None, "1d"):
        functions(16, 200)


if __name__ == "__main__":
    main()
