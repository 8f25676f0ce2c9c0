"""Spreading as a gather, from tables built on the host for concrete frequencies.

The grid is cut into blocks of a few cells along its last axis. Each block lists the samples whose
patches touch it, with one weight a cell. Blocks with lists of similar length share a padded table.
"""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxfcg._pytree import Pytree, static
from jaxfcg._runtime import take, times
from jaxfcg.nufft.stencil import Stencil

BLOCK = 4  # the grid's last axis must be a multiple of this
LONGEST = 32  # XLA fuses a longer sum with nothing, and stores every product first
_LEAST_ENTRIES = 1 << 18  # smaller problems gain less than the tables cost to compile
_MOST_BYTES = 1 << 28


def worthwhile(stencil: Stencil) -> bool:
    """Whether tables would be faster than a scatter, within a modest amount of memory."""
    *others, last = stencil.patch
    entries = len(stencil.corners) * math.prod(others) * (last + BLOCK - 1)
    size = entries * (stencil.weights[0].dtype.itemsize + 4 / BLOCK)
    return len(others) > 0 and entries >= _LEAST_ENTRIES and size <= _MOST_BYTES


class Tables(Pytree):
    """The same map as `Stencil.spread`.

    Attributes:
        samples: One table of lists for each length. The last holds the surplus of long lists.
        weights: The kernel's values for each entry.
        rows: Where each block is in the other tables' joined output, after one row of zeros.
        owners: The block that each row of the last table belongs to.
    """

    samples: list[Int[Array, "lists length"]]
    weights: list[Float[Array, "lists length BLOCK"]]
    rows: Int[Array, " blocks"]
    owners: Int[Array, " surplus"]
    shape: tuple[int, ...] = static()

    @classmethod
    def of(cls, stencil: Stencil) -> Self:
        """Transpose a concrete stencil."""
        blocks, samples, weights = _entries(jax.device_get(stencil))
        lengths = np.bincount(blocks, minlength=math.prod(stencil.shape) // BLOCK)
        surplus = np.maximum(lengths - 1, 0) // LONGEST
        heads = lengths - LONGEST * surplus
        limits = _limits(heads)
        table = np.searchsorted(limits, heads)
        by_table = np.argsort(table.astype(np.uint8), kind="stable")
        place = np.empty(len(lengths), np.int64)
        place[by_table] = np.arange(len(lengths))
        counts = np.bincount(table, minlength=len(limits))

        # Sorted by block, the entries form runs: a block's head, then its surplus. Each run goes
        # to consecutive slots of one long array, which is then cut into the tables.
        ends = np.cumsum(limits[table[by_table]])
        head_slots = ends[place] - limits[table]
        surplus_slots = ends[-1] + LONGEST * (np.cumsum(surplus) - surplus)
        runs = np.stack([heads, lengths - heads], axis=1).ravel()
        shifts = np.stack([head_slots, surplus_slots], axis=1).ravel() - (np.cumsum(runs) - runs)
        source = np.full(ends[-1] + LONGEST * surplus.sum(), -1, np.int32)
        source[np.arange(len(blocks)) + np.repeat(shifts, runs)] = _sorted_by(blocks)
        all_samples, all_weights = samples.take(source), weights.take(source, axis=0)
        all_weights[source < 0] = 0

        shapes = [*zip(counts[1:], limits[1:], strict=True), (surplus.sum(), LONGEST)]
        cuts = np.cumsum([math.prod(shape) for shape in shapes])[:-1]
        parts = list(
            zip(shapes, np.split(all_samples, cuts), np.split(all_weights, cuts), strict=True)
        )
        tables = (
            [s.reshape(shape) for shape, s, _ in parts],
            [w.reshape(*shape, BLOCK) for shape, _, w in parts],
            np.maximum(place - counts[0] + 1, 0).astype(np.int32),
            np.repeat(np.arange(len(lengths), dtype=np.int32), surplus),
        )
        lists, values, rows, owners = jax.device_put(tables)
        return cls(lists, values, rows, owners, stencil.shape)

    def spread(self, samples: Complex[Array, " M"]) -> Complex[Array, "*shape"]:
        """Samples to the grid."""
        *heads, surplus = (
            times(take(samples, index)[:, :, None], weights).sum(axis=1)
            for index, weights in zip(self.samples, self.weights, strict=True)
        )
        grid = take(jnp.concatenate([jnp.zeros((1, BLOCK), surplus.dtype), *heads]), self.rows)
        owned = grid.at[self.owners]
        grid = owned.add(surplus, mode="promise_in_bounds", wrap_negative_indices=False)
        return grid.reshape(self.shape)


def _sorted_by(keys: np.ndarray) -> np.ndarray:
    """A stable argsort. NumPy sorts plain integers several times faster."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF


def _entries(stencil: Stencil) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The block, the sample and the weights of every overlap of a patch with a block."""
    corners, last = np.asarray(stencil.corners), np.asarray(stencil.weights[-1])
    count, width = last.shape
    first, offset = np.divmod(corners[:, -1], BLOCK)
    span = (width + 2 * BLOCK - 2) // BLOCK
    aligned = np.zeros((count, span * BLOCK), last.dtype)
    np.put_along_axis(aligned, offset[:, None] + np.arange(width), last, axis=1)
    samples, step = np.nonzero(np.arange(span) * BLOCK < (offset + width)[:, None])

    stride = stencil.shape[-1] // BLOCK
    blocks = ((first[samples] + step) % stride).astype(np.int32)[:, None]
    weights = aligned.reshape(count, span, BLOCK)[samples, step][:, None, :]
    for axis in reversed(range(len(stencil.shape) - 1)):
        along = np.asarray(stencil.weights[axis])[samples]
        nodes = corners[samples, axis, None] + np.arange(along.shape[1], dtype=np.int32)
        blocks = nodes[:, :, None] % stencil.shape[axis] * stride + blocks[:, None, :]
        weights = along[:, :, None, None] * weights[:, None, :, :]
        blocks, weights = blocks.reshape(len(samples), -1), weights.reshape(len(samples), -1, BLOCK)
        stride *= stencil.shape[axis]
    return blocks.ravel(), np.repeat(samples, blocks.shape[1]), weights.reshape(-1, BLOCK)


def _limits(lengths: np.ndarray) -> np.ndarray:
    """The tables' lengths, from 0 up: each takes in shorter lists while the padding stays small."""
    values, counts = np.unique(lengths[lengths > 0], return_counts=True)
    allowance = 0.025 * lengths.sum()
    limits, padding = [values[-1]], 0
    for value, count in zip(values[::-1], counts[::-1], strict=True):
        padding += count * (limits[-1] - value)
        if padding > allowance:
            limits, padding = [*limits, value], 0
    return np.array([0, *limits[::-1]])
