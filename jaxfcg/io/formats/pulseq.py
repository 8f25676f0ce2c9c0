"""Pulseq sequences (Layton et al., doi:10.1002/mrm.26235), through PyPulseq.

The library parses the file and decodes its blocks. The gradients are integrated here, since its
`calculate_kspace` takes every pulse of undefined use for an excitation, and draws a ramp across
the pause beside a waveform that does not quite end at zero.
"""

import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io.guards import FileError, check_size, parsing, plain, require
from jaxfcg.io.records import Options, PulseSequence

_APPLIED = {"TRIGGERS", "LABELSET", "LABELINC", "DELAYS"}
_NEWEST = (1, 5)
_REFOCUSING = 95  # degrees: a pulse of undefined use that turns further is no excitation
_WIDEST = 2  # metres: early files give their field of view in millimetres


def knows(start: bytes) -> bool:
    return start.startswith(b"# Pulseq sequence") or b"[VERSION]" in start.splitlines()


def read(path: Path, options: Options, notes: list[str]) -> PulseSequence:
    pypulseq = require("pypulseq", "scanner")
    check_size("the file", path.stat().st_size)
    contents = path.read_bytes()
    _check(contents.decode("latin-1").replace("\r\n", "\n"))
    with parsing("Pulseq", "copy it again, or write it with Pulseq 1.2 to 1.5"):
        sequence = pypulseq.Sequence(use_block_cache=False)
        sequence.read(str(path), detect_rf_use=False, remove_duplicates=False)
        readouts = _readouts(sequence)
        if not readouts:
            raise FileError("has no readout (ADC event), so it measures nothing")
        paths, starts, dwells, clock, shots, places = zip(*readouts, strict=True)
        labels = sequence.evaluate_labels(evolution="adc")
        fov = np.ravel(sequence.definitions.get("FOV", [])).astype(float)
        thickness = sequence.definitions.get("SliceThickness")
        paced = sequence.trigger_library.data or sequence.soft_delay_library.data
        body, signed, _ = contents.partition(b"\n[SIGNATURE]")
        forms = (body, body.replace(b"\r\n", b"\n").removesuffix(b"\r"))
        return PulseSequence(
            list(paths),
            np.array(starts),
            np.array(dwells),
            None if paced else np.array(clock),
            np.array(shots),
            np.array(places),
            {name: np.broadcast_to(values, len(paths)) for name, values in labels.items()},
            None if not len(fov) else fov / (1000 if fov.max() > _WIDEST else 1),
            None if thickness is None else float(thickness),
            tuple(hashlib.md5(form, usedforsecurity=False).hexdigest() for form in forms),
            bool(signed),
        )


def _check(text: str) -> None:
    """Refuse what the library would pass over, or read without end."""
    version = re.search(r"^\[VERSION\]\s+major (\d+)\s+minor (\d+)", text, re.MULTILINE)
    if version is None:
        raise FileError("has no [VERSION] section; is it a Pulseq file, of version 1.2 or later?")
    if (int(version[1]), int(version[2])) > _NEWEST:
        raise FileError(
            f"is of Pulseq {version[1]}.{version[2]}; write it as version 1.5 or earlier"
        )
    if "\n[SIGNATURE]" not in text and not text.rstrip(" ").endswith("\n\n"):
        raise FileError("is cut short, since no empty line ends its last section; copy it again")
    others = set(re.findall(r"^extension (\w+)", text, re.MULTILINE)) - _APPLIED
    if "ROTATIONS" in others:
        raise FileError(
            "turns its gradients by the ROTATIONS extension, which PyPulseq does not apply; write "
            "the sequence with the gradients themselves turned, by `rotate`"
        )
    if others:
        raise FileError(
            f"uses the extension {plain(min(others), 30)}, which PyPulseq does not apply; write "
            "the sequence without it"
        )


def _readouts(sequence: Any) -> list[tuple]:
    """For each ADC event, the values of `PulseSequence`'s first six fields."""
    found = []
    k = np.zeros(3)  # at the start of the block, as is the time
    time = 0.0
    clock = 0.0
    shot = -1
    place = np.zeros(3)
    size = 0
    for number in sequence.block_events:
        block = sequence.get_block(number)
        corners = [_corners(gradient) for gradient in (block.gx, block.gy, block.gz)]
        use = None if block.rf is None else _use(block.rf)
        if use in ("excitation", "refocusing"):
            middle = block.rf.delay + block.rf.center
            area = _areas(corners, np.array([middle]))[0]
        if use == "excitation":
            k = -area
            time = -middle
            shot += 1
            slope = np.array([np.interp(middle, *each, left=0, right=0) for each in corners])
            place = block.rf.freq_offset * slope / (slope @ slope or 1)
        elif use == "refocusing":
            k = -k - 2 * area
            time = -time - 2 * middle
        if (adc := block.adc) is not None:
            check_size("its trajectory", size := size + 24 * adc.num_samples)
            times = adc.delay + adc.dwell * (np.arange(adc.num_samples) + 0.5)
            path = k + _areas(corners, times)
            found.append((path, time + times[0], adc.dwell, clock + times[0], shot, place))
        k = k + [np.trapezoid(values, knots) for knots, values in corners]
        time += block.block_duration
        clock += block.block_duration
    return found


def _use(rf: Any) -> str:
    """What a pulse is for: as the file says, or else by its flip angle."""
    if rf.use != "undefined":
        return rf.use
    angle = 360 * abs(np.trapezoid(rf.signal, rf.t))
    return "refocusing" if angle > _REFOCUSING else "excitation"


def _corners(gradient: Any) -> tuple[np.ndarray, np.ndarray]:
    """The times in its block between which a gradient is linear, and its values there in Hz/m."""
    if gradient is None:
        return np.arange(2.0), np.zeros(2)
    if gradient.type == "trap":
        spans = gradient.delay, gradient.rise_time, gradient.flat_time, gradient.fall_time
        return np.cumsum(spans), gradient.amplitude * np.array([0.0, 1, 1, 0])
    if gradient.time_id > 0:
        return gradient.delay + gradient.tt, gradient.waveform
    knots = np.r_[0, gradient.tt, gradient.shape_dur]
    return gradient.delay + knots, np.r_[gradient.first, gradient.waveform, gradient.last]


def _areas(corners: list[tuple[np.ndarray, np.ndarray]], times: np.ndarray) -> np.ndarray:
    """Each gradient's integral from the start of its block to these times, a column for each."""
    columns = []
    for knots, values in corners:
        whole = np.r_[0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2)]
        within = np.clip(times, knots[0], knots[-1])
        last = np.searchsorted(knots, within, "right") - 1
        mean = (values[last] + np.interp(within, knots, values)) / 2
        columns.append(whole[last] + mean * (within - knots[last]))
    return np.stack(columns, -1)
