"""The noise level, from the data alone. Each estimate errs upwards where it is not exact."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxfcg.core import linalg, loops
from jaxfcg.core.runtime import times
from jaxfcg.fourier import Operator
from jaxfcg.solvers.scaling import inner, squares
from jaxfcg.spaces import Problem

_STEPS = 36
_SPENT = 0.02  # the share of pure noise that must be left unfitted for a ratio to mean anything
_REDUNDANT = 0.1  # the share that shows the samples to be closer than any image needs
_DEAD = 1e-7  # the energy of a combination of channels, relative to the strongest


def from_redundancy(
    problem: Problem, operator: Operator, y: Complex[Array, "... M"], weights: Float[Array, " M"]
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """σ, and whether the samples are close enough together for it to be more than a bound.

    Conjugate gradients fit the outer samples of a weak combination of the channels. The same
    steps are taken on noise of unit variance, and σ is the ratio of what the two have left.
    """
    inverse_variances = problem.inverse_variances
    outer = _outer(problem)
    weights = jnp.where(outer, weights, 0)
    inverse_variances = jnp.where(outer, inverse_variances, 0)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(inverse_variances))).astype(
        y.dtype
    )
    probe = times(jnp.asarray(phases), jax.lax.rsqrt(jnp.where(outer, inverse_variances, 1)))

    def left(residuals: Array) -> Array:
        return jnp.sum(squares(residuals) * inverse_variances[None], axis=1)

    def advance(carry: tuple) -> tuple:
        steps, residuals, directions, size, variance = carry
        slopes = jax.vmap(lambda r: operator.adjoint(times(r, weights)))(residuals)
        new = inner(slopes[0], slopes[0]) + jnp.finfo(size.dtype).tiny
        directions = slopes + times(directions, new / size)
        images = jax.vmap(operator.forward)(directions)
        curvature = inner(images[0], times(images[0], weights))
        residuals = residuals - times(images, jnp.where(curvature > 0, new / curvature, 0))
        data, noise = left(residuals)
        ratio = jnp.where(noise > _SPENT * whole, data / noise, jnp.inf)
        return steps + 1, residuals, directions, new, jnp.minimum(variance, ratio)

    start = jnp.stack([_weak(y.reshape(-1, len(inverse_variances)), inverse_variances), probe])
    energy, whole = left(start)
    directions = jnp.zeros_like(jax.eval_shape(jax.vmap(operator.adjoint), start))
    _, residuals, _, _, variance = loops.while_loop(
        lambda carry: (carry[0] < _STEPS) & (left(carry[1])[1] > _SPENT * whole),
        advance,
        (0, start, directions, jnp.ones_like(whole), energy / whole),
    )
    return jnp.sqrt(variance), left(residuals)[1] > _REDUNDANT * whole


def from_residual(
    residual: Complex[Array, "... M"], weights: Float[Array, " M"], variances: Float[Array, " M"]
) -> Float[Array, ""]:
    """σ, from what a fit leaves: noise, and what the model cannot explain.

    The latter gathers at the centre, so this is a mean of magnitudes over k-space's area.
    """
    sizes = jnp.sqrt(squares(residual).reshape(-1, len(weights)) / variances[None]) @ weights
    live = jnp.maximum(jnp.sum(sizes > _DEAD**0.5 * sizes.max()), 1).astype(sizes.dtype)
    return sizes.sum() / (live * weights.sum()) * (2 / np.pi**0.5)


def from_image(image: Array, ndim: int, covered: Float[Array, ""]) -> Float[Array, ""]:
    """σ, from the finest detail in an image that fits the data exactly.

    The image has the data's norm, and the samples cover this share of its modes. A prior gathers
    the noise into about that share of the coefficients, so the median is taken among the largest.
    The coefficients are the pixels or their differences, whichever are the sparser.
    """
    detail = image
    for axis in range(-ndim, 0):
        detail = jnp.diff(detail, axis=axis) * 0.5**0.5 if image.shape[axis] > 1 else detail
    medians = [jnp.quantile(squares(each), 1 - covered / 2) for each in (image, detail)]
    return jnp.sqrt(jnp.minimum(*medians) / np.log(2).item())


def _outer(problem: Problem) -> Bool[Array, " M"]:
    """The outermost quarter of the samples, or half if they are few."""
    freqs = problem.freqs
    count = problem.unflagged.sum()
    radii = jnp.sum((freqs / np.array([problem.space.shape], freqs.dtype)) ** 2, axis=1)
    radii = jnp.where(problem.unflagged, radii, -1)
    wanted = jnp.maximum(count // 4, jnp.minimum((count + 1) // 2, 2048))
    return radii >= jnp.sort(radii)[-wanted]


def _weak(
    y: Complex[Array, "channels M"], inverse_variances: Float[Array, " M"]
) -> Complex[Array, " M"]:
    """A principal combination a third of the way up: it has little signal, yet the usual noise."""
    if len(y) == 1:
        return y[0]
    u, energies, _ = linalg.svd(times(y, inverse_variances[None]) @ y.conj().T)
    live = jnp.maximum(jnp.sum(energies > _DEAD * energies[0]), 1)
    return u[:, live - 1 - live // 3].conj() @ y
