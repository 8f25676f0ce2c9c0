"""The spectrum and the periods of a time series, in one call."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int

from jaxfcg.core import checks
from jaxfcg.core.threads import one_thread
from jaxfcg.spectra import band
from jaxfcg.spectra.bursts import Bursts
from jaxfcg.spectra.fitting import Data, Fit
from jaxfcg.spectra.periodogram import Periodogram
from jaxfcg.spectra.search import Search
from jaxfcg.spectra.times import elapsed, masked

_DENSITY = 10  # frequencies that are drawn in each resolution element
_FLOOR = 0.2  # see `Periodogram.weigh`
_HARMONICS = 2.2  # the band's end over a signal that is found beyond the usual one
_WIDTH = 1.2  # of a tone at half its height, in resolution elements, as for a sinc
_EXACT = 1e-6  # of the series' size
_MOST_GROUPS = 200


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What `spectrum` returns. An amplitude a at f stands for Re(a·exp(2πi f (t − `start`))).

    Attributes:
        frequencies: Evenly spaced, in cycles per unit of time; in hertz for dates.
        amplitudes: One at each frequency. A sine of amplitude 1 reads 1 in magnitude.
        tone_frequencies: Those of the sinusoids that stand out from the noise, harmonics among
            them, strongest first.
        tone_amplitudes: Theirs, fitted together.
        trend: The straight line fitted with them, or that nearest to a trend that bends: its
            value at `start`, for the first of `groups`, and its slope.
        start: The earliest time.
        periods: Of the distinct signals, strongest first; in seconds for dates.
        period_errors: Their standard deviations, given that the right alias was taken.
        false_alarms: For each, the probability that noise alone gives as good a fit at any period.
        aliases: For each, the other periods that fit nearly as well, best first. They have odds
            of more than 1 to 100 against it. Usually there are none.
        tone_signals: For each tone, the index in `periods` of the signal that it is part of.
        runner_up: The period of the best peak that is left, and its false-alarm probability; or
            nothing, if no peak is left.
        groups: The distinct labels, in order of appearance. With none given, one empty label.
        offsets: Each group's level at `start`.
        residuals: The values less all that was fitted, and NaN where one was missing.
    """

    frequencies: Float[np.ndarray, " F"] = field(repr=False)
    amplitudes: Complex[np.ndarray, " F"] = field(repr=False)
    tone_frequencies: Float[np.ndarray, " K"]
    tone_amplitudes: Complex[np.ndarray, " K"]
    trend: Inexact[np.ndarray, " 2"]
    start: Any
    periods: Float[np.ndarray, " P"] = field(default_factory=_empty)
    period_errors: Float[np.ndarray, " P"] = field(default_factory=_empty)
    false_alarms: Float[np.ndarray, " P"] = field(default_factory=_empty)
    aliases: tuple[np.ndarray, ...] = ()
    tone_signals: Int[np.ndarray, " K"] = field(default_factory=_empty, repr=False)
    runner_up: tuple[float, ...] = field(default=(), repr=False)
    groups: np.ndarray = field(default_factory=_empty, repr=False)
    offsets: Inexact[np.ndarray, " G"] = field(default_factory=_empty, repr=False)
    residuals: Inexact[np.ndarray, " N"] = field(default_factory=_empty, repr=False)


