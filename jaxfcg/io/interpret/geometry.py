"""The space to reconstruct on, from the options, the file and the range of the frequencies."""

from typing import Any

import numpy as np

from jaxfcg.io import units
from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret import readouts
from jaxfcg.io.interpret.values import by_axis, first, lengths, sizes, spell
from jaxfcg.io.records import Measurement, Options
from jaxfcg.spaces import Grid, Interval, band

_MOST_PIXELS_A_SAMPLE = 300  # beyond this, a shape inferred from the frequencies is a misreading
_WIDEST = 4  # a domain of more fields of view than this costs too much for the pixels that are kept
_EMPTY = 0.02  # of the power: an object that fills the field has tenths in its outer half
_BY_READOUT = " (one for each sample of a readout; --shape overrides)"

Placed = tuple[Grid | Interval, Any, str | None]
"""A space, the factors that bring frequencies to cycles per its unit, and that unit's name."""


def space_for(found: Measurement, options: Options, notes: list[str]) -> Placed:
    """An interval or a grid, whichever the options and the file speak of."""
    ndim = found.freqs.shape[-1]
    gridded = first(options.fov, options.centre, options.carrier) is not None
    on_interval = first(options.bounds, options.modes) is not None
    if on_interval and (gridded or ndim > 1):
        raise FileError(
            "--bounds and --modes describe a function on an interval, so they need frequencies in "
            f"1D (these are in {ndim}D) and no --fov, --centre or --carrier"
        )
    sized = found.bounds is None and first(options.shape, found.shape, found.fov) is not None
    if on_interval or (ndim == 1 and not gridded and not sized):
        return _interval(found, options, notes)
    return _grid(found, options, notes)


def domain(space: Grid | Interval, found: Measurement, notes: list[str]) -> Grid | None:
    """The grid of `space`'s pixels that covers the encoded field of view, if that is wider."""
    if found.extent is None or not isinstance(space, Grid):
        return None
    widths = np.clip(found.extent[: space.ndim] / space.fov, 1, _WIDEST)
    shape = tuple(np.round(widths * space.shape).astype(int).tolist())
    if shape == space.shape:
        return None
    notes.append(f"solved on the {spell(shape)} pixels that the scan encodes, then cropped")
    return space.replace(shape=shape, fov=np.multiply(space.fov, shape) / space.shape)


