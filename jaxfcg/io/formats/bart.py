"""BART's pair of files: sizes in a .hdr, and column-major complex64 values in a .cfl."""

import math
from pathlib import Path

import numpy as np

from jaxfcg.io.guards import FileError, check_size, plain
from jaxfcg.io.records import TIME_AXES, Image, Named, Options

_DTYPE = np.dtype("<c8")
_RESERVED = {3: "coil", 4: "map", 5: "contrast", 10: "repetition", 13: "slice"}
_AXES = ("", "", "", *(_RESERVED.get(i, f"dim{i}") for i in range(3, 16)))


def parts(path: Path) -> tuple[Path, ...]:
    spelled = str.upper if path.suffix.isupper() else str.lower
    return path.with_suffix(spelled(".cfl")), path.with_suffix(spelled(".hdr"))


def read(path: Path, options: Options, notes: list[str]) -> list[Named]:
    values_path, header_path = parts(path)
    shape = _dimensions(header_path)
    claimed, held = math.prod(shape) * _DTYPE.itemsize, values_path.stat().st_size
    check_size(header_path.name, claimed, held)
    if claimed < held:
        raise FileError(
            f"holds {held:,} bytes but {header_path.name} describes {claimed:,}; use the header "
            "that was written with it"
        )
    values = np.fromfile(values_path, _DTYPE).reshape(shape, order="F")
    return [Named(path.stem, values, "", _AXES[: len(shape)], "F")]


def _dimensions(path: Path) -> tuple[int, ...]:
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        lines = [line.strip() for line in file.read(1 << 20).splitlines() if line.strip()]
    titles = [i for i, line in enumerate(lines[:-1]) if line.split() == ["#", "Dimensions"]]
    if not titles:
        raise FileError(f"{path.name} has no '# Dimensions' section; is it a BART header?")
    words = lines[titles[0] + 1].split()
    if not all(w.isascii() and w.isdigit() and len(w) < 19 and int(w) > 0 for w in words):
        raise FileError(
            f"the dimensions in {path.name} must be positive integers, but are "
            f"'{plain(' '.join(words), 60)}'; write the pair again"
        )
    shape = [int(word) for word in words]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    if len(shape) > len(_AXES):
        raise FileError(f"{path.name} has more than BART's {len(_AXES)} dimensions; write it again")
    return tuple(shape)


def write(path: Path, image: Image) -> None:
    free = (i for i in range(5, len(_AXES)) if _AXES[i] not in image.axes)
    names = image.axes
    if "repetition" not in names:
        names = tuple("repetition" if name == TIME_AXES[0] else name for name in names)
    places = [_AXES.index(name) if name in _AXES[3:] else next(free) for name in names]
    places += range(image.space.ndim)
    shape = np.ones(len(_AXES), int)
    shape[places] = image.values.shape
    with np.errstate(over="ignore"):
        values = image.values.astype(_DTYPE)
    if not np.isfinite(values).all():
        raise ValueError("the values are too large for BART's single precision; write .npy")
    values_path, header_path = parts(path)
    values.transpose(np.argsort(places)[::-1]).tofile(values_path)
    header_path.write_text(f"# Dimensions\n{' '.join(map(str, shape))}\n", newline="\n")
