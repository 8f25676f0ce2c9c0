"""Text tables with one sample a row, and CSV for results in 1D."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from jaxfcg.io.guards import FileError
from jaxfcg.io.records import Image, Options

_PACKED: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}

_BLOCK = 1 << 21
_LONGEST_LINE = 1 << 17


Fetched = Generator[tuple[str, str, Iterator[list[str]]], None, None]


class Sheets(NamedTuple):
    """Tables that are still text. Each has a title, a place for messages, and blocks of lines.

    They are fetched as they are used, so that a large file is never in memory as text.
    """

    kind: str
    stem: str
    sheets: Fetched


def read(path: Path, options: Options, notes: list[str]) -> Sheets:
    unpacked = path.with_suffix("") if path.suffix in _PACKED else path
    return Sheets("text", unpacked.stem, _fetch(path))


def _fetch(path: Path) -> Fetched:
    with _PACKED.get(path.suffix.lower(), open)(path, "rb") as file:
        encoding = _encoding(file.read(1 << 16))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as decoded:
            yield "", path.name, _blocks(decoded)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for name, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > 0.9 * len(high):
            return name
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")) or b"\0" in start[:256]:
        raise FileError("is not text; unpack it, or export it from its program as CSV")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _blocks(file: IO[str]) -> Iterator[list[str]]:
    while text := file.read(_BLOCK):
        lines = (text + file.readline(_LONGEST_LINE + 1)).removesuffix("\n").split("\n")
        if max(map(len, lines)) > _LONGEST_LINE:
            raise FileError(f"has a line of over {_LONGEST_LINE:,} characters; put a sample a row")
        yield lines


def check(ndim: int) -> None:
    if ndim != 1:
        raise ValueError(f"CSV holds results in 1D, and this one is in {ndim}D; write .npy or .mat")


def write(path: Path, image: Image) -> None:
    labels = [f"x({image.unit})" if image.unit else "x"]
    columns = [image.coordinates(0)]
    for index in np.ndindex(image.values.shape[:-1]):
        values, suffix = image.values[index], "".join(f"_{i}" for i in index)
        if np.iscomplexobj(values):
            labels += [f"real{suffix}", f"imag{suffix}"]
            columns += [values.real, values.imag]
        else:
            labels.append(f"value{suffix}")
            columns.append(values)
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([labels, *zip(*columns, strict=True)])
