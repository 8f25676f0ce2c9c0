"""Tuning ε, the width of the jump function's bumps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxfcg import edges
from jaxfcg.core import checks
from jaxfcg.edges import width
from jaxfcg.planning import Plan
from jaxfcg.signals import Signal, random_piecewise
from jaxfcg.solvers.scaling import squares
from jaxfcg.tuning import folds
from jaxfcg.tuning.constraints import Bounded
from jaxfcg.tuning.descent import compiled, minimize
from jaxfcg.tuning.examples import COUNT, Examples, concrete, training_count
from jaxfcg.tuning.report import Tuned

_MARGIN = 2.0  # times 1/n
_SCAN = np.geomspace(0.25, 16, 25)  # times 1/n
WIDEST = 0.9

_Loss = Callable[[Any], Array]


class _Case(NamedTuple):
    """One item's data, and its jumps, placed as fractions of the interval."""

    data: Any
    locations: np.ndarray
    heights: np.ndarray


def epsilon(
    plan: Plan,
    signals: Sequence[Signal] | None = None,
    *,
    snr: float | None = None,
    margin: float | None = None,
    steps: int = 50,
    progress: bool = False,
) -> Tuned:
    """The ε with which this plan's `edges.jump_function` best shows jumps, at this level of noise.

    The loss is the mean squared error in height at the true jumps, plus the mean square further
    than `margin` from them and from the ends, both relative to the mean squared height.

    Args:
        plan: In 1D.
        signals: With their jumps among their `breaks`; each is stretched to fill the space. The
            last quarter is kept back for the report. Left out, they are 48 draws of
            `signals.random_piecewise`.
        snr: How far the noise is below the data, in dB. Left out, there is none.
        margin: How far from a jump its bump may reach, as a fraction of the interval. Left out it
            is 2/n, for a highest frequency of n.
        steps: The most L-BFGS steps to take, from the best of a coarse scan.
        progress: Whether to show a bar.
    """
    return _tune(plan, *losses(plan, signals, snr, margin), margin, steps, progress)


def losses(
    plan: Plan, signals: Sequence[Signal] | None, snr: float | None, margin: float | None = None
) -> tuple[_Loss, _Loss, str]:
    """The loss as a function of ε, on the training signals and on the rest; and what those are."""
    _check(plan)
    given: Any = [random_piecewise(seed) for seed in range(COUNT)] if signals is None else signals
    examples = Examples.of(plan, given, snr)
    if not isinstance(examples.signals, list):
        raise TypeError("signals must be Signals, whose breaks say where the jumps are")
    cases: list[_Case] = []
    for signal, data in zip(examples.signals, np.asarray(examples.data(plan)), strict=True):
        at, heights = map(np.asarray, signal.jumps())
        start, stop = np.asarray(signal.breaks)[[0, -1]]
        if not np.any(np.abs(heights) > 1e-4 * np.abs(examples.truth[len(cases)]).max()):
            raise ValueError(f"signal {len(cases)} has no jump; list each jump among its breaks")
        cases.append(_Case(data, (at - start) / (stop - start), heights))
    cut, tested_on = training_count(len(cases)), examples.split()[1].description
    return _loss(plan, cases[:cut], margin), _loss(plan, cases[cut:], margin), tested_on


