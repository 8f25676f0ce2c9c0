"""From a measurement and the user's options to finite samples on a space, in its units."""

import math
from dataclasses import replace

import numpy as np

from jaxfcg.io import units
from jaxfcg.io.guards import MAX_BYTES, FileError, plain
from jaxfcg.io.interpret import conventions, geometry, responses
from jaxfcg.io.records import Measurement, Options, Samples
from jaxfcg.spaces import Grid, Interval


@np.errstate(all="ignore")
def resolve(
    found: Measurement, options: Options, notes: list[str], given: geometry.Placed | None = None
) -> Samples:
    """Apply the options, and infer what neither they nor the file say.

    `given` stands in for what `geometry.space_for` would find.
    """
    found = conventions.settle(_finite(found, notes), options, notes, given[2] if given else None)
    freqs = found.freqs
    data = found.data
    weights = found.weights
    ndim = found.freqs.shape[-1]
    space, scale, unit = given or geometry.space_for(found, options, notes)
    if np.any(scale != 1):
        freqs = freqs * np.asarray(scale, freqs.dtype)
    if options.crop:
        freqs, weights = _cropped(freqs, weights, space, notes)
    domain = None if given else geometry.domain(space, found, notes)

    times = found.times
    count = math.prod(freqs.shape[found.separate : -1])
    if found.real:
        axis = found.separate - freqs.ndim + 1  # the first sample axis, counted from the end
        freqs = _mirrored(freqs, np.negative, axis - 1)
        data = _mirrored(data, np.conjugate, axis)
        weights = None if weights is None else _mirrored(weights, np.positive, axis)
        times = None if times is None else _mirrored(times, np.negative, axis)
        notes.append("the image is real: added each sample's mirror image (--no-real overrides)")
    elif options.real is None and not any(space.carrier) and _one_sided(freqs):
        notes.append("the samples lie on one side of k = 0; if the image is real, add --real")
    if found.sign > 0:
        notes.append("sign: +1, as in exp(+2πi k·x) (--sign overrides)")
    batch = data.shape[: len(found.axes)]
    items = "".join(f", {n} along '{name}'" for n, name in zip(batch, found.axes, strict=True))
    notes.append(f"{count:,} samples in {ndim}D{items}")
    if 16 * math.prod(batch) * math.prod(space.shape) > MAX_BYTES:
        raise FileError(
            f"a result of shape {(*batch, *space.shape)} is past the limit of {MAX_BYTES >> 30} "
            "GiB; choose a smaller --shape, or split the data"
        )
    metres = units.in_base(unit, "m")
    samples = Samples(
        freqs[..., 0] if ndim == 1 and freqs.ndim == found.separate + 2 else freqs,
        data,
        space,
        weights,
        found.sign,
        found.real,
        unit,
        found.axes,
        found.separate,
        tuple(plain(note) for note in notes),
        thickness=found.thickness / metres if found.thickness and metres else None,
        sky=found.sky,
        domain=domain,
        pose=found.pose,
        covariance=found.covariance,
        distance=found.distance,
        aperture=found.aperture,
        times=times,
        scanner=found.scanner,
    )
    if found.reference is not None and not found.real:
        own = Options(shape=options.shape, crop=options.crop, sign=found.sign)
        lines = resolve(found.reference, own, [], (space, scale, unit))
        samples = samples.referred_to(replace(lines, domain=domain, notes=()))
    responses.check_width(samples)
    return responses.shaped(samples, options)


def _cropped(
    freqs: np.ndarray, weights: np.ndarray | None, space: Grid | Interval, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Flag the samples beyond the band, and move them into it."""
    if not isinstance(space, Grid):
        raise FileError("--crop is for a grid of pixels; give --shape, or leave it out")
    share = 2 * (freqs - space.carrier) * space.fov / space.shape
    inside = np.all((share >= -1 - 1e-6) & (share < 1 - 1e-6), axis=-1)  # +1 would alias to -1
    if not inside.any():
        raise FileError("--crop leaves no sample in the band; check --fov, --units and --carrier")
    notes.append(f"cropped: left out {np.sum(~inside):,} of {inside.size:,} samples")
    freqs = np.where(inside[..., None], freqs, np.asarray(space.carrier, freqs.dtype))
    return freqs, inside * (1.0 if weights is None else weights)


def _finite(found: Measurement, notes: list[str]) -> Measurement:
    """Native floating-point arrays, in which only flagged samples were not finite."""
    freqs = found.freqs.astype(_floating(found.freqs, np.float32, np.float64), copy=False)
    data = found.data.astype(_floating(found.data, np.complex64, np.complex128), copy=False)
    weights = found.weights
    if weights is not None and not weights.all():
        if not weights.any():
            raise FileError("every sample is flagged; check the weights, or pass --weights none")
        flagged = weights == 0
        notes.append(f"flagged: {flagged.sum():,} of {flagged.size:,} samples")
        lost = flagged & ~np.isfinite(freqs).all(axis=-1)
        freqs = np.where(lost[..., None], freqs[~flagged][0], freqs) if lost.any() else freqs
        if not np.isfinite(data).all():
            batch = tuple(range(found.separate, len(found.axes)))
            data = np.where(np.expand_dims(flagged, batch), 0, data)
    for name, values in (("frequencies", freqs), ("data", data)):
        if not np.isfinite(values).all():
            bad = ~np.isfinite(values)
            index = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
            raise FileError(
                f"the {name} have {bad.sum():,} NaN, infinite or unreadable value(s): "
                f"{found.fault or f'the first is at index {index}'}; mend or remove those "
                "samples, or give them a weight of 0"
            )
    return replace(found, freqs=freqs, data=data)


def _floating(array: np.ndarray, single: type, double: type) -> np.dtype:
    size = array.dtype.itemsize // (2 if array.dtype.kind == "c" else 1)
    return np.dtype(single if array.dtype.kind in "fc" and size <= 4 else double)


def _mirrored(array: np.ndarray, mirror: np.ufunc, axis: int) -> np.ndarray:
    both = np.concatenate([array, array], axis=axis)
    half = np.split(both, 2, axis=axis)[1]
    mirror(half, out=half)
    return both


def _one_sided(freqs: np.ndarray) -> bool:
    low, high = geometry.box(freqs, None)
    return bool(np.any((np.minimum(-low, high) <= 0.02 * (high - low)) & (high > low)))
