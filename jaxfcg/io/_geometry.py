"""From a measurement and the user's options to samples on a space, in consistent units."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io import _units
from jaxfcg.io._guards import MAX_BYTES, FileError, plain
from jaxfcg.io._records import Measurement, Options, Samples
from jaxfcg.spaces import Grid, Interval

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)")
_MOST_PIXELS_A_SAMPLE = 300  # beyond this, a shape inferred from the frequencies is a misreading


def resolve(
    found: Measurement, options: Options, notes: list[str], files: tuple[Path, ...]
) -> Samples:
    """Apply the options, and infer what neither they nor the file say."""
    freqs, data, weights = _finite(found, notes)
    shape = None if options.shape is None else sizes(options.shape)
    if freqs.shape[-1] == 3 and len(shape or ()) != 3 and not freqs[..., 2].any():
        freqs = freqs[..., :2]
        notes.append("the third coordinate is zero throughout, so this is 2D")
    ndim = freqs.shape[-1]
    real = found.sky is not None if options.real is None else options.real
    sign = _first(options.sign, found.sign, -1)
    if np.size(sign) != 1 or np.ravel(sign)[0] not in (1, -1):
        raise FileError(f"the sign must be -1 or +1, got {sign}; give it with --sign")
    sign = int(np.ravel(sign)[0].real)

    gridded = any(v is not None for v in (options.fov, options.centre, options.carrier))
    on_interval = options.bounds is not None or options.modes is not None
    if on_interval and (gridded or ndim > 1):
        raise FileError(
            "--bounds and --modes describe a function on an interval, so they need frequencies in "
            f"1D (these are in {ndim}D) and no --fov, --centre or --carrier"
        )
    silent = not gridded and _first(shape, found.shape, found.fov) is None
    on_interval |= ndim == 1 and not gridded and (silent or found.bounds is not None)
    make = _interval if on_interval else _grid
    used = None if weights is None or weights.all() else weights > 0
    space, scale, unit = make(freqs, used, found, options, real, notes)
    if np.any(scale != 1):
        freqs = freqs * np.asarray(scale, freqs.dtype)

    count = math.prod(freqs.shape[found.separate : -1])
    if real:
        axis = found.separate - freqs.ndim + 1  # the first sample axis, counted from the end
        freqs = _mirrored(freqs, np.negative, axis - 1)
        data = _mirrored(data, np.conjugate, axis)
        weights = None if weights is None else _mirrored(weights, np.positive, axis)
        notes.append("the image is real: added each sample's mirror image (--no-real overrides)")
    elif options.real is None and not np.any(getattr(space, "carrier", 0)) and _one_sided(freqs):
        notes.append("the samples lie on one side of k = 0; if the image is real, add --real")
    if sign > 0:
        notes.append("sign: +1, as in exp(+2πi k·x) (--sign overrides)")
    batch = data.shape[: len(found.axes)]
    items = "".join(f", {n} along '{name}'" for n, name in zip(batch, found.axes, strict=True))
    notes.append(f"{count:,} samples in {ndim}D{items}")
    if 16 * math.prod(batch) * math.prod(space.shape) > MAX_BYTES:
        raise FileError(
            f"a result of shape {(*batch, *space.shape)} is past the limit of {MAX_BYTES >> 30} "
            "GiB; choose a smaller --shape, or split the data"
        )
    metres = _units.in_base(unit, "m")
    return Samples(
        freqs[..., 0] if ndim == 1 and freqs.ndim == found.separate + 2 else freqs,
        data,
        space,
        weights,
        sign,
        real,
        unit,
        found.axes,
        found.separate,
        tuple(plain(note) for note in notes),
        files,
        found.thickness / metres if found.thickness and metres else None,
        found.sky,
    )


def _finite(
    found: Measurement, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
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
            first = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
            raise FileError(
                f"the {name} have {bad.sum():,} NaN, infinite or unreadable value(s): "
                f"{found.fault or f'the first is at index {first}'}; mend or remove those "
                "samples, or give them a weight of 0"
            )
    return freqs, data, weights


def _floating(array: np.ndarray, single: type, double: type) -> np.dtype:
    size = array.dtype.itemsize // (2 if array.dtype.kind == "c" else 1)
    return np.dtype(single if array.dtype.kind in "fc" and size <= 4 else double)


def _mirrored(array: np.ndarray, mirror: np.ufunc, axis: int) -> np.ndarray:
    both = np.concatenate([array, array], axis=axis)
    half = np.split(both, 2, axis=axis)[1]
    mirror(half, out=half)
    return both


def _one_sided(freqs: np.ndarray) -> bool:
    low, high = _box(freqs, None)
    return bool(np.any((np.minimum(-low, high) <= 0.02 * (high - low)) & (high > low)))


def _box(freqs: np.ndarray, used: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest frequency along each axis."""
    axes = [freqs[..., i] if used is None else freqs[..., i][used] for i in range(freqs.shape[-1])]
    return np.array([a.min() for a in axes], float), np.array([a.max() for a in axes], float)


