"""The frame approximation, c = Ψ† f̂, as one penalised least-squares problem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import times
from jaxfcg.fourier import Dense, Operator
from jaxfcg.methods.base import Estimate, Method, Solver
from jaxfcg.models import Estimated, Model
from jaxfcg.models.operator import Modelled
from jaxfcg.nufft.kernel import check_tolerance
from jaxfcg.solvers import converged, iterative
from jaxfcg.solvers.dense import Factored
from jaxfcg.solvers.ridge import RidgeChooser
from jaxfcg.solvers.scaling import inner, magnitude
from jaxfcg.solvers.stopping import EarlyStopping
from jaxfcg.spaces import Problem, Series
from jaxfcg.weights.sinc_squared import optimal_weights, shared
from jaxfcg.weights.variances import tempered


class Frame(Method):
    """Minimises Σ_j W_j |(Ψc − f̂)_j|² + ridge² Σ_l |p_l c_l|².

    W holds the optimal density weights. On a `Grid` p = 1. On an `Interval` it rises from 0.01 at
    l = 0 to 1 at high modes, so that the ridge acts on those first.

    With no option given, each batch item is regularised as its own data demand. On an `Interval`
    of up to about 2,000 samples, the ridge is chosen by marginal likelihood. Elsewhere conjugate
    gradients stop early: when only noise, the data's inconsistency, or what lies past the edge of
    k-space is left to fit. Derivatives hold that choice fixed.

    Attributes:
        ridge: The weight of Tikhonov regularisation. Given alone, the problem is solved to
            convergence and the result is linear in the data. 0.0 alone gives the paper's Ψ†:
            W = I, p = 1 and no penalty.
        steps: The number of conjugate-gradient iterations to take, from c = 0.
        tolerance: The relative accuracy of the NUFFT, where one is used.
    """

    ridge: float | Array | None = None
    steps: int | None = static(default=None)
    tolerance: float | None = static(default=None)  # type: ignore[misc]

    def __post_init__(self) -> None:
        if self.ridge is not None:
            self.normalise(ridge=checks.scalar("ridge", self.ridge, least=0))
        if self.steps is not None:
            self.normalise(steps=checks.count("steps", self.steps))
        self.normalise(tolerance=check_tolerance(self.tolerance))

    def takes(self, model: Model) -> bool:
        return isinstance(model, Estimated) or super().takes(model)

    def prepare(self, problem: Problem, operator: Operator) -> Solver:
        weights = optimal_weights(problem)
        penalty = ridge = published = None
        if operator.dense or self.ridge is not None or problem.sample_weights is not None:
            weights, penalty, ridge, published = _objective(self, problem, weights)
        if isinstance(operator, Dense) and self.steps is None:
            return _factor(operator, weights, tempered(problem), penalty, ridge)
        normal = _Normal(operator.gram(weights), penalty, ridge, published)
        stopping = None
        plain = not isinstance(operator, Modelled)
        one_image = not problem.frames and (plain or operator.basis.shape == problem.space.shape)  # type: ignore[union-attr]
        if self.steps is None and self.ridge is None and one_image:
            stopping = EarlyStopping.of(
                problem.freqs,
                problem.sample_weights,
                weights,
                operator.basis.series.shape,
                on_pixels=problem.space.periodic,
                balanced=plain and problem.space.periodic,
                bounded=plain and problem.space.support == "box",
            )
        return _Iterative(operator, weights, normal, stopping, self.steps, problem.tolerance)


@jax.jit
def _objective(method: Frame, problem: Problem, weights: Array) -> tuple:
    """W, p, the ridge, and whether this is the paper's Ψ†. None stands for what is not needed."""
    if problem.sample_weights is not None:
        # A sample with no neighbour keeps its whole area, however noisy: cap it at its own merit.
        inverse_variances = tempered(problem)
        weights = jnp.minimum(shared(problem, weights, inverse_variances), inverse_variances)
    ridge = None if method.ridge is None else jnp.asarray(method.ridge, weights.dtype)
    published = None if ridge is None or method.steps is not None else ridge == 0
    if published is not None:
        weights = jnp.where(published, problem.inverse_variances, weights)
    series = Series.of(problem.space, problem.window)
    if problem.space.periodic:  # the unknowns are pixels, and w times them has the norm of c
        return weights, series.windowed(jnp.ones(series.shape, weights.dtype), 1), ridge, published
    # A function with a kink at the ends has coefficients that fall as 1/l², so a ridge spares
    # the low modes in that proportion. The floor keeps it from erasing a high tone.
    modes = jnp.ix_(*(jnp.asarray(l, weights.dtype) for l in series.modes))
    penalty = 1 / (1 + 100 / (1 + sum((l / 2) ** 2 for l in modes)))
    return (
        weights,
        penalty if published is None else jnp.where(published, 1, penalty),
        ridge,
        published,
    )


