"""The figures in docs/radar.md: a simulated point's sidelobes, place and height.

`--gotcha` names the measured files, and compares their image with the direct sum instead.
`--picture` draws the page's picture instead.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io

import jaxfcg as fcg
from jaxfcg.io.formats import ground
from jaxfcg.io.records import Image

LIGHT = 299_792_458.0


def history(
    path: str, targets: list, azimuths: np.ndarray, hertz: np.ndarray, distance: float = 1e4
) -> Path:
    """Save the echoes of rows (x, y, amplitude) as a Gotcha file does, from their true ranges."""
    az, el = np.radians(azimuths), np.radians(30)
    antenna = (
        distance * np.c_[np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el) + 0 * az]
    )
    fp = 0
    for x, y, amplitude in targets:
        extra = np.linalg.norm(antenna - [x, y, 0], axis=1) - distance
        fp = fp + amplitude * np.exp(-4j * np.pi * np.outer(hertz, extra) / LIGHT)
    fields = {"fp": fp.astype(np.complex64), "freq": hertz[:, None], "th": azimuths}
    fields |= dict(zip("xyz", antenna.T.astype(np.float32), strict=True))
    fields |= {"r0": distance + 0 * az, "af": {"r_correct": 0 * az, "ph_correct": 0 * az}}
    scipy.io.savemat(path, {"data": fields})
    return Path(path)


def backprojected(paths: list, points: np.ndarray) -> np.ndarray:
    """The mean of every sample's matched filter at these points, by the direct sum."""
    points = np.asarray(points, float)
    places = np.pad(points.reshape(-1, points.shape[-1]), [(0, 0), (0, 3 - points.shape[-1])])
    total = np.zeros(len(places), complex)
    count = 0
    for path in paths:
        fields = scipy.io.loadmat(path, simplify_cells=True)["data"]
        wavenumbers = 2 * fields["freq"].astype(float) / LIGHT
        antennas = np.stack([fields[axis] for axis in "xyz"], axis=1).astype(float)
        for echo, antenna, r0 in zip(fields["fp"].T, antennas, fields["r0"], strict=True):
            further = np.linalg.norm(antenna - places, axis=1) - r0
            total += np.exp(2j * np.pi * np.outer(further, wavenumbers)) @ echo
        count += fields["fp"].size
    return total.reshape(points.shape[:-1]) / count


def coherence(a: np.ndarray, b: np.ndarray) -> float:
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def measured(paths: list[Path]) -> None:
    """At 1,000 pixels drawn from each ring."""
    scan = fcg.io.read(*paths, weights="none")
    start = time.process_time()
    image = fcg.io.reconstruct(scan)
    print(f"{image.shape} pixels in {time.process_time() - start:.1f} CPU seconds")
    flat = fcg.Gridding(np.ones(len(scan.freqs)))
    flat = np.asarray(fcg.reconstruct(fcg.plan(scan.freqs, scan.space, flat), scan.data))
    points = np.asarray(scan.space.points).reshape(-1, 2)
    radii = np.hypot(*points.T)
    for low, high in (0, 25), (25, 50), (50, 110):
        ring = np.flatnonzero((radii >= low) & (radii < high))
        drawn = np.random.default_rng(0).choice(ring, 1000, replace=False)
        exact = backprojected(paths, points[drawn])
        ours, polar = (coherence(each.ravel()[drawn], exact) for each in (image, flat))
        print(f"{low} to {high} m: coherence {ours:.4f}; with a flat wavefront {polar:.2f}")


def picture(path: Path) -> None:
    """A square lattice of reflectors, seen from 150 m."""
    from matplotlib.figure import Figure

    places = np.arange(-18, 19, 6)
    targets = [(x, y, 1) for x in places for y in places]
    azimuths = np.linspace(-0.8, 0.8, 128)
    with tempfile.TemporaryDirectory() as folder:
        file = history(f"{folder}/a.mat", targets, azimuths, np.linspace(9.47e9, 9.73e9, 128), 150)
        scan = fcg.io.read(file, shape=300, fov="50m", taper=35)
    plain = fcg.plan(scan.freqs, scan.space, fcg.Gridding(np.ones(len(scan.freqs))))
    images = {
        "Plain gridding": np.asarray(fcg.reconstruct(plain, scan.data)),
        "jaxfcg reconstruct": fcg.io.reconstruct(scan),
    }
    figure = Figure(figsize=(9, 4.1), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 2), images.items(), strict=True):
        shown = ground.draw(axes, Image(image, scan.space, ()))
        axes.scatter(*np.transpose(targets)[:2], 130, "none", edgecolors="C1", linewidths=0.7)
        axes.set_title(title)
    figure.colorbar(shown, label="dB from the brightest point")
    figure.savefig(path, dpi=90)


def sidelobe(image: np.ndarray) -> float:
    """The second highest local maximum, in decibels below the highest."""
    from scipy.ndimage import maximum_filter

    size = np.abs(image)
    peaks = np.sort(size[size == maximum_filter(size, 3)])
    return float(20 * np.log10(peaks[-2] / peaks[-1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gotcha", type=Path, nargs="+")
    parser.add_argument("--picture", type=Path)
    args = parser.parse_args()
    if args.gotcha:
        measured(args.gotcha)
        return
    if args.picture:
        picture(args.picture)
        return
    x_band, wide = np.linspace(9.3e9, 9.9e9, 64), np.linspace(0.7e9, 1.3e9, 64)
    looks = {
        "4° at 9.6 GHz": ([np.linspace(-2, 2, 64)], x_band),
        "the same, from 52°": ([np.linspace(50, 54, 64)], x_band),
        "two files, unevenly": ([np.arange(200, 202, 0.02), np.arange(202.02, 204, 0.06)], x_band),
        "30° at 1 GHz": ([np.linspace(100, 130, 64)], wide),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (parts, hertz) in looks.items():
            files = [
                history(f"{folder}/{i}.mat", [(1, -0.5, 1)], part, hertz)
                for i, part in enumerate(parts)
            ]
            for shape in 64, 256:
                images = [
                    fcg.io.reconstruct(*files, shape=shape, fov="8m", taper=level)
                    for level in (None, 25, 35, 50)
                ]
                levels = ", ".join(f"{sidelobe(image):.1f}" for image in images)
                height = abs(images[2][shape * 5 // 8, shape * 7 // 16])
                print(f"{name}, {shape} pixels: {levels} dB; height {height:.4f}")


if __name__ == "__main__":
    main()
