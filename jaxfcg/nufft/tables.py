"""Spreading as gathers, from tables built on the host for concrete frequencies.

The grid is cut into blocks. The samples whose patches start in a block are summed into a tile,
which covers that block and the next ones along each axis. Then the overlapping tiles are added.

XLA on a CPU runs a gather, a product and a short sum as one parallel loop, where a scatter gets one
core and a batched dot product fuses with nothing. Memory traffic then sets the pace, so a sample is
in one list only, with its weights stored by axis. Sorting the samples costs what it gains, and
half-precision weights would keep `adjoint` from being the transpose of `forward`. A list for each
run of four cells takes 1.6 times as long, and tables of several lengths lose in joining their tiles
what they save in padding. Sums of over 32 terms become a tree that stores every product first.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import on_cpu, take, times
from jaxfcg.nufft.stencil import Stencil

BLOCK = 4  # cells along each axis; the grid's sides must be multiples of this
_LENGTHS = (4, 8, 12, 16)  # of a list; LLVM does not vectorise a longer sum over a tile's cells
_LANES = 8  # nor one whose last side is not a multiple of this
_SURPLUS = 8  # adding one tile to another takes about as long as summing this many samples
_LEAST_ENTRIES = 1 << 17  # smaller problems gain less than the tables cost to compile
_MOST_BYTES = 1 << 28


def worthwhile(stencil: Stencil) -> bool:
    """Whether tables would be faster than a scatter, within a modest amount of memory."""
    count, cells, tile = len(stencil.corners), math.prod(stencil.shape), _tile(stencil.patch)
    tiles = min(count, cells / BLOCK ** len(tile)) + count / _LENGTHS[-1]
    numbers = tiles * (2 * math.prod(tile) + _LENGTHS[-1] * sum(tile))
    small = numbers * stencil.weights[0].dtype.itemsize <= _MOST_BYTES
    busy = count * math.prod(stencil.patch) >= max(_LEAST_ENTRIES, cells)
    return on_cpu() and len(tile) > 1 and small and busy


class _Lists(Pytree):
    """Lists of samples, padded to one length, with their weights along each axis of a tile."""

    samples: Int[Array, "lists length"]
    weights: list[Float[Array, "lists length side"]]

    def tiles(self, values: Complex[Array, " M"]) -> Complex[Array, "lists *tile"]:
        # In a loop over coils, XLA would otherwise store the weights' outer products beforehand.
        values, weights = lax.optimization_barrier((values, self.weights))
        axes = range(2, 2 + len(weights))
        factors = [
            jnp.expand_dims(w, [a for a in axes if a != axis])
            for axis, w in zip(axes, weights, strict=True)
        ]
        gathered = jnp.expand_dims(take(values, self.samples), axes)
        return times(gathered, reduce(jnp.multiply, factors)).sum(axis=1)


class Tables(Pytree):
    """The same map as `Stencil.spread`.

    Attributes:
        heads: An empty list, then one for each block that has samples.
        surplus: The samples for which those had no room.
        owners: The head that each list of `surplus` belongs to.
        rows: For each of the tiles that reach into a block, the head that it comes from.
    """

    heads: _Lists
    surplus: _Lists
    owners: Int[Array, " surplus"]
    rows: list[Int[Array, "*blocks 1"]]
    shape: tuple[int, ...] = static()

    @classmethod
    def of(cls, stencil: Stencil) -> Self:
        """Transpose a concrete stencil."""
        stencil = jax.device_get(stencil)
        blocks = tuple(n // BLOCK for n in stencil.shape)
        home, offsets = np.divmod(np.asarray(stencil.corners), BLOCK)
        keys = np.ravel_multi_index(tuple(home.T), blocks)
        counts = np.bincount(keys, minlength=math.prod(blocks))
        rows = (np.cumsum(counts > 0) * (counts > 0)).astype(np.int32).reshape(blocks)
        counts = np.append(0, counts[counts > 0])
        ends = np.cumsum(counts)

        def more(length: int) -> np.ndarray:
            return np.maximum(counts - 1, 0) // length

        length = min(_LENGTHS, key=lambda n: len(counts) * n + more(n).sum() * (n + _SURPLUS))
        extra = more(length)
        owners = np.repeat(np.arange(len(counts), dtype=np.int32), extra)
        turns = np.arange(len(owners)) - (np.cumsum(extra) - extra)[owners] + 1

        order = np.append(np.argsort(keys, kind="stable"), -1).astype(np.int32)
        weights = list(map(_aligned, stencil.weights, offsets.T, _tile(stencil.patch)))

        def lists(starts: np.ndarray, stops: np.ndarray) -> _Lists:
            places = starts[:, None] + np.arange(length)
            samples = order[np.where(places < stops[:, None], places, -1)]
            tables = np.maximum(samples, 0), [w.take(samples, axis=0) for w in weights]
            return _Lists(*jax.device_put(tables))

        starts = ends - counts
        heads, surplus = lists(starts, ends), lists(starts[owners] + turns * length, ends[owners])
        axes = tuple(range(len(blocks)))
        sources = [np.roll(rows, steps, axes)[..., None] for steps in _reach(_tile(stencil.patch))]
        return cls(heads, surplus, jax.device_put(owners), jax.device_put(sources), stencil.shape)

    def spread(self, samples: Complex[Array, " M"]) -> Complex[Array, "*shape"]:
        """Samples to the grid."""
        owned = self.heads.tiles(samples).at[self.owners]
        surplus = self.surplus.tiles(samples)
        tiles = owned.add(surplus, mode="promise_in_bounds", wrap_negative_indices=False)
        axes = tuple(range(len(self.shape)))
        # Blocks and their cells alternate in the result's axes, as they do in the grid's memory.
        numbers = lax.GatherDimensionNumbers(tuple(2 * a + 1 for a in axes), (0,), (0,))

        def share(steps: tuple[int, ...], rows: Array) -> Array:
            """What each block gets from the tile that starts this many blocks before it."""
            part = tiles[(slice(None), *(slice(BLOCK * s, BLOCK * (s + 1)) for s in steps))]
            return lax.gather(part, rows, numbers, (1, *part.shape[1:]), mode="promise_in_bounds")

        return reduce(jnp.add, map(share, _reach(tiles.shape[1:]), self.rows)).reshape(self.shape)


def _reach(tile: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The blocks of a tile, counted from its first."""
    return np.ndindex(*(side // BLOCK for side in tile))


def _tile(patch: tuple[int, ...]) -> tuple[int, ...]:
    """The whole blocks that hold a patch wherever in the first it starts, in cells."""
    units = [BLOCK] * (len(patch) - 1) + [_LANES]
    return tuple(-(-(w + BLOCK - 1) // unit) * unit for w, unit in zip(patch, units, strict=True))


def _aligned(weights: Array, offsets: np.ndarray, side: int) -> np.ndarray:
    """Each sample's weights at their place along a tile's side, then a row of zeros."""
    aligned = np.zeros((len(weights) + 1, side), weights.dtype)
    runs = np.lib.stride_tricks.sliding_window_view(
        aligned.ravel(), weights.shape[1], writeable=True
    )
    runs[np.arange(len(weights)) * side + offsets] = weights
    return aligned
