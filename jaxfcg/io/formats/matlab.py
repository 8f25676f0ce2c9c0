"""MATLAB's .mat: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io.formats import hdf5, mat5
from jaxfcg.io.guards import FileError, check_size, parsing
from jaxfcg.io.records import Image, Named, Options

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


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
            names = [name for name, _, kind in listed if kind in _NUMERIC or kind == "struct"]
            loaded = scipy.io.loadmat(file, variable_names=names)
            arrays = dict(pair for name in names for pair in _leaves(name, loaded[name]))
    return [Named(name, values, order="F") for name, values in arrays.items()]


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """An array of numbers, or those in the fields of a struct."""
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _leaves(f"{name}.{key}", value.flat[0][key])


def _read_hdf5(path: Path) -> dict[str, np.ndarray]:
    import h5py

    def is_array(dataset: Any) -> bool:
        kind = dataset.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        return kind in _NUMERIC and not dataset.attrs.get("MATLAB_empty", 0)

    with h5py.File(path, "r") as file:
        found = [(name, dataset) for name, dataset in hdf5.datasets(file) if is_array(dataset)]
        return {name: a.T for name, a in hdf5.numeric(found, path.stat().st_size).items()}


def write(path: Path, image: Image) -> None:
    import scipy.io

    if image.values.nbytes >= 1 << 31:
        raise ValueError("a .mat variable holds under 2 GiB; write .npy or .cfl")
    variables = {"image": image.values, "pixel_size": image.step, "origin": image.origin}
    with open(path, "wb") as file:
        scipy.io.savemat(file, variables)
