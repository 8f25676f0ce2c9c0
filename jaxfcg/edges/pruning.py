"""Which breaks are there, and which of them are jumps."""

from dataclasses import replace

import numpy as np

from jaxfcg.edges.fitting import Fit, Model
from jaxfcg.edges.refining import best, refine

_CLEAR = 20.0  # a jump this many standard errors high is not put to the test
_SIGNIFICANT = 5.0  # and one this high is not taken for a kink
_PLAIN = 0.02  # a height, relative to the function, beyond what a misfit could call for


def findings(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Which breaks to report as jumps, and which as kinks.

    To follow nearly exact samples of a steep but smooth function, the fit sets breaks with tiny
    heights. They stand out by tens of standard errors, where true ones stand out by millions.
    """
    needed = np.clip(3 * (1e-10 / fit.noise) ** (1 / 3), 3, 1000)
    plain = np.abs(fit.heights) > _PLAIN
    jumps = fit.model.jumps & (_strength(fit) > np.where(plain, 3, needed))
    return jumps, ~jumps & (_sharpness(fit) > needed)


def place_errors(fit: Fit) -> np.ndarray:
    """Standard errors of the places, widened until 1.96 of them hold 95% of the likelihood.

    A faint jump's likelihood has broader tails than its curvature at the peak suggests.
    """
    errors = fit.errors[0].copy()
    for k in np.flatnonzero(_sharpness(fit) < 30):
        reach = np.arange(0.125, 10, 0.25) * errors[k]
        cost = fit.cost_of_moving(int(k), np.r_[-reach, reach]).reshape(2, -1)
        mass = np.cumsum(np.exp(cost.min() - cost).sum(axis=0))
        half = np.interp(0.95 * mass[-1], mass, reach + reach[0])
        errors[k] = max(errors[k], half / 1.96)
    return errors


def drop_weak(fit: Fit, enough: float = 0.3) -> Fit:
    """Remove at once the breaks and the jumps that do next to nothing, if that is no worse."""
    idle = np.abs(fit.heights) + np.abs(fit.bends) / fit.samples.band < 1e-6
    weak = idle | (_strength(fit) < np.where(fit.model.jumps, 3, 2.5))
    bent = np.abs(fit.bends) > _SIGNIFICANT * fit.bend_errors()
    if not (weak & (fit.model.jumps | ~bent)).any():
        return fit
    model = _without(_as_kinks(fit, weak & bent), weak & ~bent)
    return best(fit, refine(fit.samples, model, enough=enough, rival=fit.cost))


def prune(fit: Fit) -> Fit:
    """Remove, one by one, the breaks and the jumps that the evidence does not support."""
    samples, cleared = fit.samples, np.zeros(0)
    while True:
        model, strength, slight = fit.model, _strength(fit), _slight(fit)
        fresh = np.all(np.abs(model.breaks[:, None] - cleared) > 0.04 / samples.band, axis=1)
        doubtful = np.flatnonzero(((strength < _CLEAR) | slight) & fresh)
        if not len(doubtful):
            return fit
        k = doubtful[np.argmin(strength[doubtful])]
        this = np.arange(len(strength)) == k
        trial = refine(samples, _without(model, this), rival=fit.cost)
        if trial.cost >= fit.cost and model.jumps[k] and (slight[k] or strength[k] < 8):
            trial = refine(samples, _as_kinks(fit, this), rival=fit.cost)
        if trial.cost < fit.cost:
            fit = trial
        else:
            cleared = np.r_[cleared, model.breaks[k]]


def promote(fit: Fit) -> Fit:
    """Give a jump to each kink that has a significant one, as the side of a round object does."""
    period = 1 / fit.samples.band
    for k in np.flatnonzero(~fit.model.jumps & (_sharpness(fit) < 1000)):
        model = fit.model
        if np.abs(fit.bends[k]) * period < _PLAIN or np.diff(model.knots)[k : k + 2].min() < period:
            continue
        this = np.arange(len(model.breaks)) == k
        starts = [
            replace(model, jumps=model.jumps | this, breaks=model.breaks + side * period * this)
            for side in (-0.3, 0.3)
        ]
        trial = best(*(refine(fit.samples, start, 8, rival=fit.cost + 7) for start in starts))
        if trial.cost < fit.cost + (7 if _strength(trial)[k] > _SIGNIFICANT else 0):
            fit = trial
    return fit


def _sharpness(fit: Fit) -> np.ndarray:
    """How many times finer than the resolution each break's place is known."""
    return 0.5 / fit.samples.band / fit.errors[0]


def _strength(fit: Fit) -> np.ndarray:
    """For each break, how many standard errors it is from not being there."""
    return np.where(fit.model.jumps, np.abs(fit.heights) / fit.errors[1], _sharpness(fit))


def _slight(fit: Fit) -> np.ndarray:
    """Which heights are small enough to be a misplaced kink's, or to be making up for a misfit."""
    return np.abs(fit.heights) < np.abs(fit.bends) * 0.3 / fit.samples.band + 1e-4


def _without(model: Model, gone: np.ndarray) -> Model:
    return replace(model, breaks=model.breaks[~gone], jumps=model.jumps[~gone])


def _as_kinks(fit: Fit, which: np.ndarray) -> Model:
    """The model with some jumps made kinks, each at the place where its two pieces meet."""
    model, gaps = fit.model, np.diff(fit.model.knots)
    offsets = (fit.heights * fit.bends.conj()).real / (np.abs(fit.bends) ** 2 + 1e-300)
    room = np.minimum(0.5 / fit.samples.band, 0.4 * np.minimum(gaps[:-1], gaps[1:]))
    breaks = model.breaks - which * np.clip(offsets, -room, room)
    return replace(model, breaks=breaks, jumps=model.jumps & ~which)
