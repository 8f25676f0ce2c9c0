"""MATLAB's .mat: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io.formats import hdf5, mat5
from jaxfcg.io.guards import FileError, check_size, parsing
from jaxfcg.io.records import Image, Named, Options

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_DEEPEST_CELL = 2


def read(path: Path, options: Options, notes: list[str]) -> list[Named]:
    import scipy.io

    with parsing("MATLAB"), open(path, "rb") as file:
        start = file.read(128)
        if start.startswith((b"# Created by Octave", b"\x89HDF")):
            raise FileError("is in one of Octave's own formats; write it with `save -v7`")
        version = scipy.io.matlab.matfile_version(file)[0]
        if version == 2:
            arrays = _read_hdf5(path)
        else:
            if version == 1:
                mat5.check(file, path.stat().st_size)
            listed = scipy.io.whosmat(file)
            for name, shape, _ in listed if version == 0 else ():
                check_size(name, math.prod(map(int, shape)), path.stat().st_size)
            names = [name for name, _, kind in listed if kind in (*_NUMERIC, "struct", "cell")]
            loaded = scipy.io.loadmat(file, variable_names=names)
            arrays = [array for name in names for array in _leaves(name, loaded[name])]
            arrays += [_unread(n) for n, _, kind in listed if n not in names and kind != "char"]
    return arrays


def _unread(name: str) -> Named:
    return Named(name, np.empty(0), fault="is not a full array of numbers; save it as one")


def _leaves(name: str, value: Any) -> list[Named]:
    """An array of numbers, or those in the fields of a struct or the items of a cell."""
    if type(value) is not np.ndarray:
        return [_unread(name)]
    if value.dtype.kind in "biufc":
        return [Named(name, value, order="F")]
    if value.dtype.names:
        return [a for key in value.dtype.names for a in _leaves(f"{name}.{key}", value[key])]
    if value.dtype.kind != "O":
        return []
    items = value.ravel("F")
    if len(items) == 1:
        return _leaves(name, items[0])
    alike = all(type(item) is np.ndarray and item.dtype.kind in "biufc" for item in items)
    if alike and len({item.shape for item in items}) == 1:  # the cell's axes go last, as in cat
        shape = (*items[0].shape, *(n for n in value.shape if n > 1))
        return [Named(name, np.stack(list(items), -1).reshape(shape, order="F"), order="F")]
    return [a for i, item in enumerate(items, 1) for a in _leaves(f"{name}{{{i}}}", item)]


def _read_hdf5(path: Path) -> list[Named]:
    import h5py

    total = 0

    def fetch(name: str, item: Any, depth: int = 0) -> np.ndarray | None:
        """A dataset as SciPy would give it. A cell is an array of references."""
        nonlocal total
        if not isinstance(item, h5py.Dataset) or depth > _DEEPEST_CELL:
            return None
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if kind == "char" or item.attrs.get("MATLAB_empty", 0):
            return np.array("")
        hdf5.check_stored(name, item, size)
        check_size("the file", total := total + item.nbytes)
        if h5py.check_ref_dtype(item.dtype):
            inner = np.frompyfunc(lambda to: fetch(name, file[to], depth + 1), 1, 1)
            return inner(item[()].T)
        return hdf5.numbers(item).T if kind in _NUMERIC and hdf5.is_numeric(item) else None

    size = path.stat().st_size
    with h5py.File(path, "r") as file:
        return [a for name, item in hdf5.datasets(file) for a in _leaves(name, fetch(name, item))]


def write(path: Path, image: Image) -> None:
    import scipy.io

    if image.values.nbytes >= 1 << 31:
        raise ValueError("a .mat variable holds under 2 GiB; write .npy or .cfl")
    variables = {"image": image.values, "pixel_size": image.step, "origin": image.origin}
    with open(path, "wb") as file:
        scipy.io.savemat(file, variables)
