"""Siemens raw data ("twix"), from software VB to XA, through twixtools.

The library parses the protocol and each block of data. The blocks are visited from here, since
its `read_twix` takes a file that is cut short for a shorter scan. Of the protocol only numbers
and the sequence's checksum leave this module, so nothing that names the patient can be shown.
"""

import contextlib
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxfcg.io.guards import FileError, check_size, require
from jaxfcg.io.records import HEAD, Acquisitions, Box, Options, RawScan

_TICK = 2.5e-3  # of a time stamp, in seconds
_CARTESIAN = 1  # sKSpace.ucTrajectory
_VOLUME = 4  # sKSpace.ucDimension
_SKIPPED = {
    "NOISEADJSCAN": "noise",
    "PHASCOR": "phase-correction",
    "RTFEEDBACK": "feedback",
    "HPFEEDBACK": "feedback",
    "REFPHASESTABSCAN": "phase-stabilisation",
    "PHASESTABSCAN": "phase-stabilisation",
    "RETRO_DUMMYSCAN": "dummy",
    "noname60": "other",
}
_COUNTERS = {
    "kspace_encode_step_1": "Lin",
    "kspace_encode_step_2": "Par",
    "slice": "Sli",
    "contrast": "Eco",
    "phase": "Phs",
    "repetition": "Rep",
}
_CUT = "is cut short or damaged, since its data stop before the end of the scan; copy it again"


def knows(start: bytes) -> bool:
    return _has_protocol(start) or _has_directory(start)


def _has_protocol(start: bytes) -> bool:
    """VB's files hold one measurement, and start with its protocol."""
    return start[8:15] == b"Config\0"


def _has_directory(start: bytes) -> bool:
    """Later ones start with a list of up to 64, of which the first lies just after that."""
    count = int.from_bytes(start[4:8], "little")
    return (
        start[2:4] == bytes(2)
        and 1 <= count <= 64
        and start[16:24] == (10240).to_bytes(8, "little")
    )


def read(path: Path, options: Options, notes: list[str]) -> RawScan:
    twixtools = require("twixtools", "scanner")
    check_size("the file", path.stat().st_size)
    with _parsing(), open(path, "rb") as file, contextlib.redirect_stdout(io.StringIO()):
        return _last_measurement(file, twixtools, path.stat().st_size)


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    """As `guards.parsing`, but without the library's words, which might quote the protocol."""
    try:
        yield
    except (FileError, PermissionError):
        raise
    except Exception as error:
        raise FileError(
            f"not a readable Siemens raw file ({type(error).__name__}); it is cut short or "
            "damaged, so copy or export it again"
        ) from None


def _last_measurement(file: IO[bytes], twixtools: Any, size: int) -> RawScan:
    """The scan itself. Adjustments come before it, and may hold its noise scans."""
    modern = _has_directory(file.read(24))
    offsets = [0]
    if modern:
        file.seek(0)
        directory = np.fromfile(file, twixtools.hdr_def.MultiRaidFileHeader, 1)[0]
        offsets = directory["entry"]["off_"][: directory["hdr"]["count_"]].tolist()
    blocks = _blocks(file, twixtools, offsets[-1], size, modern)
    if not blocks:
        raise FileError("holds no readouts; was the scan stopped before it began?")
    file.seek(offsets[-1])
    protocol = twixtools.twixprot.parse_twix_hdr(file)

    noisy = np.array([block.is_flag_set("NOISEADJSCAN") for block in blocks])
    noise = [block for block in blocks if block.is_flag_set("NOISEADJSCAN")]
    for offset in offsets[-2::-1]:
        earlier = [] if noise else _blocks(file, twixtools, offset, size, modern)
        noise += [block for block in earlier if block.is_flag_set("NOISEADJSCAN")]
    noise = [block for block in noise if _channels(block) == _channels(blocks[-1])]
    variant = str(protocol["Dicom"].get("tSequenceVariant", ""))
    first = protocol["MeasYaps"]["sSliceArray"]["asSlice"][0]
    scan = RawScan(
        _heads(blocks, twixtools),
        np.fromiter((np.array(b.data).view(np.float32).ravel() for b in blocks), object),
        noisy,
        np.concatenate([block.data for block in noise], axis=1) if noise else None,
        np.array([first.get(f"d{n}", 0) for n in ("ReadoutFOV", "PhaseFOV", "Thickness")]) / 1000,
        clock=_TICK * np.array([block.mdh.TimeStamp for block in blocks]),
        checksum=variant if re.fullmatch("[0-9a-f]{32}", variant) else None,
        siemens=True,
    )
    return replace(scan, by_header=lambda notes: _cartesian(scan, blocks, protocol, notes))


