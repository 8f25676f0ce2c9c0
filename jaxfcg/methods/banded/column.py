"""One column of D: a small least-squares problem, with a ridge in proportion to its matrix."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Inexact

from jaxfcg.core.linalg import solve_positive
from jaxfcg.solvers.dense import lstsq
from jaxfcg.solvers.scaling import squares


def by_lstsq(
    a: Inexact[Array, "K k"],
    target: Inexact[Array, " K"],
    inside: Bool[Array, " k"],
    guess: Inexact[Array, " k"],
    ridge: Array,
) -> Inexact[Array, " k"]:
    """The d, zero where not `inside`, that minimises ‖Ad − target‖² + ridge²‖A‖²/k ‖d − guess‖²."""
    a = jnp.where(inside[None, :], a, 0)
    size = _mean(jnp.sum(squares(a)), inside)
    return guess + lstsq(a, target - a @ guess, ridge * jnp.sqrt(size))


def by_cholesky(
    gram: Inexact[Array, "k k"],
    product: Inexact[Array, " k"],
    inside: Bool[Array, " k"],
    guess: Inexact[Array, " k"],
    ridge: Array,
) -> Inexact[Array, " k"]:
    """The same d, from A*A and A*·target."""
    gram = jnp.where(inside[:, None] & inside[None, :], gram, 0)
    shift = ridge**2 * _mean(jnp.trace(gram).real, inside)
    matrix = gram + shift * jnp.eye(len(gram), dtype=ridge.dtype)
    return solve_positive(matrix, jnp.where(inside, product, 0) + shift * guess)


def _mean(total: Array, inside: Array) -> Array:
    return jnp.where(total > 0, total / inside.sum().astype(total.dtype), 1)
