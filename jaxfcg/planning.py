"""Plans, and what can be done with one."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Int

from jaxfcg import diagnosis, inputs
from jaxfcg.core import checks, compiled, loops
from jaxfcg.core.batching import over_batch
from jaxfcg.core.pytree import Pytree
from jaxfcg.fourier import operator_for
from jaxfcg.methods import Compensation, Frame, Method, Solver
from jaxfcg.methods.base import prepared
from jaxfcg.solvers.scaling import relative_norm
from jaxfcg.spaces import Problem, Space, Units, as_space
from jaxfcg.windows import Window, as_window


class Plan(Pytree):
    """Everything that does not depend on the data. `plan` makes one.

    Attributes:
        freqs: The frequencies, as given.
        method: The method, as given.
        problem: What the method was prepared for, in the unit box. `units` leads back from there.
        solver: What the method prepared.
    """

    freqs: Float[Array, "..."]
    method: Method
    problem: Problem
    units: Units
    solver: Solver

    @property
    def space(self) -> Space:
        """The space that results lie in."""
        return self.problem.space

    @property
    def window(self) -> Window:
        """The window, given or chosen by the method."""
        return self.problem.window

    @property
    def sign(self) -> int:
        """The sign in the exponent of the forward transform."""
        return self.units.sign

    @property
    def dtype(self) -> np.dtype:
        """The real dtype that it computes in. Results have its complex counterpart."""
        return self.problem.freqs.dtype

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """The last axes of the data."""
        return self.problem.sample_shape

    @property
    def sample_weights(self) -> Float[Array, "*samples"] | None:
        """The inverse variances if any were given, with a mean of one where not zero."""
        trust = self.problem.sample_weights
        return None if trust is None else trust.reshape(self.sample_shape)

    @property
    def weights(self) -> Float[Array, "*samples"]:
        """The density weights in use, in the units of `freqs`: the W of `normal`."""
        return self.solver.weights.reshape(self.sample_shape) * (1 / self.space.volume)

    @cached_property
    def _coverage(self) -> diagnosis.Coverage:
        return diagnosis.Coverage.of(self.problem)

    def __repr__(self) -> str:
        return f"Plan(samples={self.sample_shape}, space={self.space}, method={self.method})"


class Result(Pytree):
    """What `solve` returns. Each field has the data's batch axes first.

    Attributes:
        values: As from `reconstruct`.
        coefficients: As from `coefficients`.
        residual: ‖forward(values) − data‖ / ‖data‖, weighted by `sample_weights`.
        steps: The conjugate-gradient steps taken; 0 if there were none.
        ridge: The ridge that `Frame` used; 0 for other methods.
    """

    values: Complex[Array, "..."]
    coefficients: Complex[Array, "..."]
    residual: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
    ridge: Float[Array, "*batch"]


def plan(
    freqs: ArrayLike,
    space: Space | tuple[int, ...],
    method: Method | None = None,
    window: Callable[[Array], Array] | None = None,
    *,
    sign: int = -1,
    sample_weights: ArrayLike | None = None,
    dtype: Any = None,
) -> Plan:
    """Prepare to reconstruct from samples f̂(k) = ∫ f(x) exp(sign·2πi k·x) dx.

    It runs under `jit`, `vmap` and `grad`, in the frequencies, the method's numbers and the window.

    Args:
        freqs: The k, in cycles per unit of length: shape (*samples, d), or (M,) in 1D. Any order
            will do, and repeats are allowed.
        space: An `Interval`, a `Grid`, or a tuple that stands for `Grid(shape)`.
        method: `Frame()` unless given.
        window: The paper's w. The method chooses unless it is given.
        sign: The sign in the exponent.
        sample_weights: Inverse variances, one a sample; 0 flags a sample, whose data may then be
            anything. These are not density weights.
        dtype: float32 or float64, to compute in another precision than that of `freqs`.

    Examples:
        >>> freqs = sampling.jittered(32)
        >>> p = plan(freqs, Interval(m=32))
        >>> values = reconstruct(p, signals.example1.samples(freqs))
        >>> bool(abs(values - signals.example1(p.space.points)).max() < 0.03)
        True
    """
    space, method = as_space(space), Frame() if method is None else method
    if not isinstance(method, Method):
        raise TypeError(f"method must be a Method, such as Frame() or Gridding(), got {method!r}")
    given = checks.numbers("freqs", freqs)
    samples = given.size // space.ndim
    problem, units = inputs.pose(
        given,
        space,
        method.choose_window(None if window is None else as_window(window), space, samples),
        sign=sign,
        sample_weights=sample_weights,
        tolerance=method.tolerance,
        dtype=dtype,
    )
    if not checks.is_traced(problem):
        compiled.make_room((samples, space.shape, type(method).__name__))
    kept = jnp.array(given, checks.real_dtype(given))
    marked, problem = loops.alike((method, problem))
    operator = operator_for(problem, tables=method.spreads)
    return Plan(kept, method, problem, units, prepared(marked, problem, operator))


def reconstruct(plan: Plan, data: ArrayLike) -> Complex[Array, "..."]:
    """The function or image on `plan.space.points`, from data of shape (*batch, *samples)."""
    return _from_data(plan, data, "values")


def coefficients(plan: Plan, data: ArrayLike) -> Complex[Array, "..."]:
    """The c_l of the Fourier series which, divided by the window, is the result. Centred."""
    return _from_data(plan, data, "coefficients")


def solve(plan: Plan, data: ArrayLike) -> Result:
    """Values and coefficients, with the residual, and the steps and ridge that were used.

    Outside `jit`, `vmap` and `grad` it issues a `SamplingWarning` if the result explains little of
    the data, or if the samples leave much of it undetermined.
    """
    result = _from_data(plan, data, None)
    if not checks.is_traced(result) and result.residual.is_fully_addressable:
        items = np.asarray(data).reshape(-1, len(plan.problem.freqs))
        residuals = np.ravel(result.residual)
        diagnosis.check(plan.problem, plan.solver, plan._coverage, items, residuals)
    return result


def compensation(plan: Plan) -> Compensation:
    """The paper's D, for which `coefficients` are `omega` @ D @ data.

    `Banded` has one, and `Gridding` a diagonal one.
    """
    matrix = check_plan(plan).solver.compensation(plan.problem)
    band, phase = matrix.band * (1 / plan.space.volume), plan.units.phase
    if phase is not None and band.shape[1] > 1:
        phase = phase[matrix.order]
        band = phase[matrix.rows] * band * phase.conj()[:, None]
    return matrix.replace(band=band)


def check_plan(plan: Any) -> Plan:
    """Return `plan` if it is one."""
    if not isinstance(plan, Plan):
        raise TypeError(
            f"the first argument must be a plan from plan(freqs, space), got {type(plan).__name__}"
        )
    if batch := plan.problem.freqs.shape[:-2]:
        raise ValueError(
            f"this is a batch of plans, of shape {batch}, as vmap makes; vmap the call too, as in "
            "jax.vmap(reconstruct)(plans, data), or pick one by jax.tree.map(lambda x: x[0], plans)"
        )
    return plan


def _from_data(plan: Plan, data: ArrayLike, part: str | None) -> Any:
    shape = check_plan(plan).sample_shape
    data = inputs.batch_of("data", data, shape, plan.dtype, "the samples in freqs")
    result = _solve(plan, data, part)  # runs while the data are checked
    trust = plan.problem.sample_weights
    if not checks.is_traced(trust) and not checks.all_finite(data):
        live = True if trust is None else np.asarray(trust).reshape(shape) > 0
        remedy = "remove those samples, or flag them with sample_weights=0"
        checks.finite("data", np.where(live, data, 0), remedy)
    return result


@partial(jax.jit, static_argnums=2)
def _solve(plan: Plan, data: Array, part: str | None) -> Any:
    def one(plan: Plan, data: Array) -> Any:
        problem, units, solver = plan.problem, plan.units, plan.solver
        y = units.unrotate(data.ravel().astype(checks.complex_dtype(problem.freqs)))
        if problem.sample_weights is not None:
            y = jnp.where(problem.unflagged, y, 0)
        estimate, scale = solver(y), 1 / plan.space.volume
        root = jnp.sqrt(jax.lax.stop_gradient(problem.inverse_variances))
        misfit = solver.operator.forward(solver.operator.basis.unknowns(estimate.values)) - y
        origin = [plan.space.origin] * plan.space.ndim
        result = Result(
            units.modulate(estimate.values * scale),
            solver.series.shifted(estimate.coefficients * scale, origin),
            relative_norm(root * misfit, root * y),
            jnp.asarray(estimate.steps, np.int32),
            jnp.asarray(estimate.ridge, plan.dtype),
        )
        return result if part is None else getattr(result, part)

    dense = plan.solver.operator.dense
    return over_batch(one, data, len(plan.sample_shape), together=dense, shared=(plan,))