def _frequency_unit(found: Measurement, options: Options) -> _units.Frequency:
    text = found.units if found.converted else _first(options.units, found.units)
    return _units.Frequency() if text is None else _units.required(text)


def _conversion(given: _units.Frequency, unit: str | None) -> tuple[float, str | None]:
    """What turns frequencies into cycles per unit of the space, and the name of that unit."""
    if given.named is None:
        # Nobody counts cycles per arcsecond: beside an angle, bare frequencies are wavelengths.
        radians = _units.in_base(unit, "rad") if given.per is None else None
        return given.cycles * (radians or 1), unit
    ratio = 1.0 if unit is None else _units.ratio(unit, given.named)
    if ratio is None:
        raise FileError(
            f"the frequencies are per {given.named}, which does not go with a size in {unit}; "
            "change the unit of --fov or --bounds, or give --units"
        )
    return given.cycles * ratio, unit or given.named


def _interval(
    freqs: np.ndarray,
    used: np.ndarray | None,
    found: Measurement,
    options: Options,
    real: bool,
    notes: list[str],
) -> tuple[Interval, Any, str | None]:
    bounds, unit = lengths("--bounds", _first(options.bounds, found.bounds, (0, 1)))
    if len(bounds) != 2 or not 0 < bounds[1] - bounds[0] < np.inf:
        raise FileError(f"--bounds must be a start and a later end, as in 0,1; got {_x(bounds)}")
    given, length = _frequency_unit(found, options), bounds[1] - bounds[0]
    if given.per == "pixel":
        raise FileError("frequencies per pixel need a grid of pixels; give --shape and no --bounds")
    scale, unit = _conversion(given, unit)
    scale /= length if given.per == "fov" else 1
    reach = float(np.abs(_box(freqs, used)).max() * scale * length)
    modes = options.modes
    if modes is None:
        if not 0.5 < reach < _MOST_PIXELS_A_SAMPLE * freqs.size:
            raise FileError(
                f"the {freqs.size:,} frequencies reach {reach:.4g} cycles across the interval "
                f"[{bounds[0]:g}, {bounds[1]:g}]; give its true --bounds or their --units"
            )
        modes = round(reach)
    size = None if options.shape is None else _by_axis("--shape", sizes(options.shape), 1)[0]
    space = Interval(modes, (float(bounds[0]), float(bounds[1])), size)
    notes.append(
        f"a function on [{bounds[0]:g}, {bounds[1]:g}]{f' {unit}' if unit else ''}, with modes "
        f"±{modes}, at {space.shape[0]} points (--bounds, --modes and --shape override)"
    )
    return space, scale, unit


