"""Whether a random walk explains a signal as well. Any stretch of one looks like a few slow cycles.

The noise is then a Wiener process beside the white noise. The differences of neighbouring samples
have a tridiagonal covariance, so the exact likelihood takes linear time.
"""

import numpy as np
from scipy import linalg, special

from jaxfcg.spectra.fitting import Fit, Signal, solved
from jaxfcg.spectra.revising import price

_RATES = np.logspace(-1, 8, 19)  # the walk's variance over the span, over that of the series' mean
_EVIDENT = 4.0  # the deviance that a walk must gain
_TRIALS = 10  # independent frequencies at which a walk could show as many cycles, for each cycle


def without_walk(fit: Fit) -> Fit:
    """Without as many of the slowest signals as a walk can replace at a lower price.

    The strongest of their tones stays, to be judged alone.
    """
    signals = sorted(fit.model.signals, key=lambda signal: abs(signal.frequency))
    best = fit
    least = _deviance(fit)[0] + price(fit.model)
    for count in range(1, len(signals) + 1):
        other = Fit(fit.data, fit.model._replace(signals=tuple(signals[count:])))
        deviance, rate = _deviance(other)
        if rate and (cost := deviance + price(other.model)) < least:
            best = other
            least = cost
    if best is fit:
        return fit
    dropped = ~np.isin(fit.model.tones, best.model.tones)
    strongest = fit.model.tones[np.argmax(np.abs(fit.amplitudes) * dropped)]
    return fit.data.fit(best.model.plus(Signal(strongest)))


def false_alarm(null: Fit, fit: Fit, trials: float) -> float:
    """The chance that a walk lets the last signal gain as much; 0 if `null` leaves no walk."""
    without, rate = _deviance(null)
    if not rate:
        return 0.0
    frequency, orders = fit.model.signals[-1]
    gain = max(without - _deviance(fit)[0], 0) * fit.spare / fit.data.count
    # The walk's own variance is a further parameter, which the signal may stand in for.
    chance = special.chdtrc(2 * len(orders) + 1, gain) * 4.0 ** len(orders) / 3
    return float(min(chance * min(_TRIALS * abs(frequency), trials), 1))


def _deviance(fit: Fit) -> tuple[float, float]:
    """At the walk's likeliest rate, with the parameters fitted again; and that rate."""
    residual = fit.data.whitened(fit.residual)[None]
    white = _refitted(fit, residual, 0)
    deviances = [_refitted(fit, residual, rate) for rate in _RATES]
    if min(deviances) > white - _EVIDENT:
        return white, 0.0
    rate = _RATES[np.argmin(deviances)]
    return _refitted(fit, np.vstack([residual, fit.jacobian()]), rate), rate


def _refitted(fit: Fit, rows: np.ndarray, rate: float) -> float:
    """The deviance of the first whitened row, less its best fit by the others."""
    data = fit.data
    order = np.argsort(data.t)
    variances = 1 / np.maximum(data.w[order], 1e-10 * np.median(data.w))
    diagonal = variances[:-1] + variances[1:] + rate * np.diff(data.t[order])
    factor = linalg.cholesky_banded([diagonal, -variances[1:]], lower=True)
    steps = np.diff(rows.reshape(-1, len(order))[:, order] / np.sqrt(data.w[order]))
    white = linalg.lapack.dtbtrs(factor, steps.T, uplo="L")[0].T.reshape(len(rows), -1)
    left = white[0] - solved(white[1:], white[0]) @ white[1:] if len(rows) > 1 else white[0]
    squares = max(left @ left, data.floor)
    return left.size * (np.log(squares) + 2 * np.log(factor[0]).mean())
