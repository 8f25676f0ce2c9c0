"""ISMRMRD raw data, and the arrays of any other HDF5 file. Files are opened read-only.

The ismrmrd package parses the header and defines the flags. Acquisitions are fetched in blocks,
since its own reader visits the file three times for each.
"""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io.formats import hdf5
from jaxfcg.io.guards import FileError, check_size, parsing, require
from jaxfcg.io.records import Measurement, Named, Options
from jaxfcg.io.units import CHOICES, Frequency, in_base, required

_SKIPPED = {
    "NOISE_MEASUREMENT": "noise",
    "NAVIGATION_DATA": "navigator",
    "PHASECORR_DATA": "phase-correction",
    "DUMMYSCAN_DATA": "dummy",
    "PARALLEL_CALIBRATION": "calibration",
    "HPFEEDBACK_DATA": "feedback",
    "RTFEEDBACK_DATA": "feedback",
    "SURFACECOILCORRECTIONSCAN_DATA": "coil-correction",
    "PHASE_STABILIZATION_REFERENCE": "phase-stabilisation",
    "PHASE_STABILIZATION": "phase-stabilisation",
}
_APART = ("repetition", "set", "phase", "contrast", "slice")
_BLOCK = 1024


@dataclass(frozen=True)
class _Space:
    shape: np.ndarray
    fov: np.ndarray  # in metres

    @classmethod
    def of(cls, space: Any) -> "_Space":
        size, fov = space.matrixSize, space.fieldOfView_mm
        return cls(np.array([size.x, size.y, size.z], int), np.array([fov.x, fov.y, fov.z]) / 1000)


def read(path: Path, options: Options, notes: list[str]) -> list[Named] | Measurement:
    import h5py

    size = path.stat().st_size
    with parsing("HDF5"), h5py.File(path, "r") as file:
        found = dict(hdf5.datasets(file))
        scans = [name for name, d in found.items() if "head" in (d.dtype.names or ())]
        if not scans:
            return [Named(*pair) for pair in hdf5.numeric(list(found.items()), size).items()]
        name = "dataset.data" if "dataset.data" in scans else scans[0]
        xml = found.get(name.removesuffix("data") + "xml")
        if xml is None or (len(scans) > 1 and name != "dataset.data"):
            raise FileError("must hold one ISMRMRD dataset, with its XML header; export it again")
        ismrmrd = require("ismrmrd", "ismrmrd")
        with parsing("ISMRMRD"):
            check_size("the file", size)
            hdf5.check_stored(name, found[name], size)
            header = ismrmrd.xsd.CreateFromDocument(xml[0])
            scan = found[name]
            blocks = [scan[start : start + _BLOCK] for start in range(0, len(scan), _BLOCK)]
            records = _imaging(np.concatenate(blocks or [scan[:]]), ismrmrd, notes)
            encoding = header.encoding[records["head"]["encoding_space_ref"][0]]
            return _measurement(records, encoding, ismrmrd.ACQ_IS_REVERSE, options, notes)


def _is_set(flags: np.ndarray, bit: int) -> np.ndarray:
    return flags >> np.uint64(bit - 1) & np.uint64(1) > 0


