"""Which image each readout of a pulse sequence belongs to: by its labels, then by its path."""

from dataclasses import dataclass

import numpy as np

from jaxfcg.io.guards import FileError
from jaxfcg.io.records import PulseSequence

_LABELS = {"contrast": "ECO", "phase": "PHS", "repetition": "REP", "set": "SET"}
_UNAPPLIED = {
    "SMS": "excites several slices at once, which jaxfcg cannot take apart",
    "NOROT": "has readouts that ignore the scan's rotation (the label NOROT), and PyPulseq does "
    "not apply that; label them NAV if they are no part of the image",
}
_SAME = 0.05  # cycles per field of view: paths that differ by less are one
_PLACE = 1e-5  # metres: so are slices


@dataclass(frozen=True)
class Loops:
    """The part of each readout.

    Attributes:
        imaging: Whether it belongs in an image.
        reference: Whether it belongs to a separate scan that calibrates the coils.
        counters: By ISMRMRD's names.
    """

    imaging: np.ndarray
    reference: np.ndarray
    counters: dict[str, np.ndarray]


def is_noise(sequence: PulseSequence) -> np.ndarray:
    """Readouts that are labelled so, or that come before any excitation."""
    return (sequence.label("NOISE") != 0) | (sequence.shots < 0)


def find(sequence: PulseSequence, kept: np.ndarray, fov: np.ndarray, notes: list[str]) -> Loops:
    """Sort the `kept` readouts into slices, contrasts and repetitions."""
    for name, reason in _UNAPPLIED.items():
        if sequence.label(name)[kept].any():
            raise FileError(f"the sequence {reason}")
    counters = {name: sequence.label(label).copy() for name, label in _LABELS.items()}
    counters["slice"] = _slices(sequence, kept)
    marks = fov * np.array([path[[0, len(path) // 2, -1]] for path in sequence.paths])
    lines = _lines(marks)

    reference = kept & (sequence.label("REF") != 0) & (sequence.label("IMA") == 0)
    if reference.any():
        line = _alike(np.c_[lines, counters["slice"]])
        reference &= np.isin(line[reference], line[kept & ~reference]).any()
    imaging = kept & ~reference
    if not imaging.any():
        raise FileError("the sequence has no imaging readouts; is it a noise or calibration scan?")

    def repeats(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        apart = (sequence.label("AVG"), *counters.values())
        return _occurrences(_alike(np.column_stack([features, *apart])[imaging]))

    number, total = repeats(np.c_[lines, sequence.shots])
    if total.min() == total.max() > 1:
        counters["contrast"][imaging] = counters["contrast"][imaging] * total + number
        notes.append(f"contrasts: each excitation reads the same k-space {total[0]} times")
    elif 0 < np.sum(number < total - 1) < len(number) / 4:
        notes.append(f"skipped {np.sum(number < total - 1)} navigators: lines that a train repeats")
        imaging[imaging] = number == total - 1

    number, total = repeats(marks.reshape(len(marks), -1))
    slices = counters["slice"][imaging]
    in_turn = all(np.all(np.diff(number[slices == each]) >= 0) for each in np.unique(slices))
    if total.min() == total.max() > 1 and in_turn:  # if not in turn, they are averages
        counters["repetition"][imaging] = counters["repetition"][imaging] * total + number
        notes.append(f"repetitions: the whole of k-space is read {total[0]} times")
    return Loops(imaging, reference, counters)


def _slices(sequence: PulseSequence, kept: np.ndarray) -> np.ndarray:
    """In order of where each was excited, or else by the label."""
    axis = np.ptp(sequence.places[kept], axis=0).argmax()
    heights = sequence.places[:, axis]
    distinct = np.unique(heights[kept])
    starts = distinct[1:][np.diff(distinct) > _PLACE]
    return np.searchsorted(starts, heights, "right") if len(starts) else sequence.label("SLC")


def _lines(marks: np.ndarray) -> np.ndarray:
    """Numbers that readouts share if they run along one stretch of a line, in either direction."""
    along = marks[:, -1] - marks[:, 0]
    length = np.linalg.norm(along, axis=-1, keepdims=True).clip(_SAME)
    direction = along / length
    middle = (marks[:, 0] + marks[:, -1]) / 2
    shift = direction * np.sum(middle * direction, -1, keepdims=True)
    tilt = length * (direction[:, :, None] * direction[:, None]).reshape(len(marks), -1)
    # Echoes of opposite directions may lie a sample apart, but not a quarter of their length.
    return np.c_[middle - shift, 4 * _SAME * shift / length, tilt]


def _alike(features: np.ndarray) -> np.ndarray:
    """A number for each row, which it shares with those near it."""
    from scipy import sparse, spatial

    distinct, which = np.unique(np.round(4 * features / _SAME), axis=0, return_inverse=True)
    pairs = spatial.KDTree(distinct).query_pairs(4, np.inf, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(distinct),) * 2)
    return sparse.csgraph.connected_components(graph, directed=False)[1][which.ravel()]


def _occurrences(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many of its group come before each item, and how many the group has."""
    order = np.argsort(groups, kind="stable")
    number = np.empty(len(groups), int)
    number[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return number, np.bincount(groups)[groups]
