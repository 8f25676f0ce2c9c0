"""The paper's jump function: filter the samples so that each jump becomes a bump, then solve."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from jaxfcg import inputs, operators, planning
from jaxfcg.core import checks
from jaxfcg.edges import samples, width
from jaxfcg.planning import Plan
from jaxfcg.solvers.scaling import magnitude
from jaxfcg.special.quadrature import fourier_integrals

Bump = Callable[[Array], Array]

_BUMP_REACH = 4.0


def jump_function(
    plan: Plan,
    data: ArrayLike,
    epsilon: float | Array | None = None,
    x: ArrayLike | None = None,
    *,
    bump: Bump | None = None,
) -> Complex[Array, "..."]:
    """Σ_k J_k h((x − ξ_k)/ε): a bump at each jump ξ_k, as high as the jump J_k.

    The plan's method is applied to 2πiλ ε ĥ(λε) f̂(λ). Where f is smooth the result is not zero
    but ε ĥ(0) f′(x). It runs under `jit`, `vmap` and `grad`, in ε as in the data.

    On an image there is one jump function for each axis, averaged by h across the other axes.

    Args:
        plan: Of any method.
        data: Shape (*batch, *samples).
        epsilon: ε, as a fraction of the interval or of the image's longest side. Left out, it
            follows the highest frequency.
        x: Where to evaluate the result, if not on `plan.space.points`.
        bump: h, written in `jax.numpy`, if not exp(−5x²). It must have h(0) = 1, vanish beyond
            ±4, and be smooth except at multiples of 1/8.

    Returns:
        Shape (*batch, *points) in 1D, and (*batch, d, *points) in d dimensions.

    Examples:
        >>> freqs = sampling.jittered(64)
        >>> p = plan(freqs, Interval(m=64))
        >>> bumps = jump_function(p, signals.example2.samples(freqs), x=[0.125, 0.1875, 0.25])
        >>> [round(abs(float(b)), 1) for b in bumps.real]
        [1.5, 0.0, 1.5]
    """
    shape = planning.check_plan(plan).sample_shape
    data = inputs.batch_of("data", data, shape, plan.dtype, "the samples in freqs")
    if plan.sample_weights is not None:
        data = jnp.where(jnp.broadcast_to(plan.sample_weights > 0, data.shape), data, 0)
    checks.finite("data", data, "remove those samples, or flag them with sample_weights=0")
    _check_band(plan)
    epsilon = width.default_epsilon(plan) if epsilon is None else _checked_epsilon(epsilon)
    u, transform = plan.problem.freqs, _gaussian if bump is None else _transform_of(bump)
    stretch = max(plan.space.fov) / np.array([plan.space.fov])
    nu = u * stretch.astype(u.dtype) * jnp.asarray(epsilon, u.dtype)
    filtered = _filtered(data, nu, transform(nu), transform(jnp.zeros(1, u.dtype)), len(shape))
    if x is None:
        return planning.reconstruct(plan, filtered)
    return operators.evaluate(plan, planning.coefficients(plan, filtered), x)


def edge_map(
    plan: Plan,
    data: ArrayLike,
    epsilon: float | Array | None = None,
    x: ArrayLike | None = None,
    *,
    bump: Bump | None = None,
) -> Float[Array, "..."]:
    """The magnitude of `jump_function` over the axes, of shape (*batch, *points).

    Its ridges follow the edges. With the default bump their height is the jump's, whichever way
    the edge runs.
    """
    parts = jump_function(plan, data, epsilon, x, bump=bump)
    if plan.space.ndim == 1:
        return jnp.abs(parts)
    unit = magnitude(parts)
    squares = jnp.sum(jnp.abs(parts / unit) ** 2, axis=np.ndim(data) - len(plan.sample_shape))
    return jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares))) * unit


@jax.jit(static_argnums=4)
def _filtered(data: Array, nu: Array, spectrum: Array, area: Array, axes: int) -> Array:
    """The samples of each axis's jump function. `spectrum` is ĥ(ν) and `area` is ĥ(0)."""
    ndim, batch = nu.shape[1], data.ndim - axes
    factors = 2j * jnp.pi * nu.T * (spectrum.prod(axis=1) / area[0] ** (ndim - 1))[None]
    factors = factors.reshape((1,) * batch + (ndim, *data.shape[batch:]))
    filtered = factors * jnp.expand_dims(data, batch)
    return filtered.squeeze(batch) if ndim == 1 else filtered


def _gaussian(nu: Array) -> Array:
    """ĥ for h(x) = exp(−5x²)."""
    return (np.pi / 5) ** 0.5 * jnp.exp(-(np.pi**2) / 5 * nu**2)


def _transform_of(bump: Bump) -> Callable[[Array], Array]:
    """ĥ, by quadrature."""
    if not callable(bump):
        raise TypeError(f"bump must be a function, such as lambda x: jnp.exp(-x**4); got {bump!r}")
    probes = jnp.broadcast_to(bump(jnp.array([0.0, -_BUMP_REACH, _BUMP_REACH])), 3)
    if not checks.is_traced(probes) and not np.allclose(probes, [1, 0, 0], rtol=0, atol=1e-3):
        raise ValueError(
            f"bump must be 1 at 0 and vanish from ±{_BUMP_REACH:g} on, but there it is "
            f"{np.asarray(probes).tolist()}; rescale it, and set its width by epsilon"
        )

    def transform(nu: Array) -> Array:
        origin, bounds = jnp.zeros(1, nu.dtype), (-_BUMP_REACH, _BUMP_REACH)
        return fourier_integrals(bump, nu.ravel(), origin, bounds, panels=64).reshape(nu.shape)

    return transform


def _checked_epsilon(epsilon: float | Array) -> float | Array:
    epsilon = checks.scalar("epsilon", epsilon, above=0)
    if not checks.is_traced(epsilon) and epsilon >= 1:
        raise ValueError(
            f"epsilon is a fraction of the domain, so it must be below 1, got {float(epsilon):g}; "
            "divide a width by the domain's length, or one in pixels by their number"
        )
    return epsilon


def _check_band(plan: Plan) -> None:
    problem = plan.problem
    if checks.is_traced(problem.freqs, problem.sample_weights):
        return
    u = np.asarray(problem.freqs)
    if problem.sample_weights is not None:
        u = u[np.asarray(problem.sample_weights) > 0]
    reach = np.abs(u).max(axis=0).min()
    modes = min(plan.space.modes(plan.space.shape)) // 2
    least = samples.LEAST_BAND if plan.space.ndim == 1 else 2
    if min(reach, modes) >= least and len(u) >= 12:
        return
    raise ValueError(
        f"jumps show at high frequency: it takes 12 or more samples, and both they and the "
        f"space's modes must reach {least:g} cycles per domain along every axis. Here {len(u)} "
        f"samples reach {reach:.3g} and the modes {modes}; sample higher frequencies, enlarge the "
        "space, or check the units of freqs"
    )