def _blocks(file: IO[bytes], twixtools: Any, offset: int, size: int, modern: bool) -> list[Any]:
    """The readouts of the measurement at this offset, up to the block that ends it."""
    file.seek(offset)
    position = offset + int.from_bytes(file.read(4), "little")
    blocks: list[Any] = []
    while position < size:
        file.seek(position)
        block = twixtools.mdb.Mdb(file, modern)
        if block.is_flag_set("ACQEND"):
            return blocks
        if not block.is_flag_set("SYNCDATA"):
            if not block.mdh.SamplesInScan:
                break
            blocks.append(block)
        position += int(block.dma_len) or size
    raise FileError(_CUT)


def _channels(block: Any) -> list[int]:
    if block.channel_hdr is None:
        return list(range(block.mdh.UsedChannels))
    return [channel.ChannelId for channel in block.channel_hdr]


def _heads(blocks: list[Any], twixtools: Any) -> np.ndarray:
    """The blocks' headers as ISMRMRD has them."""
    heads = np.zeros(len(blocks), HEAD)
    rows = [block.mdh for block in blocks]
    heads["active_channels"] = [row.UsedChannels for row in rows]
    heads["number_of_samples"] = [row.SamplesInScan for row in rows]
    heads["center_sample"] = [row.CenterCol for row in rows]
    heads["discard_pre"] = [row.CutOff.Pre for row in rows]
    heads["discard_post"] = [row.CutOff.Post for row in rows]
    for name, counter in _COUNTERS.items():
        heads["idx"][name] = [getattr(row.Counter, counter) for row in rows]
    loops = ("Set", "Ida", "Idb", "Idc", "Idd", "Ide")
    sets = [[getattr(row.Counter, loop) for loop in loops] for row in rows]
    heads["idx"]["set"] = np.unique(sets, axis=0, return_inverse=True)[1].ravel()
    # The position, then a quaternion whose matrix has the columns phase, read and slice.
    places = np.array([np.frombuffer(row.SliceData, "<f4") for row in rows])
    heads["position"] = places[:, :3]
    turns, which = np.unique(places[:, 3:], axis=0, return_inverse=True)
    for number, turn in enumerate(turns):
        if np.isclose(turn @ turn, 1, atol=1e-4):
            matrix = twixtools.geometry.quat_to_rotmat(*turn)
            for name, direction in zip(("phase", "read", "slice"), matrix.T, strict=True):
                heads[f"{name}_dir"][which.ravel() == number] = direction
    return heads


