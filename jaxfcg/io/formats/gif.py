"""GIF: a series as a loop of the pictures that a PNG would hold of its frames."""

from pathlib import Path

import numpy as np

from jaxfcg.io.formats import png
from jaxfcg.io.records import Image

_MILLISECONDS = 100  # a frame


def check(ndim: int) -> None:
    if ndim == 1:
        raise ValueError("a GIF holds images; write functions as .png, .csv or .npy")


def write(path: Path, image: Image) -> None:
    """It runs through time, or else through the first batch axis. All frames share one scale."""
    import PIL.Image

    levels = png.grey(image.real(), image.stretch)
    frames = np.moveaxis(levels, image.leading, 0) if image.axes else levels[None]
    first, *rest = (PIL.Image.fromarray(png.sheet(frame, image)) for frame in frames)
    first.save(path, "gif", save_all=True, append_images=rest, duration=_MILLISECONDS, loop=0)
