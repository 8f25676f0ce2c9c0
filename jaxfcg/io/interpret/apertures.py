"""From a spotlight radar's phase histories, laid out as in the Gotcha files, to one aperture."""

import math

import numpy as np

from jaxfcg.io import names, units
from jaxfcg.io.aperture import Aperture
from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret.conventions import axes_asked
from jaxfcg.io.interpret.values import first, lengths
from jaxfcg.io.records import Measurement, Named, Options

_FIELDS = ("fp", "freq", "x", "y", "z")
_LIGHT = 299_792_458.0
_FINER = 1.5  # pixels for each resolution cell, unless the shape is given
_GAP = 4  # usual steps: a pulse beside a longer gap does not stand for all of it
_MOST_PIXELS = 4096  # along an axis, likewise

_History = tuple[np.ndarray, np.ndarray, np.ndarray]


def holds_history(arrays: list[Named]) -> bool:
    """Whether these are a phase history's arrays."""
    return set(_FIELDS) <= {names.key(array.name) for array in arrays}


def measurement(files: list[list[Named]], options: Options, notes: list[str]) -> Measurement:
    """Samples at k = 2f/c along each pulse's look direction, on the ground unless 3D is asked."""
    histories = [_history(arrays) for arrays in files]
    histories = [_referred(*pair, notes) for pair in zip(histories, files, strict=True)]
    ndim = 3 if axes_asked(options) == 3 else 2
    ranges = [np.linalg.norm(antenna, axis=1) for _, _, antenna in histories]
    freqs = [
        (-antenna / distance[:, None])[:, None, :ndim] * (2 * hertz / _LIGHT)[:, None]
        for (_, hertz, antenna), distance in zip(histories, ranges, strict=True)
    ]
    # Beyond the inverse of the step between frequencies, or between pulses, the scene repeats.
    steps = [
        np.median(np.linalg.norm(np.diff(k, axis=axis), axis=-1))
        for k in freqs
        for axis in (0, 1)
        if k.shape[axis] > 1
    ]
    if not max(steps, default=0) > 0:
        raise FileError("the phase history has one frequency and one position; it makes no image")
    k = np.concatenate([k.reshape(-1, ndim) for k in freqs])
    data = np.concatenate([samples.T.ravel() for samples, _, _ in histories])
    hertz = np.concatenate([hertz for _, hertz, _ in histories])
    notes.append(
        f"phase history: {sum(map(len, ranges)):,} pulses from {len(files)} file(s), at "
        f"{hertz.min() / 1e9:.4g} to {hertz.max() / 1e9:.4g} GHz; the scene repeats after "
        f"{1 / max(steps):.4g} m"
    )
    shares = None if (options.weights or "").lower() == "none" else _shares(histories)
    if shares is not None:
        notes.append("pulses or frequencies are uneven, so weighted by their spacing")
    found = Measurement(k, data, shares, units="cycles/m", length="m", sign=-1)
    found.distance = float(min(map(np.min, ranges)))
    antennas = np.concatenate([antenna for _, _, antenna in histories])
    bands = [2 * f / _LIGHT for _, f, antenna in histories for _ in antenna]
    pulse = np.repeat(np.arange(len(bands)), [len(band) for band in bands])
    found.aperture = Aperture(antennas, pulse, np.concatenate(bands))
    found.fov = f"{1 / max(steps):.3g}m"
    if options.shape is None:
        fov, unit = lengths("--fov", first(options.fov, found.fov))
        metres = fov * (units.in_base(unit, "m") or 1)
        cells = _FINER * np.ptp(k, axis=0).max() * metres
        if cells.max() > _MOST_PIXELS:
            raise FileError(
                f"the scene would take {math.ceil(cells.max()):,} pixels a side; give that as "
                "--shape, or choose a part with --fov and --centre"
            )
        found.shape = np.resize(2 * np.ceil(cells / 2), ndim)
    return found


def _referred(history: _History, arrays: list[Named], notes: list[str]) -> _History:
    """The history referred to the scene's centre, if `r0` gives each pulse another range."""
    samples, hertz, antenna = history
    given = [array.values for array in arrays if names.key(array.name) == "r0"]
    if not given:
        return history
    r0 = np.ravel(given[0]).real.astype(float)
    if len(r0) not in (1, len(antenna)) or not np.all((r0 >= 0) & (r0 < np.inf)):
        raise FileError(
            f"r0 must be the range in metres that the phase is referred to: one finite number, or "
            f"one for each of the {len(antenna)} pulses; it has {len(r0)}"
        )
    ranges = np.linalg.norm(antenna, axis=1)
    excess = r0 - ranges
    # In single precision 10 km is rounded by half a millimetre, which is 0.2 radians at X band.
    single = any(np.array_equal(v, v.astype(np.float32)) for v in (antenna, r0))
    if np.abs(excess).max() <= np.finfo(np.float32 if single else float).eps * ranges.max():
        return history
    notes.append(
        f"r0: up to {np.abs(excess).max():.3g} m from the range of the scene's centre, to which "
        "the phase is now referred"
    )
    turned = samples * np.exp(-4j * np.pi * np.outer(hertz, excess) / _LIGHT)
    return turned.astype(np.result_type(samples, np.complex64)), hertz, antenna


def _shares(histories: list[_History]) -> np.ndarray | None:
    """The part of the aperture and band that each sample stands for, if those are uneven."""

    def spacing(points: np.ndarray) -> np.ndarray:
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        steps = np.minimum(steps, _GAP * np.median(steps))
        return (np.r_[steps[0], steps] + np.r_[steps, steps[-1]]) / 2

    if any(1 in samples.shape for samples, _, _ in histories):
        return None
    parts = [
        np.outer(spacing(antenna / np.linalg.norm(antenna, axis=1)[:, None]), spacing(f[:, None]))
        for _, f, antenna in histories
    ]
    shares = np.concatenate([part.ravel() for part in parts])
    return shares / shares.mean() if 0 < shares.min() < 0.99 * shares.max() else None


def _history(arrays: list[Named]) -> _History:
    """Samples of shape (frequencies, pulses), those frequencies, and the antenna's positions."""
    if not holds_history(arrays):
        raise FileError("a phase history joins only others; give each file fp, freq, x, y and z")
    keys = [names.key(array.name) for array in arrays]
    if any(keys.count(field) > 1 for field in _FIELDS):
        raise FileError("a file holds several phase histories; save each to a file of its own")
    samples, *vectors = (arrays[keys.index(field)].values for field in _FIELDS)
    hertz, *axes = (np.ravel(vector).real.astype(float) for vector in vectors)
    shape = len(hertz), len(axes[0])
    if {*map(len, axes)} != {shape[1]} or samples.shape not in (shape, shape[::-1]):
        raise FileError(
            f"fp has shape {samples.shape}, for {len(hertz)} frequencies and "
            f"{', '.join(str(len(axis)) for axis in axes)} values of x, y and z; it needs a row "
            "for each frequency and a column for each position"
        )
    antenna = np.stack(axes, axis=1)
    if not (hertz.size and np.all((hertz > 1e6) & (hertz < np.inf))):
        raise FileError("freq must be the radio frequencies in hertz, as in 9.6e9; convert it")
    if not (antenna.size and np.isfinite(antenna).all() and antenna.any(axis=1).all()):
        raise FileError("x, y and z must be finite positions, in metres from the scene's centre")
    return samples if samples.shape == shape else samples.T, hertz, antenna
