"""A radar's image as a map: axes in its unit of length, and a scale in decibels."""

import math
from typing import Any

import numpy as np

from jaxfcg.io.records import Image

DECIBELS = 50
"""From white to black."""

_LEAST = 600  # dots along the map's longer side
_MARGINS = 80, 110, 60, 20  # dots to its left and right, below and above
_DPI = 100


def figure(image: Image) -> Any:
    """The map, in which each of the image's pixels has a dot or more."""
    from matplotlib.figure import Figure

    dots = max(_LEAST / max(image.space.fov), 1 / image.step.min())
    dots = min(dots, 2 * max(_LEAST, *image.space.shape) / max(image.space.fov))
    width, height = (math.ceil(dots * side) for side in image.space.fov)
    left, right, below, above = _MARGINS
    bar = min(max(height, _LEAST // 3), _LEAST)
    whole = np.array([left + width + right, below + max(height, bar) + above] * 2)
    drawn = Figure(figsize=tuple(whole[:2] / _DPI), dpi=_DPI)
    axes = drawn.add_axes(tuple([left, below, width, height] / whole))
    shown = draw(axes, image)
    scale = drawn.add_axes(tuple([left + width + 15, below, 15, bar] / whole))
    drawn.colorbar(shown, cax=scale, label="dB from the brightest point")
    return drawn


def draw(axes: Any, image: Image) -> Any:
    """Draw the magnitude in these axes, with x to the right and y up."""
    sizes = np.abs(image.values).astype(float)
    levels = 20 * np.log10(np.maximum(sizes / (sizes.max() or 1), 10 ** (-DECIBELS / 20)))
    low = image.origin - image.step / 2
    high = low + image.space.fov
    axes.set_xlabel(f"x ({image.unit or 'm'})")
    axes.set_ylabel(f"y ({image.unit or 'm'})")
    return axes.imshow(
        levels.T,
        cmap="gray",
        vmin=-DECIBELS,
        vmax=0,
        origin="lower",
        extent=(low[0], high[0], low[1], high[1]),
        interpolation="nearest",
    )