@_parsing()
def _cartesian(
    scan: RawScan, blocks: list[Any], protocol: dict[str, Any], notes: list[str]
) -> Acquisitions:
    """A scan by one of the scanner's own sequences, laid out by its counters."""

    def flagged(name: str) -> np.ndarray:
        return np.array([block.is_flag_set(name) for block in blocks])

    _check_cartesian(scan, protocol, bool(flagged("SLICE_ACCEL_REFSCAN").any()))
    kept = np.ones(len(blocks), bool)
    skipped: dict[str, int] = {}
    for name, kind in _SKIPPED.items():
        if count := int(np.sum(kept & flagged(name))):
            skipped[kind] = skipped.get(kind, 0) + count
            kept &= ~flagged(name)
    calibrating = kept & flagged("PATREFSCAN") & ~flagged("PATREFANDIMASCAN")
    if not np.any(kept & ~calibrating):
        raise FileError("has no imaging readouts; is it a noise or calibration scan?")
    left = ", ".join(f"{count} {kind}" for kind, count in skipped.items())
    notes.append(f"Siemens: {kept.sum():,} readouts{f'; skipped {left}' if left else ''}")

    head = scan.head.copy()
    if len(set(head["active_channels"][kept])) > 1:
        raise FileError("mixes readouts of different coils, as an adjustment does; it is no image")
    if not np.ptp(head["idx"]["kspace_encode_step_1"][kept & ~calibrating]):
        raise FileError("has no phase encoding, so it is no image; is it a spectrum or a profile?")
    dwells = protocol["MeasYaps"]["sRXSPEC"]["alDwellTime"]
    head["sample_time_us"] = np.take(dwells, head["idx"]["contrast"], mode="clip") / 1000
    encoded, target = _boxes(protocol, scan.fov)
    # Siemens' data carry exp(+2πi k·x), so under our sign the encoded axes point the other way.
    for name in ("read_dir", "phase_dir", "slice_dir")[: 2 + (target.shape[2] > 1)]:
        head[name] *= -1
    paths = np.zeros((len(head), 0))
    whole = Acquisitions(head, paths, scan.values, flagged("REFLECT"), encoded, target, [], True)

    def part(chosen: np.ndarray) -> Acquisitions:
        first = blocks[chosen.argmax()].mdh
        return replace(whole.taken(chosen), centres=[first.CenterLin, first.CenterPar])

    # Lines that fill the gaps of the scan have its contrast. A scan of their own repeats its lines.
    apart = calibrating.any() and not flagged("PATREFANDIMASCAN").any()
    found = part(kept & ~calibrating if apart else kept)
    return replace(found, noise=scan.noise, reference=part(calibrating) if apart else None)


def _check_cartesian(scan: RawScan, protocol: dict[str, Any], multiband: bool) -> None:
    settings = protocol["MeasYaps"]
    if scan.checksum or "pulseq" in str(settings.get("tSequenceFileName")).lower():
        raise FileError(
            "was measured by a Pulseq sequence, which alone knows its trajectory; add that file, "
            "as in `jaxfcg reconstruct meas.dat sequence.seq`"
        )
    remedy = "convert it to ISMRMRD with its trajectory, or give data and trajectory as arrays"
    if settings["sKSpace"].get("ucTrajectory", _CARTESIAN) != _CARTESIAN:
        raise FileError(f"is not Cartesian, and Siemens files hold no trajectory; {remedy}")
    if (protocol["Meas"].get("alRegridMode") or [1])[0] > 1:
        raise FileError(f"is sampled on the gradients' ramps, so it is not Cartesian; {remedy}")
    if multiband:
        raise FileError("excites several slices at once, which jaxfcg cannot take apart")


def _boxes(protocol: dict[str, Any], fov: np.ndarray) -> tuple[Box, Box]:
    """The space that the scan encodes, with its oversampling, and that of its image."""
    space = protocol["MeasYaps"]["sKSpace"]
    solid = space.get("ucDimension") == _VOLUME
    base = space["lBaseResolution"]
    planes = space.get("lImagesPerSlab", space.get("lPartitions", 1)) if solid else 1
    shape = np.array([base, round(base * fov[1] / fov[0]), planes])
    phase = protocol["Config"].get("phaseOversampling") or space.get("dPhaseOversamplingForDialog")
    factors = [
        protocol["Dicom"].get("flReadoutOSFactor") or 2,
        1 + (phase or 0),
        1 + solid * space.get("dSliceOversamplingForDialog", 0),
    ]
    return Box(np.round(shape * factors).astype(int), fov * factors), Box(shape, fov)
