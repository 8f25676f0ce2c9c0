"""The sinusoid that fits best at each of many frequencies.

It is the generalised Lomb-Scargle periodogram (Zechmeister and Kürster 2009, arXiv:0901.2573), with
its sums by a non-uniform FFT (Press and Rybicki 1989, doi:10.1086/167197). That runs on the host,
since every series has sizes of its own, and compiling would take longer than the search.
"""

import math

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft, sparse

from jaxfcg.nufft.kernel import choose_kernel

MOST = 1 << 22
"""The most frequencies in a periodogram."""

_TOLERANCE = 1e-6
_HEAVIEST = 5  # samples share the greatest weight: one alone would fix the constant, and hide waves


class Periodogram:
    """For times from 0 to 1, at `density` frequencies a resolution element up to `highest`."""

    def __init__(self, t: np.ndarray, highest: float, density: int, real: bool) -> None:
        count = math.ceil(min(density * highest, MOST / (2 - real)))
        self.frequencies = np.arange(1 if real else -count, count + 1) * (highest / count)
        self.real = real
        self.sums = _Sums(t, self.frequencies)
        self.doubled = _Sums(2 * t, self.frequencies)

    def weigh(self, w: np.ndarray, floor: float) -> None:
        """Set the weights. A wave whose variance over the times is under `floor` is damped."""
        w = np.minimum(w, np.sort(w)[-min(_HEAVIEST, len(w) // 2)])
        self.w = w / w.sum()
        mean = self.sums(self.w)
        variance = 1 - np.abs(mean) ** 2
        # A real wave is a cosine and a sine, which are uncorrelated once turned by this phase.
        skew = self.doubled(self.w) - mean**2 if self.real else 0 * mean
        angle = np.angle(skew) / 2
        self.turn = np.cos(angle) + 1j * np.sin(angle)
        self.variances = [
            np.maximum((variance + sign * np.abs(skew)) / (1 + self.real), floor)
            for sign in (1, -1)
        ]

    def amplitudes(self, y: np.ndarray) -> Complex[np.ndarray, " F"]:
        """Of the sinusoid at each frequency, fitted with a constant."""
        sums = self._turned(y).astype(complex)
        return (sums.real / self.variances[0] + 1j * sums.imag / self.variances[1]) * self.turn

    def power(self, y: np.ndarray) -> Float[np.ndarray, " F"]:
        """The share of the variance that each of those explains."""
        variance = self.w @ np.abs(y - self.w @ y) ** 2
        sums = self._turned(y / (np.sqrt(variance) or 1.0))
        return sums.real**2 / self.variances[0] + sums.imag**2 / self.variances[1]

    def _turned(self, y: np.ndarray) -> np.ndarray:
        return self.sums(self.w * (y - self.w @ y)) * self.turn.conj()


class _Sums:
    """Σ_j c_j exp(−2πi f t_j) at evenly spaced f: spread onto a grid, FFT, divide by the taper."""

    def __init__(self, t: np.ndarray, frequencies: np.ndarray) -> None:
        kernel = choose_kernel(_TOLERANCE, 2.0, 1)
        count = len(frequencies)
        cells = fft.next_fast_len(2 * count)
        step = (frequencies[-1] - frequencies[0]) / (count - 1)
        edge = t * step * cells - kernel.width / 2
        first = np.ceil(edge).astype(np.int64)
        nodes = (first[:, None] + np.arange(kernel.width)) % cells
        weights = kernel.by_node((first - edge).astype(np.float32)).T
        starts = kernel.width * np.arange(len(t) + 1)
        self.spread = sparse.csc_array((weights.ravel(), nodes.ravel(), starts), (cells, len(t)))
        self.phase = np.exp(-2j * np.pi * frequencies[count // 2] * t)
        self.modes = np.arange(count) - count // 2
        cycles = np.linspace(0, 0.25, 2049)
        taper = np.interp(np.abs(self.modes) / cells, cycles, kernel.taper(cycles))
        self.taper = taper.astype(np.float32)

    def __call__(self, c: np.ndarray) -> np.ndarray:
        grid = self.spread @ (c * self.phase).astype(np.complex64)
        return fft.fft(grid, overwrite_x=True)[self.modes] / self.taper
