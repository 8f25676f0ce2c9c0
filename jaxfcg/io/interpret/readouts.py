"""An MRI scan's readouts: which samples make each, their times, and their frames."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfcg.core import checks
from jaxfcg.io import units
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret import echoes, series
from jaxfcg.io.interpret.values import lengths
from jaxfcg.io.records import Measurement, Options, Samples

_SHORTEST = 4  # samples in a readout
_ENOUGH = 64  # readouts, to judge them all by
_SLOWEST = 1e-3  # seconds between samples


def laid_out(found: Measurement, options: Options, notes: list[str]) -> Measurement:
    """The measurement with the times of `dwell`, and in frames of `spokes_per_frame`."""
    if options.dwell is not None:
        dwell = _seconds(options.dwell)
        rows = rows_of(found, "--dwell")
        times = np.empty(rows.size)
        k = found.freqs[(0,) * found.separate].reshape(rows.size, -1)
        number = echoes.numbers(k[rows[:, 0]], k[rows[:, -1]])
        times[rows] = dwell * (np.arange(rows.shape[1]) + rows.shape[1] * number[:, None])
        notes[:] = [note for note in notes if not note.startswith("times: echo")]
        own = "" if found.times is None else ", in place of the file's"
        notes.append(f"times: readouts of {rows.shape[1]} samples, {1e6 * dwell:g} us apart{own}")
        if number.any():
            notes.append(echoes.describe(dwell * rows.shape[1], stated=False))
        shape = found.freqs.shape[:-1]
        found = replace(found, times=np.broadcast_to(times.reshape(shape[found.separate :]), shape))
    if options.spokes_per_frame is None:
        return found
    return binned(found, options.spokes_per_frame, "--spokes-per-frame", notes)


def spokes(found: Measurement) -> tuple[np.ndarray, float] | None:
    """Each readout's flat indices and their step, if all are even lines through k = 0."""
    try:
        rows = rows_of(found, "")
    except FileError:
        return None
    rows = rows[:: 1 + len(rows) // _ENOUGH]
    k = found.freqs[(0,) * found.separate].reshape(-1, found.freqs.shape[-1])[rows].astype(float)
    steps = np.diff(k, axis=1)
    step = float(np.linalg.norm(steps, axis=-1).mean())
    even = np.abs(steps - steps.mean(1, keepdims=True)).max() < 0.01 * step
    central = np.linalg.norm(k, axis=-1).min(1).max() < 2 * step
    return (rows, step) if even and central else None


def outer_share(found: Measurement, rows: np.ndarray) -> float:
    """The share of the projections' power, above the noise, in the outer half of their field."""
    data = found.data[(0,) * found.separate]
    data = data.reshape(-1, math.prod(found.freqs.shape[found.separate : -1]))[:_ENOUGH, rows]
    spectra = np.fft.fft(data / (np.abs(data).max() or 1) * np.hanning(rows.shape[1])[None, None])
    power = (np.abs(spectra) ** 2).sum((0, 1))
    power -= power.min()
    outer = np.abs(np.fft.fftfreq(len(power))) > 0.25
    return power[outer].sum() / power.sum() if power.any() else 1.0


def _seconds(dwell: Any) -> float:
    try:
        (value,), unit = lengths("--dwell", dwell)
        seconds = value * (units.in_base(unit or "s", "s") or 0)
    except ValueError:
        seconds = 0
    if not 0 < seconds <= _SLOWEST:
        raise FileError(
            "--dwell is the time between a readout's samples, in seconds or with its unit, as in "
            f"--dwell 4us; got {plain(dwell, 40)}"
        )
    return seconds


def rows_of(scan: Measurement | Samples, option: str) -> np.ndarray:
    """The flat index of each readout's samples, a row for each readout.

    Files put the readout on any axis. Along it kx and the distance from the centre both change,
    as they do not between turned copies or planes. A jump within it starts another readout.
    """
    first = (0,) * scan.separate
    k = np.nan_to_num(scan.freqs[first])
    if k.ndim < 2 or k.shape[-1] < 2:
        raise FileError(f"{option} is for scans in 2D and 3D; leave it out")
    radius = np.linalg.norm(k, axis=-1)
    axes = range(k.ndim - 1)
    spans = [min(np.ptp(v, axis=axis).mean() for v in (radius, k[..., 0])) for axis in axes]
    axis = max(axes, key=lambda a: (spans[a] >= max(spans) / 4, k.shape[a], a))
    rows = np.moveaxis(np.arange(radius.size).reshape(radius.shape), axis, -1)
    rows = rows.reshape(-1, rows.shape[-1])
    steps = np.linalg.norm(np.diff(k.reshape(radius.size, -1)[rows], axis=1), axis=-1)
    jumps = steps > max(radius.max() / 4, 3 * np.median(steps) if steps.size else 0)
    if scan.weights is not None:
        live = scan.weights[first].ravel()[rows] > 0
        jumps &= live[:, 1:] & live[:, :-1]
    length = math.gcd(rows.shape[1], *np.flatnonzero(jumps.any(axis=0)) + 1)
    if length < _SHORTEST:
        raise FileError(
            f"{option} needs readouts of one length, and these samples form none; store the "
            "frequencies as (readouts, samples, 2 or 3), in the order in which they were taken"
        )
    return rows.reshape(-1, length)


def binned(found: series.Scan, count: int, option: str, notes: list[str]) -> series.Scan:
    """An axis of time. In a stack each plane gives `count` spokes to a frame."""
    count = checks.count(option, count)
    rows = rows_of(found, option)
    ndim = found.freqs.shape[-1]
    apart: int = found.separate
    heights = found.freqs[(0,) * apart].reshape(-1, ndim)[rows, -1]
    sizes = np.unique(heights[:, 0], return_counts=True)[1]
    if ndim == 3 and np.all(heights == heights[:, :1]) and np.ptp(sizes) == 0:
        planes = rows[np.argsort(heights[:, 0], kind="stable")].reshape(len(sizes), sizes[0], -1)
    else:
        planes = rows[None]
    spokes = planes.shape[1]
    if count > spokes:
        raise FileError(f"{option} must be at most the scan's {spokes}, got {count}")
    turns = np.arange(-(-spokes // count) * count).reshape(-1, count)
    index = np.moveaxis(planes[:, turns % spokes], 0, 1).reshape(len(turns), -1, rows.shape[1])

    def taken(values: np.ndarray) -> np.ndarray:
        tail = values.shape[found.freqs.ndim - 1 :]
        return values.reshape(*values.shape[:apart], -1, *tail).take(index, axis=apart)

    batch = len(found.axes)
    data = found.data.reshape(*found.data.shape[:batch], -1).take(index, axis=batch)
    frames = series.each_sample(found, taken)
    if left := spokes % count:
        live = np.tile(turns < spokes, len(planes))[..., None]
        weights = 1.0 if frames.weights is None else frames.weights
        frames = replace(frames, weights=np.broadcast_to(live, frames.freqs.shape[:-1]) * weights)
    last = f"; the last has {left}" if left else ""
    notes.append(f"time: {len(turns)} frames of {count} spokes{last}")
    return series.unfolded(replace(frames, data=data))
