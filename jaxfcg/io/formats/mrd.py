"""ISMRMRD raw data, and the arrays of any other HDF5 file. Files are opened read-only.

The ismrmrd package parses the header and defines the flags. Acquisitions are fetched in blocks,
since its own reader visits the file three times for each.
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io.formats import hdf5
from jaxfcg.io.guards import FileError, check_size, parsing, plain, require
from jaxfcg.io.records import Acquisitions, Box, Named, Options, RawScan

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
_BLOCK = 1024


def read(path: Path, options: Options, notes: list[str]) -> list[Named] | RawScan:
    import h5py

    size = path.stat().st_size
    with parsing("HDF5"), h5py.File(path, "r") as file:
        found = dict(hdf5.datasets(file))
        scans = [name for name, d in found.items() if {"head", "traj"} <= set(d.dtype.names or ())]
        if not scans:
            return hdf5.arrays(found, size, options, notes)
        name = _chosen(scans, options.group, notes)
        xml = found.get(name.removesuffix("data") + "xml")
        if xml is None:
            raise FileError("has acquisitions but no XML header beside them; export it again")
        ismrmrd = require("ismrmrd", "ismrmrd")
        with parsing("ISMRMRD"):
            check_size("the file", size)
            hdf5.check_stored(name, found[name], size)
            header = ismrmrd.xsd.CreateFromDocument(xml[0])
            scan = found[name]
            blocks = [scan[start : start + _BLOCK] for start in range(0, len(scan), _BLOCK)]
            everything = np.concatenate(blocks or [scan[:]])
            return _raw(everything, header, ismrmrd, bool(options.calibration))


def _raw(everything: np.ndarray, header: Any, ismrmrd: Any, calibration: bool) -> RawScan:
    def by_header(notes: list[str]) -> Acquisitions:
        with parsing("ISMRMRD"):
            return _scan(everything, header, ismrmrd, calibration, notes)

    head = everything["head"]
    sizes = 2 * head["active_channels"].astype(int) * head["number_of_samples"]
    noisy = _is_set(head["flags"], ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    if np.any((np.fromiter(map(len, everything["data"]), int) != sizes) & ~noisy):
        raise FileError("an acquisition's data is not the size it claims; export it again")
    noise = _noise(everything[noisy], int(head["active_channels"][-1])) if len(head) else None
    fov = _box(header.encoding[0].reconSpace).fov
    return RawScan(head, everything["data"], noisy, noise, fov, by_header)


def _scan(
    everything: np.ndarray, header: Any, ismrmrd: Any, calibration: bool, notes: list[str]
) -> Acquisitions:
    """The imaging acquisitions, with the noise scans and any separate reference lines."""

    def flagged(name: str) -> np.ndarray:
        return _is_set(everything["head"]["flags"], getattr(ismrmrd, f"ACQ_IS_{name}"))

    apart = np.zeros(len(everything), bool)
    if not _calibrates_within(header):
        apart = flagged("PARALLEL_CALIBRATION") & ~flagged("PARALLEL_CALIBRATION_AND_IMAGING")
        for name in _SKIPPED.keys() - {"PARALLEL_CALIBRATION"}:
            apart &= ~flagged(name)
    records = _imaging(everything[~apart], ismrmrd, calibration, notes)
    coils = int(records["head"]["active_channels"][0])
    lines = everything[apart]
    return replace(
        _acquisitions(records, header, ismrmrd.ACQ_IS_REVERSE),
        noise=_noise(everything[flagged("NOISE_MEASUREMENT")], coils),
        reference=_acquisitions(lines, header, ismrmrd.ACQ_IS_REVERSE) if len(lines) else None,
    )


def _calibrates_within(header: Any) -> bool:
    """Whether calibration lines belong to the scan itself, and so have its contrast."""
    modes = (getattr(e.parallelImaging, "calibrationMode", None) for e in header.encoding)
    return not any(mode and mode.value in ("separate", "external") for mode in modes)


def _noise(records: np.ndarray, coils: int) -> np.ndarray | None:
    """The samples of those noise scans that have every coil, less the discarded ones."""
    scans = []
    for head, values in zip(records["head"], records["data"], strict=True):
        count = int(head["number_of_samples"])
        kept = slice(int(head["discard_pre"]), max(count - int(head["discard_post"]), 0))
        whole = head["active_channels"] == coils and len(values) == 2 * coils * count
        if whole and kept.start < kept.stop:
            scans.append(values.view(np.complex64).reshape(coils, -1)[:, kept])
    return np.concatenate(scans, axis=1) if scans else None


def _chosen(scans: list[str], group: str | None, notes: list[str]) -> str:
    """The scan in the group that was asked for, or else in the format's usual one."""
    groups = {name.rpartition(".")[0]: name for name in scans}
    usual = "dataset" if "dataset" in groups else next(iter(groups))
    chosen = usual if group is None else group.strip("/").replace("/", ".")
    listed = plain(", ".join(groups), 200)
    if chosen not in groups:
        raise FileError(f"has no scan in a group '{chosen}'; give --group as one of {listed}")
    if len(groups) > 1:
        notes.append(f"groups: reading '{chosen}' of {listed} (--group overrides)")
    return groups[chosen]


def _is_set(flags: np.ndarray, bit: int) -> np.ndarray:
    return flags >> np.uint64(bit - 1) & np.uint64(1) > 0


def _imaging(records: np.ndarray, ismrmrd: Any, calibration: bool, notes: list[str]) -> np.ndarray:
    """The acquisitions that belong in the image."""
    head = records["head"]
    skipped = Counter[str]()
    kept = np.ones(len(records), bool)
    for name, kind in _SKIPPED.items():
        hit = kept & _is_set(head["flags"], getattr(ismrmrd, f"ACQ_IS_{name}"))
        if kind == "calibration":
            hit &= not calibration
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


def _acquisitions(records: np.ndarray, header: Any, reverse: int) -> Acquisitions:
    head = records["head"]
    encoding = header.encoding[head["encoding_space_ref"][0]]
    kind = encoding.trajectory.value
    spacings = getattr(header.sequenceParameters, "echo_spacing", None)
    if len(set(head["active_channels"])) > 1 or len(set(head["trajectory_dimensions"])) > 1:
        raise FileError("mixes acquisitions with different coils or trajectory axes; split it")
    columns = int(head["trajectory_dimensions"][0])
    stored = head["number_of_samples"].astype(int)
    if np.any(np.fromiter(map(len, records["traj"]), int) != stored * columns):
        raise FileError("an acquisition's traj is not the size it claims; export it again")
    if not columns and kind != "cartesian":
        raise FileError(
            f"stores no trajectory for its {kind} scan; add it to the acquisitions, give its "
            "Pulseq file too, or export data and trajectory as arrays"
        )
    limits = (getattr(encoding.encodingLimits, f"kspace_encoding_step_{i}", None) for i in (1, 2))
    return Acquisitions(
        head,
        records["traj"],
        records["data"],
        _is_set(head["flags"], reverse),
        _box(encoding.encodedSpace),
        _box(encoding.reconSpace),
        [None if limit is None else limit.center for limit in limits],
        kind in ("cartesian", "epi"),
        spacing=1e-3 * spacings[0] if spacings else None,
    )


def _box(space: Any) -> Box:
    size = space.matrixSize
    fov = space.fieldOfView_mm
    return Box(np.array([size.x, size.y, size.z], int), np.array([fov.x, fov.y, fov.z]) / 1000)
