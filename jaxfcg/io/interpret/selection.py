"""Find the frequencies, the data and the weights among a file's arrays, by name and by shape."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfcg.io import names, units
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret import cartesian, groups, layout
from jaxfcg.io.interpret.layout import Fit, Pattern
from jaxfcg.io.interpret.parts import (
    HALVES,
    check_whole,
    complex_from,
    factor,
    join_complex,
    join_coordinates,
    linear,
    role,
    split_table,
)
from jaxfcg.io.records import Measurement, Named, Options, Sky

_MAX_CANDIDATES = 64
_PLANNED = "the plan's"
_TIMES = ("times", "readouttime", "readouttimes", "sampletimes")
_DEPTHS = ("w", "ww", "wcoord")


def select(
    arrays: list[Named],
    options: Options,
    notes: list[str],
    *,
    need_data: bool = True,
    known: np.ndarray | None = None,
) -> Measurement:
    """Make a measurement from arrays.

    Args:
        need_data: If not, frequencies alone will do, and stand with data of zeros.
        known: Frequencies of shape (*samples, d), for files that name none.
    """
    if options.source is not None:
        raise FileError("--source chooses among the sources of a UVFITS file; leave it out")
    pool = [array for array in arrays if array.values.size]
    unread = [array for array in arrays if array.fault and not array.values.size]
    settings: dict[str, Any] = {}
    for array in list(pool):
        if (name := names.setting(array.name)) and array.values.size <= 3:
            settings[name] = array.values.ravel()
            pool = _without(pool, array)
    if len(pool) == 1 and pool[0].values.ndim == 2:
        whole = need_data and known is None  # so that a bare table holds frequencies and data
        if options.columns or (pool[0].bare and (whole or pool[0].values.shape[1] > 3)):
            pool = split_table(pool[0], options.columns, notes)

    data = None
    if options.data is not None:
        parts = _named(pool, options.data, "--data", 2)
        pool = _without(pool, *parts)
        data = complex_from(parts[0], parts[1], "data", notes) if parts[1:] else parts[0]
    else:
        pool = join_complex(pool, notes)
        lost = [array for array in unread if role(array)[0] == "data"]
        if lost and need_data and not any(role(array)[0] == "data" for array in pool):
            raise FileError(
                f"{plain(lost[0].name, 40)} {lost[0].fault}, or choose other data with --data NAME"
            )
    grid = _lone_grid(pool, data, options)
    others = _without_scalars(_without(pool, grid))
    alone = options.cartesian or all(names.is_image(array.name) for array in others)
    if grid and alone and (found := _as_cartesian(grid, others, settings, options, notes, known)):
        return found
    try:
        pool, candidates = _frequencies(pool, options, known)
        pattern, data, fitted = _pair(candidates, pool, data, options, need_data)
    except FileError as error:
        if grid is None or known is not None:
            raise
        if not alone:
            if found := _as_cartesian(grid, others, settings, options, notes, known):
                return found
            raise FileError(
                f"{error}; or, if {grid} is Cartesian k-space, add --cartesian"
            ) from None
        raise FileError(
            f"found no frequencies beside {grid}, and it does not look like Cartesian k-space: it "
            "might be an image, which needs no reconstruction, or lack its trajectory's file. If "
            "it is k-space, with k = 0 in the middle, add --cartesian"
        ) from None
    _check_not_angles(pattern.array, options)
    pool = _without(pool, pattern.array, data)

    notes.append(f"frequencies: {pattern.array}{pattern.description}")
    if data is not None:
        notes.append(f"data: {data}{fitted.description}")
        if options.data is None:
            check_whole(data, pool)
        if (converted := linear(data, notes)) is not data:
            fitted = _fit_data(data := converted, pattern, options) or fitted
    weights, used = _weights(pool, pattern, data.unit if data else "", options, notes)
    counters = [] if any(pattern.names) else groups.counters(pattern.freqs, _without(pool, *used))
    times, clock = (None, None) if counters else _times(_without(pool, *used), pattern, notes)
    if unused := _without(pool, *used, *counters, clock):
        notes.append(f"not used: {_listed(unused)}")

    frames = [i for i, name in enumerate(pattern.names) if name]
    first = list(range(len(frames)))
    unit = units.frequency(pattern.array.unit)
    if pattern.array.unit and unit is None and options.units is None:
        raise FileError(
            f"the unit of {pattern.array.name}, '{plain(pattern.array.unit, 30)}', is not one of "
            f"frequency that jaxfcg knows; give --units as {units.CHOICES}"
        )
    baselines = names.key(pattern.array.name) in ("uv", "uuvv", "ucoordvcoord")
    w = [np.abs(a.values[np.isfinite(a.values)]) for a in unused if names.key(a.name) in _DEPTHS]
    depth = float(w[0].max(initial=0)) if w else 0.0
    sky = Sky(janskys=data is not None and data.unit.lower() == "jy", depth=depth)
    found = Measurement(
        np.moveaxis(pattern.freqs, frames, first),
        np.moveaxis(fitted.values, [len(fitted.axes) + i for i in frames], first),
        None if weights is None else np.moveaxis(weights, frames, first),
        axes=(*(pattern.names[i] for i in frames), *fitted.axes),
        separate=len(frames),
        units=pattern.array.unit or None,
        times=None if times is None else np.moveaxis(times, frames, first),
        baselines=sky if baselines else None,
        fault=pattern.array.fault or (data.fault if data else ""),
        **settings,
    )
    return groups.split(found, counters, notes)


def timed(found: Measurement, arrays: list[Named], notes: list[str]) -> Measurement:
    """A file's whole measurement, with the times that another file gives to one frame's samples."""
    freqs = found.freqs[(0,) * found.separate]
    pattern = Pattern(Named("freqs", freqs), freqs, ("",) * (freqs.ndim - 1), "")
    times = _times(arrays, pattern, notes)[0] if len(arrays) == 1 else None
    if times is None:
        raise FileError(
            "a scanner's or a telescope's file is a whole measurement; give it alone, or beside "
            f"one array named 'times', in seconds and of shape {pattern.shape}"
        )
    notes[:-1] = [note for note in notes[:-1] if not note.startswith("times:")]
    return replace(found, times=np.broadcast_to(times, found.freqs.shape[:-1]))


def readouts(
    arrays: list[Named], lengths: list[int], options: Options, notes: list[str]
) -> np.ndarray:
    """The data of readouts of these lengths, of shape (coils, samples) and in the order of time."""
    if options.data is not None:
        parts = _named(arrays, options.data, "--data", 2)
        found = [complex_from(parts[0], parts[1], "data", notes) if parts[1:] else parts[0]]
    else:
        found = _data_candidates(join_complex(arrays, notes))
    if len(found) != 1:
        raise FileError(f"cannot tell the data among {_listed(arrays)}; choose with --data NAME")
    data = found[0]
    shapes: list[tuple[int, ...]] = [(sum(lengths),)]
    if len(set(lengths)) == 1:  # MATLAB and BART put the samples first
        shapes.insert(0, (len(lengths), lengths[0])[:: -1 if data.order == "F" else 1])
    for shape in shapes:
        pattern = Pattern(data, np.empty((*shape, 0)), ("",) * len(shape), "")
        if (fitted := _fit_data(data, pattern, options)) and len(fitted.axes) < 2:
            notes.append(f"data: {data}{fitted.description}")
            return fitted.values.reshape(-1, sum(lengths), order=data.order)
    raise FileError(
        f"the data and the sequence do not match: it takes {sum(lengths):,} samples in "
        f"{len(lengths):,} readouts, which {data} does not hold; store them as (coils, readouts, "
        "samples), in the order of time"
    )


def pixel_map(arrays: list[Named], kind: str, notes: list[str]) -> Named:
    """The "field" or the coils' "maps" among a file's arrays."""
    arrays = _without_scalars(arrays)
    if not arrays:
        raise FileError(f"holds no array of {kind}; give a .npy, .nii, .mat or .cfl file")
    exact = [array for array in arrays if names.key(array.name) == kind]
    named = [array for array in arrays if names.mapped(array.name) == kind]
    chosen = exact or named or [a for a in arrays if names.mapped(a.name) is None] or arrays
    chosen = [array for array in chosen if array.values.squeeze().ndim > 1] or chosen
    if len(chosen) > 1:
        raise FileError(
            f"the {kind} could be any of {_listed(chosen)}; name that array '{kind}', or save it "
            "to a file of its own"
        )
    if len(arrays) > 1:
        notes.append(f"{kind}: from {chosen[0]}, not {_listed(_without(arrays, *chosen))}")
    return chosen[0]


def _lone_grid(pool: list[Named], data: Named | None, options: Options) -> Named | None:
    """The array that may be Cartesian k-space, since none is named as its frequencies."""
    arrays = _without_scalars(pool)
    grids = [data] if data else _data_candidates(arrays) or arrays
    grids = [array for array in grids if cartesian.could_be(array)]
    grids = [array for array in grids if not names.is_image(array.name)] or grids
    named = options.freqs is not None or any(
        role(array)[0] == "freqs" and not (grids and array is grids[0] and _may_be_data(array))
        for array in arrays
    )
    if len(grids) == 1 and not named and options.cartesian is not False:
        return grids[0]
    if options.cartesian:
        listed = _listed([*pool, data] if data else pool)
        raise FileError(
            "--cartesian is for one array of k-space in 2D or 3D, with no frequencies beside it, "
            f"and there are {listed}; choose it with --data NAME, or "
            "leave out --cartesian"
        )
    return None


def _as_cartesian(
    grid: Named,
    others: list[Named],
    settings: dict[str, Any],
    options: Options,
    notes: list[str],
    known: np.ndarray | None,
) -> Measurement | None:
    """The array as zero-filled k-space, if the user or its own numbers say that it is."""
    if not (options.cartesian or cartesian.is_evident(grid, options)):
        return None
    own: list[str] = []
    found = cartesian.measurement(grid, options, own)
    if known is not None and (found.freqs.shape != known.shape or grid.values.all()):
        return None  # the plan's frequencies say how the array is laid out
    notes += own + [f"not used: {_listed(others)}"] * bool(others)
    return replace(found, **settings)


def _check_not_angles(array: Named, options: Options) -> None:
    angles = r"theta|angles?|(?:rotation|projection|tilt)angles?|angles?(?:deg|rad)"
    if options.freqs is None and re.fullmatch(angles, names.key(array.name)):
        raise FileError(
            f"{array} holds angles, so this is a sinogram: projections, not Fourier samples. Take "
            "each projection's Fourier transform, and save it as 'data' beside 'freqs' of "
            "k (cos θ, sin θ), as the manual's page on formats shows; or use a tomography package"
        )


def _may_be_data(array: Named) -> bool:
    """Beside a trajectory, a complex "k" or "k1" is k-space data."""
    short = re.fullmatch(r"k\d*", names.key(array.name))
    return bool(short or array.axes) and array.values.dtype.kind == "c"


def _frequencies(
    pool: list[Named], options: Options, known: np.ndarray | None
) -> tuple[list[Named], list[Named]]:
    """The pool, less any separate coordinates, and the arrays that could be the frequencies."""
    if options.freqs is not None:
        parts = _named(pool, options.freqs, "--freqs", 3)
    else:
        parts = [pool[i] for i in names.components([array.name for array in pool])]
    if parts:
        joined = parts[0] if len(parts) == 1 else join_coordinates(parts)
        return _without(pool, *parts), [joined]
    if (named := _best_named(pool, "freqs")) and (known is None or len(pool) > 1):
        likelier = [array for array in named if not _may_be_data(array)]
        return pool, likelier or named
    if known is not None:
        axes = (*[""] * (known.ndim - 1), "coordinate")
        order = pool[0].order if pool else "C"
        return pool, [Named(_PLANNED, known, axes=axes, order=order)]
    # Some call the trajectory "kspace", so a real array of that name may be it.
    unnamed = [array for array in pool if role(array)[0] is None]
    real = [a for a in pool if names.key(a.name) == "kspace" and a.values.dtype.kind != "c"]
    return pool, _without_scalars(unnamed + real)


def _pair(
    candidates: list[Named], pool: list[Named], data: Named | None, options: Options, need: bool
) -> tuple[Pattern, Named | None, Fit]:
    """The one choice of frequencies and data whose shapes agree."""
    if not candidates or len(candidates) > _MAX_CANDIDATES:
        raise FileError(
            f"found no frequencies among {_listed(pool) or 'the arrays'}; add the file that holds "
            "the trajectory, or choose an array with --freqs NAME"
        )
    found: dict[tuple[bool, bool, int], list[tuple[Pattern, Named | None, Fit]]] = {}
    tried = None
    for array in candidates:
        partners = [data] if data else _data_candidates(_without(pool, array))
        if partners and tried is None:
            tried = array, partners[0]
        for tier, readings in enumerate(layout.patterns(array, options)):
            for pattern in readings:
                for partner in partners:
                    if fitted := _fit_data(partner, pattern, options):
                        unusual = partner.values.dtype.kind != "c", array.values.dtype.kind == "c"
                        found.setdefault((*unusual, tier), []).append((pattern, partner, fitted))
                if not partners and not need:
                    zeros = Fit(np.broadcast_to(np.complex64(0), pattern.shape), (), "")
                    found.setdefault((True, True, tier), []).append((pattern, None, zeros))
    if not found and tried and tried[0].name == _PLANNED:
        raise FileError(
            f"the data, {tried[1]}, do not have the plan's {tried[0].values.shape[:-1]} samples; "
            "make a plan for their trajectory, or choose other data with --data"
        )
    if not found and tried:
        raise FileError(
            f"the frequencies, {tried[0]}, and the data, {tried[1]}, do not have the same samples; "
            "check that they belong together, or choose others with --freqs and --data"
        )
    if not found:
        halves = [array for array in pool if role(array)[0] in HALVES]
        raise FileError(
            f"found no data among {_listed(_without(pool, *candidates) + candidates)}"
            + (f", and no other half for {plain(halves[0].name, 40)}" if halves else "")
            + "; add the file that holds them, or choose them with --data NAME or --data REAL,IMAG"
        )
    best = found[min(found)]
    for what, remedy, arrays in (
        ("frequencies", "--freqs NAME or --freqs KX,KY", [pattern.array for pattern, _, _ in best]),
        ("data", "--data NAME or --data REAL,IMAG", [partner for _, partner, _ in best if partner]),
    ):
        if len(distinct := list({id(array): array for array in arrays}.values())) > 1:
            raise FileError(f"the {what} could be any of {_listed(distinct)}; choose with {remedy}")
    if len(best) > 1:
        raise FileError(
            f"the coordinates of {best[0][0].array} could be along its first or its last axis; "
            "say which with --coordinate-axis 0 or --coordinate-axis -1"
        )
    return best[0]


def _data_candidates(pool: list[Named]) -> list[Named]:
    if named := _best_named(pool, "data"):
        return named[:_MAX_CANDIDATES]
    unnamed = [array for array in pool if role(array)[0] in (None, "data")]
    kspace = [array for array in pool if role(array)[0] == "freqs" and _may_be_data(array)]
    complex_ = [array for array in unnamed + kspace if array.values.dtype.kind == "c"]
    if not complex_ and any(role(array)[0] in HALVES for array in pool):
        return []  # half of a pair is there, so a real array is likelier to be its misspelt twin
    likely = _without_scalars(complex_ or unnamed)
    return ([array for array in likely if role(array)[0]] or likely)[:_MAX_CANDIDATES]


def _fit_data(array: Named, pattern: Pattern, options: Options) -> Fit | None:
    values = array.values
    if values.dtype.kind != "c" and values.shape[-1:] == (2,) and options.coil_axis is None:
        paired = replace(array, values=values[..., 0] + 1j * values[..., 1], axes=())
        if fitted := layout.fit(paired, pattern):
            return replace(fitted, description=f"{fitted.description}, real and imaginary last")
    return layout.fit(array, pattern, options.coil_axis)


def _weights(
    pool: list[Named], pattern: Pattern, unit: str, options: Options, notes: list[str]
) -> tuple[np.ndarray | None, list[Named]]:
    """Inverse variances of data in `unit`, 0 at flagged samples, and the arrays behind them."""
    if options.weights is not None and options.weights.lower() == "none":
        return None, []
    lists = [array for array in pool if array.values.size > 1]
    if options.weights is not None:
        used = _named(pool, options.weights, "--weights", 1)
    else:
        named = (_best_named(lists, kind) for kind in ("weights", "sigma", "variance"))
        used = next(filter(None, named), [])
        if len(used) > 1:
            raise FileError(
                f"the weights could be any of {_listed(used)}; choose with --weights NAME, or "
                "--weights none"
            )
    used = used + _without(_best_named(lists, "flags"), *used)
    if not used:
        return None, []

    weights = np.ones(pattern.shape)
    for array in reversed(used):
        fitted = layout.fit(array, pattern)
        kind = role(array)[0]
        remedy = "mend it, choose another with --weights NAME, or do without: --weights none"
        if fitted is None or fitted.axes or fitted.values.imag.any():
            raise FileError(f"{array} is not one real number for each sample; {remedy}")
        values = fitted.values.real.astype(float)
        if kind == "sigma":
            values *= factor(array.unit, unit) or 1.0
        power = {"sigma": -2, "variance": -1}.get(kind or "", 1)
        bad = (~np.isfinite(values) | ((values <= 0) & (power < 0))) & (weights > 0)
        if bad.any():
            reason = array.fault or f"{array.name} holds {values[bad][0]:g}"
            raise FileError(f"{reason}, so that sample has no weight; {remedy}")
        share = values == 0 if kind == "flags" else np.maximum(values, 0) ** power
        np.multiply(weights, share, out=weights, where=weights > 0)
        meaning = {"flags": "0 where it is set", "sigma": "1/σ²", "variance": "its reciprocal"}
        notes.append(
            f"weights: from {array.name}, {meaning.get(kind or '', 'as inverse variances')} "
            "(--weights overrides)"
        )
    return weights, used


def _times(
    pool: list[Named], pattern: Pattern, notes: list[str]
) -> tuple[np.ndarray | None, Named | None]:
    """Each sample's time in seconds, from an array for all of them or for one readout."""
    for array in pool:
        name = names.key(array.name)
        values = array.values
        # In a table, a column of times is likelier to say when a telescope observed.
        named = name in _TIMES or (name in ("t", "time") and len(pattern.shape) > 1)
        seconds = units.in_base(units.length(array.unit or "s"), "s")
        if not named or not seconds or values.imag.any():
            continue
        along = [a for a, n in enumerate(pattern.shape) if values.squeeze().shape == (n,)]
        if along:
            axis = along[0 if array.order == "F" else -1]
            values = values.reshape([-1 if a == axis else 1 for a in range(len(pattern.shape))])
        elif (fitted := layout.fit(array, pattern)) and not fitted.axes:
            values = fitted.values
        else:
            continue
        notes.append(f"times: {array}")
        return np.broadcast_to(seconds * values.real, pattern.shape), array
    return None, None


