"""Find the tones in a series, strongest first. Frequencies are in resolution elements."""

import numpy as np

from jaxfcg.spectra.fitting import Fit, Fitter
from jaxfcg.spectra.periodogram import Periodogram

_MOST = 30
_FALSE_ALARM = 1e-3  # the chance that noise alone passes for a tone
_NEAR = 50  # on either side of a peak, in which the noise is measured
_APART = 0.5  # closer tones cannot be told apart
_ROUNDING = 1e-6  # of the series' size
_MISSES = 4  # peaks that are no tones, such as those of slow drifts, before the search ends
_RIVALS = 8  # the highest peaks, any of which may be the tone of which the others are aliases


def find(fitter: Fitter, scan: Periodogram) -> Fit:
    """Add the residual's highest peak for as long as it stands out from the noise around it."""
    grid, fit = scan.frequencies, fitter(np.zeros(0))
    near = round(_NEAR / fitter.covered / (grid[1] - grid[0]))
    power, allowed, misses = scan(fit.residual)[1], np.ones(len(grid), bool), 0
    for _ in range(2 * _MOST):
        if len(fit.frequencies) == _MOST or fit.misfit < _ROUNDING**2 or misses == _MISSES:
            break
        peak = int(np.argmax(power * allowed))
        around = slice(max(peak - near, 0), peak + near)
        new = _unaliased(fitter, scan, fit, fitter(np.append(fit.frequencies, grid[peak])))
        left = scan(new.residual)[1]
        least = _chance(new, left[around], grid)
        if _sound(new, grid) and fit.misfit - new.misfit > least:
            fit, power = _pruned(fitter, new, least), left
        elif power[peak] < _chance(fit, power[:: 1 + len(power) // 10_000], grid):
            break  # it is noise by the standard of the whole band too, and so are lower peaks
        else:
            allowed[around], misses = False, misses + 1
    return fit


def strongest(fitter: Fitter, scan: Periodogram, usual: float) -> float:
    """The frequency of the strongest tone: the lowest of those that fit about equally well.

    The highest peak up to the `usual` frequency is among the rivals.
    """
    grid, line = scan.frequencies, fitter(np.zeros(0))
    power = scan(line.residual)[1]
    peaks = np.flatnonzero((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)))
    rivals = [np.argmax(power * (np.abs(grid) <= usual)), *peaks[power[peaks].argsort()[-_RIVALS:]]]
    fits = [fitter(grid[[index]]) for index in rivals]
    best = min(fits, key=lambda fit: fit.misfit)
    doubt = _FALSE_ALARM ** (-2 / max(len(fitter.t) - 5, 1)) * best.misfit + 0.02 * line.misfit
    if line.misfit - best.misfit < _chance(best, scan(best.residual)[1], grid):
        return 0.0
    return min(abs(fit.frequencies[0]) for fit in fits if fit.misfit <= doubt)


def _unaliased(fitter: Fitter, scan: Periodogram, old: Fit, new: Fit) -> Fit:
    """Look again for the tones that the newest one changed: it may have drawn them onto aliases."""
    moved = np.abs(new.amplitudes[:-1] - old.amplitudes) > 0.05 * np.abs(old.amplitudes)
    for index in [*np.flatnonzero(moved)[:3], -1] * 2 if moved.any() else ():
        tone = new.amplitudes[index] * np.exp(2j * np.pi * new.frequencies[index] * fitter.t)
        alone = new.residual + fitter.part(tone)
        tried = new.frequencies.copy()
        tried[index] = scan.frequencies[scan(alone - fitter.w @ alone)[1].argmax()]
        if abs(tried[index] - new.frequencies[index]) > _APART:
            new = min(new, fitter(tried), key=lambda fit: fit.misfit)
    return new


def _pruned(fitter: Fitter, fit: Fit, least: float) -> Fit:
    """Drop the tones that only stood in for later ones."""
    kept = np.abs(fit.amplitudes) ** 2 > least + _ROUNDING**2
    return fit if kept.all() else fitter(fit.frequencies[kept])


def _chance(fit: Fit, around: np.ndarray, grid: np.ndarray) -> float:
    """The power that noise may reach. Its law is exponential, with a scale that is uncertain."""
    pairs = fit.residual.view(float).size / 2
    spare = pairs - 1.5 * len(fit.frequencies) - 1
    if spare < 2:
        return np.inf
    noise = np.median(around) / np.log(2) * pairs / spare
    count, trials = min(spare, _NEAR), 3 * np.ptp(grid) + 1
    return noise * count * ((trials / _FALSE_ALARM) ** (1 / count) - 1)


def _sound(fit: Fit, grid: np.ndarray) -> bool:
    """Whether the tones are in the band and apart, and none cancels another or the constant."""
    f, sizes = np.sort(np.append(fit.frequencies, 0)), np.abs(fit.amplitudes)
    inside = grid[0] - _APART < fit.frequencies.min() <= fit.frequencies.max() < grid[-1] + _APART
    return bool(inside and np.diff(f).min() > _APART and sizes.max() < 3)
