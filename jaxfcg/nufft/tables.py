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
from jaxfcg.nufft.stencil import Stencil

BLOCK = 4  # the grid's last axis must be a multiple of this
_LEAST_ENTRIES = 1 << 18  # smaller problems gain less than the tables cost to compile
_MOST_BYTES = 1 << 28


def worthwhile(stencil: Stencil) -> bool:
    """Whether tables would be faster than a scatter, within a modest amount of memory."""
    *others, last = stencil.patch
    entries = len(stencil.corners) * math.prod(others) * (last + BLOCK - 1)
    size = entries * (stencil.weights[0].dtype.itemsize + 4 / BLOCK)
    return len(others) > 0 and entries >= _LEAST_ENTRIES and size <= _MOST_BYTES


class Tables(Pytree):
    """The same map as `Stencil.spread`."""

    samples: list[Int[Array, "blocks length"]]
    weights: list[Float[Array, "blocks length BLOCK"]]
    rows: Int[Array, " cells/BLOCK"]  # where each block is, in the tables' joined output
    shape: tuple[int, ...] = static()

    @classmethod
    def of(cls, stencil: Stencil) -> Self:
        """Transpose a concrete stencil."""
        blocks, samples, weights = _entries(jax.device_get(stencil))
        lengths = np.bincount(blocks, minlength=math.prod(stencil.shape) // BLOCK)
        limits = _limits(lengths)
        table = np.searchsorted(limits, lengths)
        by_table = np.argsort(table, kind="stable")
        rows = np.empty(len(lengths), np.int32)
        rows[by_table] = np.arange(len(lengths))
        ends = np.cumsum(limits[table[by_table]])

        # Entry e of the sorted list goes to its block's first slot, plus its rank in the block.
        order = np.argsort(blocks, kind="stable")
        shift = (ends[rows] - limits[table]) - (np.cumsum(lengths) - lengths)
        slots = np.arange(len(order)) + np.repeat(shift, lengths)
        all_samples = np.zeros(ends[-1], np.int32)
        all_weights = np.zeros((ends[-1], BLOCK), weights.dtype)
        all_samples[slots], all_weights[slots] = samples[order], weights[order]

        counts = np.bincount(table, minlength=len(limits))
        cuts = np.cumsum(counts * limits)[:-1]
        pieces = list(
            zip(
                np.split(all_samples, cuts),
                np.split(all_weights, cuts),
                counts,
                limits,
                strict=True,
            )
        )
        tables = cls(
            [s.reshape(count, limit) for s, _, count, limit in pieces],
            [w.reshape(count, limit, BLOCK) for _, w, count, limit in pieces],
            rows,
            stencil.shape,
        )
        return jax.device_put(tables)

    def spread(self, samples: Complex[Array, " M"]) -> Complex[Array, "*shape"]:
        """Samples to the grid."""
        tables = zip(self.samples, self.weights, strict=True)
        sums = [(samples[index][:, :, None] * weights).sum(axis=1) for index, weights in tables]
        return jnp.concatenate(sums)[self.rows].reshape(self.shape)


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
    """The tables' lengths, ascending: each takes in shorter lists while the padding stays small."""
    values, counts = np.unique(lengths, return_counts=True)
    allowance = 0.025 * lengths.sum()
    limits, padding = [values[-1]], 0
    for value, count in zip(values[::-1], counts[::-1], strict=True):
        padding += count * (limits[-1] - value)
        if padding > allowance:
            limits, padding = [*limits, value], 0
    return np.array(limits[::-1])
