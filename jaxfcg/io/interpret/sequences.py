"""Join a Pulseq sequence with the data that it measured, into a scan's acquisitions."""

from dataclasses import replace

import numpy as np

from jaxfcg.core import checks
from jaxfcg.io import units
from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret import coverage, loops
from jaxfcg.io.interpret.values import lengths
from jaxfcg.io.records import HEAD, Acquisitions, Options, PulseSequence, RawScan

_DIRECTIONS = ("read_dir", "phase_dir", "slice_dir")
_LATE = 0.01  # seconds, and a share of the scan's duration: what the time stamps may be off by
# Mean power near k = 0 over that far from it, along one axis. Where that is encoded it is in the
# tens or hundreds, and where it is not, near 1.
_FLAT = 2
_PEAKED = 8
_MISMATCH = "the data and the sequence do not match"


def acquisitions(
    sequence: PulseSequence, scan: RawScan, options: Options, notes: list[str]
) -> Acquisitions:
    """The scan's readouts, with the sequence's paths in cycles per metre and its times."""
    sequence, head, values, noisy = _paired(sequence, scan, notes)
    noisy |= loops.is_noise(sequence)
    kept = ~noisy & (sequence.label("NAV") == 0)
    if not kept.any():
        raise FileError("the sequence has no imaging readouts; is it a noise or calibration scan?")
    counts = {"noise": noisy.sum(), "navigator": np.sum(~kept & ~noisy)}
    left = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    notes.append(f"Pulseq: {kept.sum():,} readouts{f'; skipped {left}' if left else ''}")

    fov = _field_of_view(sequence, scan, options, notes)
    found = loops.find(sequence, kept, fov, notes)
    imaging = np.flatnonzero(found.imaging)
    axes = coverage.encoded_axes([sequence.paths[i] for i in imaging], fov)
    order = [*axes, *(axis for axis in range(3) if axis not in axes)]
    paths = [path[:, axes] for path in sequence.paths]
    _check_encoded([paths[i] for i in imaging], [values[i] for i in imaging], axes)

    head["trajectory_dimensions"] = len(axes)
    head["sample_time_us"] = 1e6 * sequence.dwells
    for name, counter in found.counters.items():
        head["idx"][name] = counter
    heights = sequence.places[:, order[2]] * (len(axes) == 2)
    _place(head, order, heights, scan.siemens)
    thickness = sequence.thickness or fov[order[2]]
    spacings = np.diff(np.unique(heights[imaging].round(5)))
    if len(spacings) and not head["slice_dir"].any():
        thickness = spacings.min()  # with no pose, this is all that tells how far apart slices are
    whole = Acquisitions(
        head,
        np.fromiter((path.ravel() for path in paths), object),
        np.fromiter((np.array(y).view(np.float32).ravel() for y in values), object),
        np.zeros(len(head), bool),
        *coverage.boxes([paths[i] for i in imaging], fov[axes], thickness),
        [None, None],
        cartesian=True,
        starts=sequence.starts,
    )
    noise = [values[i] for i in np.flatnonzero(noisy)]
    return replace(
        whole.taken(imaging),
        noise=np.concatenate(noise, axis=1) if noise else scan.noise,
        reference=whole.taken(found.reference) if found.reference.any() else None,
    )


def _paired(
    sequence: PulseSequence, scan: RawScan, notes: list[str]
) -> tuple[PulseSequence, np.ndarray, list[np.ndarray], np.ndarray]:
    """The sequence as it ran, and for each readout a header, its data, and whether it is noise.

    A scanner stores a long readout in several parts, and may add noise scans of its own.
    """
    wanted = np.array([len(path) for path in sequence.paths])
    stored = scan.head["number_of_samples"].astype(int)
    again = int(wanted[sequence.label("ONCE") == 0].sum()) or 1
    signed = scan.checksum in sequence.checksums
    for rows in (np.arange(len(stored)), np.flatnonzero(~scan.noisy)):
        more, rest = divmod(int(stored[rows].sum() - wanted.sum()), again)
        if not rest and (signed or not more):
            break
    runs = 1 + more
    if rest or runs < 1 or (runs > 1 and not signed):
        raise FileError(
            f"{_MISMATCH}: {len(rows):,} readouts hold {stored[rows].sum():,} samples, and the "
            f"sequence takes {wanted.sum():,} in {len(wanted):,}; give the sequence that was run"
        )
    if runs > 1:
        notes.append(f"the scanner ran the sequence {runs} times")
        sequence = sequence.repeated(runs)
        wanted = np.array([len(path) for path in sequence.paths])
    ends = np.cumsum(stored[rows])
    if not np.isin(np.cumsum(wanted), ends).all() or np.ptp(scan.head["active_channels"][rows]):
        raise FileError(
            f"{_MISMATCH}: their readouts have different lengths or coils; give the sequence that "
            "was run"
        )
    firsts = np.searchsorted(ends, np.cumsum(wanted) - wanted, "right")
    if not signed:
        _check_unsigned(sequence, scan, rows[firsts])

    head = np.zeros(len(wanted), HEAD)
    for name in ("active_channels", "discard_pre", "position", *_DIRECTIONS):
        head[name] = scan.head[name][rows[firsts]]
    head["discard_post"] = scan.head["discard_post"][rows[np.r_[firsts[1:], len(rows)] - 1]]
    head["number_of_samples"] = wanted
    parts = [scan.values[i].view(np.complex64).reshape(-1, stored[i]) for i in rows]
    bounds = zip(firsts, [*firsts[1:], len(rows)], strict=True)
    values = [np.concatenate(parts[start:stop], axis=1) for start, stop in bounds]
    return sequence, head, values, scan.noisy[rows[firsts]]