def _grid(
    freqs: np.ndarray,
    used: np.ndarray | None,
    found: Measurement,
    options: Options,
    real: bool,
    notes: list[str],
) -> tuple[Grid, Any, str | None]:
    ndim, given = freqs.shape[-1], _frequency_unit(found, options)
    shape, shape_source = None, ""
    if options.shape is not None:
        shape = _by_axis("--shape", sizes(options.shape), ndim)
    elif found.shape is not None:
        shape = _by_axis("the file's shape", sizes(found.shape)[:ndim], ndim)
        shape_source = " (from the file)"
    fov, unit, fov_source = None, None, ""
    if _first(options.fov, found.fov) is not None:
        name = "the file's field of view" if options.fov is None else "--fov"
        values, unit = lengths(name, _first(options.fov, found.fov))
        if options.fov is None:
            values, fov_source = values[:ndim], " (from the file)"
        if not np.all(values > 0):
            raise FileError(f"{name} must be positive, got {_x(values)}; give it as --fov 0.25")
        fov = np.array(_by_axis(name, tuple(values), ndim))
    elif given.named is None:
        fov = np.ones(ndim)

    factor, unit = _conversion(given, unit)
    scale = np.full(ndim, factor)
    if given.per == "pixel":
        if shape is None:
            raise FileError("frequencies per pixel need the number of pixels; give --shape")
        scale *= shape
    if given.per in ("pixel", "fov"):
        scale /= fov
    low, high = (corner * scale for corner in _box(freqs, used))
    carrier = _carrier(freqs, low, high, scale, options.carrier, real, notes)
    reach = np.maximum(high - carrier, carrier - low)
    if fov is None:
        if shape is None or not reach.all():
            angle = _units.in_base(unit, "rad")
            detail = f"{0.5 / reach.max():.3g} {unit}" if reach.any() else "no size"
            raise FileError(
                f"the file gives no field of view, and its samples resolve details of {detail}; "
                f"give one, as in --fov {_units.suggest(reach.max(), unit)}"
                + (" (or in arcsec, arcmin or deg)" if angle else "")
            )
        fov = np.array(shape) / (2 * _evened(reach))
        fov_source = " (so that the samples fill the band; --fov overrides)"
    if shape is None:
        shape = _fitting_shape(freqs, reach * fov, (high - low) * fov, scale * fov)
        shape_source = " (to hold the highest frequency; --shape overrides)"

    centre = np.zeros(ndim)
    if options.centre is not None:
        values, own = lengths("--centre", options.centre)
        ratio = 1.0 if own is None else unit and _units.ratio(own, unit)
        if not ratio:
            raise FileError(f"--centre is in {own}; give --fov in a unit of the same kind")
        centre = np.array(_by_axis("--centre", tuple(values), ndim)) * float(ratio)
    suffix = f" {unit}" if unit else ""
    notes.append(
        f"grid: {_x(shape)} pixels{shape_source}, field of view {_x(fov)}{suffix}{fov_source}"
    )
    notes.append(
        f"frequencies in {_units.describe(given, unit)} reach "
        f"{np.max(2 * reach * fov / shape):.0%} of the grid's band (--units overrides)"
    )
    fov, centre, carrier = (tuple(v.tolist()) for v in (fov, centre, carrier))  # type: ignore[assignment]
    return Grid(shape, fov=fov, centre=centre, carrier=carrier), scale, unit


def _carrier(
    freqs: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    scale: np.ndarray,
    option: Any,
    real: bool,
    notes: list[str],
) -> np.ndarray:
    """The middle of the band: as given, or that of samples that keep well away from k = 0."""
    middle = (low + high) / 2
    automatic = isinstance(option, str) and option == "auto"
    if option is not None and not automatic:
        values, unit = lengths("--carrier", option)
        if unit:
            raise FileError("--carrier takes bare numbers, in cycles per unit of --fov")
        middle = np.array(_by_axis("--carrier", tuple(values), len(low)))
    elif option is None:
        distance = np.linalg.norm(middle)
        if real or distance <= 0.2 * np.max(high - low):
            return np.zeros(len(low))
        along = freqs @ (scale * middle / distance).astype(freqs.dtype)
        if along.min() < 0.2 * along.max():
            return np.zeros(len(low))
    if real and middle.any():
        raise FileError("a real image has its band about k = 0; leave out --real or --carrier")
    if option is None or automatic:
        notes.append(f"carrier: {_x(middle, ', ')}, the middle of the band (--carrier overrides)")
    return middle


