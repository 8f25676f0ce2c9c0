"""Rank the peaks of a periodogram by how well a Fourier series at each one fits.

A sinusoid fits a sawtooth badly, so the highest peak is often an alias. With harmonics the true
frequency wins (Schwarzenberg-Czerny 1996, doi:10.1086/309985), but only a few hundred can be tried.
"""

from typing import NamedTuple

import numpy as np

from jaxfcg.spectra.band import Band
from jaxfcg.spectra.fitting import APART, LARGEST, REPEATS, Fit, Signal

_PEAKS = 300  # the most that are tried
_FEWEST = 4
_WORK = 30_000  # peaks times samples
_LOWEST = 0.3  # of the highest peak
_HARMONICS = 6
_SAMPLES = 6  # spare ones, for each harmonic
_RIDGE = 1e-4  # times the order squared, which keeps harmonics from swinging in gaps of phase
_ROUNDS = (1, 0.3, 0.1)  # the share of the peaks that takes each Gauss-Newton step


class Candidate(NamedTuple):
    """`score` is twice the log of its posterior odds, by the Bayesian information criterion."""

    signal: Signal
    score: float


def ranked(null: Fit, band: Band, grid: np.ndarray, power: np.ndarray) -> list[Candidate]:
    """The signals that might be added to a fit, best first. `power` is that of its residual."""
    frequencies = _peaks(band, grid, power, max(min(_WORK // len(null.residual), _PEAKS), _FEWEST))
    count = len(frequencies)
    for share in _ROUNDS if count else ():
        frequencies = frequencies[: max(round(share * count), 3 * _FEWEST)]
        scores, harmonics, steps = _tried(null, band, frequencies)
        order = np.argsort(-scores)
        frequencies = (frequencies + steps)[order]
    return [
        Candidate(Signal(frequencies[rank], tuple(range(1, harmonics[index] + 1))), scores[index])
        for rank, index in enumerate(order if count else ())
        if np.isfinite(scores[index])
    ]


def _peaks(band: Band, grid: np.ndarray, power: np.ndarray, count: int) -> np.ndarray:
    """The highest local maxima, each placed by a parabola. Some are in the usual band."""
    padded = np.pad(power, 1, mode="edge")
    high = np.flatnonzero(power > _LOWEST * power.max())
    peaks = high[(power[high] >= padded[high]) & (power[high] >= padded[high + 2])]
    left = padded[peaks] - power[peaks]
    right = padded[peaks + 2] - power[peaks]
    shifts = (left - right) / (2 * (left + right) - 1e-30)
    order = np.argsort(-(power[peaks] + shifts * (right - left) / 4))
    frequencies = (grid[peaks] + shifts * (grid[1] - grid[0]))[order]
    usual = np.flatnonzero(np.abs(frequencies) <= band.usual + 1)[: 1 + count // 10]
    return frequencies[np.union1d(usual, np.arange(min(count, len(peaks))))]


def _tried(null: Fit, band: Band, frequencies: np.ndarray) -> tuple[np.ndarray, ...]:
    """At each frequency: the best score, its number of harmonics, and a Gauss-Newton step."""
    data = null.data
    orders = np.arange(1, np.clip(null.spare // _SAMPLES, 1, _HARMONICS) + 1)
    waves = np.cumprod(np.repeat(data.waves(frequencies)[:, None], len(orders), axis=1), axis=1)
    rows = null.beside(data.rows(waves))
    residual = null.beside(data.whitened(null.residual))
    ridge = np.diag(_RIDGE * np.repeat(orders, 2) ** 2.0)
    # Gram-Schmidt, so that one factorisation serves every number of harmonics.
    inverse = np.linalg.inv(np.linalg.cholesky(rows @ rows.mT + ridge))
    rows = inverse @ rows
    parts = rows @ residual
    misfits = null.misfit - np.cumsum(parts**2, axis=1)[:, 1::2]
    penalties = 2 * orders * np.log(data.count) + 2 * np.log(band.trials(frequencies))[:, None]
    scores = -null.deviance(misfits) - penalties

    tones = np.outer(frequencies, orders)
    nearest = np.abs(tones[..., None] - np.append(null.model.tones, 0)).min(axis=-1)
    harmonic = (nearest > APART) & (np.abs(tones[:, :1]) > REPEATS)
    fitting = (np.abs(tones) < band.nyquist + APART) & (harmonic | (orders == 1))
    scores[~np.logical_and.accumulate(fitting, axis=1)] = -np.inf
    harmonics = scores.argmax(axis=1) + 1

    used = np.repeat(orders, 2) <= harmonics[:, None]
    amplitudes = np.einsum("kij,ki->kj", inverse, parts * used).copy().view(complex)
    slopes = 2j * np.pi * data.t * np.einsum("kh,khn->kn", amplitudes * orders, waves)
    slopes = null.beside(data.whitened(slopes))
    shared = np.einsum("kin,kn->ki", rows, slopes) * used
    curvatures = np.sum(slopes**2, axis=1) - np.sum(shared**2, axis=1)
    steps = (slopes @ residual - np.sum(shared * parts, axis=1)) / np.maximum(curvatures, 1e-300)
    modest = np.abs(amplitudes).max(axis=1) < LARGEST
    return np.where(modest, scores.max(axis=1), -np.inf), harmonics, np.clip(steps, -0.1, 0.1)
