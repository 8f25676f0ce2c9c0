"""Least squares with a prior, whose strength follows from the noise in the data."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxfcg.core import checks
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import times
from jaxfcg.fourier import Operator, operator_for
from jaxfcg.methods.base import Estimate, Method, Solver
from jaxfcg.methods.regularised import noise, primal_dual
from jaxfcg.methods.regularised.primal_dual import Task
from jaxfcg.models import Model
from jaxfcg.models.operator import Modelled
from jaxfcg.nufft.kernel import check_tolerance
from jaxfcg.priors import Prior, Temporal, Wavelet
from jaxfcg.solvers.scaling import magnitude
from jaxfcg.spaces import Problem
from jaxfcg.weights import density_weights

_MOST = 143  # steps, unless they are given
_IN_SERIES = 40  # likewise for a series, whose steps are dear, and gain little after these
_PILOT = 36  # steps of the first run, which estimates the model or the noise
_IN_1D = 7  # times as many of both, where steps cost little and gaps are slow to fill


class Regularised(Method):
    """Minimises ‖data − forward(f)‖²/2 + λ·prior(f), with λ in proportion to the noise's variance.

    For undersampled or noisy data. It estimates the noise, and what the plan's model leaves open,
    and steps until the image settles. `solve` reports all three, and derivatives hold them fixed.

    Attributes:
        prior: Unless given, `priors.Wavelet()`; or `priors.Temporal()` for a series.
        strength: Multiplies the λ that it chooses.
        noise: σ: the root mean square of the complex noise in a sample, in the data's units. With
            `sample_weights` or a covariance, in a sample of the mean weight or variance.
        steps: The number of steps to take.
        tolerance: The relative accuracy of the NUFFT. Left out, the steps use 1e-3 or 3e-3 in
            single precision.
    """

    prior: Prior | None = None
    strength: float | Array = 1.0
    noise: float | Array | None = None
    steps: int | None = static(default=None)
    tolerance: float | None = static(default=None)  # type: ignore[misc]

    def __post_init__(self) -> None:
        if self.prior is not None and not isinstance(self.prior, Prior):
            raise TypeError(
                f"prior must be a Prior, such as priors.Wavelet(), got {self.prior!r}; "
                "priors.Denoiser makes one of a function"
            )
        self.normalise(strength=checks.scalar("strength", self.strength, least=0))
        if self.noise is not None:
            self.normalise(noise=checks.scalar("noise", self.noise, least=0))
        if self.steps is not None:
            self.normalise(steps=checks.count("steps", self.steps))
        self.normalise(tolerance=check_tolerance(self.tolerance))

    def takes(self, model: Model) -> bool:
        return True

    @property
    def spreads(self) -> bool:
        return self.tolerance is not None

    def prepare(self, problem: Problem, operator: Operator) -> Solver:
        usual = Temporal() if problem.frames else Wavelet()
        method = self.replace(prior=usual) if self.prior is None else self
        stepped = Modelled.around(operator, problem)
        if self.prior is not None and self.prior.real and stepped.pending:
            raise ValueError(
                "Positive makes the image real, but estimated maps leave it a phase; give maps "
                "that hold the image's phase, or choose another prior"
            )
        if self.prior is not None and self.prior.real and any(problem.space.carrier):
            raise ValueError(
                "Positive makes the image real, which one with a carrier is not; leave out one"
            )
        if self.tolerance is None:
            stepped = stepped.for_many_steps()
        still: Any = None
        if problem.frames and stepped.pending:
            pooled = problem.replace(frames=())
            whole = stepped.replace(plain=operator_for(pooled, tables=self.spreads))
            still = self.replace(prior=None).prepare(pooled, whole)
        return _Solver(operator, density_weights(problem), stepped, problem, method, still)


class _Solver(Solver):
    stepped: Modelled
    problem: Problem
    method: Regularised
    still: "_Solver | None"  # for a series with models to estimate: all its frames as one image

    @property
    def calibrator(self) -> Solver:
        return self.still or self

    def __call__(self, y: Array) -> Estimate:
        scale, method = magnitude(y), self.method
        # Nothing has a size when all data are zero, so ones stand in, and the result is zeroed.
        empty = jnp.all(y == 0)
        y = jnp.where(empty, 1, times(y, 1 / scale))
        sigma = None if method.noise is None else jnp.asarray(method.noise, scale.dtype) / scale
        found, estimated = lax.stop_gradient(self)._estimate(*lax.stop_gradient((y, scale, sigma)))
        pairs = zip(self.stepped.models, found.models, strict=True)
        models = tuple(new if old.pending else old for old, new in pairs)
        sigma = estimated if sigma is None else sigma

        operator, white, _ = self.stepped.replace(models=models).conditioned(
            self.problem, y, self.weights
        )
        task = self._task(operator, white, scale, sigma)
        strength = jnp.asarray(method.strength, scale.dtype)
        most = method.steps or (_IN_SERIES if self.problem.frames else _MOST) * self._patience
        end = primal_dual.run(task.replace(strength=strength, steps=method.steps, most=most))
        z = end.z if task.prior.extrapolates else _within_reach(self.problem, end.z)
        scale, steps = jnp.where(empty, 0, scale), jnp.where(empty, 0, end.steps)
        # Steps stop at once on NaN, and must not pass what they have off as a result.
        z = times(z, jnp.where(jnp.isfinite(y.sum()), scale, jnp.nan))
        ridge = jnp.sqrt(lax.stop_gradient(end.damping))
        estimate = self.estimate(z, steps, ridge)._replace(noise=sigma * scale, models=models)
        return estimate._replace(values=estimate.values.real) if task.prior.real else estimate

    def _task(self, operator: Modelled, y: Array, scale: Array, sigma: Array) -> Task:
        problem, prior = self.problem, self.method.prior
        assert prior is not None
        variances = 1 / jnp.where(problem.unflagged, problem.inverse_variances, 1)
        unit, one = scale / problem.space.volume, jnp.ones_like(scale)
        steps = _PILOT * self._patience
        return Task(operator, y, self.weights, variances, prior, sigma, one, unit, steps, steps)

    @property
    def _patience(self) -> int:
        return _IN_1D if self.problem.space.ndim == 1 else 1

    def _estimate(self, y: Array, scale: Array, sigma: Any) -> tuple[Modelled, Array]:
        """The operator with its models complete, and the noise."""
        problem, stepped = self.problem, self.stepped
        if self.still is not None:  # to which motion is noise, so it must find its own
            stepped = stepped.replace(models=self.still._estimate(y, scale, None)[0].models)
        operator, y, restore = stepped.conditioned(problem, y, self.weights)
        known, exact = sigma is not None, jnp.asarray(True)
        if not known:
            sigma, exact = noise.from_redundancy(problem, stepped.plain, y, self.weights)
        task, several = self._task(operator, y, scale, sigma), y.size > y.shape[-1]
        if several and stepped.pending:
            refines = tuple(model.pending for model in stepped.models)
            task = task.replace(prior=Wavelet(), refines=refines)
        elif known:
            return restore(operator), sigma
        else:
            task = task.replace(steps=jnp.where(exact, 0, task.most))
        if not several:
            return restore(operator), jnp.where(exact, sigma, self._noise_in_image(task))

        end = primal_dual.run(task.replace(least_noise=jnp.where(exact, sigma, 0)))
        if end.models is None:
            return restore(operator), end.noise
        # What estimated maps cannot explain does the harm of noise.
        misfit = noise.from_residual(end.samples - y, self.weights, task.variances)
        sigma = sigma if known else jnp.maximum(end.noise, misfit)
        return restore(operator.replace(models=end.models)), sigma

    def _noise_in_image(self, task: Task) -> Array:
        """With one channel and no sample to spare, only the prior can tell noise from signal."""
        end = primal_dual.run(task.replace(noise=0 * task.noise))
        covered = jnp.minimum(self.weights.sum() / end.z.size, 1)
        image = task.operator.basis.values(end.z) * math.prod(self.series.shape) ** -0.5
        image = times(image, jnp.sqrt(end.first_gain))
        return jnp.minimum(task.noise, noise.from_image(image, self.problem.space.ndim, covered))


def _within_reach(problem: Problem, z: Array) -> Array:
    """Cut off the modes beyond the outermost sample, in an ellipsoid of the band's proportions."""
    shape, real = problem.space.shape, problem.freqs.dtype
    if not problem.space.periodic:
        return z
    sides = np.array([shape], real) / max(shape)
    radii = jnp.sqrt(jnp.sum((lax.stop_gradient(problem.freqs) / sides) ** 2, axis=1))
    reach = jnp.ceil(jnp.max(jnp.where(problem.unflagged, radii, 0)) - 0.3)
    modes = jnp.ix_(*(jnp.asarray((np.fft.fftfreq(n) * max(shape)) ** 2, real) for n in shape))
    kept = jnp.broadcast_to(sum(modes) <= reach**2 + 0.5, z.shape)
    axes = range(-len(shape), 0)
    cut = jnp.fft.ifftn(jnp.where(kept, jnp.fft.fftn(z, axes=axes), 0), axes=axes)
    return problem.space.masked(cut)