def _evened(reach: np.ndarray) -> np.ndarray:
    """Spokes and spirals reach a little less far along one axis, by chance."""
    return np.where(reach > 0.9 * reach.max(), reach.max(), reach)


def _fitting_shape(
    freqs: np.ndarray, reach: np.ndarray, span: np.ndarray, scale: np.ndarray
) -> tuple[int, ...]:
    """The smallest grid whose band holds frequencies that reach so many cycles."""
    count = freqs[..., 0].size
    sides = np.maximum(2 * np.ceil(_evened(reach) * (1 - 1e-6)), 1)
    if np.prod(sides) > max(_MOST_PIXELS_A_SAMPLE * count, 1 << 16) or (
        reach.max() < 3.2 and count > 8 * np.prod(sides)
    ):
        raise FileError(
            f"the {count:,} frequencies reach {reach.max():.4g} cycles across the field of view, "
            "which fits no likely image; give --shape, and the true --fov or --units (such as "
            "cycles/pixel or radians/pixel)"
        )
    some = freqs.reshape(-1, len(reach))[:: 1 + count // 1000] * scale
    if np.abs(some - np.round(some)).max() < 1e-3:  # Cartesian, where −N/2 and N/2 would alias
        sides = np.maximum(2 * np.round(reach), np.round(span) + 1)
    return tuple(int(n) for n in sides)


def sizes(value: Any) -> tuple[int, ...]:
    """Numbers of pixels, from the likes of "192x192", (192, 192) or 192."""
    try:
        values, unit = lengths("--shape", value)
    except FileError:
        values, unit = np.zeros(1), None
    if unit or not np.all((values >= 1) & (values < 2**31) & (values == np.round(values))):
        raise FileError(
            f"the shape must be whole numbers of pixels, as in --shape 192x192; got "
            f"{plain(value, 40)}"
        )
    return tuple(int(n) for n in values)


def lengths(name: str, value: Any) -> tuple[np.ndarray, str | None]:
    """Numbers and their unit, from the likes of "220x180mm", "0,2ms", (0.2, 0.3) or 0.2."""
    unit = None
    fault = FileError(
        f"{name} must be one to three finite numbers, as in 0.25, 220x180mm or -1,1, with no unit "
        f"or one of {_units.NAMES}; got {plain(value, 40)}"
    )
    if isinstance(value, str):
        pieces = re.split(r"[xX×,:]", value.strip("()[] "))
        matches = [m for piece in pieces if (m := _QUANTITY.fullmatch(piece.strip()))]
        named = {_units.length(match[2]) for match in matches if match[2]}
        if len(matches) < len(pieces) or None in named or len(named) > 1:
            raise fault
        value, unit = [float(match[1]) for match in matches], next(iter(named), None)
    values = np.ravel(value)
    if values.dtype.kind not in "iuf" or not 1 <= len(values) <= 3 or not np.isfinite(values).all():
        raise fault
    return values.astype(float), unit


def _by_axis(name: str, values: tuple, ndim: int) -> tuple:
    if len(values) not in (1, ndim):
        raise FileError(
            f"{name} has {len(values)} axes but the frequencies have {ndim}; give {ndim} "
            "number(s), or choose other frequencies with --freqs or --coordinate-axis"
        )
    return values * (ndim // len(values))


def _first(*values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _x(values: Any, between: str = " x ") -> str:
    return between.join(f"{value:.6g}" for value in values)