def spectrum(
    times: Any,
    values: Any,
    errors: Any = None,
    *,
    highest: float | None = None,
    groups: Any = None,
) -> Spectrum:
    """The periods in values measured at any times, and the amplitude at each frequency.

    Signals with a false-alarm probability under 0.001 are fitted together, each as one period with
    harmonics, beside a polynomial trend. Their tones are drawn without the sidelobes and aliases
    that gaps give them. The rest is the Lomb-Scargle periodogram of what they leave. It chooses
    sizes from its input, so it does not run under `jit` or `grad`.

    Args:
        times: Numbers in any unit, such as POSIX times; dates or durations of NumPy, pandas,
            Astropy or `datetime`; or ISO 8601 text. Any order will do.
        values: One for each time. NaN or a mask leaves one out, with a warning. Complex values
            get negative frequencies too, and their amplitudes stand for a·exp(…) whole.
        errors: The values' standard deviations. Scatter beyond them is estimated, as jitter.
        highest: The highest frequency at which a signal is sought; its harmonics may lie beyond.
            Left out, it is Nyquist's frequency if the times keep to a regular step. Irregular
            times are searched far beyond their mean rate.
        groups: A label for each value, such as its instrument or band. Each group has its own
            offset and its own level of noise.

    Examples:
        >>> t = np.random.default_rng(0).uniform(0, 20, 200)
        >>> found = spectrum(t, np.sin(2 * np.pi * 2 * t) + 0.5 * np.sin(2 * np.pi * 4 * t))
        >>> found.periods.round(4), found.tone_frequencies.round(4)
        (array([0.5]), array([2., 4.]))
    """
    if checks.is_traced(times, values, errors):
        raise TypeError("spectrum sizes its band by the times, so call it outside jit and grad")
    t, start = elapsed(times)
    kept, y, sigma = _usable(t, values, errors)
    labels, members = _grouped(groups, kept)
    first = t[kept].min()
    span = np.ptp(t[kept])
    levels = members @ y / members.sum(axis=1)
    centred = y - levels @ members
    size = np.abs(centred).max() or 1.0
    w = np.full(len(y), 1 / len(y))
    data = Data((t[kept] - first) / span, centred / size, w, members, _rounding(y, size) ** 2)
    variances = sigma if errors is None else (sigma / size) ** 2  # left out, they are too long
    limits = band.choose(data.t, span, highest, data.real)
    bursts = Bursts(data, variances, limits.moment)
    with one_thread():
        search = Search(bursts.data, bursts.variances, limits)
        fit, verdicts = search.run()
    model = fit.model._replace(degree=max(fit.model.degree, 1))
    fit = Fit(bursts.spread(fit.data.w), model)

    fundamentals = np.abs([signal.frequency for signal in model.signals])
    ranks = np.argsort(-np.bincount(model.owners, np.abs(fit.amplitudes) ** 2, len(verdicts)))
    order = np.argsort(-np.abs(fit.amplitudes))
    grid, amplitudes = _drawn(fit, limits, highest is None)
    slope = 2 * fit.trend[0] * size / span
    offsets = levels + (fit.offsets - fit.trend[0]) * size - slope * first
    residuals = np.full(len(t), np.nan, y.dtype)
    residuals[kept] = fit.residual * size
    rejected = search.rejected
    return Spectrum(
        frequencies=grid / span,
        amplitudes=amplitudes * size * np.exp(-2j * np.pi * grid * first / span),
        tone_frequencies=model.tones[order] / span,
        tone_amplitudes=(fit.amplitudes * np.exp(-2j * np.pi * model.tones * first / span))[order]
        * size,
        trend=np.array([offsets[0], slope]),
        start=start,
        periods=span / fundamentals[ranks],
        period_errors=np.array([span * verdicts[i].error / fundamentals[i] ** 2 for i in ranks]),
        false_alarms=np.array([verdicts[i].false_alarm for i in ranks]),
        aliases=tuple(span / np.abs(verdicts[i].aliases) for i in ranks),
        tone_signals=np.argsort(ranks)[model.owners[order]],
        runner_up=(float(span / abs(rejected.frequency)), rejected.false_alarm) if rejected else (),
        groups=labels,
        offsets=offsets,
        residuals=residuals,
    )


def _rounding(y: np.ndarray, size: float) -> float:
    """Half of the values' last decimal place, over their size. Rounding a sine gives it harmonics.

    Coarser steps than a hundredth of the size are the signal's own, as in counts.
    """
    for place in 10.0 ** (np.floor(np.log10(size)) - np.arange(2, 6)):
        if np.allclose(y / place, np.round(y / place), rtol=0, atol=1e-3):
            return place / size / 2 if np.any(np.round(y / place).real % 10) else _EXACT
    return _EXACT


