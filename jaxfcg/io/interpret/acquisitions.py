"""From a scanner's acquisitions to one measurement: frames, coils, k-space and the pose."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfcg.io.guards import FileError, check_size
from jaxfcg.io.interpret import conventions, echoes
from jaxfcg.io.records import Acquisitions, Box, Measurement, Options, Pose
from jaxfcg.spaces import band

_SAME = 0.005  # cycles per field of view: what a sequence's rounded gradients leave between frames
_APART = ("repetition", "set", "phase", "contrast", "slice")


def measurement(scan: Acquisitions, options: Options, notes: list[str]) -> Measurement:
    """Lay the acquisitions out as arrays, with frequencies in cycles per metre."""
    found = _laid_out(scan, options, notes)
    if scan.reference is not None:
        found.reference = _reference(scan.reference, found, options, notes)
    return found


def _reference(
    lines: Acquisitions, scan: Measurement, options: Options, notes: list[str]
) -> Measurement | None:
    """The reference lines for each of the scan's slices, if they have its coils and its axes."""
    steps = [lines.head["idx"][f"kspace_encode_step_{i}"] for i in (1, 2)]
    found = _laid_out(lines.taken(np.lexsort(steps)), options, [])
    wanted = dict(zip(scan.axes, scan.data.shape, strict=False))
    own = dict(zip(found.axes, found.data.shape, strict=False))
    alike = all(own.get(name) == wanted.get(name) for name in ("slice", "coil"))
    if found.separate or not alike or found.freqs.shape[-1] != scan.freqs.shape[-1]:
        notes.append("reference lines: not used, since their slices or coils are not the scan's")
        return None
    shared = tuple(name for name in found.axes if own[name] == wanted.get(name))
    first: Any = tuple(slice(None) if name in shared else 0 for name in found.axes)
    notes.append(f"reference lines: {len(lines.head):,}, for the coils' maps alone")
    return replace(found, data=found.data[first], axes=shared, times=None)


