"""Long scatters, a short run at a time. On a CPU, fresh scratch memory costs more than the sums."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxfcg.core import loops
from jaxfcg.core.runtime import times

_ENTRIES = 1 << 15  # of one run's table


def add_in_runs(
    add: Callable[..., Array], total: Array, samples: Array, index: Array, factors: Array
) -> Array:
    """Fold `add(total, index, samples[:, None] * factors)` over runs of the samples."""
    count = min(max(_ENTRIES // factors.shape[1], 1), len(samples))

    def advance(total: Array, first: Array) -> tuple[Array, None]:
        # The last run starts early so as to be full, and skips the samples that it repeats.
        start = jnp.minimum(first, len(samples) - count)
        part, at, by = (
            lax.dynamic_slice_in_dim(a, start, count) for a in (samples, index, factors)
        )
        part = jnp.where(start + np.arange(count, dtype=np.int32) >= first, part, 0)
        return add(total, at, times(part[:, None], by)), None

    return loops.scan(advance, total, jnp.arange(0, len(samples), count, dtype=np.int32))[0]
