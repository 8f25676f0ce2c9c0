"""Write an image in the format that its file name asks for."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from jax.typing import ArrayLike

from jaxfcg.core import checks
from jaxfcg.io.formats import png, table
from jaxfcg.io.records import Image, Samples
from jaxfcg.io.targets import PathLike, atomic, check_target
from jaxfcg.spaces import Grid, Interval


def check_output(path: PathLike, ndim: int | None, inputs: Iterable[Path] = ()) -> table.Format:
    """Raise now whatever would stop an image with `ndim` axes from being written to `path`."""
    found = table.find(path, "write")
    if ndim is not None:
        found.check(ndim)
    for part in found.parts(Path(path)):
        check_target(part, inputs)
    return found


def stretch_for(path: PathLike, like: Samples, stretch: str | None) -> str:
    """The stretch that was asked for, if the file can take one, or else what suits the data."""
    if stretch is None:
        return "db" if like.distance else "asinh" if like.sky and like.sky.beam else "linear"
    checks.choice("stretch", stretch, png.STRETCHES)
    if stretch != "linear" and not _is_picture(path, like):
        raise ValueError("--stretch is for a .png or .gif of an image; other files keep the values")
    return stretch


def _is_picture(path: PathLike, like: Samples) -> bool:
    return Path(path).suffix.lower() in (".png", ".gif") and like.space.ndim > 1


def write(
    path: PathLike, values: ArrayLike, like: Samples | Grid | Interval, stretch: str | None = None
) -> None:
    """Write reconstructed values, whole or not at all.

    Args:
        path: Its suffix picks the format. .npy, .mat, .cfl and (in 1D) .csv keep complex values;
            .png, .gif, .nii, .nii.gz and .fits hold their magnitude, or their real part if
            `like.real`. A GIF runs through the frames of a series.
        values: Shape (*batch, *space.shape).
        like: The space that `values` are on, or the `Samples` that they came from. The latter
            adds the unit of length, the names of the batch axes, a telescope's pointing and a
            patient's pose, and its files are never written over.
        stretch: From values to a PNG's grey levels: "linear", "clipped" at the 99.5th
            percentile, "asinh" or "db". Left out, it is decibels for a phase history, asinh for a
            sky with a beam, clipped where a bright spot would hide the rest, and otherwise linear.
    """
    if not isinstance(like, Samples | Grid | Interval):
        raise TypeError(f"like must be a Grid, an Interval or what read returned, got {like!r}")
    like = like if isinstance(like, Samples) else Samples(np.empty(0), np.empty(0), like)
    space = like.space
    array = np.asarray(checks.numbers("values", values))
    array = array if array.dtype.kind in "fc" else array.astype(float)
    if array.shape[-space.ndim :] != tuple(space.shape) or not array.size:
        raise ValueError(f"values must have shape (..., *{space.shape}), got {array.shape}")
    checks.finite("values", array)
    batch = array.ndim - space.ndim
    axes: tuple[str, ...] = ("coil",) if batch == 1 else ("batch",) * batch
    combined = tuple(name for name in like.axes if name != "coil")
    axes = next(names for names in (like.axes, combined, axes) if len(names) == batch)

    found = check_output(path, space.ndim, like.files)
    array = array.real if like.real and found.real else array
    image = Image(array, space, axes, like.unit, like.thickness, like.sky, like.pose)
    given = stretch
    stretch = stretch_for(path, like, given)
    if (
        given is None
        and stretch == "linear"
        and _is_picture(path, like)
        and png.has_bright_spot(array)
    ):
        stretch = "clipped"
    image = replace(image, stretch=stretch, ground=like.distance is not None)
    assert found.write is not None
    with ExitStack() as stack:
        first, *others = (stack.enter_context(atomic(part)) for part in found.parts(Path(path)))
        found.write(first, image)
        for other in others:
            os.replace(first.with_name(other.name), other)
