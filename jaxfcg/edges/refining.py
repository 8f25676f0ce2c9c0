"""Move a fit's breaks by Gauss-Newton, and its scales by Newton's method on the evidence."""

from dataclasses import replace

import numpy as np

from jaxfcg.edges import prior
from jaxfcg.edges.fitting import SHIFT, Fit, Model
from jaxfcg.edges.samples import Samples

_CLOSEST = 0.05  # the least distance between breaks, in periods of the highest frequency


def best(*fits: Fit) -> Fit:
    """The fit with the best evidence."""
    return min(fits, key=lambda fit: fit.cost)


def refine(
    samples: Samples, model: Model, steps: int = 25, enough: float = 0.3, rival: float = np.inf
) -> Fit:
    """Fit a model, and `resume`."""
    return resume(Fit(samples, model), steps, enough, rival)


def resume(fit: Fit, steps: int = 25, enough: float = 0.3, rival: float = np.inf) -> Fit:
    """Move the breaks and scales until the cost would fall by less than `enough`.

    It gives up early once it has no prospect of beating the cost `rival`.
    """
    samples, stride = fit.samples, 1.0
    if rival < np.inf and np.mean(np.abs(fit.residual) ** 2) > 1e4:
        return fit
    for taken in range(steps):
        step, promise = fit.scale_step()
        if promise < enough or fit.cost - (6 if taken > 1 else 30) * promise > rival:
            break
        for _ in range(3):
            trial = Fit(samples, _advance(fit, stride, step))
            if trial.cost < fit.cost:
                break
            stride /= 3
        else:
            break
        fit, gain, stride = trial, fit.cost - trial.cost, min(1.0, 2 * stride)
        if gain < enough / 3:
            break
    return fit


def _advance(fit: Fit, stride: float, step: np.ndarray) -> Model:
    model, period = fit.model, 1 / fit.samples.band
    room = np.minimum(np.maximum(np.diff(model.knots) - _CLOSEST * period, 0) / 2, SHIFT * period)
    lowest = prior.lowest(fit.samples.rounding)
    return replace(
        model,
        breaks=model.breaks + np.clip(stride**0.5 * fit.shift, -room[:-1], room[1:]),
        scales=np.clip(model.scales + stride * step, lowest, prior.HIGHEST),
    )
