"""PNG: grey levels, one for each pixel, or a graph in 1D."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io.formats import ground
from jaxfcg.io.records import Image

STRETCHES = ("linear", "clipped", "asinh", "db")

_MOST_CURVES = 8
_SOFTEST = 1e-4  # of the peak: where asinh turns from linear to logarithmic, if not at the noise


def write(path: Path, image: Image) -> None:
    if image.space.ndim == 1:
        graph(image.coordinates(0), image.values, image.unit).savefig(path, format="png")
        return
    if image.ground and image.stretch == "db" and image.values.ndim == 2:
        ground.figure(image).savefig(path, format="png", dpi="figure")
        return
    import PIL.Image

    PIL.Image.fromarray(sheet(grey(image.real(), image.stretch), image)).save(path, format="png")


def sheet(levels: np.ndarray, image: Image) -> np.ndarray:
    """Grey levels of shape (*batch, *pixels), side by side."""
    levels = levels.reshape(-1, *image.space.shape)
    if image.space.ndim == 3:
        tiles = [tile for volume in levels for tile in _views(volume)]
        columns = 3
    else:
        # The sky is drawn with north up and east to the left.
        tiles = [tile.T[::-1, ::-1] if image.sky else tile for tile in levels]
        tiles = [tile.T[::-1] if image.ground else tile for tile in tiles]
        columns = math.ceil(math.sqrt(len(tiles)))
    return _mosaic(tiles, columns)


def has_bright_spot(values: np.ndarray) -> bool:
    """Whether a few pixels outshine an object that covers a tenth of the image or more."""
    body, bright, peak = np.quantile(np.abs(values), [0.9, 0.995, 1])
    return bool(values.size >= 1024 and 5 * body > bright and 0.03 * peak < bright < 0.4 * peak)


def grey(values: np.ndarray, stretch: str) -> np.ndarray:
    """Real values as levels from 0 to 255."""
    values = values.astype(float)
    values = values / (np.abs(values).max() or 1)
    if stretch == "db":
        values = np.log10(np.maximum(np.abs(values) * 10 ** (ground.DECIBELS / 20), 1))
    elif stretch == "clipped":
        values = np.minimum(values, np.quantile(values, 0.995))
    elif stretch == "asinh":
        noise = 1.48 * np.median(np.abs(values - np.median(values)))
        values = np.arcsinh(np.maximum(values / max(3 * noise, _SOFTEST), -1))
    low = min(values.min(), 0)
    high = values.max()
    return np.rint(255 * (values - low) / (high - low or 1)).astype(np.uint8)


def graph(x: np.ndarray, values: np.ndarray, unit: str | None = None) -> Any:
    """One function's parts, a few functions' magnitudes, or many as the rows of an image."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    rows = values.reshape(-1, len(x))
    is_complex = np.iscomplexobj(rows)
    if len(rows) == 1 and is_complex:
        axes.plot(x, rows[0].real, label="real part")
        axes.plot(x, rows[0].imag, label="imaginary part", linewidth=0.8)
        axes.legend(frameon=False)
    elif len(rows) <= _MOST_CURVES:
        axes.plot(x, (np.abs(rows) if is_complex else rows).T)
        axes.set_ylabel("magnitude" if is_complex else "value")
    else:
        shown = axes.pcolormesh(x, np.arange(len(rows)), np.abs(rows), cmap="gray")
        axes.set_ylabel("item")
        figure.colorbar(shown, label="magnitude")
    axes.set_xlabel(f"x ({unit})" if unit else "x")
    return figure


def _views(volume: np.ndarray) -> list[np.ndarray]:
    """The central slice across each axis, then the largest value along each."""
    slices = [volume.take(n // 2, axis) for axis, n in enumerate(volume.shape)]
    return slices + [volume.max(axis) for axis in range(3)]


def _mosaic(tiles: list[np.ndarray], columns: int) -> np.ndarray:
    height, width = np.max([tile.shape for tile in tiles], axis=0)
    sheet = np.zeros((height * math.ceil(len(tiles) / columns), width * columns), np.uint8)
    for index, tile in enumerate(tiles):
        top = index // columns * height
        left = index % columns * width
        sheet[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
    return sheet
