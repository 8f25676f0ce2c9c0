"""Norms that neither overflow nor underflow."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxfcg.core.runtime import times


def magnitude(x: Array) -> Float[Array, ""]:
    """A power of two near the largest entry (1 for zeros): dividing by it is exact."""
    x = lax.stop_gradient(x)
    largest = jnp.max(jnp.maximum(jnp.abs(x.real), jnp.abs(x.imag)))
    exponent = jnp.where(largest > 0, jnp.frexp(largest)[1] - 1, 0)
    limit = jnp.finfo(largest.dtype).maxexp - 2
    return jnp.ldexp(jnp.ones_like(largest), jnp.clip(exponent, -limit, limit))


def inner(a: Array, b: Array) -> Float[Array, ""]:
    """The real part of Σ conj(a)·b."""
    return jnp.sum(a.real * b.real + a.imag * b.imag)


def relative_norm(error: Array, reference: Array) -> Float[Array, ""]:
    """‖error‖ / ‖reference‖, and 0 with a finite gradient where either vanishes."""
    unit = 1 / magnitude(reference)
    top, bottom = (inner(x, x) for x in (times(error, unit), times(reference, unit)))
    vanishes = (top == 0) | (bottom == 0)
    ratio = jnp.where(vanishes, 1, top) / jnp.where(vanishes, 1, bottom)
    return jnp.where(vanishes, 0, jnp.sqrt(ratio))


def squares(x: Array) -> Array:
    """|x|², with a derivative at 0."""
    return x.real**2 + x.imag**2
