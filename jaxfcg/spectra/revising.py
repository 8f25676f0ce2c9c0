"""Small changes to a model: a harmonic more or less, half the frequency, a trend that bends.

Each term has a price in deviance, which noise alone pays once in a thousand times.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from jaxfcg.spectra.band import Band
from jaxfcg.spectra.fitting import APART, REPEATS, Fit, Model, Signal
from jaxfcg.spectra.noise import Colour

FALSE_ALARM = 1e-3
"""The chance that noise alone passes for a signal, or for any other term."""

_ONE, _TWO = special.chdtri([1, 2], FALSE_ALARM)  # the prices of that many parameters
_DEGREE = 5  # the highest, of the trend
_ORDER = 200  # the highest, of a harmonic
_FREED = 4  # the most tones of a signal whose harmonics may be a coincidence
_SHARP = 3  # tones
_AT_ONCE = 12  # harmonics that are tried together


def gain(old: Fit, new: Fit) -> float:
    """The deviance by which a new fit leads an old one, less the price of its further terms."""
    lead = min(old.spare, new.spare) * np.log(old.misfit / new.misfit)
    return lead - price(new.model) + price(old.model)


def price(model: Model) -> float:
    return _TWO * len(model.orders) + _ONE * (len(model.signals) + model.degree)


def extended(fit: Fit, band: Band, colour: Colour) -> Fit | None:
    """The best fit with a few more terms but no new peak, if they are worth their price."""
    return _best(fit, [*_bent(fit), *_enriched(fit, band, colour)])


def _best(fit: Fit, proposals: list[tuple[float, Model]]) -> Fit | None:
    """The first that keeps its promise, of the three that promise most."""
    for promise, model in sorted(proposals, key=lambda pair: -pair[0])[:3]:
        if promise > 0 and (new := fit.data.fit(model)).sound() and gain(fit, new) > 0:
            return new
    return None


def simplified(fit: Fit, colour: Colour) -> Fit | None:
    """A fit without some term that is not worth its price, if there is one."""
    model = fit.model
    worths = [
        fit.worth(slice(2 * index, 2 * index + 2)) / colour.excess(tone)
        for index, tone in enumerate(model.tones)
    ]
    if worths and fit.deviance(fit.misfit + min(worths)) < _TWO:
        index = np.argmin(worths)
        frequency, orders = model.signals[model.owners[index]]
        rest = tuple(order for order in orders if order != model.orders[index])
        return fit.data.fit(model.swapped(model.owners[index], *_signals(frequency, rest)))
    flatter = [model._replace(degree=model.degree - 1)] if model.degree else []
    for simpler in *flatter, *merged(model):
        if gain(fit, new := fit.data.fit(simpler)) > 0 and new.sound():
            return new
    return None


def _signals(frequency: float, orders: tuple[int, ...]) -> list[Signal]:
    """Tones as one signal of the shortest period. Two with no fundamental are two signals."""
    common = math.gcd(*orders)
    if len(orders) > 2 or common in orders:
        return [Signal(frequency * common, tuple(order // common for order in orders))]
    return [Signal(frequency * order) for order in orders]


def merged(model: Model) -> Iterator[Model]:
    """The models that have one signal as harmonics of another."""
    for (i, low), (j, high) in itertools.permutations(enumerate(model.signals), 2):
        multiple = round(high.frequency / low.frequency)
        near = abs(high.frequency - multiple * low.frequency) < APART
        # What was found first is the stronger: a daily cycle stays one beside a weekly pattern.
        if near and 1 < multiple <= (_reach(low.orders) if i < j else 3):
            orders = {*low.orders, *(multiple * order for order in high.orders)}
            yield model.swapped(i, Signal(low.frequency, tuple(sorted(orders)))).swapped(j)


def _reach(orders: tuple[int, ...]) -> int:
    """The highest order that may join these. A day is no harmonic of a week that is a sine."""
    return min(2 * max(orders) + 1, _ORDER)


def _shares(fit: Fit, rows: np.ndarray) -> np.ndarray:
    """The misfit that each whitened row removes, beside the fit's terms and the rows before it."""
    rows = fit.beside(rows)
    gram = rows @ rows.T
    factor = np.linalg.cholesky(gram + (1e-9 * np.trace(gram) + 1e-30) * np.eye(len(rows)))
    return np.linalg.solve(factor, rows @ fit.data.whitened(fit.residual)) ** 2


