"""Plans, and what can be done with one."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxfcg import diagnosis, inputs
from jaxfcg.core import checks, compiled, loops
from jaxfcg.core.batching import over_batch
from jaxfcg.core.pytree import Pytree
from jaxfcg.core.runtime import times
from jaxfcg.fourier import operator_for
from jaxfcg.methods import Compensation, Frame, Method, Regularised, Solver
from jaxfcg.methods.base import prepared
from jaxfcg.models import Model
from jaxfcg.models.operator import Modelled, as_models
from jaxfcg.nufft.engines import choose_engine
from jaxfcg.solvers.scaling import relative_norm
from jaxfcg.spaces import Problem, Space, Units, as_space, filling
from jaxfcg.windows import Window, as_window


class Plan(Pytree):
    """Everything that does not depend on the data. `plan` makes one.

    Attributes:
        freqs: The frequencies, as given.
        method: The method, as given.
        problem: What the method was prepared for, in the unit box. `units` leads back from there.
        solver: What the method prepared.
        model: The model, or the tuple of models, if there is any.
    """

    freqs: Float[Array, "..."]
    method: Method
    problem: Problem
    units: Units
    solver: Solver
    model: Model | tuple[Model, ...] | None = None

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
    def engine(self) -> str:
        """What computes its transforms: "jax" or "finufft"."""
        return self.problem.engine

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
    def data_shape(self) -> tuple[int | None, ...]:
        """One item's axes: frames, the model's, the samples'. None is any number of coils."""
        operator = self.solver.operator
        if not isinstance(operator, Modelled):
            return self.sample_shape
        frames = self.problem.frames
        return frames + operator.channels(self.problem) + self.sample_shape[len(frames) :]

    @cached_property
    def _coverage(self) -> diagnosis.Coverage:
        return diagnosis.Coverage.of(self.problem)

    @cached_property
    def _gram(self) -> Callable[[Array], Array]:
        with jax.ensure_compile_time_eval():
            return self.solver.gram()

    def __repr__(self) -> str:
        names = " and ".join(type(model).__name__ for model in as_models(self.model))
        parts = f"samples={self.sample_shape}, space={self.space}, method={self.method}"
        return f"Plan({parts}, model={names})" if names else f"Plan({parts})"


class Result(Pytree):
    """What `solve` returns. Each field has the data's batch axes first.

    Attributes:
        values: As from `reconstruct`.
        coefficients: As from `coefficients`.
        residual: ‖forward(values) − data‖ / ‖data‖, weighted by `sample_weights`.
        steps: The iterative steps taken; 0 if there were none.
        ridge: The ridge that `Frame` used, or the strength that `Regularised` did, as the ridge
            that it amounts to on faint detail; 0 for other methods.
        noise: The σ that `Regularised` used; 0 for other methods.
        model: The plan's, with whatever was estimated filled in. Only that has batch axes.
    """

    values: Complex[Array, "..."]
    coefficients: Complex[Array, "..."]
    residual: Float[Array, "*batch"]
    steps: Int[Array, "*batch"]
    ridge: Float[Array, "*batch"]
    noise: Float[Array, "*batch"] | float = 0.0
    model: Model | tuple[Model, ...] | None = None
    converged: Bool[Array, "*batch"] | bool = True


