"""Plans: everything that does not depend on the data."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxfcg import diagnosis, inputs
from jaxfcg.core import checks, compiled, dialect, loops, memory
from jaxfcg.core.pytree import Pytree
from jaxfcg.fourier import operator_for
from jaxfcg.methods import Compensation, Frame, Method, Regularised, Solver
from jaxfcg.methods.base import prepared
from jaxfcg.models import Coils, Estimated, Model, OffResonance, Subspace
from jaxfcg.models.displacement import Displacement
from jaxfcg.models.operator import Modelled, as_models, by_depth, find
from jaxfcg.nufft.engines import choose_engine
from jaxfcg.spaces import Grid, Problem, Space, Units, as_space
from jaxfcg.special.quadrature import cis
from jaxfcg.windows import Window, as_window

_COPIES = 10  # of every channel's image, which a solver with a model holds at once


class Plan(Pytree):
    """Everything that does not depend on the data. `plan` makes one.

    Attributes:
        freqs: The frequencies, as given.
        method: The method, with the defaults that depend on the problem filled in.
        problem: What the method was prepared for, in the unit box. `units` leads back from there.
        solver: What the method prepared.
        model: The model, or the tuple of models, if there is any.
        wider: Where a margin is solved for and cropped, the plan on the wider grid.
        reading: How `jaxfcg plan` read its files, as JSON, for reading others in the same way.
    """

    freqs: Float[Array, "..."]
    method: Method
    problem: Problem
    units: Units
    solver: Solver
    model: Model | tuple[Model, ...] | None = None
    wider: "Plan | None" = None
    reading: str = "{}"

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
        weights = self.problem.sample_weights
        return None if weights is None else weights.reshape(self.sample_shape)

    @property
    def weights(self) -> Float[Array, "*samples"]:
        """The density compensation in use, in the units of `freqs`: the W of `normal`."""
        return self.solver.weights.reshape(self.sample_shape) * (1 / self.space.volume)

    @property
    def frames(self) -> tuple[int, ...]:
        """The first of the samples' axes, if it runs over the frames of a series; else ()."""
        series = self.problem.frames or find(self.model, Subspace)
        return self.sample_shape[:1] if series else ()

    @property
    def values_shape(self) -> tuple[int, ...]:
        """One item's result: the frames or what else the model adds, then the space's shape."""
        operator = self.solver.operator
        return operator.basis.values_shape if isinstance(operator, Modelled) else self.space.shape

    @cached_property
    def data_shape(self) -> tuple[int | None, ...]:
        """One item's axes: frames, the model's, the samples'. None is any number of coils."""
        operator = self.solver.operator
        if not isinstance(operator, Modelled):
            return self.sample_shape
        frames = self.frames
        return frames + operator.channels(self.problem) + self.sample_shape[len(frames) :]

    @cached_property
    def coverage(self) -> diagnosis.Coverage:
        """Which modes have a sample."""
        return diagnosis.Coverage.of(self.problem)

    @cached_property
    def _gram(self) -> Callable[[Array], Array]:
        with jax.ensure_compile_time_eval():
            return self.solver.gram()

    def __repr__(self) -> str:
        names = " and ".join(type(model).__name__ for model in as_models(self.model))
        parts = f"samples={self.sample_shape}, space={self.space}, method={self.method}"
        return f"Plan({parts}, model={names})" if names else f"Plan({parts})"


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
    space = as_space(space, freqs, sample_weights)
    models = _listed(as_models(model))
    method = _checked_method(method, models)
    given = checks.numbers("freqs", freqs)
    options: dict[str, Any] = {"sign": sign, "sample_weights": sample_weights, "dtype": dtype}
    made = _planned(given, space, method, window, models, engine, options)
    coils = find(models, Coils)
    if coils and coils.pending and not checks.is_traced(made.problem, made.solver.weights):
        diagnosis.check_centre(made.problem, made.solver.calibrator.weights)
    wider = None
    if any(margin := coils.margin if coils and coils.margin else method.margin(space)):
        grid, wide = _widened(space, models, margin)
        wider = _planned(given, grid, method, window, wide, engine, options)
    return made.replace(model=like(model, as_models(made.model)), wider=wider)


def _planned(
    given: Any,
    space: Space,
    method: Method,
    window: Any,
    models: tuple[Model, ...],
    engine: str | None,
    options: dict[str, Any],
) -> Plan:
    samples = given.size // space.ndim
    window = method.choose_window(None if window is None else as_window(window), space, samples)
    problem, units = _posed(given, space, window, models, options | {"tolerance": method.tolerance})
    slots = operator_slots(models)
    for slot in slots:
        problem = models[slot].posed(problem)
    if problem.frames:
        require_memory(problem, problem.frames + space.shape, ())
    chosen = choose_engine(engine, space.ndim if problem.stack is None else 2, samples)
    problem = problem.replace(engine=chosen if space.periodic else "jax")
    method = method.completed(problem)
    if not checks.is_traced(problem):
        compiled.make_room((samples, space.shape, type(method).__name__))

    xp: Any = np if isinstance(given, np.ndarray) else jnp  # XLA would compile the copy
    kept = jax.device_put(xp.array(given, checks.real_dtype(given)))
    marked, problem, models = loops.alike((method, problem, models))
    operator = operator_for(problem, tables=method.spreads)
    if slots:
        operator = Modelled.around(operator, problem, tuple(models[slot] for slot in slots))
        models = placed(models, operator.models)
    return Plan(kept, method, problem, units, prepared(marked, problem, operator), models or None)


