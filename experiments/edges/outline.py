"""The outline of each measured phantom, by `jaxfcg edges`, and how far it is from a circle."""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from jaxfcg.cli import main


def report(table: Path, pixel: float) -> None:
    """A circle that ignores dents, and the strongest curve's distances from it."""
    rows = np.genfromtxt(table, delimiter=",", names=True)
    z = (rows["x"] + 1j * rows["y"])[rows["curve"] == 0] / pixel
    arc = np.append(0, np.cumsum(np.abs(np.diff(z))))
    z = np.interp(np.linspace(0, arc[-1], 1000), arc, z)
    start = [z.mean().real, z.mean().imag, np.abs(z - z.mean()).mean()]
    fit = least_squares(lambda c: np.abs(z - c[0] - 1j * c[1]) - c[2], start, loss="cauchy")
    median, most, worst = np.quantile(np.abs(fit.fun), [0.5, 0.85, 1])
    print(
        f"radius {fit.x[2] * pixel:.5g}, or {fit.x[2]:.2f} pixels; from that circle by "
        f"{median:.2f} pixel at the median, {most:.2f} for 85% of its length, {worst:.2f} at most"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[3] / "shared/data")
    parser.add_argument("--out", type=Path, required=True, help="a folder for curves and pictures")
    parser.add_argument("names", nargs="*", default=["spiral", "radial"])
    options = parser.parse_args()
    radial = options.data / "phantom_radial"
    scans = {
        "spiral": ([options.data / "spiral_mri_2d/converted_ismrmrd.h5"], 0.002),
        "radial": ([radial / "traj69.cfl", radial / "ksp69.cfl", "--delays", "auto"], 1 / 384),
    }
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.names:
        words, pixel = scans[name]
        table = options.out / f"{name}.csv"
        if (
            main(list(map(str, ["edges", *words, "-o", table, "-o", table.with_suffix(".png")])))
            == 0
        ):
            report(table, pixel)
