"""The spectrum of a time series, in one call."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Inexact

from jaxfcg.core import checks
from jaxfcg.spectra import tones
from jaxfcg.spectra.fitting import Fitter
from jaxfcg.spectra.periodogram import Periodogram
from jaxfcg.spectra.times import elapsed, highest_frequency

_FINE, _COARSE = 10, 4  # frequencies for each resolution element
_MOST = 1 << 22  # frequencies
_FARTHER, _FARTHEST = 50, 30_000  # where a tone is sought: times the usual band, and in elements
_HARMONICS = 2.2  # the band's end over a tone that is found there
_WIDTH = 1.2  # of a tone at half its height, in resolution elements, as for a sinc


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What `spectrum` returns. An amplitude a at f stands for Re(a·exp(2πi f (t − `start`))).

    Attributes:
        frequencies: Evenly spaced, in cycles per unit of time; in hertz for dates.
        amplitudes: One at each frequency. A sine of amplitude 1 reads 1 in magnitude.
        tone_frequencies: Those of the tones that stand out from the noise, strongest first.
        tone_amplitudes: Theirs, fitted together.
        trend: The straight line fitted with them: its value at `start`, and its slope.
        start: The earliest time.
    """

    frequencies: Float[np.ndarray, " F"] = field(repr=False)
    amplitudes: Complex[np.ndarray, " F"] = field(repr=False)
    tone_frequencies: Float[np.ndarray, " K"]
    tone_amplitudes: Complex[np.ndarray, " K"]
    trend: Inexact[np.ndarray, " 2"]
    start: Any


def spectrum(
    times: Any, values: Any, errors: Any = None, *, highest: float | None = None
) -> Spectrum:
    """The amplitude at each frequency, of values measured at any times.

    Tones that stand out from the noise are fitted together with a straight line, and drawn without
    the sidelobes and aliases that gaps give them. The rest is Lomb and Scargle's fit to what they
    leave. It chooses sizes from its input, so it does not run under `jit` or `grad`.

    Args:
        times: Numbers in any unit, such as POSIX times, or dates of NumPy, pandas, Astropy or
            `datetime`, or ISO 8601 text. Any order will do.
        values: One for each time. NaN or a mask leaves one out, with a warning. Complex values
            get negative frequencies too, and their amplitudes stand for a·exp(…) whole.
        errors: The values' standard deviations.
        highest: The end of the band. Left out, it is Nyquist's frequency if the times keep to a
            regular step, and otherwise about five times the mean Nyquist frequency. It goes
            farther if the strongest tone is clearly there.

    Examples:
        >>> t = np.random.default_rng(0).uniform(0, 20, 200)
        >>> found = spectrum(t, np.sin(2 * np.pi * 3 * t))
        >>> found.tone_frequencies.round(4), abs(found.tone_amplitudes).round(4)
        (array([3.]), array([1.]))
    """
    if checks.is_traced(times, values, errors):
        raise TypeError("spectrum sizes its band by the times, so call it outside jit and grad")
    t, start = elapsed(times)
    t, y, w = _usable(t, values, errors)
    first, span, level = t.min(), np.ptp(t), w @ y
    size = np.abs(y - level).max() or 1.0
    fitter = Fitter((t - first) / span, (y - level) / size, w)
    scan = _scan(fitter, _band(fitter, span, highest))
    grid, fit = scan.frequencies, tones.find(fitter, scan)
    order = np.argsort(-np.abs(fit.amplitudes))
    found, heights = fit.frequencies[order], fit.amplitudes[order]
    heights = heights * np.exp(-2j * np.pi * found * first / span)
    amplitudes = scan(fit.residual)[0] * np.exp(-2j * np.pi * grid * first / span)
    # Tones that nearly coincide are drawn narrower, so that each keeps its own height.
    for frequency, height in zip(found, heights, strict=True):
        width = np.abs(found - frequency).min(where=found != frequency, initial=1.5 * _WIDTH) / 1.5
        near = slice(*np.searchsorted(grid, frequency + np.array([-3, 3]) * width))
        amplitudes[near] += height * 0.5 ** ((2 * (grid[near] - frequency) / width) ** 2)
    offset, slope = fitter.part(fit.line) * [size, size / span]
    trend = np.array([level + offset - slope * first, slope])
    return Spectrum(grid / span, amplitudes * size, found / span, heights * size, trend, start)


def _usable(t: np.ndarray, values: Any, errors: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times that have a value, those values, and weights that add up to one."""
    y, sigma = _column("values", values), _column("errors", 1 if errors is None else errors)
    if y.shape != t.shape or sigma.shape not in ((), t.shape):
        name, shape = ("values", y.shape) if y.shape != t.shape else ("errors", sigma.shape)
        raise ValueError(f"{name} has shape {shape}, but must have one for each of {len(t)} times")
    sigma, kept = np.broadcast_to(sigma, t.shape), ~np.isnan(y)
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
    w = (sigma[kept].real.min() / sigma[kept].real) ** 2
    return t[kept], y[kept], w / w.sum()


def _column(name: str, values: Any) -> np.ndarray:
    array = np.asarray(checks.numbers(name, np.ma.getdata(values)))
    return np.where(np.ma.getmask(values), np.nan, array.astype(np.result_type(array, float)))


def _band(fitter: Fitter, span: float, highest: float | None) -> float:
    """Its end, in resolution elements: cycles over the times' whole span."""
    most = _MOST / _COARSE / (2 - fitter.real)
    usual, tied = highest_frequency(fitter.t)
    if highest is not None:
        if not 1 <= (cycles := checks.size("highest", highest, above=0) * span) <= most:
            raise ValueError(
                f"highest must be from {1 / span:.3g} to {most / span:.3g} for times that span "
                f"{span:.6g}, got {highest:g}; it is in cycles per unit of time, or hertz for dates"
            )
        if tied and cycles > usual + 1:
            checks.warn(
                f"the times keep to a regular step, so a tone cannot be told from its aliases "
                f"beyond {usual / span:.6g}; lower highest to that"
            )
        return cycles
    if usual > most:
        checks.warn(
            f"the band ends at {most / span:.3g}, though the times reach {usual / span:.3g}; for "
            "higher frequencies, take a shorter stretch of the series"
        )
    if tied or 2 * usual > _FARTHEST:
        return min(usual, most)
    # A star that is seen once a night may pulse several times a day.
    farther = _scan(fitter, min(_FARTHER * usual, _FARTHEST))
    tone = tones.strongest(fitter, farther, usual)
    return _HARMONICS * tone if tone > usual + 1 else usual


def _scan(fitter: Fitter, cycles: float) -> Periodogram:
    count = math.ceil(min(_FINE * cycles, _MOST / (2 - fitter.real)))
    grid = np.arange(1 if fitter.real else -count, count + 1) * (cycles / count)
    return Periodogram(fitter.t, fitter.w, grid, fitter.real)
