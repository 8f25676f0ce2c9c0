"""Find the periodic signals in a series, one after another, and then question each of them."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxfcg.spectra import candidates, fringes, noise, revising, wandering
from jaxfcg.spectra.band import DENSITY, Band
from jaxfcg.spectra.fitting import APART, Data, Fit, Model, Signal
from jaxfcg.spectra.periodogram import Periodogram

_MOST = 30  # signals
_ROUNDS = 200
_TENTATIVE = 0.1  # the false-alarm probability up to which a signal is kept while others are sought
_MISSES = 4  # peaks that are only red noise, before the search ends
_FEW = 4  # signals, up to which each is sought again whenever another is found
_RIVALS = 16  # the most alternatives to a signal
_CLOSE = 30.0  # the lag in deviance up to which they are tried
_REFITTED = 60  # the most models that are fitted in full
_WORK = 30_000  # the most of those, times samples
_ALIAS = 2 * np.log(100)  # the lag of an alias with odds of 1 to 100
_FLOOR = 0.02  # see `Periodogram.weigh`


class Verdict(NamedTuple):
    """On one signal. `error` is its frequency's, and `aliases` fit nearly as well as that."""

    frequency: float
    false_alarm: float
    error: float = np.inf
    aliases: tuple[float, ...] = ()


