"""Tuning the window's shape, alone or together with the band."""

import operator
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxfcg import planning, registry, windows
from jaxfcg.core import checks
from jaxfcg.methods import Banded, Frame, Gridding
from jaxfcg.planning import Plan
from jaxfcg.spaces import Box, Grid, Interval
from jaxfcg.tuning import folds
from jaxfcg.tuning.constraints import Bounded, Positive
from jaxfcg.tuning.descent import compiled, minimize
from jaxfcg.tuning.examples import Examples, Signals, concrete, mean_error, replanned
from jaxfcg.tuning.report import Tuned
from jaxfcg.windows import Separable, Window

KINDS = registry.spelled("window")

_CLEAR_GAIN = 0.2

_Loss = Callable[[Plan], Array]


def window(
    plan: Plan,
    signals: Signals | None = None,
    kind: str | Window | None = None,
    *,
    snr: float | None = None,
    steps: int = 200,
    progress: bool = False,
) -> Tuned:
    """The window with which this plan best reconstructs signals like these.

    The loss is the relative error, as a root mean square over the signals. For truncated
    `Gridding` on a `Grid` it is taken against the whole sum, which is all that the window affects.
    On a `Box` each axis gets a window of its own, and the value is a `windows.Separable`.

    Args:
        plan: Its frequencies, space and method are kept.
        signals: `Signal`s, `Smooth`s or `Phantom`s, each stretched to fill the space, or an array
            of values on its points. The last quarter is kept back for the report. Left out, they
            are 48 draws of `signals.random_smooth`, with their ends cut off, or on a 2D `Grid` of
            `signals.random_phantom`.
        kind: "exponential", "gaussian", "kaiser-bessel", "free-form", or a window to start from.
            Left out it is "free-form", or for truncated `Gridding` the plan's own.
        snr: How far the noise is below the data, in dB. Left out, there is none.
        steps: The most L-BFGS steps to take.
        progress: Whether to show a bar.
    """
    start = _start(concrete(plan), kind)
    train, test = Examples.of(plan, signals, snr).split()

    def loss(examples: Examples) -> _Loss:
        data = examples.data(plan)
        if _only_truncates(plan):
            return _against_whole_sum(plan, data)
        return lambda plan: examples.error(plan, data)

    return _tune(plan, start, loss(train), loss(test), test.description, steps, progress)


def band(
    plan: Plan,
    signals: Signals | None = None,
    kind: str | Window | None = None,
    *,
    snr: float | None = None,
    steps: int = 20,
    progress: bool = False,
) -> Tuned:
    """The window and the band with which a plan of `Banded` best reconstructs signals like these.

    The band keeps its width, and is fitted jointly with the training signals as its `examples`.
    L-BFGS descends through that fit on the window, and on the `snr` that the band is fitted for.
    The result's value is a dict, so that the tuned plan is `plan(freqs, space, **tuned.value)`.
    The arguments are those of `window`. A band tuned with no `snr` can amplify noise many times.
    """
    method = concrete(plan).method
    on_interval = isinstance(plan.space, Interval)
    if not isinstance(method, Banded) or isinstance(method.r, str) or not on_interval:
        raise ValueError(
            "the band is tuned for Banded with a number for r, on an Interval; for other plans, "
            "tune the window alone"
        )
    train, test = Examples.of(plan, signals, snr).split()
    shape, build = _parameters(_start(plan, kind))
    # The snr is moved in units that change the loss about as much as the window's do.
    level = np.clip(next(v for v in (method.snr, snr, 60) if v is not None) / 20, 0, 5)
    start = shape, Bounded(float(level), 0, 5)
    smoothness = 2.0 if method.smoothness is None else method.smoothness
    joint = method.replace(smoothness=smoothness, examples=train.midpoints(plan))

    def changes(params: Any) -> dict[str, Any]:
        return {"method": joint.replace(snr=20 * params[1]), "window": build(params[0])}

    loss, report = (partial(part.error, data=part.data(plan)) for part in (train, test))
    return _descend(plan, start, changes, loss, report, test.description, steps, progress)


def window_from_data(
    plan: Plan,
    data: ArrayLike,
    kind: str | Window | None = None,
    *,
    steps: int = 200,
    progress: bool = False,
) -> Tuned:
    """`window` without ground truth: the one with which this plan best predicts held-out samples.

    That is sound only where the other samples can stand in for those held out, so samples near or
    below the Nyquist rate are refused. It mends a badly chosen window but cannot polish a good one,
    and warns of a gain below 20%. Truncated `Gridding` on a `Grid` holds nothing out: it is
    compared with its own whole sum, and the report is on these same data.

    Args:
        plan: Its frequencies, space and method are kept.
        data: Shape (*batch, *samples). One window serves the whole batch.
        kind: As for `window`.
        steps: The most L-BFGS steps to take.
        progress: Whether to show a bar.
    """
    start = _start(concrete(plan), kind)
    items = folds.checked_data(plan, data)
    if _only_truncates(plan):
        loss = _against_whole_sum(plan, items)
        return _tune(plan, start, loss, loss, "the data it was tuned on", steps, progress)
    train, test = folds.deal(plan)
    loss, report = (folds.prediction_error(plan, items, part) for part in (train, test))
    tuned = _tune(plan, start, loss, report, f"{test.sum()} held-out samples", steps, progress)
    if not tuned.after < (1 - _CLEAR_GAIN) * tuned.before:
        warnings.warn(
            f"held-out samples show a gain of under {_CLEAR_GAIN:.0%}, and such a window is often "
            "worse in truth; keep the plan's own, or tune on example signals",
            stacklevel=2,
        )
    return tuned