def _check_unsigned(sequence: PulseSequence, scan: RawScan, firsts: np.ndarray) -> None:
    """Judge a pair that no checksum vouches for."""
    if scan.checksum and sequence.signed:
        raise FileError(
            f"{_MISMATCH}: the scanner ran a file with the checksum {scan.checksum}, and this one "
            f"has {sequence.checksums[0]}; give the one that was run. If this is the same sequence "
            "written anew, delete its [SIGNATURE] section"
        )
    if scan.clock is not None and sequence.clock is not None and np.ptp(scan.clock):
        gap = np.ptp((scan.clock[firsts] - scan.clock[0]) % 86400 - sequence.clock)
        if gap > _LATE * (1 + np.ptp(sequence.clock)):
            raise FileError(
                f"{_MISMATCH}: the readouts' time stamps are up to {gap:.3g} s from the "
                "sequence's; give the sequence that was run"
            )
    if scan.checksum:
        checks.warn(
            "the sequence is not the file that the scanner ran; its readouts agree in number and "
            "timing, but if its gradients differ then the image is wrong"
        )


def _field_of_view(
    sequence: PulseSequence, scan: RawScan, options: Options, notes: list[str]
) -> np.ndarray:
    """Along x, y and z, in metres."""
    fov = sequence.fov
    if fov is None and options.fov is not None:
        sizes, unit = lengths("--fov", options.fov)
        fov = sizes * (units.in_base(unit, "m") or 1)
    elif fov is None and scan.fov.any():
        fov = scan.fov
        notes.append("the sequence defines no FOV, so that of the data's header is taken")
    if fov is None or not np.all(fov[:2] > 0):
        raise FileError("the sequence defines no FOV; give the field of view, as in --fov 256mm")
    fov = np.r_[fov, fov[0], fov[0]][:3]
    return np.where(fov > 0, fov, fov[0])


def _place(head: np.ndarray, order: list[int], heights: np.ndarray, siemens: bool) -> None:
    """Put the encoded axes first, and move each slice to where it was excited.

    Siemens' interpreter plays x, y and z against the directions of read, phase and slice, and its
    data carry exp(+2πi k·x). Under our sign the two cancel, except for a slice's offset.
    """
    directions = np.stack([head[name] for name in _DIRECTIONS])[order]
    if siemens and heights.any():
        directions[2] *= -1
    for name, direction in zip(_DIRECTIONS, directions, strict=True):
        head[name] = direction
    if not np.ptp(head["position"], axis=0).any():
        head["position"] += 1000 * heights[:, None] * directions[2]


def _check_encoded(paths: list[np.ndarray], values: list[np.ndarray], axes: list[int]) -> None:
    """Refuse data that peak at k = 0 along one axis of the plane and not along the other."""
    k = np.abs(np.concatenate([path[:, :2] for path in paths]))
    power = np.concatenate([np.sum(np.abs(y).astype(float) ** 2, axis=0) for y in values])
    peaks = []
    for column in k.T:
        inner = power[column <= max(column.max() / 8, column.min())].mean()
        peaks.append(inner / power[column > column.max() / 2].mean())
    if min(peaks) < _FLAT and max(peaks) > _PEAKED:
        raise FileError(
            f"the data do not peak at the centre of k-space along {'xyz'[axes[np.argmin(peaks)]]}, "
            "so they are no image: either that gradient was off, as in a reference scan without "
            "phase encoding, or they are not in the order of this sequence"
        )
