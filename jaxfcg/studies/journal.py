"""A study's folder: its settings, and a CSV file that grows by whole trials.

Trials are run in a fixed order, so the file is always a beginning of the finished one. To resume
is to count its complete lines.
"""

import csv
import errno
import io
import json
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.studies import settings
from jaxfcg.studies.cases import Case

_ANEW = "or choose another folder"


class Journal:
    """Holds a folder, to the exclusion of other runs, from `open` until `close`."""

    def __init__(self, folder: Path, cases: Sequence[Case], measures: Sequence[str]) -> None:
        self.folder, self.path = folder, folder / "trials.csv"
        self.header = _line([*cases[0]._fields, "trial", *measures]) + b"\n"
        self.prefixes = [_line(case) + b"," for case in cases]
        self.file: io.BufferedRandom | None = None

    def open(self, wanted: dict[str, Any], scores: np.ndarray) -> int:
        """Fill `scores` with the trials done already, and return how many they are."""
        record = self.folder / "settings.json"
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"{self.folder} is a file; a study is kept in a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        self.file = file = open(self.path, "ab+")  # noqa: SIM115
        _lock(file, self.folder)
        started = file.seek(0, os.SEEK_END) > 0
        stored = _stored(record) if record.exists() else None
        if not started:
            _replace(record, {"settings": wanted, "versions": [settings.versions()]})
            return 0
        if stored is None:
            raise ValueError(f"{self.path} has no settings.json beside it; restore that, {_ANEW}")

        tolerance = 1e-11 if wanted["precision"] == "float64" else 1e-5
        if found := settings.difference(stored["settings"], wanted, tolerance):
            raise ValueError(
                f"{self.folder} holds a study with other settings: {found}. Give the same "
                f"settings to resume it, {_ANEW}"
            )
        done = self._read(file, scores)
        if done < scores[..., 0].size and stored["versions"][-1] != settings.versions():
            change = settings.difference(stored["versions"][-1], settings.versions(), 0)
            warnings.warn(f"resuming with other software: {change}", stacklevel=2)
            _replace(record, stored | {"versions": [*stored["versions"], settings.versions()]})
        return done

    def append(self, case: int, first: int, scores: np.ndarray) -> None:
        """Add a case's trials, numbered from `first`."""
        assert self.file is not None
        lines = [
            self.prefixes[case] + ",".join(map(repr, [trial, *row])).encode() + b"\n"
            for trial, row in enumerate(scores.tolist(), first)
        ]
        self.file.write(b"".join([self.header] * (case == first == 0) + lines))
        self.file.flush()

    def close(self) -> None:
        """Let go of the folder."""
        if self.file is not None:
            with self.file:
                os.fsync(self.file.fileno())

    def _read(self, file: io.BufferedRandom, scores: np.ndarray) -> int:
        file.seek(0)
        done = end = 0
        for number, line in enumerate(file):
            if not line.endswith(b"\n"):
                break
            try:
                if number:
                    case, trial = divmod(done, scores.shape[1])
                    start = self.prefixes[case] + b"%d," % trial
                    cells = line[len(start) :].split(b",")
                    if not line.startswith(start) or len(cells) != scores.shape[2]:
                        raise ValueError
                    scores[case, trial], done = [float(cell) for cell in cells], done + 1
                elif line.rstrip() != self.header.rstrip():
                    raise ValueError
            except (ValueError, IndexError):
                raise ValueError(
                    f"line {number + 1} of {self.path} is not as the study wrote it; delete that "
                    f"line and those after it, which will be run again, {_ANEW}"
                ) from None
            end += len(line)
        file.truncate(end if done else 0)
        return done


def _line(cells: Iterable[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue().encode()


def _stored(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        if isinstance(stored["settings"], dict) and isinstance(stored["versions"][-1], dict):
            return stored
    except (ValueError, TypeError, LookupError):
        pass
    raise ValueError(f"{path} does not hold a study's settings; restore it, {_ANEW}")


def _replace(path: Path, content: dict[str, Any]) -> None:
    draft = path.with_name(f".{path.name}.draft")
    with open(draft, "w", encoding="utf-8") as file:
        file.write(json.dumps(content, indent=1) + "\n")
        file.flush()
        os.fsync(file.fileno())
    os.replace(draft, path)


def _lock(file: io.BufferedRandom, folder: Path) -> None:
    """The system releases the lock however the process ends. Some file systems offer none."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise OSError(f"another study is running in {folder}; wait for it, {_ANEW}") from None
