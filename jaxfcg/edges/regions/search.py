"""Decide which curves there are: add, redraw and remove them while the evidence improves."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from jaxfcg.edges.regions import proposing
from jaxfcg.edges.regions.fitting import Fit, Samples, refine
from jaxfcg.edges.regions.parts import Part

_DEGREES = (4, 12, 32)  # the highest allowed, in turn: a free polynomial can hide a missing curve
_MOST_CURVES = 16
LOG = lambda *a: None


def search(samples: Samples, parts: list[Part] | None = None) -> Fit:
    """The fit with the best evidence, from these parts on. The first part fills the box."""
    parts = parts or [Part.background()]
    degree = min(most for most in _DEGREES if most >= max(part.region.degree for part in parts))
    count = len(samples.data)
    fit = refine(Fit(samples, parts, degree), steps=15, enough=count / 30)
    while samples.budget > 0 and not fit.exact:
        best = fit
        for name, move in _moves(fit):
            trial = refine(move, steps=5, rival=best.cost)
            LOG(name, trial)
            best = min(best, trial, key=lambda one: one.cost)
            if samples.budget < 0 or best.cost < fit.cost - count * (2 if name in "degree redraw plain" else 0.5):
                break
        if best.cost > fit.cost - 5:
            break
        before = fit.cost
        fit = _pruned(refine(best, steps=15, enough=count / 10))
        LOG("  ok", fit)
        # Small gains against a strong misfit are those of curves laid over texture.
        if before - fit.cost < count / 8 and fit.colour > count / 4:
            break
    return refine(fit, steps=10)


def _moves(fit: Fit) -> Iterator[Fit]:
    """Other models to try, from the likeliest."""
    parts = fit.parts
    band = fit.samples.transform.band
    if not fit.white or max(part.region.degree for part in parts) == fit.most_degree:
        degree = min(most for most in _DEGREES if most > fit.most_degree or most == _DEGREES[-1])
        background = parts[0].freed(min(degree, parts[0].region.degree + 10), 100 * np.sum(fit.noise))
        yield "degree", Fit(fit.samples, [background, *parts[1:]], degree, fit.damping)
    redrawn = [proposing.untangled(part, band) for part in parts[1:]]
    if any(redrawn):
        kept = [new or [old] for new, old in zip(redrawn, parts[1:], strict=True)]
        yield "redraw", fit.with_parts([parts[0], *(part for group in kept for part in group)])
    if (plain := proposing.rounded(parts, band)) is not None:
        yield "plain", fit.with_parts(plain)
    if len(parts) <= _MOST_CURVES:
        for new in islice(proposing.new_parts(fit), 3):
            yield "add", fit.with_parts(parts + new)
    for index in range(1, len(parts)):
        if (part := proposing.with_corners(parts[index], band)) is not None:
            yield "corner", fit.with_parts([*parts[:index], part, *parts[index + 1 :]])


def _pruned(fit: Fit) -> Fit:
    """Remove the weakest curve, for as long as the others make up for it."""
    while len(fit.parts) > 1:
        strengths = fit.strengths()
        index = 1 + int(np.argmin(strengths[1:]))
        if strengths[index] > 2 * len(fit.misfit):
            break
        others = fit.parts[:index] + fit.parts[index + 1 :]
        trial = refine(fit.with_parts(others), steps=8, rival=fit.cost)
        LOG(f"drop {strengths[index]:.0f}", trial)
        if trial.cost > fit.cost:
            break
        fit = trial
    return fit