def plan(
    freqs: ArrayLike,
    space: Space | tuple[int, ...],
    method: Method | None = None,
    window: Callable[[Array], Array] | None = None,
    *,
    sign: int = -1,
    sample_weights: ArrayLike | None = None,
    dtype: Any = None,
    model: Model | tuple[Model, ...] | None = None,
    engine: str | None = None,
) -> Plan:
    """Prepare to reconstruct from samples f̂(k) = ∫ f(x) exp(sign·2πi k·x) dx.

    It runs under `jit`, `vmap` and `grad`, in the frequencies, the method's numbers and the window.

    Args:
        freqs: The k, in cycles per unit of length: shape (*samples, d), or (M,) in 1D. Any order
            will do, and repeats are allowed.
        space: An `Interval`, a `Grid`, or a tuple that stands for `Grid(shape)`.
        method: Unless given, `Frame()`; or `Regularised()` with a model such as `Coils`.
        window: The paper's w. The method chooses unless it is given.
        sign: The sign in the exponent.
        sample_weights: Inverse variances, one a sample; 0 flags a sample, whose data may then be
            anything. These are not density weights.
        dtype: float32 or float64, to compute in another precision than that of `freqs`.
        model: What else shaped the data, such as `models.Coils()`; or a tuple, in any order.
        engine: What computes the NUFFT of a `Grid`: "jax", or "finufft" from the extra `fast`.
            Left out, it is "finufft" if that is installed, for 20,000 samples or more in 3D on a
            CPU that are not a stack of planes. An `Interval` always uses "jax".

    Examples:
        >>> freqs = sampling.jittered(32)
        >>> p = plan(freqs, Interval(m=32))
        >>> values = reconstruct(p, signals.example1.samples(freqs))
        >>> bool(abs(values - signals.example1(p.space.points)).max() < 0.03)
        True
    """
    space, models = as_space(space, freqs, sample_weights), as_models(model)
    if method is None:
        method = Regularised() if any(each.regularises for each in models) else Frame()
    if not isinstance(method, Method):
        raise TypeError(f"method must be a Method, such as Frame() or Gridding(), got {method!r}")
    for refused in (each for each in models if not method.takes(each)):
        why = "estimates maps, whitens and compresses" if refused.adapts else "or Frame does"
        raise ValueError(
            f"{type(method).__name__} cannot solve with this {type(refused).__name__}; "
            f"Regularised {why}, so leave out the method"
        )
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
    for each in models:
        problem = each.posed(problem)
    engine = choose_engine(engine, space.ndim if problem.stack is None else 2, samples)
    problem = problem.replace(engine=engine if space.periodic else "jax")
    if not checks.is_traced(problem):
        compiled.make_room((samples, space.shape, type(method).__name__))
    xp: Any = np if isinstance(given, np.ndarray) else jnp  # XLA would compile the copy
    kept = jax.device_put(xp.array(given, checks.real_dtype(given)))
    marked, problem, models = loops.alike((method, problem, models))
    operator = operator_for(problem, tables=method.spreads)
    if not models:
        return Plan(kept, method, problem, units, prepared(marked, problem, operator))
    modelled = Modelled.around(operator, problem, models)
    solver = prepared(marked, problem, modelled)
    if modelled.pending and not checks.is_traced(problem, solver.weights):
        diagnosis.check_centre(problem, solver.calibrator.weights)
    return Plan(kept, method, problem, units, solver, _like(model, modelled.models))


def _like(given: Any, models: tuple[Model, ...]) -> Any:
    return models[0] if isinstance(given, Model) else models