def _imaging(records: np.ndarray, ismrmrd: Any, notes: list[str]) -> np.ndarray:
    """The acquisitions that belong in the image."""
    head, skipped = records["head"], Counter[str]()
    kept = np.ones(len(records), bool)
    for name, kind in _SKIPPED.items():
        hit = kept & _is_set(head["flags"], getattr(ismrmrd, f"ACQ_IS_{name}"))
        if kind == "calibration":
            hit &= ~_is_set(head["flags"], ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
        skipped[kind] += int(hit.sum())
        kept &= ~hit
    if not kept.any():
        raise FileError("has no imaging acquisitions; is it a noise or calibration scan?")
    other = kept & (head["encoding_space_ref"] > head["encoding_space_ref"][kept].min())
    skipped["of other encodings"] = int(other.sum())
    kept &= ~other
    left = ", ".join(f"{count} {kind}" for kind, count in skipped.items() if count)
    notes.append(f"ISMRMRD: {kept.sum():,} acquisitions{f'; skipped {left}' if left else ''}")
    return records[kept]


def _measurement(
    records: np.ndarray, encoding: Any, reverse: int, options: Options, notes: list[str]
) -> Measurement:
    head = records["head"]
    encoded, target = _Space.of(encoding.encodedSpace), _Space.of(encoding.reconSpace)
    ndim = 3 if encoded.shape[2] > 1 else 2
    if not all(np.all(v[:ndim] > 0) for s in (encoded, target) for v in (s.shape, s.fov)):
        raise FileError("has a matrix size or field of view of zero; mend its XML header")
    if len(set(head["active_channels"])) > 1 or len(set(head["trajectory_dimensions"])) > 1:
        raise FileError("mixes acquisitions with different coils or trajectory axes; split it")
    coils, columns = int(head["active_channels"][0]), int(head["trajectory_dimensions"][0])
    stored = head["number_of_samples"].astype(int)
    for field, each in (("data", 2 * coils), ("traj", columns)):
        if np.any(np.fromiter(map(len, records[field]), int) != stored * each):
            raise FileError(f"an acquisition's {field} is not the size it claims; export it again")
    starts, stops = head["discard_pre"].astype(int), stored - head["discard_post"]
    lengths = stops - starts
    if lengths.min() < 1 or not coils:
        raise FileError("has an acquisition with no samples left after discarding; mend it")
    if not columns and encoding.trajectory.value != "cartesian":
        raise FileError(
            f"stores no trajectory for its {encoding.trajectory.value} scan; add it to the "
            "acquisitions, or export data and trajectory as arrays"
        )

    frame, axes, frames = _frames(head["idx"])
    totals = np.bincount(frame, lengths).astype(int)
    check_size("its frames", len(totals) * int(totals.max()) * 8 * coils)
    freqs = np.zeros((len(totals), totals.max(), 3), np.float32)
    data = np.zeros((len(totals), coils, totals.max()), np.complex64)
    third = columns > 2 and ndim == 3 and any(t[2::columns].min() < 0 for t in records["traj"])
    given = 3 if third else min(columns, 2)
    steps = [_steps(head, encoding, encoded, axis) for axis in (1, 2)]
    backwards, filled = _is_set(head["flags"], reverse), np.zeros(len(totals), int)
    for i, (values, path) in enumerate(zip(records["data"], records["traj"], strict=True)):
        part = slice(starts[i], stops[i])
        place = slice(filled[frame[i]], filled[frame[i]] + lengths[i])
        filled[frame[i]] = place.stop
        data[frame[i], :, place] = values.view(np.complex64).reshape(coils, -1)[:, part]
        k = freqs[frame[i], place]
        k[:, 1:] = steps[0][i], steps[1][i]
        if columns:
            k[:, :given] = path.reshape(-1, columns)[part, :given]
        else:
            along = np.arange(stored[i])[:: -1 if backwards[i] else 1]
            k[:, 0] = along[part] - int(head["center_sample"][i])
    if columns > given and any(t[given::columns].any() for t in records["traj"]):
        notes.append(f"trajectory: column {given + 1} taken as density weights, and not used")
    scale = 1 / encoded.fov
    if given:
        reach = np.array([np.abs(freqs[..., axis]).max() for axis in range(given)], float)
        scale[:given] = _to_metres(reach, encoded, target, options.units, notes)
    freqs = freqs[..., :ndim] * scale[:ndim]

    uniform = len(set(lengths)) == 1 and len(set(totals)) == 1
    samples = (totals[0] // lengths[0], lengths[0]) if uniform else (totals.max(),)
    padded = len(set(totals)) > 1
    shared = not padded and all(np.array_equal(k, freqs[0]) for k in freqs[1:])
    weights = np.arange(totals.max()) < totals[:, None] if padded else None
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
        thickness=float(target.fov[2]) if ndim == 2 and target.fov[2] > 0 else None,
    )


def _frames(counters: np.ndarray) -> tuple[np.ndarray, tuple[str, ...], tuple[int, ...]]:
    """Each acquisition's frame, and the names and lengths of the axes that the frames fill."""
    keys = np.stack([counters[name] for name in _APART], axis=1)
    distinct, frame = np.unique(keys, axis=0, return_inverse=True)
    sizes = {name: len(set(column)) for name, column in zip(_APART, distinct.T, strict=True)}
    sizes = {name: n for name, n in sizes.items() if n > 1}
    if math.prod(sizes.values()) != len(distinct):
        sizes = {"frame": len(distinct)}
    return frame.ravel(), tuple(sizes), tuple(sizes.values())


def _steps(head: np.ndarray, encoding: Any, encoded: _Space, axis: int) -> np.ndarray:
    """Each acquisition's phase-encoding step along an axis, counted from k = 0."""
    limits = getattr(encoding.encodingLimits, f"kspace_encoding_step_{axis}", None)
    centre = encoded.shape[axis] // 2 if limits is None else limits.center
    return head["idx"][f"kspace_encode_step_{axis}"].astype(int) - centre


def _to_metres(
    reach: np.ndarray, encoded: _Space, target: _Space, units: str | None, notes: list[str]
) -> np.ndarray:
    """What turns the trajectory into cycles per metre. The format leaves its unit open."""
    axes = slice(len(reach))
    # Radial scans often state only the readout, and count spokes along y.
    readout = _Space(encoded.shape[[0, 0, 2]], encoded.fov[[0, 0, 2]])
    pixels = [s.fov[:2] / s.shape[:2] for s in (encoded, target)]
    square = [np.isclose(x, y, rtol=0.02) for x, y in pixels]
    spaces = [readout, target] if square[1] and not square[0] else [encoded, readout, target]

    def scale(unit: Frequency, space: _Space) -> np.ndarray:
        metres = in_base(unit.named, "m") or (1.0 if unit.per is None else None)
        per = {"pixel": space.fov / space.shape, "fov": space.fov}.get(unit.per or "", metres)
        if per is None:
            raise FileError(f"a trajectory is not per {unit.per}; give other --units")
        return np.broadcast_to(unit.cycles / per, 3)[axes]

    def fill(unit: Frequency, space: _Space) -> np.ndarray:
        return 2 * reach * scale(unit, space) * (space.fov / space.shape)[axes]

    def best(name: str) -> tuple[Frequency, _Space]:
        unit = required(name)
        return unit, min(spaces, key=lambda space: np.abs(fill(unit, space) - 1).sum().round(6))

    if units is not None:
        return scale(*best(units))
    for names in (
        ("cycles/pixel", "cycles/fov", "radians/pixel"),
        ("cycles/m", "radians/m", "cycles/mm", "radians/mm"),
    ):
        name = min(names, key=lambda name: abs(fill(*best(name)).max() - 1))
        if 0.8 <= fill(*best(name)).max() <= 1.1:
            notes.append(f"trajectory: reaches {reach.max():.4g}, so in {name} (--units overrides)")
            return scale(*best(name))
    raise FileError(
        f"its trajectory reaches {reach.max():.4g}, which fills the encoded matrix in no usual "
        f"unit; give --units as {CHOICES}"
    )