class _Direct(Solver):
    """By the SVD of √W Ψ / p."""

    factored: Factored
    penalty: Float[Array, " K"]
    ridge: Array | RidgeChooser

    def __call__(self, y: Array) -> Estimate:
        scale = magnitude(y)
        b = times(times(y, 1 / scale), _root(self.weights))
        ridge = self.ridge(self.factored, b) if isinstance(self.ridge, RidgeChooser) else self.ridge
        z = times(self.factored.solve(b, ridge), scale / self.penalty)
        return self.estimate(z.reshape(self.series.shape), 0, ridge)


@jax.jit
def _factor(
    operator: Dense, weights: Array, inverse_variances: Array, penalty: Array, ridge: Array | None
) -> _Direct:
    penalty = penalty.ravel()
    factored = Factored.of(_root(weights)[:, None] * operator.psi_matrix / penalty[None, :])
    variances = weights / jnp.where(inverse_variances > 0, inverse_variances, 1)
    choice = RidgeChooser.of(factored, variances, penalty) if ridge is None else ridge
    return _Direct(operator, weights, factored, penalty, choice)


def _root(weights: Array) -> Array:
    """The square root, with a finite derivative at flagged samples."""
    return jnp.where(weights > 0, jnp.sqrt(jnp.where(weights > 0, weights, 1)), 0)


class _Normal(Pytree):
    """Ψ*WΨ + ridge²p², acting on z / `units`."""

    gram: Callable[[Array], Array]
    penalty: Any
    ridge: Array | None
    published: Array | None

    @property
    def units(self) -> Array | float:
        """Conjugate gradients find the solution of least norm, and for Ψ† that norm must be ‖c‖."""
        return 1.0 if self.published is None else jnp.where(self.published, 1 / self.penalty, 1)

    def __call__(self, x: Array) -> Array:
        result = times(self.gram(times(x, self.units)), self.units)
        return result if self.ridge is None else result + times(x, (self.ridge * self.penalty) ** 2)


class _Iterative(Solver):
    """By conjugate gradients."""

    normal: _Normal
    stopping: EarlyStopping | None
    steps: int | None = static()
    tolerance: float = static()

    def __call__(self, y: Array) -> Estimate:
        solver = self.calibrated(y)
        models = solver.operator.models if isinstance(solver.operator, Modelled) else None
        return solver._solve(y)._replace(models=models)

    def _solve(self, y: Array) -> Estimate:
        scale = magnitude(y)
        normal = self.normal
        y = times(y, 1 / scale)
        b = times(self.operator.adjoint(times(y, self.weights)), normal.units)
        if self.steps is not None:
            accuracy = 0.0 if self.operator.dense else self.tolerance
            solution = iterative.fixed_steps(normal, b, self.steps, accuracy)
        elif normal.ridge is not None:
            solution = converged.to_convergence(normal, b, self.tolerance, normal.ridge == 0)
        else:
            energy = inner(y, times(y, self.weights))
            ahead = None
            if (rule := self.stopping) is not None:
                ahead = rule, None if rule.gaps is None else Partial(_misfit, self, y)
            solution = iterative.until_stalled(normal, b, energy, ahead, self.tolerance)
        ridge = 0.0 if normal.ridge is None else normal.ridge
        # Iterations stop at once on NaN, and must not pass their zeros off as a result.
        scale = jnp.where(jnp.isfinite(inner(b, b)), scale, jnp.nan)
        estimate = self.estimate(times(solution.x, scale * normal.units), solution.steps, ridge)
        return estimate._replace(converged=solution.converged)

    def gram(self) -> Callable[[Array], Array]:
        return self.normal.gram


def _misfit(solver: Solver, y: Array, z: Array) -> Array:
    residual = y - solver.operator.forward(z)
    return inner(residual, times(residual, solver.weights))