def replanned(old: Plan, **changes: Any) -> Plan:
    """A plan made as this one was, but for these arguments of `plan`."""
    names = "freqs space method window sign sample_weights dtype model engine"
    return plan(**{name: getattr(old, name) for name in names.split()} | changes)


def like(given: Any, models: tuple[Any, ...]) -> Any:
    """The models as `given` holds its own: none, one, or a tuple."""
    return None if not models else models[0] if isinstance(given, Model) else models


def operator_slots(models: tuple[Model, ...]) -> list[int]:
    """The places of the models that the operator applies, from the outermost to the deepest."""
    slots = [slot for slot, each in enumerate(models) if not isinstance(each, Displacement)]
    return sorted(slots, key=lambda slot: models[slot].depth)


def placed(models: tuple[Model, ...], changed: tuple[Model | None, ...]) -> tuple[Model, ...]:
    """The models, with the operator's own in their places, except where those are None."""
    new = dict(zip(operator_slots(models), changed, strict=True))
    return tuple(new.get(slot) or each for slot, each in enumerate(models))


def require_memory(problem: Problem, image: tuple[int, ...], channels: tuple[int, ...]) -> None:
    """Refuse a solve with a model that cannot fit, before it is compiled."""
    sizes = "×".join(map(str, channels + image))
    memory.require(
        _COPIES * 2 * problem.freqs.dtype.itemsize * math.prod(channels + image),
        f"solving for {sizes} values (coils, frames and pixels) together",
        "use fewer pixels or frames, compress the coils with keep, or use models.Subspace",
    )


def _listed(models: tuple[Model, ...]) -> tuple[Model, ...]:
    """In the order given. Programs may rely on the older kinds, by themselves, being sorted."""
    newer = any(isinstance(each, Displacement | Estimated | Subspace) for each in models)
    return models if newer else by_depth(models)


def _checked_method(method: Any, models: tuple[Model, ...]) -> Method:
    if method is None:
        method = Regularised() if any(each.regularises for each in models) else Frame()
    if not isinstance(method, Method):
        raise TypeError(f"method must be a Method, such as Frame() or Gridding(), got {method!r}")
    for each in models:
        if not (isinstance(each, Displacement) or method.takes(each)):
            why = "estimates maps, whitens and compresses" if each.adapts else "or Frame does"
            raise ValueError(
                f"{type(method).__name__} cannot solve with this {type(each).__name__}; "
                f"Regularised {why}, so leave out {dialect.either('the method', '--method')}"
            )
    return method


def _posed(
    freqs: Any, space: Space, window: Window, models: tuple[Model, ...], options: dict[str, Any]
) -> tuple[Problem, Units]:
    """The problem at the frequencies where the samples were measured, with their phases."""
    problem, units = inputs.pose(freqs, space, window, **options)
    displacements = [each for each in by_depth(models) if isinstance(each, Displacement)]
    if not displacements:
        return problem, units
    traced = checks.is_traced(freqs, displacements)
    nominal = jnp.asarray(freqs, problem.freqs.dtype) if traced else np.asarray(freqs, float)
    nominal = nominal.reshape(*problem.sample_shape, space.ndim)
    moved = nominal.reshape(-1, space.ndim)
    turns: Any = 0 * moved[:, 0]
    for each in displacements:
        labels = each.labels(nominal)
        if not each.pending:
            moved, more = each.displaced(moved, labels, space, units.sign)
            turns = turns + more
    options = options | {"dtype": problem.freqs.dtype, "check_band": False}
    problem, units = inputs.pose(moved.reshape(nominal.shape), space, window, **options)
    phase = cis(turns) if traced else np.exp(2j * np.pi * turns)
    phase = jnp.asarray(phase, checks.complex_dtype(problem.freqs))
    return problem, units.replace(phase=phase if units.phase is None else phase * units.phase)


def _widened(space: Any, models: tuple[Model, ...], margin: tuple[int, ...]) -> tuple[Grid, tuple]:
    """The grid with so many more pixels on either side, and the models on it."""
    if not isinstance(space, Grid) or len(margin) != space.ndim:
        raise ValueError(f"a margin needs a Grid, and a number for each of its axes; got {margin}")

    def widened(model: Model) -> Model:
        if isinstance(model, OffResonance):
            return model.replace(field=jnp.pad(model.field, [(n, n) for n in margin], "edge"))
        return model.widened() if isinstance(model, Coils) else model

    shape = np.add(space.shape, 2 * np.array(margin))
    grid = space.replace(shape=tuple(shape), fov=np.multiply(space.fov, shape) / space.shape)
    return grid, tuple(map(widened, models))


def compensation(plan: Plan) -> Compensation:
    """The paper's D, for which `coefficients` are `omega` @ D @ data.

    `Banded` has one, and `Gridding` a diagonal one.
    """
    matrix = check_plan(plan).solver.compensation(plan.problem)
    band = matrix.band * (1 / plan.space.volume)
    phase = plan.units.phase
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
