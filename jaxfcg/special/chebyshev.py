"""Chebyshev polynomials."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def polynomials(t: Float[Array, "*points"], terms: int) -> Float[Array, "terms *points"]:
    """T₀(t) to T_{terms − 1}(t), doubling their number each time: T_{n+k} = 2 T_n T_k − T_{n−k}."""
    rows = jnp.stack([jnp.ones_like(t), t])
    while len(rows) < terms:
        new = min(len(rows) - 1, terms - len(rows))
        rows = jnp.concatenate([rows, 2 * rows[-1:] * rows[1 : new + 1] - rows[-2::-1][:new]])
    return rows


def series(coefficients: Array | np.ndarray, t: Float[Array, "*points"]) -> Float[Array, "*points"]:
    """Σ_k c_k T_k(t), by Clenshaw's recurrence, which XLA fuses into one loop."""
    c = coefficients.astype(t.dtype)
    last, before = jnp.zeros_like(t), jnp.zeros_like(t)
    for k in range(len(c) - 1, 0, -1):
        last, before = c[k] + 2 * t * last - before, last
    return c[0] + t * last - before