def epsilon_from_data(
    plan: Plan,
    data: ArrayLike,
    *,
    margin: float | None = None,
    steps: int = 50,
    progress: bool = False,
) -> Tuned:
    """`epsilon` without ground truth: the jumps that `edges.locate` finds stand in for the true.

    Held-out samples cannot choose ε, since the jump function predicts no sample. Of a batch, the
    last quarter is kept back for the report; one item is reported on itself. Items in which no
    jump is found are left out.

    Args:
        plan: In 1D.
        data: Shape (*batch, *samples).
        margin: As for `epsilon`.
        steps: The most L-BFGS steps to take, from the best of a coarse scan.
        progress: Whether to show a bar.
    """
    _check(plan)
    space, items = plan.space, np.asarray(folds.checked_data(plan, data))
    found = edges.locate(
        plan.freqs, items, space=space, sign=plan.sign, sample_weights=plan.sample_weights
    )
    fractions = (np.asarray(found.locations) - space.centre[0]) / space.fov[0] + 0.5
    rows = zip(items, fractions, np.asarray(found.heights), np.asarray(found.count), strict=True)
    cases = [_Case(item, at[:count], heights[:count]) for item, at, heights, count in rows if count]
    if not cases:
        raise ValueError(
            "no jump stands out from the noise in data; tune on example signals instead"
        )
    if len(cases) == 1:
        loss = _loss(plan, cases, margin)
        return _tune(plan, loss, loss, "the data it was tuned on", margin, steps, progress)
    cut = training_count(len(cases))
    tested_on = f"{len(cases) - cut} unseen of the batch's {len(cases)} items"
    loss, report = (_loss(plan, part, margin) for part in (cases[:cut], cases[cut:]))
    return _tune(plan, loss, report, tested_on, margin, steps, progress)


def _check(plan: Plan) -> None:
    if concrete(plan).space.ndim != 1:
        raise ValueError(
            "ε is tuned in 1D; for an image, tune it for a 1D plan of the same highest frequency "
            "and noise, or write a loss on edges.edge_map for minimize"
        )


def _tune(
    plan: Plan,
    loss: _Loss,
    report: _Loss,
    tested_on: str,
    margin: float | None,
    steps: int,
    progress: bool,
) -> Tuned:
    n, default = float(width.highest_frequency(plan)), float(width.default_epsilon(plan))
    # Where Frame chooses its own ridge the loss has steps, so descent only polishes a scan's best.
    scan = np.unique(np.minimum(np.append(_SCAN / n, [default, margin or _MARGIN / n]), WIDEST))
    best = int(np.argmin([loss(value) for value in scan]))
    around = np.log(scan[np.clip([best, best - 1, best + 1], 0, len(scan) - 1)])
    fit = minimize(lambda z: loss(jnp.exp(z)), Bounded(*around), steps=steps, progress=progress)
    value = float(np.exp(fit.params))
    history = jnp.append(loss(default), fit.history[: fit.steps + 1])
    return Tuned(value, float(report(default)), float(report(value)), history, tested_on)


def _loss(plan: Plan, cases: list[_Case], margin: float | None) -> _Loss:
    """A weighted sum of squares, over a fine grid and then every item's jumps."""
    n = float(width.highest_frequency(plan))
    margin = _MARGIN / n if margin is None else checks.size("margin", margin, above=0)
    grid = (np.arange(4 * int(n) + 4) + 0.5) / (4 * int(n) + 4)
    fractions = np.concatenate([grid, *(case.locations for case in cases)])
    weights = np.zeros((len(cases), len(fractions)))
    targets, first = np.zeros(weights.shape, np.result_type(plan.dtype, np.complex64)), len(grid)
    for row, (_, locations, heights) in enumerate(cases):
        far = np.abs(grid[:, None] - np.r_[0, locations, 1]).min(axis=1) > margin
        own, first = slice(first, first + len(heights)), first + len(heights)
        weights[row, : len(grid)], weights[row, own] = far / max(far.sum(), 1), 1 / len(heights)
        weights[row] /= len(cases) * np.mean(np.abs(heights.astype(complex)) ** 2)
        targets[row, own] = heights
    if not weights[:, : len(grid)].any():
        raise ValueError(f"no point is further than margin={margin:.3g} from a jump; lower it")
    x = plan.space.centre[0] + plan.space.fov[0] * (fractions - 0.5)
    data = np.stack([case.data for case in cases])

    def loss(value: Array) -> Array:
        error = (edges.jump_function(plan, data, value, x) - targets) * np.sqrt(weights)
        return jnp.sum(squares(error))

    run = compiled(loss, np.zeros((), plan.dtype))
    return lambda value: run(jnp.asarray(value, plan.dtype))