def reconstruct(plan: Plan, data: ArrayLike) -> Complex[Array, "..."]:
    """The function or image on `plan.space.points`, from data (*batch, *plan.data_shape)."""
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
    if plan.model is not None:
        pairs = zip(as_models(plan.model), result.model, strict=True)
        models = tuple(given if found is None else found for given, found in pairs)
        result = result.replace(model=_like(plan.model, models))
    if not checks.is_traced(result) and result.residual.is_fully_addressable:
        items = flattened(plan, np.asarray(data)).reshape(-1, len(plan.problem.freqs))
        residuals = np.repeat(np.ravel(result.residual), len(items) // max(result.residual.size, 1))
        fills = plan.model is not None or isinstance(plan.method, Regularised)
        coverage = None if fills else plan._coverage
        diagnosis.check(plan.problem, plan.solver, coverage, items, residuals)
        if plan.model is None:
            filling.check(plan.problem, plan.units, plan.solver.weights, items, result.values)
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


def gram_of(plan: Plan) -> Callable[[Array], Array]:
    """Ψ*WΨ as a pytree, built once for a plan that is not traced."""
    return plan.solver.gram() if checks.is_traced(plan) else plan._gram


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


def check_data(plan: Plan, data: ArrayLike) -> Any:
    """Return data that end in `plan.data_shape`, in a form that `jit` takes without loss."""
    shape, wanted = check_plan(plan).sample_shape, plan.data_shape
    what = "a frame's samples" if plan.problem.frames else "the samples in freqs"
    shape = shape[len(plan.problem.frames) :]
    array = inputs.batch_of("data", data, shape, plan.dtype, what)
    found = array.shape[-len(wanted) :]
    if wanted != shape and (
        len(found) < len(wanted)
        or any(n == 0 or m not in (None, n) for n, m in zip(found, wanted, strict=True))
    ):
        axes = ", ".join("coils" if n is None else str(n) for n in wanted)
        remedy = "put the coils' axis just before the samples'"
        if plan.problem.frames:
            remedy = "put the frames first, then the coils, which need model=(Dynamic(), Coils())"
        raise ValueError(
            f"data has shape {array.shape}, but under this model must end in ({axes}); {remedy}, "
            "with a map for each coil if you give maps"
        )
    return array


def flattened(plan: Plan, data: Any) -> Any:
    """Data as operators take them: one axis of samples, which runs over the frames too."""
    if plan.problem.frames:
        data = _moved(data, -len(plan.data_shape), -len(plan.sample_shape))
    return data.reshape(*data.shape[: data.ndim - len(plan.sample_shape)], len(plan.problem.freqs))


def unflattened(plan: Plan, y: Array) -> Array:
    """The inverse of `flattened`, for one item."""
    data = y.reshape(y.shape[:-1] + plan.sample_shape)
    return _moved(data, y.ndim - 1, 0) if plan.problem.frames else data


def _moved(array: Any, source: int, place: int) -> Any:
    return (np if isinstance(array, np.ndarray) else jnp).moveaxis(array, source, place)


def _from_data(plan: Plan, data: ArrayLike, part: str | None) -> Any:
    data, shape = check_data(plan, data), plan.sample_shape
    result = _solve(plan, data, part)  # runs while the data are checked
    trust = plan.problem.sample_weights
    if not checks.is_traced(trust) and not checks.all_finite(data):
        live = True if trust is None else np.asarray(trust).reshape(shape) > 0
        if plan.problem.frames and trust is not None:
            live = np.expand_dims(live, tuple(range(1, len(plan.data_shape) - len(shape) + 1)))
        remedy = "remove those samples, or flag them with sample_weights=0"
        checks.finite("data", np.where(live, data, 0), remedy)
    return result


@partial(jax.jit, static_argnums=2)
def _solve(plan: Plan, data: Array, part: str | None) -> Any:
    def one(plan: Plan, data: Array) -> Any:
        problem, units, solver = plan.problem, plan.units, plan.solver
        y = units.unrotate(flattened(plan, data).astype(checks.complex_dtype(problem.freqs)))
        if problem.sample_weights is not None:
            y = jnp.where(jnp.broadcast_to(problem.unflagged, y.shape), y, 0)
        estimate, scale = solver(y), 1 / plan.space.volume
        root = jnp.sqrt(jax.lax.stop_gradient(problem.inverse_variances))
        operator, found = solver.operator, None
        if isinstance(operator, Modelled):
            pairs = list(zip(operator.models, estimate.models or operator.models, strict=True))
            found = tuple(new if old.pending else None for old, new in pairs)
            operator = operator.replace(models=tuple(new for _, new in pairs))
        misfit = operator.forward(operator.basis.unknowns(estimate.values.astype(y.dtype))) - y
        origin = [plan.space.origin] * plan.space.ndim
        result = Result(
            units.modulate(estimate.values * scale),
            solver.series.shifted(estimate.coefficients * scale, origin),
            relative_norm(times(misfit, root), times(y, root)),
            jnp.asarray(estimate.steps, np.int32),
            jnp.asarray(estimate.ridge, plan.dtype),
            jnp.asarray(estimate.noise, plan.dtype),
            found,  # type: ignore[arg-type]
            jnp.asarray(estimate.converged),
        )
        return result if part is None else getattr(result, part)

    dense = plan.solver.operator.dense
    return over_batch(one, data, len(plan.data_shape), together=dense, shared=(plan,))
