"""One measurement from an instrument's file, with any sequence or arrays that go beside it."""

from dataclasses import replace

import numpy as np

from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret import acquisitions, readouts, selection, sequences
from jaxfcg.io.records import HEAD, Measurement, Named, Options, PulseSequence, RawScan

_NOTHING = 1e-3  # of the power; a measured phantom within its field of view leaves 2e-4 outside


@np.errstate(all="ignore")
def measurement(
    files: list[Measurement | RawScan | PulseSequence],
    beside: list[Named],
    options: Options,
    notes: list[str],
    need_data: bool,
) -> Measurement:
    """A sequence gives its paths to a scan or to an array. Other arrays may give the times."""
    played = [file for file in files if isinstance(file, PulseSequence)]
    measured = [file for file in files if not isinstance(file, PulseSequence)]
    scan = measured[0] if measured else None
    if played[1:] or measured[1:] or (played and isinstance(scan, Measurement)):
        raise FileError(
            "a scanner's or a telescope's file is a whole measurement; give it alone, or an MRI "
            "scan with the one Pulseq file that it ran"
        )
    if scan is None:
        if need_data and not beside:
            raise FileError("a Pulseq file holds no data; add the file that the scanner wrote")
        scan = _from_arrays(played[0], beside, options, notes)
        beside = []
    if isinstance(scan, Measurement):
        found = scan
    elif played:
        if options.units is not None:
            raise FileError("a Pulseq file's frequencies are in cycles/m; leave out --units")
        joined = sequences.acquisitions(played[0], scan, options, notes)
        found = acquisitions.measurement(joined, Options(units="cycles/m"), notes)
        found.extent = found.extent if _spills(found) else None
    else:
        found = _by_header(scan, options, notes)
    found.scanner = isinstance(scan, RawScan) and scan.siemens
    return selection.timed(found, beside, notes) if beside else found


def arrays(file: RawScan | PulseSequence) -> list[Named]:
    """The frequencies and the data, as far as this file alone gives them."""
    if isinstance(file, PulseSequence):
        return [Named("freqs", _stacked(file.paths, 0), "cycles/m")]
    try:
        found = measurement([file], [], Options(), [], need_data=True)
    except FileError:
        coils = file.head["active_channels"]
        rows = np.flatnonzero(~file.noisy & (coils == coils[-1:]) & (coils > 0))
        if not len(rows):
            raise
        parts = [file.values[i].view(np.complex64).reshape(coils[i], -1) for i in rows]
        return [Named("data", _stacked(parts, 1))]
    named = [Named("freqs", found.freqs, "cycles/m"), Named("data", found.data)]
    return named + ([] if found.weights is None else [Named("weights", found.weights)])


def _spills(found: Measurement) -> bool:
    """Whether anything may lie outside the field of view, which oversampled spokes can deny.

    Spokes that suffice for the field of view are too few for twice its width.
    """
    doubled = found.extent is not None and np.allclose(found.extent[:2], 2 * found.fov[:2])
    spokes = readouts.spokes(replace(found, freqs=found.freqs[..., :2])) if doubled else None
    return spokes is None or readouts.outer_share(found, spokes[0]) > _NOTHING


def _stacked(parts: list[np.ndarray], axis: int) -> np.ndarray:
    even = len({part.shape for part in parts}) == 1
    return np.stack(parts, axis) if even else np.concatenate(parts, axis)


def _by_header(scan: RawScan, options: Options, notes: list[str]) -> Measurement:
    assert scan.by_header is not None
    try:
        return acquisitions.measurement(scan.by_header(notes), options, notes)
    except FileError as error:
        raise FileError(f"{scan.source}: {plain(error)}") from error.__cause__


def _from_arrays(
    sequence: PulseSequence, beside: list[Named], options: Options, notes: list[str]
) -> RawScan:
    """An array's data, or else zeros, cut into the sequence's readouts."""
    lengths = [len(path) for path in sequence.paths]
    data = np.zeros((1, sum(lengths)))
    if beside:
        data = selection.readouts(beside, lengths, options, notes)
    head = np.zeros(len(lengths), HEAD)
    head["active_channels"] = len(data)
    head["number_of_samples"] = lengths
    parts = np.split(data, np.cumsum(lengths)[:-1], axis=1)
    values = (np.ascontiguousarray(part, np.complex64).view(np.float32).ravel() for part in parts)
    return RawScan(head, np.fromiter(values, object), np.zeros(len(head), bool), None, np.zeros(3))
