"""Trapezoidal weights: centred differences of the frequencies."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxfcg.spaces import Problem


@jax.jit
def trapezoid_weights(problem: Problem) -> Array:
    """`numpy.gradient` of the distinct frequencies in order, shared equally among repeats."""
    if problem.space.ndim != 1:
        raise ValueError('"trapezoid" weights are for one dimension; use "voronoi" or "optimal"')
    u, live = problem.freqs[:, 0], problem.unflagged
    keys = jax.lax.stop_gradient(jnp.where(live, u, jnp.inf))
    order = jnp.argsort(keys)
    first, past = (jnp.searchsorted(keys[order], keys, side) for side in ("left", "right"))
    has_below, has_above = first > 0, past < live.sum()
    below = jnp.where(has_below, u - u[order[first - 1]], 0)
    above = jnp.where(has_above, u[order[jnp.minimum(past, len(u) - 1)]] - u, 0)
    width = jnp.where(has_below & has_above, (below + above) / 2, below + above)
    width = jnp.where(has_below | has_above, width, 1)
    return jnp.where(live, width / (past - first).astype(u.dtype), 0)
