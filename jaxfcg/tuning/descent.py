"""A compiled optax loop."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxfcg.core import checks, loops
from jaxfcg.core.pytree import Pytree
from jaxfcg.core.runtime import warn_if
from jaxfcg.tuning.constraints import unconstrained

_PATIENCE = 3  # line searches in a row that gain nothing, after which no more will


class Fit(Pytree):
    """What `minimize` returns.

    Attributes:
        params: The best point seen, without its marks.
        loss: The loss there.
        history: The loss at the start and after each step. After an early stop, its last value
            is repeated.
        steps: The steps taken.
        finite: False if the run was stopped by a loss or gradient that was NaN or infinite.
    """

    params: PyTree
    loss: Float[Array, ""]
    history: Float[Array, " steps+1"]
    steps: Int[Array, ""]
    finite: Bool[Array, ""]


class _Run(NamedTuple):
    point: PyTree
    state: PyTree
    unit: Array  # the optimiser sees the loss divided by this
    idle: Array  # steps since the loss last fell
    best: Fit


def minimize(
    loss: Callable[[PyTree], Array],
    params: PyTree,
    optimizer: Any = None,
    steps: int = 200,
    *,
    progress: bool = False,
) -> Fit:
    """Descend on `loss(params)` in one compiled loop, and return the best point seen.

    It runs under `jit`, and under `vmap` for several starts. If the loss or its gradient stops
    being finite, the run ends with a `RuntimeWarning`.

    Args:
        loss: Takes `params`, without their marks, to one real number.
        params: Any pytree of numbers, such as a window. Wrap a part in `Positive` or `Bounded` to
            keep it so; the rest are free.
        optimizer: Any of optax's. Left out it is L-BFGS, which needs no learning rate. For a loss
            that is rough, as where `Frame` chooses its own steps, prefer `optax.adam`.
        steps: The most to take. An optimiser with a line search stops once it gains no more.
        progress: Whether to show a bar.

    Examples:
        >>> fit = tuning.minimize(lambda w: (w(jnp.array(0.0)) - 2) ** 2, windows.Exponential())
        >>> round(float(fit.params.a), 3)
        -1.386
    """
    import optax  # slow to import, and needed by nothing else

    steps = checks.count("steps", steps, 0)
    if not (optimizer is None or isinstance(optimizer, optax.GradientTransformation)):
        raise TypeError(f"optimizer must be optax's, such as optax.adam(0.01); got {optimizer!r}")
    start, constrained = unconstrained(params)
    if not jax.tree.leaves(start):
        raise ValueError(
            "params holds no numbers to tune; a plain function has none, unlike a Window"
        )
    objective = compiled(lambda free: _checked(loss(constrained(free))), start)
    dtype = jax.eval_shape(objective, start).dtype
    solver = optax.with_extra_args_support(optax.lbfgs() if optimizer is None else optimizer)
    state = jax.jit(solver.init)(start)
    searches = bool(optax.tree.get_all_with_path(state, "value"))
    bar = _Bar(steps) if progress else None

    def advance(run: _Run) -> _Run:
        value, gradient = jax.value_and_grad(objective)(run.point)
        best, idle = _recorded(run, value, gradient)
        if bar is not None:
            jax.debug.callback(bar.show, best.steps, best.loss)
        unit = run.unit
        if optimizer is None:  # the first step has length one, whatever the loss's units
            size = optax.tree.norm(gradient)
            unit = jnp.where((best.steps == 0) & (size > 0), size, unit)
        slope = jax.tree.map(lambda g: (g.conj() / unit).astype(g.dtype), gradient)
        known = {"value": value / unit, "grad": slope, "value_fn": lambda z: objective(z) / unit}
        updates, state = solver.update(slope, run.state, run.point, **known)
        state = jax.tree.map(lambda new, old: new.astype(jnp.result_type(old)), state, run.state)
        return _Run(optax.apply_updates(run.point, updates), state, unit, idle * searches, best)

    def unfinished(run: _Run) -> Array:
        return run.best.finite & (run.best.steps < steps) & (run.idle < _PATIENCE)

    history = np.zeros(steps + 1, dtype)
    nothing = Fit(start, *jax.device_put((np.array(np.inf, dtype), history, np.int32(-1), True)))
    first = _Run(start, state, jnp.ones(()), jnp.int32(0), nothing)
    fit = loops.while_loop(unfinished, advance, first).best
    if bar is not None:
        jax.debug.callback(bar.close, fit.steps)
    _report(fit)
    return fit.replace(params=constrained(fit.params))


def compiled(function: Callable[[PyTree], Array], like: PyTree) -> Callable[[PyTree], Array]:
    """`jax.jit(function)`, with the arrays that it closes over passed as arguments.

    As constants, XLA would compute with them while it compiles, which is far slower.
    """
    traced = jax.make_jaxpr(function)(like)

    @jax.jit
    def run(arrays: list[Array], point: PyTree) -> Array:
        return jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, arrays))(*jax.tree.leaves(point))[0]

    return partial(run, [jnp.asarray(array) for array in traced.consts])


def _checked(value: Any) -> Array:
    if not isinstance(value, jax.Array | np.ndarray | float):
        raise TypeError(f"loss must return one real number, got {type(value).__name__}")
    value = jnp.asarray(value)
    if value.shape != () or value.dtype.kind != "f":
        raise TypeError(
            f"loss must return one real number, got {value.dtype} of shape {value.shape}; "
            "reduce it, as in jnp.mean(jnp.abs(error) ** 2)"
        )
    return value


def _recorded(run: _Run, value: Array, gradient: PyTree) -> tuple[Fit, Array]:
    """The best point with this one counted, and the steps since the loss last fell."""
    old, step = run.best, run.best.steps + 1
    better = jnp.isfinite(value) & (value < old.loss)
    params = jax.tree.map(lambda new, kept: jnp.where(better, new, kept), run.point, old.params)
    finite = jnp.stack([jnp.isfinite(x).all() for x in jax.tree.leaves((value, gradient))]).all()
    history = jnp.where(jnp.arange(len(old.history)) >= step, value, old.history)
    best = Fit(params, jnp.where(better, value, old.loss), history, step, finite)
    fell = old.loss - value > jnp.finfo(value.dtype).eps ** (2 / 3) * jnp.abs(value)
    return best, jnp.where(fell, 0, run.idle + 1)


def _report(fit: Fit) -> None:
    remedy = "lower the learning rate, mark parameters as Positive or Bounded, or start elsewhere"
    if checks.is_traced(fit.finite):
        message = f"minimize met a loss or gradient that is not finite (see Fit.finite); {remedy}"
        warn_if(~fit.finite, message, RuntimeWarning)
    elif not fit.finite:
        value = float(fit.history[fit.steps])
        fault = "the gradient is not finite" if np.isfinite(value) else f"the loss is {value}"
        kept = f"the best point seen, whose loss is {fit.loss:.6g}" if fit.steps else "the start"
        warnings.warn(
            f"minimize stopped at step {fit.steps}, where {fault}, and returns {kept}; {remedy}",
            RuntimeWarning,
            stacklevel=3,
        )


class _Bar:
    """A progress bar for compiled code to call. It opens when that runs, not when it is traced."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.bar: Any = None

    def show(self, step: Array, loss: Array) -> None:
        from tqdm import tqdm

        if self.bar is None:
            self.bar = tqdm(total=self.steps, unit="step", desc="tuning")
        self.bar.set_postfix_str(f"loss {float(loss):.4g}", refresh=False)
        self.bar.update(max(int(step) - self.bar.n, 0))

    def close(self, _: Array) -> None:
        if self.bar is not None:
            self.bar.total = self.bar.n
            self.bar.close()
        self.bar = None
