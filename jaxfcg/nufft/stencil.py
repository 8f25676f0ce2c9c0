"""Moving values between samples and a periodic grid, one small patch a sample.

Shapes depend on the number of samples alone, so the frequencies may be traced.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxfcg.core import loops
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import common_dtype, on_cpu, times

_CHUNK = 1 << 19  # patch entries in flight at once: about what the cache holds
_WIDE = 1 << 25  # the same on an accelerator, where only memory limits them


def position(
    freqs: Float[Array, " M"], residue: Array | float, cells_per_cycle: float, width: float
) -> tuple[Int[Array, " M"], Float[Array, " M"]]:
    """The first node within `width`/2 cells of each sample, and how far past that reach it lies.

    `freqs + residue` is multiplied in two parts, the larger exactly, so that the offset keeps full
    precision however far the sample is from the origin.
    """
    info = jnp.finfo(freqs.dtype)
    bits = info.nmant // 2
    coarse = lax.reduce_precision(lax.stop_gradient(freqs), info.nexp, bits)
    mantissa, exponent = math.frexp(cells_per_cycle)
    ratio = math.ldexp(round(mantissa * 2**bits), exponent - bits)
    whole = jnp.floor(coarse * ratio)
    fine = coarse * (cells_per_cycle - ratio) + (freqs - coarse + residue) * cells_per_cycle
    edge = (coarse * ratio - whole) + fine - width / 2
    first = jnp.ceil(edge)
    return whole.astype(jnp.int32) + first.astype(jnp.int32), first - edge


class Stencil(Pytree):
    """Each sample's patch: its first cell, and weights that are a product over the axes."""

    corners: Int[Array, "M d"]
    weights: tuple[Inexact[Array, "M width"], ...]
    shape: tuple[int, ...] = static()

    @classmethod
    def of(cls, axes: Sequence[tuple[Array, Array]], shape: tuple[int, ...]) -> Self:
        """Build from each axis's first nodes and weights."""
        corners = jnp.stack([first % n for (first, _), n in zip(axes, shape, strict=True)], axis=1)
        # Without the barrier XLA evaluates the kernel anew for every entry of a patch.
        return cls(corners, lax.optimization_barrier(tuple(w for _, w in axes)), shape)

    @property
    def patch(self) -> tuple[int, ...]:
        """The shape of one sample's patch."""
        return tuple(w.shape[1] for w in self.weights)

    def interpolate(self, grid: Inexact[Array, "*shape"]) -> Inexact[Array, " M"]:
        """The weighted sum of each sample's patch."""
        # Wrapping by a gather would be fused into the interpolation, and repeated for each patch.
        padded = jnp.pad(grid, [(0, w - 1) for w in self.patch], mode="wrap")
        axes = tuple(range(grid.ndim))
        numbers = lax.GatherDimensionNumbers(tuple(a + 1 for a in axes), (), axes)

        def gather(part: Stencil) -> Array:
            total = lax.gather(padded, part.corners, numbers, self.patch, mode="promise_in_bounds")
            for axis in axes:
                w = jnp.expand_dims(part.weights[axis], range(2, total.ndim))
                # XLA fuses the gather with its first product only if that reads it once.
                total = (times(total, w) if axis else total * w.astype(total.dtype)).sum(axis=1)
            return total

        count, starts = self._runs(12 * _CHUNK)
        if len(starts) == 1:
            return gather(self)

        def fill(samples: Array, start: Array) -> tuple[Array, None]:
            part = gather(_run(self, start, count))
            return lax.dynamic_update_slice_in_dim(samples, part, start, 0), None

        empty = jnp.zeros(len(self.corners), common_dtype(grid, *self.weights))
        return loops.scan(fill, empty, starts)[0]

    def spread(self, samples: Inexact[Array, " M"]) -> Inexact[Array, "*shape"]:
        """The transpose of `interpolate`, as a scatter of each row of each patch.

        On a CPU that is twice as fast as one of whole patches, if the rows hold 4 or 8 cells.
        """
        *sides, width = self.patch
        length = -(-width // 4) * 4 if on_cpu() and width <= 8 else width
        padded = tuple(n + w - 1 for n, w in zip(self.shape, (*sides, length), strict=True))
        numbers = lax.ScatterDimensionNumbers((1,), (0,), (0, 1))

        def scatter(grid: Array, stencil: Stencil, values: Array) -> Array:
            *weights, last = stencil.weights
            cells = times(values[:, None], jnp.pad(last, [(0, 0), (0, length - width)]))
            rows, factors = jnp.zeros((len(values), 1), np.int32), jnp.ones_like(last[:, :1])
            for axis, w in enumerate(weights):
                reached = stencil.corners[:, axis, None] + np.arange(w.shape[1], dtype="i4")[None]
                rows = (rows[:, :, None] * padded[axis] + reached[:, None]).reshape(len(w), -1)
                factors = (factors[:, :, None] * w[:, None]).reshape(len(w), -1)
            places = jnp.stack(jnp.broadcast_arrays(rows, stencil.corners[:, -1:]), -1)
            terms = times(lax.optimization_barrier(cells)[:, None], factors[:, :, None])
            flat = places.reshape(-1, 2), terms.reshape(-1, length)
            return lax.scatter_add(grid, *flat, numbers, mode="promise_in_bounds")

        def add(grid: Array, run: tuple[Array, Array]) -> tuple[Array, None]:
            start, repeated = run
            stencil, values = _run((self, samples), start, count)
            fresh = np.arange(count, dtype=np.int32) >= repeated
            return scatter(grid, stencil, jnp.where(fresh, values, 0)), None

        count, starts = self._runs(_CHUNK)
        grid = jnp.zeros((math.prod(padded[:-1]), padded[-1]), common_dtype(samples, *self.weights))
        if len(starts) == 1:
            grid = scatter(grid, self, samples)
        else:
            repeats = np.arange(len(starts), dtype=np.int32) * count - starts
            grid, _ = loops.scan(add, grid, (starts, repeats))
        return _fold(grid.reshape(padded), self.shape)

    def _runs(self, entries: int) -> tuple[int, np.ndarray]:
        """The length of runs of samples, and their starts. The last starts early, to be full.

        Padding would copy the stencil, and fresh memory costs more than the arithmetic.
        """
        samples = len(self.corners)
        runs = max(-(-samples * math.prod(self.patch) // (entries if on_cpu() else _WIDE)), 1)
        count = -(-samples // runs)
        return count, np.minimum(np.arange(runs, dtype=np.int32) * count, samples - count)


def _run(tree: Any, start: Array, count: int) -> Any:
    cut = partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda leaf: cut(leaf, start, count), tree)


def _fold(padded: Array, shape: tuple[int, ...]) -> Array:
    """Add what lies past the grid's end to its start."""
    for axis, n in enumerate(shape):
        before = (slice(None),) * axis
        for start in range(n, padded.shape[axis], n):
            spill = padded[(*before, slice(start, start + n))]
            padded = lax.dynamic_update_slice_in_dim(
                padded, padded[(*before, slice(spill.shape[axis]))] + spill, np.int32(0), axis
            )
    return padded[tuple(slice(n) for n in shape)]
