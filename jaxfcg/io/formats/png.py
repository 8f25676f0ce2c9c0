"""PNG: grey levels, one for each pixel, or a graph in 1D."""

import math
from pathlib import Path

import numpy as np

from jaxfcg.io.records import Image


def write(path: Path, image: Image) -> None:
    if image.space.ndim == 1:
        from jaxfcg.plots.functions import function_figure

        figure = function_figure(image.coordinates(0), image.values, image.unit)
        figure.savefig(path, format="png")
        return
    import PIL.Image

    values = image.real().astype(float).reshape(-1, *image.space.shape)
    low, high = min(values.min(), 0), values.max()
    levels = np.rint(255 * (values - low) / (high - low or 1)).astype(np.uint8)
    if image.space.ndim == 3:
        tiles = [tile for volume in levels for tile in _views(volume)]
        columns = 3
    else:
        # The sky is drawn with north up and east to the left.
        tiles = [tile.T[::-1, ::-1] if image.sky else tile for tile in levels]
        columns = math.ceil(math.sqrt(len(tiles)))
    PIL.Image.fromarray(_mosaic(tiles, columns)).save(path, format="png")


def _views(volume: np.ndarray) -> list[np.ndarray]:
    """The central slice across each axis, then the largest value along each."""
    slices = [volume.take(n // 2, axis) for axis, n in enumerate(volume.shape)]
    return slices + [volume.max(axis) for axis in range(3)]


def _mosaic(tiles: list[np.ndarray], columns: int) -> np.ndarray:
    height, width = np.max([tile.shape for tile in tiles], axis=0)
    sheet = np.zeros((height * math.ceil(len(tiles) / columns), width * columns), np.uint8)
    for index, tile in enumerate(tiles):
        top, left = index // columns * height, index % columns * width
        sheet[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
    return sheet
