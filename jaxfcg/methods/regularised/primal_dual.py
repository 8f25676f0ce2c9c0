"""Primal-dual steps on ‖Az − y‖²/2 + λR(z), with the density weights D as the dual step sizes.

    v ← (v + D(Az̄ − y)) / (1 + Dλ/s)        z ← prox(z − A*v, s)        z̄ = 2z − z_before

D speeds the steps without weighting the noise (Ong, Uecker and Lustig, 2020). s is the size of
the errors that the prior is asked to remove, and λ = strength·σ²/s: so exact data are fitted
exactly. D is divided by the largest gain that A has shown, so A's norm need not be known.
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxfcg.core import loops, progress
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import times
from jaxfcg.methods.regularised.noise import from_residual
from jaxfcg.models import Model
from jaxfcg.models.operator import Modelled
from jaxfcg.priors import Prior
from jaxfcg.solvers import stepping
from jaxfcg.solvers.scaling import inner

_DETAIL = 0.13  # s over the image's rms, for exact data
_AT_FIRST, _FADING = 0.3, 0.9  # what is added to that, to clear the aliasing; and at each step
_NOISE = 1.2  # s over σ, for noisy data
_LEAK = 1.5  # the least λ/s while models are refined, over the relative residual
_SETTLED = 0.03, 2e-4, 7e-4  # the last step's relative size: this share of σ / rms, within bounds
_LEAST = 20  # steps before that counts
_TINY = 1e-26  # for data of order one
_LONG = 1 << 20  # pixels times channels, from which a terminal gets a progress bar


class Task(Pytree):
    """One item's problem, scaled so that the data are of order one.

    Attributes:
        variances: Each sample's, relative to `noise`².
        unit: What the values must be multiplied by to be in the result's units.
        steps: How many to take, if the iteration is not to decide. At most `most`.
        refines: Which of the operator's models to improve at each step.
        least_noise: If given, `noise` is only a bound. σ follows the residual, down to this.
    """

    operator: Modelled
    y: Complex[Array, "... M"]
    weights: Float[Array, " M"]
    variances: Float[Array, " M"]
    prior: Prior
    noise: Float[Array, ""]
    strength: Float[Array, ""]
    unit: Float[Array, ""]
    steps: Array | int | None
    most: int = static()
    refines: tuple[bool, ...] = static(default=())
    least_noise: Float[Array, ""] | None = None


class State(NamedTuple):
    """What a step leaves. Step 0 only finds the image's scale, and does not count."""

    z: Array
    dual: Array
    samples: Array  # Az
    ahead: Array  # Az̄
    models: tuple[Model, ...] | None  # if they are being refined
    first_gain: Array
    gain: Array
    noise: Array
    damping: Array  # λ/s
    steps: Array
    going: Array


def run(task: Task) -> State:
    """Iterate from zero."""
    z, zeros, one = task.operator.zeros(task.y), jnp.zeros_like(task.y), jnp.ones_like(task.unit)
    models = task.operator.models if any(task.refines) else None
    going = jnp.asarray(True if task.steps is None else task.steps > 0)
    start = State(z, zeros, zeros, zeros, models, one, one, task.noise, one, jnp.int32(-1), going)
    long = z.size * math.prod(task.y.shape[:-1]) >= _LONG
    label = "calibrating" if models else "solving"
    watch = partial(_show, label, task.most) if long and progress.wanted() else None
    return stepping.repeat(_step, task.most + 1, watch, *loops.alike((task, start), constants=True))


def _show(label: str, most: int, state: State) -> None:
    progress.show(label, most, state.steps, state.going)


def _step(task: Task, old: State) -> State:
    operator = task.operator if old.models is None else task.operator.replace(models=old.models)
    steps, first = old.steps + 1, old.steps < 0
    energy = inner(old.z, old.z) + _TINY
    detail = _DETAIL + _AT_FIRST * _FADING ** steps.astype(energy.dtype)
    variance = old.noise**2 / old.first_gain
    square = jnp.where(first, 1, detail**2 * energy / old.z.size + _NOISE**2 * variance + _TINY)
    damping = task.strength * old.noise**2 / square
    if old.models is not None:  # or else the dual would grow without bound where the model fails
        missed, whole = (inner(x, times(x, task.weights)) for x in (old.samples - task.y, task.y))
        damping = jnp.maximum(damping, _LEAK * jnp.sqrt(missed / (whole + _TINY)))
    damping = jnp.where(first, 0, damping)

    sizes = task.weights / old.gain
    dual = times(
        old.dual + times(old.ahead - task.y, sizes), 1 / (1 + sizes * damping * task.variances)
    )
    slopes, slope = operator.gradients(old.z, dual)
    z = jnp.where(first, -slope, _prox(task, old.z - slope, jnp.sqrt(square)))
    models, moved = old.models, inner(z - old.z, z - old.z)
    if models is not None:
        image = operator.basis.values(old.z)
        image = image * math.prod(operator.basis.series.space.shape) ** -0.5
        trios = zip(models, slopes, task.refines, strict=True)
        stepped = [m.refined(g, image) if refine else (m, 0.0) for m, g, refine in trios]
        models, moved = tuple(m for m, _ in stepped), moved + sum(size for _, size in stepped)
        operator = operator.replace(models=models)
    samples = operator.forward(z)

    # Near the solution the differences are rounding errors, and say nothing of the gain.
    change = samples - old.samples
    seen = inner(change, times(change, task.weights)) / (moved + 1e-8 * energy)
    gain = jnp.where(first & (seen > 0), seen, jnp.maximum(seen, old.gain))
    scale = jnp.where(first, 1 / gain, 1)
    z, dual, samples = (times(x, scale) for x in (z, dual, samples))

    if task.steps is None:
        share, least, most = _SETTLED
        settled = jnp.clip(share**2 * variance * z.size, least**2 * energy, most**2 * energy)
        going = (steps < task.most) & ((steps < _LEAST) | (moved > settled))
    else:
        going = steps < task.steps
    first_gain = jnp.where(first, gain, old.first_gain)
    ahead = 2 * samples - old.samples
    noise = old.noise
    if task.least_noise is not None:
        fitted = min(z.size / task.y.size, 1) / 2  # about this share of the noise is in the image
        left = from_residual(samples - task.y, task.weights, task.variances) / (1 - fitted) ** 0.5
        noise = jnp.clip(left, task.least_noise, task.noise)
    return State(z, dual, samples, ahead, models, first_gain, gain, noise, damping, steps, going)


def _prox(task: Task, z: Array, s: Array) -> Array:
    """The prior's step, taken on the values in the result's units."""
    basis, space = task.operator.basis, task.operator.basis.series.space
    sigma = s * math.sqrt(math.prod(basis.series.shape)) * task.unit
    sigma = jnp.maximum(sigma, jnp.finfo(sigma.dtype).tiny * 1e3)
    values = task.prior.apply(times(basis.values(z), task.unit), sigma, space.ndim)
    mask = space.masked(jnp.ones(space.shape, sigma.dtype))
    return basis.unknowns(times(values, mask / task.unit))
