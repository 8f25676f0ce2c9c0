"""Patterns for studies on a `Box`: (2n + 1)^d samples that reach n cycles along each axis."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxfcg import sampling


def jittered(ndim: int, key: Array, n: int, jitter: Array) -> Array:
    """A lattice whose nodes move independently."""
    return sampling.jittered((n,) * ndim, jitter, key)


def product(ndim: int, key: Array, n: int, jitter: Array) -> Array:
    """A product of jittered axes."""
    axes = jax.vmap(partial(sampling.jittered, n, jitter))(jax.random.split(key, ndim))
    return jnp.stack(jnp.meshgrid(*axes, indexing="ij"), axis=-1)


def log(ndim: int, key: Array, n: int, jitter: Array) -> Array:
    """A product of logarithmic axes."""
    return jnp.stack(jnp.meshgrid(*[sampling.logarithmic(n)] * ndim, indexing="ij"), axis=-1)


def random(ndim: int, key: Array, n: int, jitter: Array) -> Array:
    """Independent and uniform."""
    return (jax.random.uniform(key, ((2 * n + 1) ** ndim, ndim)) - 0.5) * (2 * n + 1)


PATTERNS: dict[int, dict[str, Callable]] = {
    ndim: {f.__name__: partial(f, ndim) for f in (jittered, product, log, random)}
    for ndim in (2, 3)
}
