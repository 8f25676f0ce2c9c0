"""The pictures in docs/gallery.md, from the measured data sets that it credits.

`--data` names a folder that holds epr_bone_2d/bone.npz, epr_pasta_3d/pasta.npz,
epi_ramp_1d/epi.npz and vlba_m87/mojave.uvfits.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from PIL import Image

from jaxfcg.cli import main as jaxfcg


def reconstruct(path: Path, options: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "image.npy")
        if jaxfcg(["reconstruct", str(path), *options.split(), "-o", str(out)]):
            raise SystemExit(1)
        return np.load(out)


def show(axes: Axes, image: np.ndarray, width: float, unit: str, title: str, **style: Any) -> None:
    half = width / 2
    axes.imshow(image.T, extent=(-half, half) * 2, origin="lower", **{"cmap": "gray", **style})
    axes.set(title=title, xlabel=unit)


def bone(data: Path) -> Figure:
    image = reconstruct(data / "epr_bone_2d/bone.npz", "--shape 320 --fov 3.68cm")
    figure = Figure(figsize=(4, 4), layout="constrained")
    show(figure.subplots(), image.real, 3.68, "cm", "Real part", vmin=0)
    return figure


def pasta(data: Path) -> Figure:
    volume = reconstruct(data / "epr_pasta_3d/pasta.npz", "--shape 80 --fov 4cm")
    figure = Figure(figsize=(8, 3), layout="constrained")
    for axis, axes in enumerate(figure.subplots(1, 3)):
        show(axes, volume.real.max(axis), 4, "cm", f"Largest value along axis {axis}")
    return figure


def echo_planar(data: Path) -> Figure:
    path, options = data / "epi_ramp_1d/epi.npz", "--freqs kx --frame-axis 0 --shape 96 --data "
    lines, reference = (reconstruct(path, options + name) for name in ("data", "data_pe0"))
    corrected = lines.copy()
    corrected[1::2] *= np.exp(-1j * np.angle((reference[1::2] * reference[::2].conj()).sum(0)))
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    titles = "Lines as measured", "Odd lines' phase corrected"
    for axes, values, title in zip(figure.subplots(1, 2), (lines, corrected), titles, strict=True):
        image = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(values, 0), axis=0), 0)
        show(axes, np.abs(image).T, 22, "cm", title)
    return figure


def m87(data: Path) -> Figure:
    path, grid = data / "vlba_m87/mojave.uvfits", "--shape 256 --fov 51.2mas"
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    panels = figure.subplots(1, 2)
    for axes, method, scale, ticks in (
        (panels[0], "dirty", None, None),
        (panels[1], "regularised --beam 1.5mas", AsinhNorm(2e-3, -2e-3), [0, 0.01, 0.1, 1]),
    ):
        image = reconstruct(path, f"{grid} --method {method}")
        show(axes, image, 51.2, "mas east", method.split()[0].title(), cmap="afmhot", norm=scale)
        axes.invert_xaxis()
        figure.colorbar(axes.images[0], label="Jy/beam", ticks=ticks, format="%g", shrink=0.8)
    return figure


def main(argv: list[str] | None = None) -> None:
    root = Path(__file__).resolve().parents[2]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=root.parent / "shared" / "data")
    parser.add_argument("--out", type=Path, default=root / "docs" / "images")
    parser.add_argument("--quick", action="store_true", help="draw only the quickest picture")
    args = parser.parse_args(argv)
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder; name that of the measured data with --data")
    args.out.mkdir(parents=True, exist_ok=True)
    for draw in [echo_planar] if args.quick else [bone, pasta, echo_planar, m87]:
        path = args.out / f"gallery-{draw.__name__.replace('_', '-')}.png"
        draw(args.data).savefig(path, dpi=90)
        with Image.open(path) as picture:
            small = picture.convert("RGB").quantize(128)
        small.save(path, optimize=True)
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
