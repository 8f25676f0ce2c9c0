"""A field map, laid on the pixels and slices of a scan."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxfcg import tuning
from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret import series
from jaxfcg.io.interpret.values import spell
from jaxfcg.io.records import Samples


def attached(samples: Samples, field: np.ndarray) -> Samples:
    """The samples with this field, whose axis of slices, if it has one, is its first or last."""
    _times(samples)
    if np.iscomplexobj(field) and field.imag.any():
        raise FileError("the field is complex; give a real one, in Hz")
    field = np.squeeze(field.real)
    shapes = [space.shape for space in (samples.space, samples.domain) if space is not None]
    slices = _slices(samples)
    if slices > 1 and field.shape in [(*shape, slices) for shape in shapes]:
        field = np.moveaxis(field, -1, 0)
    if slices > 1 and field.shape in [(slices, *shape) for shape in shapes]:
        samples = _slices_apart(samples)
        others = [a for a in range(samples.separate) if samples.axes[a] != "slice"]
        field = np.expand_dims(field, others)
    elif field.shape not in shapes:
        each = f", or that for each of the {slices} slices" if slices > 1 else ""
        raise FileError(
            f"the field has shape {field.shape}, and must have the image's, {spell(shapes[0])}"
            f"{each}; resample it to those pixels, or choose others with --shape"
        )
    pixels = field.shape[-samples.space.ndim :]
    field = np.broadcast_to(field, samples.data.shape[: samples.separate] + pixels)
    note = f"field: {field.min():.4g} to {field.max():.4g} Hz"
    return replace(samples, field=field, notes=(*samples.notes, note))


def estimated(samples: Samples) -> np.ndarray:
    """What `tuning.field` finds in each slice, from all its frames and the first of other items."""
    scan = series.pooled(samples)

    def of(number: int) -> np.ndarray:
        index: Any = tuple(
            {"coil": slice(None), "slice": number}.get(name, 0) for name in scan.axes
        )
        own: Any = index[: scan.separate]
        given = scan.freqs[own], scan.space, scan.data[index], _times(scan)[own]
        weights = None if scan.weights is None else scan.weights[own]
        return tuning.field(*given, sign=scan.sign, sample_weights=weights)

    return np.stack([of(number) for number in range(_slices(samples))], -1)


def on_pixels(field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The field cropped about its middle, or continued from its edges, to this shape."""
    sides = zip(field.shape, shape, strict=True)
    return field[np.ix_(*(np.clip(np.arange(m) - m // 2 + n // 2, 0, n - 1) for n, m in sides))]


def _times(samples: Samples) -> np.ndarray:
    if samples.times is None:
        raise FileError(
            "--field needs the time of each sample, and the files have none; give the time between "
            "a readout's samples, as in --dwell 4us, or add an array 'times', in seconds"
        )
    return samples.times


def _slices(samples: Samples) -> int:
    return samples.data.shape[samples.axes.index("slice")] if "slice" in samples.axes else 1


def _slices_apart(samples: Samples) -> Samples:
    """Each slice with a copy of the frequencies, so that it gets a plan of its own."""
    apart, last = samples.separate, samples.axes.index("slice")
    more = [a for a in range(apart, last + 1) if samples.axes[a] != "coil"]
    places = range(apart, apart + len(more))
    data = np.moveaxis(samples.data, more, places)
    order = [*range(apart), *more, *(a for a in range(apart, len(samples.axes)) if a not in more)]

    def copied(values: np.ndarray) -> np.ndarray:
        shape = data.shape[: places.stop] + values.shape[apart:]
        return np.broadcast_to(np.expand_dims(values, tuple(places)), shape)

    axes = tuple(samples.axes[a] for a in order)
    samples = series.each_sample(samples, copied)
    samples = replace(samples, data=data, axes=axes, separate=places.stop)
    return samples.referred_to(samples.reference)
