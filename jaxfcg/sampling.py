"""Sampling patterns, in cycles per interval or per field of view."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxfcg.core import checks

__all__ = ["cartesian", "jittered", "logarithmic", "radial", "spiral"]


def jittered(
    n: int | tuple[int, ...], theta: float | Array = 0.25, key: Any = 0
) -> Float[Array, "..."]:
    """λ_k = k + τ_k for |k| ≤ n, with τ_k uniform on [−θ, θ].

    An n for each axis gives a lattice, of shape (2n₀ + 1, …, d), whose nodes move independently.
    `key` is a JAX random key or an integer seed.

    Examples:
        >>> jittered(2, theta=0.0).tolist()
        [-2.0, -1.0, 0.0, 1.0, 2.0]
    """
    if isinstance(n, tuple | list):
        nodes = cartesian(tuple(2 * checks.count("n", each) + 1 for each in n))
    else:
        n = checks.count("n", n)
        nodes = jnp.arange(-n, n + 1, dtype=float)
    theta = checks.scalar("theta", theta, least=0)
    key = jnp.asarray(key)
    if key.ndim == 0 and jnp.issubdtype(key.dtype, jnp.integer):
        key = jax.random.key(key)
    return nodes + theta * jax.random.uniform(key, nodes.shape, minval=-1, maxval=1)


def logarithmic(n: int, v: float | Array = 1.0) -> Float[Array, " 2*n+1"]:
    """n frequencies spaced logarithmically from 10^−v to n, their negatives, and zero."""
    n = checks.count("n", n, 2)
    v = checks.scalar("v", v, above=0)
    half = jnp.logspace(-v, np.log10(n), n)
    return jnp.concatenate([-half[::-1], jnp.zeros(1, half.dtype), half])


def cartesian(shape: tuple[int, ...]) -> Float[Array, "*shape d"]:
    """The frequencies of the centred FFT of an image of this shape."""
    axes = [np.arange(n, dtype=float) - n // 2 for n in (checks.count("shape", n) for n in shape)]
    return jnp.asarray(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))


def radial(size: int, spokes: int | None = None) -> Float[Array, "spokes 2*size 2"]:
    """Golden-angle spokes for a `size`² image, sampled every half cycle.

    Left out, `spokes` is the number that meets the Nyquist rate at the rim, π/2 · `size`.
    """
    size = checks.count("size", size)
    spokes = int(np.pi * size / 2) + 1 if spokes is None else checks.count("spokes", spokes)
    golden_ratio = (1 + np.sqrt(5)) / 2
    return _polar(
        np.arange(-size, size)[None] / 2, np.arange(spokes)[:, None] * np.pi / golden_ratio
    )


def spiral(size: int, arms: int = 16, oversampling: float = 1.2) -> Float[Array, "arms samples 2"]:
    """Archimedean arms for a `size`² image, sampled every half cycle along each.

    Neighbouring arms pass 1/`oversampling` cycles apart.
    """
    size = checks.count("size", size)
    arms = checks.count("arms", arms)
    pitch = arms / (2 * np.pi * checks.scalar("oversampling", oversampling, above=0))
    angle = np.linspace(0, size / 2 / pitch, 1 << 16)
    length = pitch / 2 * (angle * np.hypot(1, angle) + np.arcsinh(angle))
    angle = np.interp(np.arange(0, length[-1], 0.5), length, angle)[None]
    return _polar(pitch * angle, angle + 2 * np.pi * np.arange(arms)[:, None] / arms)


def _polar(radius: np.ndarray, angle: np.ndarray) -> Array:
    return jnp.asarray(np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1))