def _drawn(fit: Fit, limits: band.Band, widen: bool) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and amplitudes: the residual's periodogram, and a clean peak for each tone."""
    tones = limits.folded(fit.model.tones)
    heights = fit.amplitudes
    if fit.data.real:
        heights = np.where(tones < 0, heights.conj(), heights)
        tones = np.abs(tones)
    highest = limits.usual if widen else limits.highest
    if widen and np.abs(tones).max(initial=0) > highest + 1:
        fastest = max(abs(signal.frequency) for signal in fit.model.signals)
        beyond = _HARMONICS * fastest if fastest > highest + 1 else 0
        highest = min(max(beyond, 1.05 * np.abs(tones).max()), limits.nyquist)
    scan = Periodogram(fit.data.t, highest, _DENSITY, fit.data.real)
    scan.weigh(fit.data.w, _FLOOR)
    grid = scan.frequencies
    amplitudes = scan.amplitudes(fit.residual)
    # Tones that nearly coincide are drawn narrower, so that each keeps its own height.
    for tone, height in zip(tones, heights, strict=True):
        width = np.abs(tones - tone).min(where=tones != tone, initial=1.5 * _WIDTH) / 1.5
        near = slice(*np.searchsorted(grid, tone + np.array([-3, 3]) * width))
        amplitudes[near] += height * 0.5 ** ((2 * (grid[near] - tone) / width) ** 2)
    return grid, amplitudes


def _usable(t: np.ndarray, values: Any, errors: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which times have a value, those values, and their errors."""
    y = _column("values", values)
    sigma = _column("errors", 1 if errors is None else errors)
    if y.shape != t.shape or sigma.shape not in ((), t.shape):
        name, shape = ("values", y.shape) if y.shape != t.shape else ("errors", sigma.shape)
        raise ValueError(f"{name} has shape {shape}, but must have one for each of {len(t)} times")
    sigma = np.broadcast_to(sigma, t.shape)
    kept = ~np.isnan(y)
    checks.finite("values", np.where(kept, y, 0))
    good = np.isfinite(sigma) & (sigma.real > 0) & (sigma.imag == 0)
    if len(bad := np.flatnonzero(kept & ~good)):
        raise ValueError(
            f"errors must be positive, but {len(bad)} are not, the first being {sigma[bad[0]]} at "
            f"index {bad[0]}; mend those, or leave the errors out"
        )
    if (count := len(np.unique(t[kept]))) < 4:
        raise ValueError(f"a spectrum needs values at 4 different times or more, got {count}")
    if not kept.all():
        checks.warn(f"left out {np.sum(~kept):,} of {len(t):,} values, which are missing")
    return kept, y[kept], sigma[kept].real


def _column(name: str, values: Any) -> np.ndarray:
    """Numbers in double precision, with NaN for those under a mask of NumPy's or Astropy's."""
    bare = values.unmasked if hasattr(values, "unmasked") else np.ma.getdata(values, subok=False)
    array = np.asarray(checks.numbers(name, np.asarray(bare)))
    return np.where(masked(values), np.nan, array.astype(np.result_type(array, float)))


def _grouped(groups: Any, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and a row for each that is 1 at its samples."""
    given = np.full(len(kept), "") if groups is None else np.asarray(groups)
    if given.shape != kept.shape:
        raise ValueError(
            f"groups has shape {given.shape}, but must have a label for each of {len(kept)} times"
        )
    given = (given.astype(str) if given.dtype == object else given)[kept]
    labels, firsts, indices = np.unique(given, return_index=True, return_inverse=True)
    if len(labels) > min(_MOST_GROUPS, len(given) / 2):
        raise ValueError(
            f"there are {len(labels):,} groups among {len(given):,} values, whose offsets would "
            "leave nothing to fit; label each value by its instrument or band"
        )
    order = np.argsort(firsts)
    return labels[order], np.equal.outer(order, indices).astype(float)
