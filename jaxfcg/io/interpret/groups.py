"""Take apart the rows of a long table, in which a column says whose each row is."""

import math
from dataclasses import replace

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.guards import FileError, check_size
from jaxfcg.io.records import Measurement, Named


def counters(freqs: np.ndarray, unused: list[Named]) -> list[Named]:
    """The columns that number coils, slices or the like, with the coils' last."""
    found = []
    for array in unused if freqs.ndim == 2 else ():
        kind, values = names.counter(array.name), array.values.ravel()
        if kind is None or values.size != len(freqs) or values.dtype.kind == "c":
            continue
        if kind in names.APART and not np.isfinite(values).all():
            raise FileError(f"{array.fault or array.name + ' holds NaN'}; number each row's {kind}")
        labels = np.unique(values)
        if not 1 < len(labels) <= len(values) / 2:
            continue
        # Channels and echoes often fill one k-space together, unless they repeat its frequencies.
        if kind in names.APART or all(
            np.array_equal(freqs[values == label], freqs[values == labels[0]]) for label in labels
        ):
            found.append(array)
    return sorted(found, key=lambda array: names.counter(array.name) in ("coil", "channel"))


def split(found: Measurement, columns: list[Named], notes: list[str]) -> Measurement:
    """A batch axis for each column. Shorter groups are filled up with samples of weight 0."""
    if not columns:
        return found
    places = [np.unique(column.values.ravel(), return_inverse=True)[1] for column in columns]
    shape = tuple(int(place.max()) + 1 for place in places)
    group = np.ravel_multi_index(places, shape)
    counts = np.unique(group, return_counts=True)[1]
    listed = " and ".join(column.name for column in columns)
    remedy = "to pool them, skip that column with - in --columns"
    if len(counts) < math.prod(shape):
        raise FileError(f"some combinations of {listed} have no rows; split the table, or {remedy}")
    notes.append(f"rows: kept apart by {listed} ({remedy})")
    check_size("the table, with its groups filled up", 64 * len(counts) * int(counts.max()))
    step = np.arange(counts.max())
    rows = (np.cumsum(counts) - counts)[:, None] + np.minimum(step, counts[:, None] - 1)
    rows = np.argsort(group, kind="stable")[rows].reshape(*shape, -1)
    weights = (step < counts[:, None]).reshape(rows.shape).astype(float)
    if found.weights is not None:
        weights *= found.weights[rows]

    freqs, separate = found.freqs[rows], len(shape)
    while separate and not (
        np.diff(freqs, axis=separate - 1).any() or np.diff(weights, axis=separate - 1).any()
    ):
        freqs, weights, separate = freqs[..., 0, :, :], weights[..., 0, :], separate - 1
    batch = range(len(found.axes))
    kinds = [str(names.counter(column.name)) for column in columns]
    if "coil" not in (*kinds, *found.axes):
        kinds = ["coil" if kind == "channel" else kind for kind in kinds]
    return replace(
        found,
        freqs=freqs,
        data=np.moveaxis(found.data[..., rows], batch, [len(shape) + i for i in batch]),
        weights=None if found.weights is None and weights.all() else weights,
        axes=(*kinds, *found.axes),
        separate=separate,
    )
