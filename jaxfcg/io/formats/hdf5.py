"""Arrays of numbers in an HDF5 file, for MATLAB v7.3 and ISMRMRD."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.guards import FileError, check_size
from jaxfcg.io.records import Options

_MAX_DEPTH = 8


def datasets(group: Any, prefix: str = "", seen: set | None = None) -> Iterator[tuple[str, Any]]:
    """Each dataset stored in this file, by its dotted name. Links out of it are not followed."""
    import h5py

    seen = set() if seen is None else seen
    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item = group[key]
        if isinstance(item, h5py.Dataset):
            yield prefix + key, item
        elif isinstance(item, h5py.Group) and item.id not in seen:
            seen.add(item.id)
            if prefix.count(".") < _MAX_DEPTH and "MATLAB_sparse" not in item.attrs:
                yield from datasets(item, f"{prefix}{key}.", seen)


def check_stored(name: str, dataset: Any, file_size: int) -> None:
    """Refuse a dataset whose values are not all in the file. HDF5 would supply zeros."""
    if dataset.external or dataset.is_virtual:
        raise FileError(f"{name} is stored in other files; gather it into one with h5repack")
    held = min(dataset.id.get_storage_size(), file_size)
    if dataset.chunks and dataset.size:
        needed = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
        held = math.inf if dataset.id.get_num_chunks() >= needed else 0
        check_size(f"a chunk of {name}", math.prod(dataset.chunks) * dataset.dtype.itemsize)
    check_size(name, math.prod(dataset.shape) * dataset.dtype.itemsize, held)


def usable(
    found: list[tuple[str, Any]], file_size: int, options: Options, notes: list[str]
) -> list[tuple[str, Any]]:
    """The datasets, less those that cannot be loaded and that no name or option asks for."""
    asked = ",".join(filter(None, (options.freqs, options.data, options.weights))).split(",")
    kept = []
    for name, dataset in found:
        try:
            if dataset.shape is not None and _is_numeric(dataset.dtype):
                check_stored(name, dataset, file_size)
            kept.append((name, dataset))
        except FileError:
            role = names.role(name)[0]
            wanted = role not in (None, "density") and not getattr(options, role or "", None)
            if wanted or names.key(name) in map(names.key, asked) or len(found) == 1:
                raise
            notes.append(f"not loaded: {name} {dataset.shape}, which is unwritten or too large")
    return kept


def numeric(found: list[tuple[str, Any]], file_size: int) -> dict[str, np.ndarray]:
    """Read those of the datasets that hold numbers, complex ones as pairs of fields included."""
    found = [(name, d) for name, d in found if d.shape is not None and _is_numeric(d.dtype)]
    for name, dataset in found:
        check_stored(name, dataset, file_size)
    check_size("the file", sum(dataset.nbytes for _, dataset in found))
    return {name: _values(dataset) for name, dataset in found}


def _is_numeric(dtype: np.dtype) -> bool:
    if dtype.names:
        return set(dtype.names) == {"real", "imag"} and dtype["real"].kind in "iuf"
    return dtype.kind in "biufc"


def _values(dataset: Any) -> np.ndarray:
    if not dataset.dtype.names:
        return np.asarray(dataset[()])
    values = np.empty(dataset.shape, np.result_type(dataset.dtype["real"], np.complex64))
    if values.size:
        dataset.read_direct(values.view([("real", values.real.dtype), ("imag", values.real.dtype)]))
    return values
