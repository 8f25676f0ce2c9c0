"""Decide which curves there are: add, sharpen and remove them while the evidence improves."""

from collections.abc import Iterator

from itertools import islice
import numpy as np

from jaxfcg.edges.regions import proposing
from jaxfcg.edges.regions.curves import BOX
from jaxfcg.edges.regions.fitting import Fit, Part, Samples, refine
from jaxfcg.edges.regions.transforms import Region

_MOST_CURVES = 12
_MOST_DEGREE = 32
LOG = lambda *a: None

def search(samples: Samples) -> Fit:
    """The fit with the best evidence."""
    prior = np.ones(3)
    fit = refine(Fit(samples, [Part(Region.inside(BOX, 2), (prior[:0], prior, prior))], 4), enough=30)
    for _ in range(30):
        if fit.exact:
            break
        trials = []
        for name, move in _moves(fit):
            trials.append(refine(move, steps=4, rival=min(t.cost for t in [fit, *trials])))
            LOG(name, trials[-1])
            if trials[-1].cost < fit.cost - 2 * len(fit.misfit):
                break
        best = min(trials, key=lambda trial: trial.cost, default=fit)
        if best.cost > fit.cost - 5:
            break
        fit = _pruned(refine(best, steps=15, enough=len(fit.misfit) / 10))
        LOG("  ok", fit)
    return refine(_pruned(fit), steps=10)


def _pruned(fit: Fit) -> Fit:
    while len(fit.parts) > 1:
        strengths = fit.strengths()[1:]
        index = int(np.argmin(strengths)) + 1
        if strengths[index - 1] > 2 * len(fit.misfit):
            break
        trial = refine(fit.with_parts(fit.parts[:index] + fit.parts[index + 1 :]), steps=8, rival=fit.cost)
        LOG(f"drop {strengths[index-1]:.0f}", trial)
        if trial.cost > fit.cost:
            break
        fit = trial
    return fit


def _moves(fit: Fit) -> Iterator[Fit]:
    parts = fit.parts
    if len(parts) > 1:
        yield from _deg(fit)
    for index in range(1, len(parts)):
        if (part := proposing.with_corners(parts[index], fit.samples.transform.band)) is not None:
            yield "corner", fit.with_parts([*parts[:index], part, *parts[index + 1:]])
    if len(parts) <= _MOST_CURVES:
        for new in islice(proposing.new_parts(fit), 3):
            yield "add", fit.with_parts(parts + new)
    if len(parts) == 1:
        yield from _deg(fit)

def _deg(fit):
    if max(part.region.degree for part in fit.parts) == fit.most_degree < _MOST_DEGREE:
        yield "degree", Fit(fit.samples, fit.parts, 2 * fit.most_degree, fit.damping)