def _laid_out(scan: Acquisitions, options: Options, notes: list[str]) -> Measurement:
    head = scan.head
    paths = scan.paths
    coils = int(head["active_channels"][0])
    columns = int(head["trajectory_dimensions"][0])
    stored = head["number_of_samples"].astype(int)
    starts = head["discard_pre"].astype(int)
    stops = stored - head["discard_post"]
    lengths = stops - starts
    if lengths.min() < 1 or not coils:
        raise FileError("has an acquisition with no samples left after discarding; mend it")
    steps = np.stack([head["idx"][f"kspace_encode_step_{i}"] for i in (1, 2)], 1).astype(int)
    third = np.concatenate([path[2::columns] for path in paths] if columns > 2 else [[]])
    ndim, is_kz = conventions.depth(third, np.ptp(steps[:, 1]) > 0, scan.encoded, options, notes)
    given = 3 if is_kz else min(columns, 2)
    encoded = scan.encoded
    target = scan.target
    if ndim == 3 and encoded.shape[2] <= 1:
        planes = third if is_kz else np.ptp(steps[:, 1]) + 1
        depth = conventions.planes(planes, target, options)
        encoded, target = (_deepened(box, *depth) for box in (encoded, target))
    if not all(np.all(v[:ndim] > 0) for box in (encoded, target) for v in box):
        raise FileError("has a matrix size or field of view of zero; mend its XML header")

    for axis in range(max(given, 1), ndim):
        energy = np.array([np.vdot(values, values) for values in scan.values], float)
        stated = scan.centres[axis - 1]
        size = encoded.shape[axis]
        steps[:, axis - 1] -= conventions.centre(steps[:, axis - 1], stated, size, energy, notes)
    centres = head["center_sample"].astype(int)
    if not columns:
        centres, encoded = conventions.readout(centres, stored, encoded, notes)

    slices, pose = _slices(head, notes)
    frame, axes, frames = _frames([*(head["idx"][name] for name in _APART[:-1]), slices])
    totals = np.bincount(frame, lengths).astype(int)
    check_size("its frames", len(totals) * int(totals.max()) * 8 * coils)
    freqs = np.zeros((len(totals), totals.max(), 3), np.float32)
    data = np.zeros((len(totals), coils, totals.max()), np.complex64)
    times = np.zeros(freqs.shape[:-1])
    dwells = 1e-6 * head["sample_time_us"].astype(float)
    filled = np.zeros(len(totals), int)
    places = []
    for i, (values, path) in enumerate(zip(scan.values, paths, strict=True)):
        part = slice(starts[i], stops[i])
        place = slice(filled[frame[i]], filled[frame[i]] + lengths[i])
        filled[frame[i]] = place.stop
        places.append((frame[i], place))
        data[frame[i], :, place] = values.view(np.complex64).reshape(coils, -1)[:, part]
        times[frame[i], place] = dwells[i] * np.arange(starts[i], stops[i])
        k = freqs[frame[i], place]
        k[:, 1:] = steps[i]
        if columns:
            k[:, :given] = path.reshape(-1, columns)[part, :given]
        else:
            k[:, 0] = np.arange(stored[i])[:: -1 if scan.reversed[i] else 1][part] - centres[i]
    scale = 1 / encoded.fov
    extent = encoded.fov.copy()
    if given:
        columns_given = [np.abs(freqs[..., axis]).ravel() for axis in range(given)]
        reach = np.array([np.delete(k, band.strays(k)).max() for k in columns_given], float)
        scale[:given] = conventions.trajectory_scale(reach, encoded, target, options.units, notes)
        if not scan.cartesian and np.isclose(*target.fov[:2]):
            extent[1] = extent[0]  # a readout that turns is oversampled in every direction
    freqs = freqs[..., :ndim] * scale[:ndim]
    ends = np.array([freqs[where][[0, -1]] for where in places])
    for where, start in zip(places, _run_on(scan, frame, ends, notes), strict=True):
        times[where] += start

    uniform = len(set(lengths)) == 1 and len(set(totals)) == 1
    samples = (totals[0] // lengths[0], lengths[0]) if uniform else (totals.max(),)
    padded = len(set(totals)) > 1
    shared = not padded and all(np.abs((k - freqs[0]) * extent[:ndim]).max() < _SAME for k in freqs)
    weights = np.arange(totals.max()) < totals[:, None] if padded else None
    noise = None if scan.noise is None else scan.noise.astype(complex)
    timed = np.all(dwells > 0)
    # Echoes that differ by a constant time share their times: the rest is a phase of each image.
    timed &= not shared or bool(np.ptp(times - times[:1], axis=1).max() < 1e-7)
    times = times[0].reshape(samples) if shared else times.reshape(*frames, *samples)
    stacked = ndim == 2 and "slice" in axes
    return Measurement(
        freqs[0].reshape(*samples, ndim) if shared else freqs.reshape(*frames, *samples, ndim),
        data.reshape(*frames, *[coils] * (coils > 1), *samples),
        None if weights is None else weights.reshape(*frames, *samples).astype(float),
        axes=(*axes, *["coil"] * (coils > 1)),
        separate=0 if shared else len(frames),
        units="cycles/m",
        converted=True,
        shape=target.shape[:ndim],
        fov=target.fov[:ndim],
        length="m",
        extent=extent[:ndim],
        thickness=float(target.fov[2]) if ndim == 2 and target.fov[2] > 0 else None,
        pose=pose if stacked or np.ptp(slices) == 0 else None,
        covariance=None if noise is None or coils == 1 else noise @ noise.conj().T / noise.shape[1],
        times=times if timed else None,
    )


def _deepened(box: Box, planes: int, fov: float) -> Box:
    return Box(np.r_[box.shape[:2], planes], np.r_[box.fov[:2], fov])


def _run_on(
    scan: Acquisitions, frame: np.ndarray, ends: np.ndarray, notes: list[str]
) -> np.ndarray:
    """When each readout starts in its echo train, from the frequencies at its two ends."""
    if scan.starts is not None:
        return scan.starts
    number = np.zeros(len(frame), int)
    for each in np.unique(frame):
        own = frame == each
        number[own] = echoes.numbers(ends[own, 0], ends[own, 1])
    duration = 1e-6 * float(scan.head["sample_time_us"][0]) * int(scan.head["number_of_samples"][0])
    spacing = scan.spacing or duration
    if number.any() and duration:
        notes.append(echoes.describe(spacing, bool(scan.spacing)))
    return spacing * number


def _slices(head: np.ndarray, notes: list[str]) -> tuple[np.ndarray, Pose | None]:
    """Each acquisition's slice, counted in order of position, and the pose if they have one."""
    _, firsts, slices = np.unique(head["idx"]["slice"], return_index=True, return_inverse=True)
    turns = np.stack([head[f"{name}_dir"] for name in ("read", "phase", "slice")], 1).astype(float)
    turn = turns[0]
    places = head["position"][firsts].astype(float) / 1000
    if not (np.allclose(turn @ turn.T, np.eye(3), atol=1e-3) and np.allclose(turns, turn, 0, 1e-3)):
        return slices, None
    order = np.argsort(places @ turn[2], kind="stable")
    if np.any(np.diff(order) < 0):
        notes.append(f"slices: in order of position, which is {', '.join(map(str, order))}")
    slices = np.argsort(order)[slices]
    places = places[order]
    if len(places) == 1:
        return slices, Pose(turn, places[0], None)
    step = (places[-1] - places[0]) / (len(places) - 1)
    if step @ turn[2] < 1e-6 or not np.allclose(np.diff(places, axis=0), step[None], 0, 1e-5):
        notes.append("the slices are not evenly spaced, so no pose is recorded")
        return slices, None
    return slices, Pose(turn, places[0], step)


def _frames(counters: list[np.ndarray]) -> tuple[np.ndarray, tuple[str, ...], tuple[int, ...]]:
    """Each acquisition's frame, and the names and lengths of the axes that the frames fill."""
    distinct, frame = np.unique(np.stack(counters, axis=1), axis=0, return_inverse=True)
    sizes = {name: len(set(column)) for name, column in zip(_APART, distinct.T, strict=True)}
    sizes = {name: n for name, n in sizes.items() if n > 1}
    if math.prod(sizes.values()) != len(distinct):
        sizes = {"frame": len(distinct)}
    return frame.ravel(), tuple(sizes), tuple(sizes.values())