def _promise(fit: Fit, removed: float, model: Model) -> tuple[float, Model]:
    return float(-fit.deviance(fit.misfit - removed)) - price(model) + price(fit.model), model


def _bent(fit: Fit) -> Iterator[tuple[float, Model]]:
    degree = fit.model.degree
    if degree < _DEGREE:
        shares = _shares(fit, fit.data.smooth_rows(fit.data.polynomials(_DEGREE)[degree:]))
        totals = np.cumsum(shares.reshape(_DEGREE - degree, -1).sum(axis=1))
        for higher, total in enumerate(totals, degree + 1):
            yield _promise(fit, total, fit.model._replace(degree=higher))


def _enriched(fit: Fit, band: Band, colour: Colour) -> Iterator[tuple[float, Model]]:
    """With further harmonics of a signal's frequency, or of a half or a third of it."""
    seen = (lambda f: np.abs(band.folded(f))) if fit.data.real else band.folded
    taken = seen(np.append(fit.model.tones, 0))
    for (index, signal), divisor in itertools.product(enumerate(fit.model.signals), (1, 2, 3)):
        frequency = signal.frequency / divisor
        present = [divisor * order for order in signal.orders]
        orders = np.arange(1, _reach(signal.orders) + 1)
        orders = orders[(orders % divisor > 0) | (divisor == 1)]
        # Only a curve that is known to be sharp has harmonics beyond Nyquist's frequency.
        if len(signal.orders) < _SHARP:
            orders = orders[np.abs(frequency * orders) < band.nyquist + APART]
        tones = seen(frequency * orders)
        free = np.abs(tones[:, None] - taken).min(axis=1) > APART
        free &= ~np.tril(np.abs(tones[:, None] - tones) <= APART, -1).any(axis=1)
        heights = np.interp(tones, colour.frequencies, colour.power, np.inf, np.inf)[free]
        highest = np.argsort(-heights, kind="stable")[: min(_AT_ONCE, fit.spare // 6)]
        orders = np.sort(orders[free][highest])
        if not len(orders) or abs(frequency) < REPEATS:
            continue
        shares = _shares(fit, fit.data.rows(fit.data.waves(frequency * orders)))
        shares = shares.reshape(-1, 2).sum(axis=1) / [colour.excess(frequency * n) for n in orders]
        best = np.argsort(-shares)
        for count in range(1, len(orders) + 1):
            joined = tuple(sorted([*present, *orders[best[:count]].tolist()]))
            if len(joined) > 2 or 1 in joined:
                model = fit.model.swapped(index, Signal(frequency, joined))
                promise, _ = _promise(fit, shares[best[:count]].sum(), model)
                yield promise - _ONE * (divisor > 1), model


def freed(fit: Fit) -> Fit | None:
    """With a harmonic as a signal of its own, as near a resonance, if that is worth its price."""
    slopes = fit.slopes()
    proposals = []
    for index, (frequency, orders) in enumerate(fit.model.signals):
        own = slopes[fit.model.owners == index]
        for row, order in enumerate(orders if 1 < len(orders) <= _FREED else ()):
            rest = _signals(frequency, orders[:row] + orders[row + 1 :])
            model = fit.model.swapped(index, *rest, Signal(frequency * order))
            proposals.append(_promise(fit, _shares(fit, own[[row]]).sum(), model))
    return _best(fit, proposals)
