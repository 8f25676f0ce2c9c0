"""Decide which curves there are: add, redraw and remove them while the evidence improves."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from jaxfcg.edges.regions import proposing, redrawing
from jaxfcg.edges.regions.fitting import Fit, Samples, refine
from jaxfcg.edges.regions.parts import Part

_DEGREES = (4, 12, 32)  # the highest allowed, in turn: a free polynomial can hide a missing curve


def search(samples: Samples, parts: list[Part]) -> Fit:
    """The fit with the best evidence, from these parts on. The first fills the box.

    Gains are measured against the number of samples: one as large shrinks the misfit's power by e.
    """
    count = len(samples.data)
    degree = min(most for most in _DEGREES if most >= max(part.region.degree for part in parts))
    fit = refine(Fit(samples, parts, degree), steps=15, enough=count / 30)
    while samples.budget > 0 and not fit.exact:
        best = fit
        for move, decisive in _moves(fit):
            trial = refine(move, steps=5, rival=best.cost)
            best = min(best, trial, key=lambda one: one.cost)
            spent = max(best.fixed.sum() - fit.fixed.sum(), 5)
            if samples.budget < 0 or fit.cost - best.cost > decisive * min(count, 20 * spent):
                break
        if best.cost > fit.cost - 5:
            break
        before = fit
        fit = _pruned(refine(best, steps=15, enough=count / 10))
        # Many unknowns that gain little against a strong misfit are curves laid over texture.
        slight = min(count / 8, 3 * (fit.fixed.sum() - before.fixed.sum()))
        if before.cost - fit.cost < slight and fit.colour > count / 4:
            break
    # Two regions that share a side can fit exactly where one would do.
    box, *others = fit.parts
    if fit.exact and (merged := redrawing.merged(others, samples.transform.band)) != others:
        trial = refine(fit.with_parts([box, *merged]), steps=25, enough=count / 10)
        fit = trial if trial.exact else fit
    return refine(fit, steps=10)


def _moves(fit: Fit) -> Iterator[tuple[Fit, float]]:
    """Other models, each with how large a gain makes it needless to try the rest."""
    box, *parts = fit.parts
    band = fit.samples.transform.band
    if not fit.white or any(part.region.degree == fit.most_degree for part in fit.parts):
        degree = min((most for most in _DEGREES if most > fit.most_degree), default=_DEGREES[-1])
        freed = box.freed(min(degree, box.region.degree + 10), 100 * np.sum(fit.noise))
        yield Fit(fit.samples, [freed, *parts], degree, fit.damping), 2.0
    untangled = [new for part in parts for new in redrawing.untangled(part, band)]
    rounded = [new for part in parts for new in redrawing.rounded(part, parts, band)]
    for redrawn in (untangled, rounded, redrawing.merged(parts, band)):
        if redrawn != parts:
            yield fit.with_parts([box, *redrawn]), 2.0
    for added in islice(proposing.new_parts(fit), 3):
        yield fit.with_parts([box, *parts, *added]), 0.5
    for index, part in enumerate(parts):
        if (cornered := redrawing.cornered(part, band)) != [part]:
            yield fit.with_parts([box, *parts[:index], *cornered, *parts[index + 1 :]]), 0.5


def _pruned(fit: Fit) -> Fit:
    """Remove the weakest curve, for as long as the others make up for it."""
    while len(fit.parts) > 1:
        strengths = fit.strengths()
        index = 1 + int(np.argmin(strengths[1:]))
        if strengths[index] > 2 * len(fit.misfit):
            break
        others = fit.parts[:index] + fit.parts[index + 1 :]
        trial = refine(fit.with_parts(others), steps=8, rival=fit.cost)
        if trial.cost > fit.cost:
            break
        fit = trial
    return fit