class Search:
    """`run` gives the fit, and a verdict on each of its signals.

    `variances` are the stated ones. `rejected` is then the verdict on the best signal
    that the fit does not have, if any peak is left.
    """

    def __init__(self, data: Data, variances: np.ndarray, band: Band) -> None:
        self.data = data
        self.variances = variances
        self.band = band
        self.scan = Periodogram(data.t, band.highest, DENSITY, data.real)
        self.scan.weigh(data.w, _FLOOR)
        self.rejected: Verdict | None = None

    def run(self) -> tuple[Fit, list[Verdict]]:
        fit = self._grown(Fit(self.data, Model()))
        fit = self._settled(wandering.without_walk(fit))
        moves = 0
        while fit.model.signals:
            colour = self._colour(fit)
            chances = [
                self._chance(fit, i, colour, walk=True) for i in range(len(fit.model.signals))
            ]
            if chances[weakest := int(np.argmax(chances))] > revising.FALSE_ALARM:
                self.rejected = Verdict(fit.model.signals[weakest].frequency, chances[weakest])
                fit = self._settled(fit.data.fit(fit.model.swapped(weakest)))
                continue
            others = self._alternatives(fit, pairs=True)
            if others and self._lead(others[0], fit) > 0 and moves < _FEW:
                fit = self._settled(others[0])
                moves += 1
                continue
            return fit, [self._verdict(fit, *each, others, colour) for each in enumerate(chances)]
        return fit, []

    def _grown(self, fit: Fit) -> Fit:
        """Take the best step for as long as one pays: a new signal, or more terms for the old."""
        seen = set()
        for _ in range(_ROUNDS):
            fit = self._settled(fit)
            state = fit.model.degree, len(fit.model.signals), *np.sort(fit.model.tones).round(1)
            if state in seen:
                break
            seen.add(state)
            if freed := revising.freed(fit):
                fit = freed
                continue
            colour = self._colour(fit)
            extended = revising.extended(fit, self.band, colour)
            added = self._added(fit, colour)
            steps = [step for step in (extended, added) if step]
            if not steps:
                break
            fit = steps[int(np.argmax([revising.gain(fit, step) for step in steps]))]
            if fit is added:
                fit = fringes.aligned(self._revisited(fit))
        return fit

    def _revisited(self, fit: Fit) -> Fit:
        """Seek each signal again: one that was not yet found may have drawn it onto an alias."""
        count = len(fit.model.signals)
        for _ in range(count if 1 < count <= _FEW else 0):
            fit = self._reweighted(fit)
            others = self._alternatives(fit, pairs=False)
            if not others or self._lead(others[0], fit) <= 0:
                break
            fit = others[0]
        return fit

    def _settled(self, fit: Fit) -> Fit:
        """With the weights that its residual asks for, and without idle terms."""
        fit = self._reweighted(fit)
        if np.abs(fit.data.w / self.data.w - 1).max() > 0.1:
            self.data = fit.data
            self.scan.weigh(fit.data.w, _FLOOR)
        colour = self._colour(fit)
        while simpler := revising.simplified(fit, colour):
            fit = simpler
        return fit

    def _reweighted(self, fit: Fit) -> Fit:
        for _ in range(2):
            data = noise.reweighted(fit, self.variances)
            if np.abs(data.w / fit.data.w - 1).max() > 0.01:
                fit = data.fit(fit.model)
        return fit

    def _colour(self, fit: Fit) -> noise.Colour:
        return noise.Colour(fit, self.scan.frequencies, self.scan.power(fit.residual))

    def _added(self, null: Fit, colour: noise.Colour) -> Fit | None:
        """With the best new signal, if it stands out from the noise around it."""
        self.rejected = None
        power = colour.power.copy()
        for _ in range(_MISSES if len(null.model.signals) < _MOST and null.spare > 4 else 0):
            ranked = candidates.ranked(null, self.band, colour.frequencies, power)
            fits = (null.data.fit(null.model.plus(signal)) for signal, _ in ranked[:_RIVALS])
            if not (fit := next(filter(self._sound, fits), None)):
                break
            frequency = fit.model.signals[-1].frequency
            chance = self._chance(fit, -1, None)
            white = chance > _TENTATIVE
            chance = chance if white else self._chance(fit, -1, self._colour(fit))
            self.rejected = self.rejected or Verdict(frequency, chance)
            if chance <= _TENTATIVE:
                return fit
            if white:
                break
            power[colour.around(frequency)] = 0
        return None

    def _sound(self, fit: Fit) -> bool:
        highest = max(abs(signal.frequency) for signal in fit.model.signals)
        return fit.sound() and highest < self.band.highest + APART

    def _chance(
        self, fit: Fit, index: int, colour: noise.Colour | None, walk: bool = False
    ) -> float:
        """Of a signal beside all the others, with the weights that would hold without it.

        With no `colour`, the noise is taken to be white. Signals that are still to be found look
        like a random `walk`, so that test must wait.
        """
        signal = fit.model.signals[index]
        rest = fit.model.swapped(index % len(fit.model.signals))
        data = noise.reweighted(Fit(fit.data, rest), self.variances, fit)
        trials = float(self.band.trials(signal.frequency))
        null = data.fit(rest)
        fit = data.fit(rest.plus(signal))
        chance = noise.false_alarm(null, fit, trials, colour)
        return max(chance, wandering.false_alarm(null, fit, trials)) if walk else chance

    def _alternatives(self, fit: Fit, pairs: bool) -> list[Fit]:
        """Fits with an alias in the place of a signal, or of each of two, best first."""
        model = fit.model
        rivals = [self._rivals(fit, index) for index in range(len(model.signals))]
        singles = [model.swapped(i, rival) for i, each in enumerate(rivals) for rival in each]
        models = singles + [merged for single in singles for merged in revising.merged(single)]
        doubtful = [index for index, each in enumerate(rivals) if each][:_FEW]
        for i, j in itertools.combinations(doubtful if pairs else (), 2):
            both = itertools.product(rivals[i], rivals[j])
            models += [model.swapped(i, a).swapped(j, b) for a, b in both]
        models.sort(key=lambda each: self._lead(fit, Fit(fit.data, each)))
        affordable = max(_WORK // fit.data.count, 3)
        fits = (fit.data.fit(each) for each in models[: min(affordable, _REFITTED if pairs else 3)])
        fits = (self._reweighted(other) for other in fits if self._sound(other))
        return sorted(fits, key=lambda other: self._lead(fit, other))

    def _rivals(self, fit: Fit, index: int) -> list[Signal]:
        """The signals that could take the place of one."""
        own = fit.model.signals[index]
        null = Fit(fit.data, fit.model.swapped(index))
        ranked = candidates.ranked(
            null, self.band, self.scan.frequencies, self.scan.power(null.residual)
        )
        close = [signal for signal, score in ranked if score > ranked[0].score - _CLOSE]
        return [signal for signal in close if not _akin(own, signal)][:_RIVALS]

    def _lead(self, fit: Fit, other: Fit) -> float:
        """Twice the log of the posterior odds, by the Bayesian information criterion.

        Fits with weights of their own compare by the geometric mean of their variances.
        """
        variances = np.log(other.misfit / fit.misfit) + np.mean(np.log(fit.data.w / other.data.w))
        return min(fit.spare, other.spare) * variances + self._penalty(other) - self._penalty(fit)

    def _penalty(self, fit: Fit) -> float:
        parameters = 2 * len(fit.model.orders) + fit.model.degree
        frequencies = np.array([signal.frequency for signal in fit.model.signals])
        return parameters * np.log(fit.data.count) + 2 * np.log(self.band.rarity(frequencies)).sum()

    def _verdict(
        self, fit: Fit, index: int, chance: float, others: list[Fit], colour: noise.Colour
    ) -> Verdict:
        signals = fit.model.signals
        excess = colour.excess(signals[index].frequency)
        named = [signals[index]]
        for other in others:
            if (
                len(other.model.signals) == len(signals)
                and self._lead(fit, other) < _ALIAS * excess
            ):
                rival = other.model.signals[index]
                named += [] if any(_akin(rival, signal) for signal in named) else [rival]
        error = noise.frequency_error(fit, index) * np.sqrt(excess)
        frequency, *aliases = (signal.frequency for signal in named)
        return Verdict(frequency, chance, error, tuple(aliases))


def _akin(one: Signal, other: Signal) -> bool:
    """Whether two signals have their fundamental in common, or it is a harmonic of the other."""
    low, high = sorted((one, other), key=lambda signal: abs(signal.frequency))
    return any(abs(high.frequency - n * low.frequency) < APART / 2 for n in (1, *low.orders))
