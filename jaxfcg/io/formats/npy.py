"""NumPy's .npy and .npz. Nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from jaxfcg.io.guards import MAX_DEFLATE, FileError, check_size, parsing
from jaxfcg.io.records import Image, Named, Options

_NOT_NUMBERS = "holds Python objects, text or records; save arrays of numbers with numpy.savez"


def read(path: Path, options: Options, notes: list[str]) -> list[Named]:
    with parsing("NumPy"), open(path, "rb") as file:
        zipped = file.read(2) == b"PK"
        file.seek(0)
        if zipped:
            return _read_archive(file, path.stat().st_size)
        if _claim(file, "its header", path.stat().st_size) is None:
            raise FileError(_NOT_NUMBERS)
        file.seek(0)
        return [Named(path.stem, np.lib.format.read_array(file))]


def _read_archive(file: IO[bytes], size: int) -> list[Named]:
    with zipfile.ZipFile(file) as archive:
        if "plan.json" in archive.namelist():
            raise FileError("is a saved plan; give it to `jaxfcg reconstruct` as --plan")
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        claims = [claim_in(archive, member, size) for member in members]
        check_size("the archive", sum(filter(None, claims)))
        arrays = []
        for member, claimed in zip(members, claims, strict=True):
            if claimed is None:
                arrays.append(Named(member.filename[:-4], np.empty(0), fault=_NOT_NUMBERS))
            elif claimed:
                with archive.open(member) as stream:
                    arrays.append(Named(member.filename[:-4], np.lib.format.read_array(stream)))
        return arrays


def claim_in(archive: zipfile.ZipFile, member: zipfile.ZipInfo, size: int) -> int | None:
    """`_claim`, for a member of an archive of `size` bytes."""
    ratio = 1 if member.compress_type == zipfile.ZIP_STORED else MAX_DEFLATE
    held = min(member.file_size, ratio * min(member.compress_size, size))
    with archive.open(member) as stream:
        return _claim(stream, member.filename, held)


def _claim(stream: IO[bytes], what: str, held: int) -> int | None:
    """The bytes that an array of numbers will take, or None for any other array."""
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    if dtype.kind not in "biufc":
        return None
    claimed = abs(math.prod(shape)) * dtype.itemsize
    check_size(what, claimed, held - stream.tell())
    return claimed


def write(path: Path, image: Image) -> None:
    with open(path, "wb") as file:
        np.save(file, image.values)
