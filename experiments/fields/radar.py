"""The figures in docs/radar.md: a simulated point's sidelobes, place and height."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.io

import jaxfcg as fcg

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


def sidelobe(image: np.ndarray) -> float:
    """The second highest local maximum, in decibels below the highest."""
    from scipy.ndimage import maximum_filter

    size = np.abs(image)
    peaks = np.sort(size[size == maximum_filter(size, 3)])
    return float(20 * np.log10(peaks[-2] / peaks[-1]))


def main() -> None:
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