def _tune(
    plan: Plan, start: Window, train: _Loss, test: _Loss, tested_on: str, steps: int, progress: bool
) -> Tuned:
    params, build = _parameters(start)
    tuned = _descend(
        plan, params, lambda p: {"window": build(p)}, train, test, tested_on, steps, progress
    )
    return tuned.replace(value=tuned.value["window"])


def _descend(
    plan: Plan,
    start: Any,
    changes: Callable[[Any], dict[str, Any]],
    train: _Loss,
    test: _Loss,
    tested_on: str,
    steps: int,
    progress: bool,
) -> Tuned:
    """Descend on the parameters of some `changes` to the plan's arguments."""

    def loss(params: Any) -> Array:
        # A line search backs away from a window that `plan` would refuse.
        window = changes(params)["window"]
        x = jnp.linspace(0, 1, 257)
        values = jnp.stack([window.along(axis)(x) for axis in range(plan.space.ndim)])
        fall = jnp.prod(jnp.maximum(values.min(axis=1), 0) / values.max(axis=1))
        usable = fall > 1e3 * jnp.finfo(plan.dtype).eps
        return jnp.where(usable, train(replanned(plan, **changes(params))), jnp.inf)

    fit = minimize(loss, start, steps=steps, progress=progress)
    best = changes(jax.tree.map(lambda x: x.item() if x.ndim == 0 else np.asarray(x), fit.params))
    before, after = (float(compiled(test, p)(p)) for p in (plan, replanned(plan, **best)))
    return Tuned(best, before, after, fit.history[: fit.steps + 1], tested_on)


def _start(plan: Plan, kind: str | Window | None) -> Window:
    method = plan.method
    own = plan.window
    truncated = isinstance(method, Gridding) and method.q is not None
    whole = isinstance(method, Gridding) and not truncated and method.filter is None
    unpenalised = isinstance(method, Frame) and method.ridge is None
    if isinstance(plan.space, Grid) and (whole or unpenalised or isinstance(method, Banded)):
        raise ValueError(
            f"on a Grid the window cancels from {type(method).__name__} with these options, so "
            "there is nothing to tune; it matters to Local, to Gridding with q, and to Frame with "
            "a ridge"
        )
    if kind is None:
        kind = own if truncated else "free-form"
    if isinstance(kind, str):
        checks.choice("kind", kind, KINDS)
        owns = own.factors if isinstance(own, Separable) else [own]
        start = windows.as_window([_nearest(KINDS[kind], each) for each in owns])
    else:
        start = windows.as_window(kind)
    if isinstance(plan.space, Box) and not isinstance(start, Separable):
        start = Separable((start,) * plan.space.ndim)
    return method.choose_window(start, plan.space, len(plan.problem.freqs))


def _nearest(kind: type[Window], own: Window) -> Window:
    """A window of this kind to start from. A series can start as the plan's own window."""
    if isinstance(own, kind):
        return own
    if kind is not windows.FreeForm:
        return kind()
    x = jnp.linspace(0, 0.5, 65)
    terms = np.eye(np.size(windows.FreeForm().coefficients))
    basis = jax.jit(jax.vmap(lambda c: jnp.log(windows.FreeForm(c)(x))))(terms)
    values = np.asarray(own(x))
    return windows.FreeForm(np.linalg.lstsq(basis.T, np.log(values / values[-1]), rcond=None)[0])


def _parameters(start: Window) -> tuple[Any, Callable[[Any], Window]]:
    """What to descend on, and the window that it gives."""
    if isinstance(start, Separable):
        params, builds = zip(*map(_parameters, start.factors), strict=True)
        return params, lambda found: Separable(tuple(map(operator.call, builds, found)))
    if isinstance(start, windows.KaiserBessel):
        return Positive(start.beta), lambda beta: start.replace(beta=beta)
    return Positive(start) if isinstance(start, windows.Gaussian) else start, lambda same: same


def _only_truncates(plan: Plan) -> bool:
    method = plan.method
    return isinstance(plan.space, Grid) and isinstance(method, Gridding) and method.filter is None


def _against_whole_sum(plan: Plan, data: Array) -> _Loss:
    finest = 1e-6 if plan.dtype == np.float32 else 1e-13
    method = plan.method.replace(q=None, oversampling=None, tolerance=finest)
    whole = planning.reconstruct(replanned(plan, method=method), data)
    return lambda plan: mean_error(planning.reconstruct(plan, data), whole)
