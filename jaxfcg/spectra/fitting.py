"""Fit tones and a straight line to a series, from frequencies that are nearly right."""

from typing import NamedTuple

import numpy as np

_STEPS = 12
_STRIDE = 0.2  # the longest step, in resolution elements
_GAP, _MOST_GAPS = 0.08, 4  # the share of the span that parts two blocks, and how many may
_HOPS = np.linspace(-30, 30, 30_001)  # resolution elements, over which blocks are brought in phase


class Fit(NamedTuple):
    """Values ≈ line · (1, t) + Σ amplitudes · exp(2πi frequencies · t), or its real part."""

    frequencies: np.ndarray
    amplitudes: np.ndarray
    line: np.ndarray
    residual: np.ndarray
    misfit: float


class Fitter:
    """Values `y` with weights `w` that add up to one.

    The times run from 0 to 1, so that frequencies are in resolution elements.
    """

    def __init__(self, t: np.ndarray, y: np.ndarray, w: np.ndarray) -> None:
        self.t, self.y, self.w, self.real = t, y, w, not np.iscomplexobj(y)
        ordered = np.sort(t)
        gaps = np.diff(ordered)
        widest = np.argsort(gaps)[-_MOST_GAPS:]
        widest = widest[gaps[widest] > _GAP]
        ends, self.covered = np.sort(ordered[widest]), max(1 - gaps[widest].sum(), 1e-6)
        self.blocks = np.equal.outer(np.searchsorted(ends, t), np.arange(len(ends) + 1))

    def __call__(self, frequencies: np.ndarray) -> Fit:
        """The best fit near these frequencies, or among the fringes that long gaps make."""
        fit = self._descended(frequencies, np.ones((len(self.t), 1)), _STRIDE)
        if self.blocks.shape[1] == 1 or not 0 < 4 * len(frequencies) <= self.blocks.sum(0).max():
            return fit
        other = self._descended(self._in_phase(fit.frequencies), np.ones((len(self.t), 1)), _STRIDE)
        return min(fit, other, key=lambda each: each.misfit)

    def part(self, values: np.ndarray) -> np.ndarray:
        """What the series shows of complex values."""
        return values.real if self.real else values

    def _in_phase(self, frequencies: np.ndarray) -> np.ndarray:
        """Blocks with amplitudes of their own have no fringes. Fit those, then line them up."""
        t, w, blocks = self.t, self.w, self.blocks
        shares = w @ blocks
        middles = (w * t) @ blocks / shares
        within = w @ (t - blocks @ middles) ** 2
        loose = self._descended(frequencies, blocks, _STRIDE / np.sqrt(12 * within + 1e-8))
        amplitudes = loose.amplitudes.reshape(len(frequencies), -1) * shares
        sums = amplitudes @ np.exp(-2j * np.pi * np.outer(middles, _HOPS))
        heights = np.abs(sums) * np.exp(-2 * (np.pi * _HOPS) ** 2 * within)
        return loose.frequencies + _HOPS[heights.argmax(axis=1)]

    def _descended(self, frequencies: np.ndarray, blocks: np.ndarray, stride: float) -> Fit:
        """Gauss-Newton steps on the frequencies, each with the best amplitudes in each block."""
        t, best, count = self.t, None, len(frequencies)
        for _ in range(_STEPS):
            waves = np.exp(2j * np.pi * np.outer(frequencies, t))
            terms = np.vstack([(waves[:, None] * blocks.T).reshape(-1, len(t)), t**0, t])
            rows = np.vstack([self.part(terms), self.part(1j * terms)])
            a = np.array([1, 1j]) @ self._solved(rows, self.y).reshape(2, -1)
            residual = self.y - self.part(a @ terms)
            fit = Fit(frequencies, a[:-2], a[-2:], residual, float(self.w @ np.abs(residual) ** 2))
            if best is not None and fit.misfit > (1 - 0.01 / len(t)) * best.misfit:
                return min(best, fit, key=lambda each: each.misfit)
            slopes = 2j * np.pi * t * waves * (a[:-2].reshape(count, blocks.shape[1]) @ blocks.T)
            step = self._solved(np.vstack([self.part(slopes), rows]), residual)[:count]
            best, frequencies = (
                fit,
                frequencies + step / max(np.abs(step / stride).max(initial=0), 1),
            )
        return fit

    def _solved(self, rows: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The real multiples of the rows that fit y best."""
        weighted = rows.conj() * self.w
        return np.linalg.lstsq((weighted @ rows.T).real, (weighted @ y).real, rcond=1e-13)[0]
