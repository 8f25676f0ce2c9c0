"""What the noise is like, judged from a fit's residual, and what it can pass for."""

from dataclasses import replace

import numpy as np
from scipy import special

from jaxfcg.spectra.fitting import Data, Fit

_STEPS = 8
_OUTLIERS = 5  # the most; more would be an eclipse or a flare, which may well recur
_UNLUCKY = 0.01  # a bound on the chance that Gaussian noise has one
_EVIDENT = special.chdtri(1, 0.01)  # the deviance that it takes to doubt the error bars' scale
_POOLED = 4  # samples' worth of the common variance in each group's own
_NEAR = 100  # independent frequencies around a peak, in which the noise is measured
_RED = 3.0  # standard deviations by which noise there must pass the mean to count as stronger


def reweighted(fit: Fit, variances: np.ndarray, other: Fit | None = None) -> Data:
    """Weights for the noise that a fit leaves, where `variances` are those stated.

    A few outliers get the variance that they need; so do those that an `other` fit shows up.
    """
    squares, free = _squares(fit)
    widening = _widening(fit, variances)
    if other:
        widening = np.maximum(widening, _widening(other, variances))
    w = 1 / (widening * _variances(variances, squares / widening, free, fit.data.groups))
    return replace(fit.data, w=w / w.sum())


def frequency_error(fit: Fit, index: int) -> float:
    """The standard deviation of a signal's frequency.

    What the harmonics miss is largest where a curve is steepest, and so tells the phase. So it is
    the larger of the usual estimate and White's, which takes each residual as it is (HC3).
    """
    influence = fit.root[:, index - len(fit.model.signals)] @ fit.basis
    free = np.maximum(1 - np.sum(fit.basis**2, axis=0), 1e-6)
    usual = influence @ influence * fit.misfit / fit.spare
    robust = np.sum((influence * fit.data.whitened(fit.residual) / free) ** 2)
    return float(np.sqrt(max(usual, robust)))


def _squares(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Each squared residual, and the share of its noise that the fit has not absorbed."""
    leverage = np.sum(fit.basis**2, axis=0).reshape(-1, len(fit.residual)).mean(axis=0)
    free = np.maximum(1 - leverage, 1e-6)
    return np.abs(fit.residual) ** 2 / (2 - fit.data.real) + fit.data.floor * free, free


def _widening(fit: Fit, variances: np.ndarray) -> np.ndarray:
    """A factor on each variance, which is 1 but for outliers."""
    squares, free = _squares(fit)
    ratios = squares / free / _variances(variances, squares, free, fit.data.groups)
    suspects = np.argsort(-ratios)[: min(len(ratios) // 15, _OUTLIERS)]
    limit = 2 * np.log(len(ratios) / _UNLUCKY) * np.delete(ratios, suspects).mean()
    widening = np.ones(len(ratios))
    widening[suspects] = np.clip(ratios[suspects] / limit, 1, 1e6) ** 2
    return widening


def _variances(
    stated: np.ndarray, squares: np.ndarray, free: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """c·stated + jitter, by maximum likelihood.

    Each group has a jitter of its own, for what its error bars leave out (Baluev 2009,
    arXiv:0712.3862). c is 1, unless the bars are clearly too long, or only in proportion.
    """
    sums = groups @ (squares / stated)
    counts = groups @ free
    trust = counts / (counts + _POOLED)
    pooled = sums.sum() / counts.sum()
    scale = np.min((sums / counts) ** trust * pooled ** (1 - trust))
    # One small group that happens to fit well is no sign that the bars are too long.
    scale = max(scale, 1) if pooled > 1 else scale
    models = [_jittered(c * stated, squares, free, groups) for c in (1, scale)]
    deviances = [np.sum(free * np.log(model) + squares / model) for model in models]
    return models[-1 if deviances[-1] < deviances[0] - _EVIDENT else 0]


def _jittered(
    variances: np.ndarray, squares: np.ndarray, free: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Variances with each group's jitter added, by Fisher scoring from above."""
    jitters = groups @ squares / (groups @ free)
    for _ in range(_STEPS):
        model = variances + jitters @ groups
        weights = (model.min() / model) ** 2
        best = groups @ (weights * (squares - free * variances)) / (groups @ (weights * free))
        jitters = np.maximum(best, jitters / 4)
    return variances + jitters @ groups


class Colour:
    """How much stronger than white noise a residual is near each frequency, from its `power`."""

    def __init__(self, fit: Fit, frequencies: np.ndarray, power: np.ndarray) -> None:
        self.frequencies = frequencies
        self.power = power
        data = fit.data
        w = np.minimum(data.w, np.quantile(data.w, 0.9))
        w = w / w.sum()
        # A band of this width resolves time into as many bins, but only those with samples count.
        width = _NEAR
        while True:
            self.independent = 1 / np.sum(np.bincount((data.t * width).astype(int), w) ** 2)
            if self.independent > min(0.8 * _NEAR, 0.3 / (w @ w)) or width > frequencies[-1]:
                break
            width *= 2
        self.reach = width / 2
        share = fit.squares / fit.misfit  # under 1 if rounding explains it
        self.white = 2 / max(fit.spare, 1) / max(share, 1e-30)

    def around(self, frequency: float) -> slice:
        return slice(*np.searchsorted(self.frequencies, frequency + self.reach * np.r_[-1, 1]))

    def excess(self, frequency: float) -> float:
        """The ratio of the two variances, or 1 where chance explains it."""
        power = self.power[self.around(frequency)]
        ratio = np.median(power) / np.log(2) / self.white if len(power) else 1.0
        error = 1 / np.log(2) / np.sqrt(self.independent)  # of a median of exponential variates
        return float(ratio) if ratio > np.exp(_RED * error) else 1.0


def false_alarm(null: Fit, fit: Fit, trials: float, colour: Colour | None = None) -> float:
    """The chance that noise lets any frequency gain as much as the last signal does.

    It is Rice's count of the peaks that pass a level, for Gaussian noise of unknown variance
    (Baluev 2008, arXiv:0711.0330; with harmonics, 2009, arXiv:0811.0908). `trials` is the band's
    width in resolution elements. Each further harmonic quarters the prior probability.
    """
    data = fit.data
    frequency, orders = fit.model.signals[-1]
    added = 2 * len(orders)
    spare = null.spare - added
    ratio = null.misfit / fit.misfit - 1
    if ratio <= 0 or spare < 3:
        return 1.0
    if colour and (excess := colour.excess(frequency * orders[0])) > 1:
        measured = min(spare, round(colour.independent))
        ratio *= spare / measured / excess
        spare = measured
    variance = data.w @ (data.t - data.w @ data.t) ** 2
    rate = np.sqrt(4 * np.pi * variance * np.mean(np.square(orders)))
    peaks = (
        np.log(trials * (2 - data.real) * rate)
        + special.gammaln((added + spare - 1) / 2)
        - special.gammaln(added / 2)
        - special.gammaln(spare / 2)
        + (added - 1) / 2 * np.log(ratio / (1 + ratio))
        - (spare - 1) / 2 * np.log1p(ratio)
        + np.log(4.0 ** len(orders) / 3)
    )
    single = special.betainc(spare / 2, added / 2, 1 / (1 + ratio))
    return float(-np.expm1(np.log1p(-min(single, 1 - 1e-16)) - np.exp(min(peaks, 30))))
