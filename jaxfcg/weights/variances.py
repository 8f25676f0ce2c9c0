"""How far the samples' inverse variances may bend the density weights.

Weights that follow the variances exactly give the least noise, but only a solver that converges
can afford them. One pass needs weights that integrate well, and any iteration slows down with
their range. So each is measured against the level at which the samples cover their part of the
band, and is kept within bounds of it.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxfcg.spaces import Problem
from jaxfcg.weights.sinc_squared import shared

_MOST = 10  # times the level: a better sample counts for no more
POOR = 0.01  # times the usual: in one pass, only a worse sample gives up its volume
_SAME = 1 / 64  # cycles: samples in a cell this wide are repeats


@jax.jit
def tempered(problem: Problem) -> Float[Array, " M"]:
    """The inverse variances with their peaks cut off, and a mean of one where not zero."""
    if problem.sample_weights is None:
        return problem.inverse_variances
    cut = jnp.minimum(problem.sample_weights, _MOST * _level(problem))
    return cut * (problem.unflagged.sum().astype(cut.dtype) / cut.sum())


@jax.jit
def for_one_pass(problem: Problem, weights: Float[Array, " M"]) -> Float[Array, " M"]:
    """Share volume by inverse variance among repeats, and take it from very poor samples."""
    inverse_variances = problem.inverse_variances
    typical = jnp.exp(
        jnp.mean(
            jnp.log(jnp.where(problem.unflagged, inverse_variances, 1)), where=problem.unflagged
        )
    )
    poor = POOR * jnp.minimum(typical, _level(problem))
    weights = shared(problem, weights, jnp.minimum(inverse_variances / poor, 1))
    cells = jnp.round(lax.stop_gradient(problem.freqs) / _SAME)
    group = jnp.unique(cells, axis=0, size=len(cells), return_inverse=True)[1].ravel()
    size = jnp.abs(weights)
    total, trusted = (
        jnp.zeros_like(v).at[group].add(v)[group] for v in (size, size * inverse_variances)
    )
    return weights * (inverse_variances * total / jnp.where(trusted > 0, trusted, 1))


def _level(problem: Problem) -> Float[Array, ""]:
    """The median, over the modes that have a sample, of the best one's inverse variance."""
    modes = jnp.round(problem.freqs).astype(jnp.int32).T
    cells = tuple(l % n for l, n in zip(modes, problem.lattice, strict=True))
    best = (
        jnp.zeros(problem.lattice, problem.freqs.dtype)
        .at[cells]
        .max(problem.inverse_variances)
        .ravel()
    )
    return jnp.sort(best)[-1 - jnp.count_nonzero(best) // 2]
