"""Arrays of numbers in an HDF5 file, for MATLAB v7.3 and ISMRMRD."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.guards import FileError, check_size
from jaxfcg.io.records import Named, Options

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


def arrays(found: dict[str, Any], size: int, options: Options, notes: list[str]) -> list[Named]:
    """The datasets of numbers, less those that cannot be loaded and that nothing asks for."""
    asked = ",".join(filter(None, (options.freqs, options.data, options.weights))).split(",")
    kept = {name: dataset for name, dataset in found.items() if is_numeric(dataset)}
    for name, dataset in list(kept.items()):
        try:
            check_stored(name, dataset, size)
        except FileError:
            role = names.role(name)[0]
            wanted = role not in (None, "density") and not getattr(options, role or "", None)
            if wanted or names.key(name) in map(names.key, asked) or len(found) == 1:
                raise
            notes.append(f"not loaded: {name} {dataset.shape}, which is unwritten or too large")
            del kept[name]
    check_size("the file", sum(dataset.nbytes for dataset in kept.values()))
    return [Named(name, numbers(dataset)) for name, dataset in kept.items()]


def is_numeric(dataset: Any) -> bool:
    """Whether a dataset holds numbers, complex ones as pairs of fields included."""
    dtype = dataset.dtype
    paired = set(dtype.names or ()) == {"real", "imag"} and dtype["real"].kind in "iuf"
    return dataset.shape is not None and (paired or dtype.kind in "biufc")


def numbers(dataset: Any) -> np.ndarray:
    if not dataset.dtype.names:
        return np.asarray(dataset[()])
    values = np.empty(dataset.shape, np.result_type(dataset.dtype["real"], np.complex64))
    if values.size:
        dataset.read_direct(values.view([("real", values.real.dtype), ("imag", values.real.dtype)]))
    return values