def _named(pool: list[Named], option: str, flag: str, most: int) -> list[Named]:
    """The arrays that an option names."""
    found = []
    for name in option.split(","):
        wanted = names.split_unit(name)[0].lower()
        hits = [array for array in pool if array.name == name.strip()] or [
            array
            for array in pool
            if wanted in (array.name.lower(), array.name.lower().rpartition(".")[2])
            or array.source.lower() in (wanted, wanted.rpartition(".")[0] or wanted)
        ]
        if len(hits) != 1:
            raise FileError(
                f"{flag} {name} names {len(hits) or 'none'} of the arrays; choose from "
                f"{_listed(pool) or 'a file that has some'}"
            )
        found += hits
    if len(found) > most:
        raise FileError(f"{flag} takes at most {most} name(s), got {option}")
    return found


def _best_named(pool: list[Named], kind: str) -> list[Named]:
    for strength in (2, 1):
        if found := [array for array in pool if role(array) == (kind, strength)]:
            return found
    return []


def _without(pool: list[Named], *arrays: Named | None) -> list[Named]:
    gone = set(map(id, arrays))
    return [array for array in pool if id(array) not in gone]


def _without_scalars(pool: list[Named]) -> list[Named]:
    return [array for array in pool if array.values.size > 1]


def _listed(arrays: list[Named]) -> str:
    more = f" and {len(arrays) - 8} more" if len(arrays) > 8 else ""
    return ", ".join(map(str, arrays[:8])) + more
