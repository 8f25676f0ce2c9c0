"""Cartesian k-space as BART and SigPy keep it: one centred array, with zeros where unmeasured."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret import conventions, layout
from jaxfcg.io.interpret.values import spell
from jaxfcg.io.records import Measurement, Named, Options

_SHORTEST = 6  # points along an axis that can show a peak
# Power in the middle quarter of an axis over that in the rest. It is near 1 along coils, frames
# and spokes, and in the tens or hundreds along an axis of k-space.
_PEAKED = 4
_FLAT = 2.5
_STEADY = 0.8  # correlation of the logarithms of power and of distance from the middle
_SKIPPED = 0.1  # of the entries: more zeros than this, between measured ones, are undersampling
_SHARP = 0.2  # of the power, within two steps of its peak: in an image, that would be a lone point


def could_be(array: Named) -> bool:
    """Whether an array has the shape of k-space in 2D or 3D."""
    sides = sum(n >= _SHORTEST for n in array.values.shape)
    coordinates = array.values.dtype.kind != "c" and {2, 3} & set(array.values.shape)
    return sides >= 2 and not (array.bare or coordinates)


def is_evident(array: Named, options: Options) -> bool:
    """Whether an array is k-space, and neither an image nor the data of some trajectory."""
    values = array.values
    if values.dtype.kind != "c" or not values.imag.any() or not np.isfinite(values).all():
        return False
    if names.is_image(array.name):
        return False
    power = _power(values)
    peaks = _peaks(power, _free_axes(array, options))
    axes = [axis for axis, peak in peaks.items() if peak > _PEAKED]
    if len(axes) not in (2, 3) or (array.axes and len(axes) < len(peaks)):
        return False
    power = power.sum(tuple(set(range(power.ndim)) - set(axes)))
    top = np.unravel_index(power.argmax(), power.shape)
    sharp = power[tuple(slice(max(i - 2, 0), i + 3) for i in top)].sum() > _SHARP * power.sum()
    skipped = max(_between(values != 0, axis).mean() for axis in axes) > _SKIPPED
    return bool(sharp or skipped or names.is_kspace(array.name))


def measurement(array: Named, options: Options, notes: list[str]) -> Measurement:
    """The array's measured entries, in cycles per field of view with k = 0 at index N // 2."""
    if not array.values.any():
        raise FileError(f"{array} is zero throughout, so nothing was measured; check the file")
    axes = _fourier_axes(array, options)
    labels = _labels(array, options)
    batch = [a for a, n in enumerate(array.values.shape) if n > 1 and a not in axes]
    measured = array.values != 0
    unnamed = [axis for axis in batch if not labels[axis]]
    for axis in unnamed:
        # Coils share their samples, but for a rare value that was rounded to zero.
        shared = measured.any(axis).mean() - measured.mean() < _SKIPPED * measured.mean()
        labels[axis] = "batch" if shared else "frame"
    if labels.count("batch") == 1 and "coil" not in labels:
        labels[labels.index("batch")] = "coil"
    batch.sort(key=lambda axis: (labels[axis] == "coil", labels[axis] == "batch"))
    kinds = tuple(labels[axis] for axis in batch)
    shape = tuple(array.values.shape[axis] for axis in axes)
    values = np.moveaxis(array.values, batch + axes, range(len(batch + axes)))
    values = values.reshape(*values.shape[: len(batch)], *shape)

    apart = sum(kind not in ("coil", "batch") for kind in kinds)
    masks = (values != 0).any(tuple(range(apart, len(batch))))
    mask = masks.any(tuple(range(apart)))
    index = _measured(mask)
    taken: Any = (..., *index)
    found = Measurement(
        np.stack([i - n // 2 for i, n in zip(index, shape, strict=True)], -1).astype(np.float32),
        values[taken],
        axes=kinds,
        units="cycles/fov",
        shape=shape,
    )
    items = "".join(f", {labels[axis]} along axis {axis}" for axis in batch)
    notes.append(
        f"data: {array}, as Cartesian k-space of {spell(shape)}{items}; {masks.mean():.0%} is "
        "measured, and the zeros are taken as not"
    )
    weights = masks[taken]
    if weights.all():
        return found
    freqs = np.broadcast_to(found.freqs, (*weights.shape, len(shape)))
    return replace(found, freqs=freqs, weights=weights.astype(float), separate=apart)


def _measured(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """Indices of the entries that are set: a row for each readout, if whole ones were taken."""
    if mask.all():
        return tuple(np.indices(mask.shape))
    for axis in reversed(range(mask.ndim)):
        if np.array_equal(mask.any(axis), mask.all(axis)):
            grids = np.moveaxis(np.indices(mask.shape, np.int32), axis + 1, -1)
            return tuple(grids[:, mask.any(axis)])
    return np.nonzero(mask)


def _labels(array: Named, options: Options) -> list[str]:
    """The name that the format or an option gives to each axis, or else ""."""
    labels = list(array.axes or [""] * array.values.ndim)
    for kind, axis in (("coil", options.coil_axis), ("frame", options.frame_axis)):
        if axis is not None:
            labels = ["" if label == kind else label for label in labels]
            labels[layout.checked_axis(f"--{kind}-axis", axis, array)] = kind
    return labels


def _free_axes(array: Named, options: Options) -> list[int]:
    labels = _labels(array, options)
    return [axis for axis, n in enumerate(array.values.shape) if n > 1 and not labels[axis]]


def _fourier_axes(array: Named, options: Options) -> list[int]:
    """The axes of k-space: by the format, by the options, or where the power has a peak."""
    free = _free_axes(array, options)
    asked = conventions.axes_asked(options)
    if len(free) in (2, asked) or (len(free) == 3 and array.axes):
        return free
    peaks = _peaks(_power(array.values), free)
    axes = [axis for axis in free if peaks[axis] > _FLAT]
    if asked > 1:
        axes = sorted(sorted(free, key=peaks.__getitem__)[-asked:])
    if len(axes) not in (2, 3) or (asked == 1 and min(peaks[axis] for axis in axes) <= _PEAKED):
        raise FileError(
            f"cannot tell which axes of {array} are those of k-space; give the axis of the coils "
            "with --coil-axis, or the image's size, as in --shape 192x192 or --shape 192x192x64"
        )
    return axes


def _power(values: np.ndarray) -> np.ndarray:
    sizes = np.nan_to_num(np.abs(values), posinf=0)
    return (sizes / sizes.max()) ** 2


def _peaks(power: np.ndarray, axes: list[int]) -> dict[int, float]:
    """For each axis, the mean measured power in its middle quarter over that in the rest.

    A bright coil may lie in the middle by chance, so a third axis must also fall off steadily.
    """
    peaks = dict.fromkeys(axes, 0.0)
    falls = dict.fromkeys(axes, 0.0)
    for axis in axes:
        others = tuple(set(range(power.ndim)) - {axis})
        counts = np.count_nonzero(power, others)
        profile = power.sum(others, float)[counts > 0] / counts[counts > 0]
        distance = np.abs(np.flatnonzero(counts) - len(counts) // 2)
        middle = distance <= max(len(counts) / 8, 1)
        if len(counts) >= _SHORTEST and middle.any() and not middle.all():
            peaks[axis] = profile[middle].mean() / profile[~middle].mean()
            falls[axis] = -np.corrcoef(np.log1p(distance), np.log(profile))[0, 1]
    for axis in sorted(axes, key=peaks.__getitem__)[:-2]:
        if not falls[axis] > _STEADY:
            peaks[axis] = min(peaks[axis], _PEAKED)
    return peaks


def _between(measured: np.ndarray, axis: int) -> np.ndarray:
    """The unmeasured entries that have measured ones on both sides, along an axis."""
    before = np.logical_or.accumulate(measured, axis)
    after = np.flip(np.logical_or.accumulate(np.flip(measured, axis), axis), axis)
    return before & after & ~measured