def box(freqs: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest frequency along each axis, of the samples that are not flagged."""
    used: Any = ... if weights is None or weights.all() else weights > 0
    axes = [axis[used] for axis in np.moveaxis(freqs, -1, 0)]
    return np.array([a.min() for a in axes], float), np.array([a.max() for a in axes], float)


def _interval(found: Measurement, options: Options, notes: list[str]) -> Placed:
    bounds, unit = lengths("--bounds", first(options.bounds, found.bounds, (0, 1)))
    if len(bounds) != 2 or not 0 < bounds[1] - bounds[0] < np.inf:
        raise FileError(f"--bounds must be a start and a later end, as in 0,1; got {spell(bounds)}")
    given = found.unit(options)
    length = bounds[1] - bounds[0]
    (scale,), unit = units.conversion(given, unit, None, [length])
    reach = float(np.abs(box(found.freqs, found.weights)).max() * scale * length)
    modes = options.modes
    if modes is None:
        _check_strays(found, scale)
        if not 0.5 < reach < _MOST_PIXELS_A_SAMPLE * found.freqs.size:
            raise FileError(
                f"the {found.freqs.size:,} frequencies reach {reach:.4g} cycles across the "
                f"interval [{spell(bounds, ', ')}]; give its true --bounds or their --units"
            )
        modes = round(reach)
    size = None if options.shape is None else by_axis("--shape", sizes(options.shape), 1)[0]
    space = Interval(modes, (float(bounds[0]), float(bounds[1])), size)
    notes.append(
        f"a function on [{spell(bounds, ', ')}]{f' {unit}' if unit else ''}, with modes "
        f"±{modes}, at {space.shape[0]} points (--bounds, --modes and --shape override)"
    )
    return space, scale, unit


def _grid(found: Measurement, options: Options, notes: list[str]) -> Placed:
    ndim = found.freqs.shape[-1]
    given = found.unit(options)
    shape = None
    shape_source = ""
    if options.shape is not None:
        shape = by_axis("--shape", sizes(options.shape), ndim)
    elif found.shape is not None:
        shape = by_axis("the file's shape", sizes(found.shape)[:ndim], ndim)
        shape_source = " (from the file)"
    fov = None
    unit = None
    fov_source = ""
    if first(options.fov, found.fov) is not None:
        name = "the file's field of view" if options.fov is None else "--fov"
        values, unit = lengths(name, first(options.fov, found.fov))
        if options.fov is None:
            values = values[:ndim]
            fov_source = " (from the file)"
        if not np.all(values > 0):
            raise FileError(f"{name} must be positive, got {spell(values)}; give it as --fov 0.25")
        fov = np.array(by_axis(name, tuple(values), ndim))
    elif pixels := _per_pixel(found, given, shape):
        shape_source = shape_source if shape else _BY_READOUT
        shape, fov = pixels
        fov_source = " (since the frequencies span one cycle a pixel; --fov overrides)"
    elif given.named is None:
        fov = np.ones(ndim)
    if shape is None and given.per == "pixel" and (side := _readout_pixels(found, given.cycles)):
        shape = (side,) * ndim
        shape_source = _BY_READOUT

    scale, unit = units.conversion(given, unit, shape, fov)
    low, high = (corner * scale for corner in box(found.freqs, found.weights))
    carrier = _carrier(found, low, high, scale, options.carrier, notes)
    reach = np.maximum(high - carrier, carrier - low)
    inferred = fov is None or shape is None
    if inferred:
        _check_strays(found, scale)
    if fov is None:
        if shape is None or not reach.all():
            angle = units.in_base(unit, "rad")
            detail = f"{0.5 / reach.max():.3g} {unit}" if reach.any() else "no size"
            raise FileError(
                f"the file gives no field of view, and its samples resolve details of {detail}; "
                f"give one, as in --fov {units.suggest(reach.max(), unit)}"
                + (" (or in arcsec, arcmin or deg)" if angle else "")
            )
        fov = np.array(shape) / (2 * _evened(reach))
        fov_source = " (so that the samples fill the band; --fov overrides)"
    if shape is None:
        shape = _fitting_shape(found.freqs, reach * fov, (high - low) * fov, scale * fov)
        shape_source = " (to hold the highest frequency; --shape overrides)"
        if found.sky and options.beam is not None:
            shape = tuple(2 * int(n) for n in np.ceil(2 * reach.max() * fov))
            shape_source = " (four to the finest fringe; --shape overrides)"

    centre = np.zeros(ndim)
    if options.centre is not None:
        values, own = lengths("--centre", options.centre)
        ratio = 1.0 if own is None else unit and units.ratio(own, unit)
        if not ratio:
            raise FileError(f"--centre is in {own}; give --fov in a unit of the same kind")
        centre = np.array(by_axis("--centre", tuple(values), ndim)) * float(ratio)
    suffix = f" {unit}" if unit else ""
    notes.append(
        f"grid: {spell(shape)} pixels{shape_source}, field of view {spell(fov)}{suffix}{fov_source}"
    )
    fill = "" if inferred else f" reach {np.max(2 * reach * fov / shape):.0%} of the grid's band"
    notes.append(f"frequencies in {units.describe(given, unit)}{fill} (--units overrides)")
    if options.shape is options.fov is found.shape is found.fov is None:
        _hint_oversampling(found, given, shape, fov, notes)
    if unit and found.length and (size := units.ratio(unit, found.length)):
        # Values are per unit of volume, so a file that has a unit keeps it, however --fov is put.
        fov = fov * size
        centre = centre * size
        unit = found.length
        carrier = carrier / size
        scale = scale / size
    return Grid(shape, fov=fov, centre=centre, carrier=carrier), scale, unit


def _per_pixel(
    found: Measurement, given: units.Frequency, shape: tuple[int, ...] | None
) -> tuple[tuple[int, ...], np.ndarray] | None:
    """The shape and field of view for frequencies of no stated unit that span ±0.5 or ±π."""
    ndim = found.freqs.shape[-1]
    if given != units.Frequency() or ndim == 1 or found.sky:
        return None
    reach = np.abs(box(found.freqs, found.weights)).max()
    for span in (1, 2 * np.pi):
        if 0.95 < 2 * reach / span < 1.01:
            shape = shape or (_readout_pixels(found, 1 / span),) * ndim
            # Taken for cycles per field of view, they must fill no more than a sliver of the band.
            return (shape, np.divide(shape, span)) if min(shape) > 8 * span else None
    return None


def _readout_pixels(found: Measurement, cycles: float) -> int:
    """The pixels that spokes encode, whose unit is so many cycles per pixel; 0 for other paths."""
    spokes = readouts.spokes(found)
    return 2 * int(0.5 / (cycles * spokes[1]) + 0.75) if spokes else 0


def _hint_oversampling(
    found: Measurement, given: units.Frequency, shape: Any, fov: np.ndarray, notes: list[str]
) -> None:
    """Scanners sample each readout twice as finely as the field of view needs."""
    spokes = None if found.sky or len(set(shape)) > 1 else readouts.spokes(found)
    if spokes is None or not np.isclose(spokes[1] * given.cycles * fov[0], 1, rtol=0.05):
        return
    if readouts.outer_share(found, spokes[0]) < _EMPTY:
        unit = " --units cycles" if given.per == "fov" else ""
        notes.append(
            "hint: the object lies in the middle half of this field of view, as when the readout "
            f"is oversampled twice; --shape {shape[0] // 2} --fov {fov[0] / 2:g}{unit} solves for "
            "that alone"
        )


def _check_strays(found: Measurement, scale: Any) -> None:
    """Refuse to size a grid by a few frequencies that lie far from all the rest."""
    flat = found.freqs.reshape(-1, found.freqs.shape[-1])
    weights = found.weights
    radius = np.zeros(len(flat), np.float32)
    for axis, factor in enumerate(np.broadcast_to(scale, flat.shape[1])):
        np.maximum(radius, np.abs(flat[:, axis] * factor), out=radius)
    if len(wild := band.strays(radius if weights is None else radius * (weights.ravel() > 0))):
        raise FileError(
            f"{band.name_strays(wild, flat)} far outside the rest; mend or flag that, or give "
            "--shape and --fov, with --crop to leave it out"
        )


def _carrier(
    found: Measurement, low: np.ndarray, high: np.ndarray, scale: Any, option: Any, notes: list[str]
) -> np.ndarray:
    """The middle of the band: as given, or that of samples that keep well away from k = 0."""
    middle = (low + high) / 2
    automatic = isinstance(option, str) and option == "auto"
    if option is not None and not automatic:
        values, unit = lengths("--carrier", option)
        if unit:
            raise FileError("--carrier takes bare numbers, in cycles per unit of --fov")
        middle = np.array(by_axis("--carrier", tuple(values), len(low)))
    elif option is None:
        distance = np.linalg.norm(middle)
        if found.real or distance <= 0.2 * np.max(high - low):
            return np.zeros(len(low))
        along = found.freqs @ (scale * middle / distance).astype(found.freqs.dtype)
        if along.min() < 0.2 * along.max():
            return np.zeros(len(low))
    if found.real and middle.any():
        raise FileError("a real image has its band about k = 0; leave out --real or --carrier")
    if option is None or automatic:
        notes.append(
            f"carrier: {spell(middle, ', ')}, the middle of the band (--carrier overrides)"
        )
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
