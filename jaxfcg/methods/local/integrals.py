"""Fourier transforms over the support: of 1, for the Gram matrix, and of the window."""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxfcg.core.pytree import Pytree, static
from jaxfcg.spaces import Space
from jaxfcg.special import chebyshev
from jaxfcg.special.bessel import jinc
from jaxfcg.special.quadrature import cis
from jaxfcg.windows import Window

UNIT_BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}  # its volume, by dimension


def overlap(space: Space, nu: list[Array]) -> Array:
    """The mean of exp(−2πi ν·s) over the support, from ν's components."""
    if not _is_round(space):
        return math.prod(_sinc_and_ball((np.pi * v) ** 2)[0] for v in nu)  # type: ignore[return-value]
    square = np.pi**2 * sum((v**2 for v in nu[1:]), nu[0] ** 2)
    return jinc(square) if space.ndim == 2 else _sinc_and_ball(square)[1]


def _sinc_and_ball(square: Array) -> tuple[Array, Array]:
    """sin x / x and 3(sin x − x cos x)/x³, smooth in `square` = x²."""
    small = square < 1
    x = jnp.sqrt(jnp.where(small, 1, square))
    near = jnp.where(small, square, 0)
    sinc = jnp.ones_like(x)
    ball = jnp.ones_like(x)
    for k in range(9, 0, -1):
        sinc = 1 - sinc * near * (1 / (2 * k * (2 * k + 1)))
        ball = 1 - ball * near * (1 / (2 * k * (2 * k + 3)))
    far = jnp.sin(x) / x
    return jnp.where(small, sinc, far), jnp.where(small, ball, 3 * (far - jnp.cos(x)) / x**2)


class Target(Pytree):
    """The mean of w(s) exp(−2πi ν·s) over the support, as a Chebyshev series for |ν| ≤ `reach`.

    Attributes:
        coefficients: For a box, where the transform is a product, a row for each axis. Else an
            array with all the axes.
        even: Whether the series is in ν², as it is for a symmetric window.
    """

    coefficients: list[Inexact[Array, " terms"]] | Inexact[Array, "..."]
    reach: float = static()
    even: bool = static()

    @classmethod
    def of(cls, space: Space, window: Window, reach: float, dtype: np.dtype) -> Self:
        """Interpolate it to about the rounding error of `dtype`."""
        turns = np.pi * reach
        even = window.symmetric
        terms = math.ceil((turns + (6 if dtype == np.float32 else 10) * turns ** (1 / 3)) + 2)
        terms = terms // 2 + 1 if even else terms
        t = np.polynomial.chebyshev.chebpts1(terms)
        nu = jnp.asarray(reach * (np.sqrt((t + 1) / 2) if even else t), dtype)
        inverse = np.linalg.inv(np.polynomial.chebyshev.chebvander(t, terms - 1)).astype(dtype)
        if not _is_round(space):
            factors = (window.along(axis) for axis in range(space.ndim))
            rows = jnp.array([w.integrals(nu, jnp.zeros(1, dtype), 1)[:, 0] for w in factors])
            return cls(list(rows @ inverse.T.astype(rows.dtype)), reach, even)

        points, weights = _ball_rule(space.ndim, 12 + math.ceil(turns), even)
        operands: list = [weights.astype(dtype), [0]]
        for axis, s in enumerate(points.astype(dtype), 1):
            waves = cis(-jnp.outer(nu, s))
            profile = window.along(axis - 1)(jnp.asarray(s) + 0.5)
            waves = (waves.real if even else waves) * profile[None, :]
            operands += [inverse.astype(waves.dtype) @ waves, [axis, 0]]
        return cls(jnp.einsum(*operands, list(range(1, space.ndim + 1))), reach, even)

    def __call__(self, nu: list[Float[Array, " n"]]) -> Inexact[Array, " n"]:
        """Its values, from ν's components."""
        c = self.coefficients
        ts = [2 * (v / self.reach) ** 2 - 1 if self.even else v / self.reach for v in nu]
        bases = [chebyshev.polynomials(t, len(c[0])).astype(c[0].dtype) for t in ts]
        if isinstance(c, list):
            return math.prod(map(jnp.matmul, c, bases))  # type: ignore[return-value]
        total = jnp.tensordot(c, bases.pop(), 1)
        for basis in reversed(bases):
            total = jnp.sum(total * jnp.expand_dims(basis, range(total.ndim - 2)), axis=-2)
        return total


def mean_square(space: Space, window: Window, dtype: np.dtype) -> Array:
    """The mean of w² over the support."""
    ndim = space.ndim if _is_round(space) else 1
    points, weights = _ball_rule(ndim, 16, False)
    x = jnp.asarray(np.broadcast_to(points, (space.ndim, len(weights))) + 0.5, dtype)
    squares = jnp.stack([window.along(axis)(row) ** 2 for axis, row in enumerate(x)])
    if _is_round(space):
        return squares.prod(axis=0) @ weights.astype(dtype)
    return jnp.prod(squares @ weights.astype(dtype))


def _ball_rule(ndim: int, order: int, even: bool) -> tuple[np.ndarray, np.ndarray]:
    """Points (d, n) and weights for the mean over the ball, split at the axes, where w may kink.

    For `even` integrands they cover one orthant.
    """
    x, w = np.polynomial.legendre.leggauss(order)
    angle = np.pi / 4 * (x + 1)
    if not even:
        angle = np.r_[-angle, angle]
        w = np.r_[w, w]
    grid = np.meshgrid(*[angle] * ndim, indexing="ij")
    weights = np.prod(np.meshgrid(*[w] * ndim, indexing="ij"), axis=0)
    points = []
    radius = np.full_like(weights, 0.5)
    for theta in grid:
        points.append((radius * np.sin(theta)).ravel())
        radius = radius * np.cos(theta)
        weights = weights * radius
    return np.array(points), np.ravel(weights) / np.sum(weights)


def _is_round(space: Space) -> bool:
    return space.support == "disc" and space.ndim > 1
