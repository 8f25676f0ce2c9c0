"""The frequencies that a set of times can tell apart, and where among them a signal is expected.

Frequencies are in resolution elements: cycles over the times' whole span.
"""

from typing import NamedTuple

import numpy as np

from jaxfcg.core import checks
from jaxfcg.spectra import periodogram

DENSITY = 4
"""Frequencies that are searched in each resolution element."""

_NEARLY = 0.9  # regular: the mean cosine of the gaps, in turns of a step
_EXACTLY = 0.999
_FARTHER = 200  # times the usual band, which a search can afford
_FARTHEST = 60_000  # the same, in resolution elements
_RUN = 8  # gaps
_FINEST = 30  # steps in the shortest gap, up to which a lattice is looked for


class Band(NamedTuple):
    """Irregular times have no Nyquist frequency: a star seen once a night may pulse twice a day.

    Attributes:
        usual: Nyquist's frequency for nearly regular times; otherwise five times its mean.
        highest: Where the search ends.
        beyond: The prior probability that a signal lies between the two.
        nyquist: That of the lattice on which all the times lie, or infinity.
    """

    usual: float
    highest: float
    beyond: float
    nyquist: float

    @property
    def moment(self) -> float:
        """A time in which nothing that might be sought changes much."""
        return 0.1 / max(self.highest, _FARTHEST)

    def folded(self, frequencies: np.ndarray) -> np.ndarray:
        """Their aliases between minus and plus `nyquist`."""
        if np.isinf(self.nyquist):
            return frequencies
        turns = np.rint(frequencies / (2 * self.nyquist)) * (np.abs(frequencies) > self.nyquist + 1)
        return frequencies - 2 * self.nyquist * turns

    def trials(self, frequencies: np.ndarray | float) -> np.ndarray:
        """One over the prior density, which is flat in the usual band and falls as 1/f beyond."""
        if not self.beyond:
            return np.full(np.shape(frequencies), self.highest)
        f = np.abs(frequencies)
        outside = f * max(np.log(self.highest / self.usual), 1) / self.beyond
        return np.where(f <= self.usual + 1, self.usual / (1 - self.beyond), outside)

    def rarity(self, frequencies: np.ndarray) -> np.ndarray:
        """The same for choosing among aliases, where each octave of periods is as likely as any."""
        f = np.abs(frequencies)
        inside = f / self.usual * np.log(2 + self.usual)
        return self.trials(f) * np.where(f <= self.usual + 1, inside, 1)


def choose(t: np.ndarray, span: float, highest: float | None, real: bool) -> Band:
    """For times from 0 to 1. `highest` is the user's, in cycles per unit of `span`."""
    most = periodogram.MOST / DENSITY / (2 - real)
    gaps = np.diff(np.unique(t))
    median = np.median(gaps)
    common = median, np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.05)])
    lattice = _step(gaps, [*common, *(gaps.min() / np.arange(1, _FINEST + 1))], _EXACTLY)
    nyquist = 0.5 / lattice if lattice else np.inf
    if highest is not None:
        cycles = checks.size("highest", highest, above=0) * span
        if not 1 <= cycles <= most:
            raise ValueError(
                f"highest must be from {1 / span:.3g} to {most / span:.3g} for times that span "
                f"{span:.6g}, got {highest:g}; it is in cycles per unit of time, or hertz for dates"
            )
        if cycles <= nyquist + 1:
            return Band(cycles, cycles, 0.0, nyquist)
        checks.warn(
            f"the times keep to a regular step, so a tone cannot be told from its aliases "
            f"beyond {nyquist / span:.6g}; lower highest to that"
        )
        return Band(nyquist, cycles, 1e-3, cycles)

    step = _step(gaps, common, _NEARLY)
    usual = min(0.5 / step if step else max(2.5 / gaps.mean(), _rate(gaps)), nyquist)
    if usual > most:
        checks.warn(
            f"the band ends at {most / span:.3g}, though the times reach {usual / span:.3g}; for "
            "higher frequencies, take a shorter stretch of the series"
        )
        usual = most
    farthest = min(_FARTHER * usual, _FARTHEST, nyquist)
    if farthest <= usual + 1:
        return Band(usual, usual, 0.0, nyquist)
    # Whoever samples at a nearly regular step has seldom chosen it too long.
    return Band(usual, farthest, 1e-3 if step else 0.5, nyquist)


def _rate(gaps: np.ndarray) -> float:
    """The usual rate of sampling. A few exposures in a row do not set it."""
    run = min(_RUN, len(gaps))
    return float(run / np.median(np.convolve(gaps, np.ones(run), "valid")))


def _step(gaps: np.ndarray, steps: tuple | list, regularity: float) -> float | None:
    """The first of these steps of which the gaps are whole multiples."""
    for step in steps:
        if np.mean(np.cos(2 * np.pi * gaps / step) * (gaps > step / 2)) > regularity:
            return float(step)
    return None
