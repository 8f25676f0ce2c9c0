"""A field map, laid on the pixels and slices of a scan."""

from dataclasses import replace

import numpy as np

from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret import series
from jaxfcg.io.interpret.values import spell
from jaxfcg.io.records import Samples


def attached(samples: Samples, field: np.ndarray) -> Samples:
    """The samples with this field, whose axis of slices, if it has one, is its first or last."""
    times_of(samples)
    if np.iscomplexobj(field) and field.imag.any():
        raise FileError("the field is complex; give a real one, in Hz")
    field = np.squeeze(field.real)
    shapes = [space.shape for space in (samples.space, samples.domain) if space is not None]
    slices = series.length(samples, "slice")
    if slices > 1 and field.shape in [(*shape, slices) for shape in shapes]:
        field = np.moveaxis(field, -1, 0)
    if slices > 1 and field.shape in [(slices, *shape) for shape in shapes]:
        samples = series.apart(samples, "slice")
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


def on_pixels(field: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The field cropped about its middle, or continued from its edges, to this shape."""
    sides = zip(field.shape, shape, strict=True)
    return field[np.ix_(*(np.clip(np.arange(m) - m // 2 + n // 2, 0, n - 1) for n, m in sides))]


def times_of(samples: Samples) -> np.ndarray:
    """Each sample's, which a field needs."""
    if samples.times is None:
        raise FileError(
            "--field needs the time of each sample, and the files have none; give the time between "
            "a readout's samples, as in --dwell 4us, or add an array 'times', in seconds"
        )
    return samples.times
