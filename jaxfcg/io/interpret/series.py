"""A scan's axis of time: among the batch axes, as files have it, or first among the samples'."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from jaxfcg.io.records import TIME_AXES, Measurement, Samples

Scan = TypeVar("Scan", Measurement, Samples)


def axis(scan: Scan) -> int | None:
    """The batch axis that runs over time."""
    return next((scan.axes.index(name) for name in TIME_AXES if name in scan.axes), None)


def each_sample(scan: Scan, change: Callable[[np.ndarray], np.ndarray]) -> Scan:
    """Change the arrays that are laid out as the frequencies are."""
    weights, times = (None if v is None else change(v) for v in (scan.weights, scan.times))
    return replace(scan, freqs=change(scan.freqs), weights=weights, times=times)


def folded(scan: Scan) -> Scan:
    """With time as the first of the samples' axes, as `Dynamic` wants the frequencies."""
    time = axis(scan)
    assert time is not None
    own = time < scan.separate
    apart: int = scan.separate - own

    def fold(values: np.ndarray) -> np.ndarray:
        if own:
            return np.moveaxis(values, time, apart)
        return np.repeat(np.expand_dims(values, apart), scan.data.shape[time], apart)

    axes = scan.axes[:time] + scan.axes[time + 1 :]
    data = np.moveaxis(scan.data, time, len(axes))
    return replace(each_sample(scan, fold), data=data, axes=axes, separate=apart)


def pooled(scan: Scan) -> Scan:
    """Frames that have frequencies of their own, as one still scan to calibrate from."""
    return folded(scan) if axis(scan) in range(scan.separate) else scan


def unfolded(scan: Scan) -> Scan:
    """With the first of the samples' axes as that of time."""
    apart: int = scan.separate
    axes = (*scan.axes[:apart], TIME_AXES[0], *scan.axes[apart:])
    data = np.moveaxis(scan.data, len(scan.axes), apart)
    return replace(scan, data=data, axes=axes, separate=apart + 1)


def length(samples: Samples, name: str) -> int:
    """Of the batch axis of this name, or 1 if there is none."""
    return samples.data.shape[samples.axes.index(name)] if name in samples.axes else 1


def apart(samples: Samples, name: str) -> Samples:
    """Each item up to this axis with a copy of the frequencies, to get a plan of its own."""
    apart = samples.separate
    last = samples.axes.index(name)
    more = [a for a in range(apart, last + 1) if samples.axes[a] != "coil"]
    places = range(apart, apart + len(more))
    data = np.moveaxis(samples.data, more, places)
    order = [*range(apart), *more, *(a for a in range(apart, len(samples.axes)) if a not in more)]

    def copied(values: np.ndarray) -> np.ndarray:
        shape = data.shape[: places.stop] + values.shape[apart:]
        return np.broadcast_to(np.expand_dims(values, tuple(places)), shape)

    axes = tuple(samples.axes[a] for a in order)
    samples = each_sample(samples, copied)
    field = None if samples.field is None else copied(samples.field)
    samples = replace(samples, data=data, axes=axes, separate=places.stop, field=field)
    return samples.referred_to(samples.reference)
