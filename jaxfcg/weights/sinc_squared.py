"""The optimal diagonal: minimising ‖A* diag(α) A − I‖_F gives Σ_j sinc²(u_i − u_j) α_j = 1."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxfcg.core import checks, loops
from jaxfcg.nufft.kernel import choose_kernel
from jaxfcg.nufft.toeplitz import Lags
from jaxfcg.solvers.scaling import squares
from jaxfcg.spaces import Problem, interval
from jaxfcg.special.quadrature import sincs_between

_STEPS = 10
_FEW = 6  # in a large volume, where more take most of the set-up and change little
_OVER_RELAXATION = 1.8  # in 2D and 3D, the divisor's power in the middle steps; below 2
# By dimension: the patch entries in a transform, above which all steps but the last are rough.
# In 3D the cells of its grid count too.
_COSTLY = 3e6, 3e7, 3e7
_ROUGH = 1e-2, 1.25  # their tolerance and oversampling


def optimal_weights(problem: Problem) -> Array:
    """Iterate α ← α / (sinc² ∗ α), which stays positive and has true scale from the first step."""
    plain = problem.stack is None and not problem.frames and problem.space.ndim > 1
    plain = plain and not _few(problem)
    if not plain or checks.is_traced(problem) or _costly(problem):
        return _in_one_program(problem)
    # Taken apart, most of the compiled code serves again for the Toeplitz kernel and the transform.
    lags = _lags(problem, problem.tolerance, 2.0)
    inverse_variances = problem.sample_weights
    if checks.is_traced(lags):  # a concrete problem inside `jit`
        return _in_one_program(problem)
    live = (
        np.ones(len(problem.freqs))
        if inverse_variances is None
        else np.asarray(inverse_variances) > 0
    )
    weights: Any = live.astype(problem.freqs.dtype)
    for power in np.array(_powers(problem), weights.dtype):
        weights = _from_sums(lags, lags.sums(weights), weights, power)
    return weights


@jax.jit
def _in_one_program(problem: Problem) -> Array:
    if problem.frames:
        return lax.map(optimal_weights, problem.by_frame()).ravel()
    weights = problem.unflagged.astype(problem.freqs.dtype)
    powers = _powers(problem)
    if problem.stack is not None and problem.sample_weights is None:  # every step factors
        plane, across = problem.unstacked()
        planes = _iterate(_between_planes(across), jnp.ones(len(across), weights.dtype), powers)
        return problem.stack.join(jnp.outer(planes, optimal_weights(plane)))
    exact = _convolution(problem, problem.tolerance, 2.0)
    if not _costly(problem):
        return _iterate(exact, weights, powers)
    rough = _convolution(problem, *_ROUGH)
    if (
        problem.space.ndim == 3 and problem.tolerance >= 1e-4
    ):  # an exact step would take half of the time
        return _iterate(rough, weights, powers[: _FEW - 1] + powers[-1:])
    return _iterate(exact, _iterate(rough, weights, powers[:-1]), powers[-1:])


@jax.jit
def shared(problem: Problem, weights: Array, shares: Array) -> Array:
    """Share out the weight in each neighbourhood in these proportions, keeping its total."""
    if problem.frames:
        rows = (v.reshape(*problem.frames, -1) for v in (weights, shares))
        return lax.map(lambda each: shared(*each), (problem.by_frame(), *rows)).ravel()
    convolve = _convolution(problem, problem.tolerance, 2.0)
    size = jnp.abs(weights)
    own = jnp.stack([size, size * shares])
    total, trusted = jnp.maximum(lax.map(convolve, own), own / 2)
    return weights * shares * total / jnp.where(trusted > 0, trusted, 1)


def _powers(problem: Problem) -> list[float]:
    return [1.0, *[_OVER_RELAXATION if problem.space.ndim > 1 else 1.0] * (_STEPS - 2), 1.0]


def _few(problem: Problem) -> bool:
    """Whether sinc² is held as a matrix."""
    return not problem.space.periodic and len(problem.freqs) ** 2 <= interval.MOST_DENSE


def _costly(problem: Problem) -> bool:
    if _few(problem):
        return False
    samples, ndim = problem.freqs.shape
    entries = samples * choose_kernel(problem.tolerance, 2.0, ndim).width ** ndim
    return entries + math.prod(problem.lattice) * 4**ndim * (ndim == 3) >= _COSTLY[ndim - 1]


def _iterate(convolve: Callable[[Array], Array], weights: Array, powers: list[float]) -> Array:
    def step(weights: Array, power: Array) -> tuple[Array, None]:
        return _divided(weights, convolve(weights), power), None

    return loops.scan(step, weights, jnp.array(powers, weights.dtype))[0]


@jax.jit
def _from_sums(lags: Lags, sums: Array, weights: Array, power: Array) -> Array:
    return _divided(weights, lags.at_samples(sums), power)


def _divided(weights: Array, density: Array, power: Array) -> Array:
    # The exact sum is at least the sample's own weight; the floor only guards against error.
    return weights / jnp.where(weights > 0, jnp.maximum(density, weights / 2), 1) ** power


def _convolution(problem: Problem, tolerance: float, oversampling: float) -> Callable:
    if _few(problem):
        matrix = math.prod(sincs_between(u) for u in problem.freqs.T) ** 2
        return lambda weights: matrix @ weights
    if (stack := problem.stack) is not None:
        plane, across = problem.unstacked()
        within = _convolution(plane, tolerance, oversampling)
        between = _between_planes(across)
        return lambda weights: stack.join(between(lax.map(within, stack.split(weights))))
    return _lags(problem, tolerance, oversampling).sinc_squared


def _lags(problem: Problem, tolerance: float, oversampling: float) -> Lags:
    return Lags.of(
        problem.freqs,
        problem.lattice,
        tolerance,
        residue=problem.residue,
        oversampling=oversampling,
        engine=problem.engine,
    )


def _between_planes(across: Array) -> Callable[[Array], Array]:
    """The factor of sinc² that lies along a stack's axis."""
    sinc = jnp.matmul(across, across.conj().T, precision="highest")
    return lambda weights: jnp.matmul(squares(sinc), weights, precision="highest")
