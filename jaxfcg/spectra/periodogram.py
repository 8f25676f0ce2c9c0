"""The sinusoid that fits best at each of many frequencies, by the NUFFT (Press and Rybicki)."""

import jax
import numpy as np
from jaxtyping import Complex, Float

from jaxfcg.nufft import Nufft

_FLOOR = 0.2  # a wave with a smaller variance over the times is hardly seen, and is damped
_TOLERANCE = 1e-5


class Periodogram:
    """Fits a constant and one sinusoid by weighted least squares, as Lomb and Scargle do.

    `frequencies` are evenly spaced, and the weights `w` add up to one.
    """

    def __init__(self, t: np.ndarray, w: np.ndarray, frequencies: np.ndarray, real: bool) -> None:
        self.w, self.frequencies, self.sums = w, frequencies, _Sums(t, frequencies)
        mean = self.sums(w)
        variance = 1 - np.abs(mean) ** 2
        # A real wave is a cosine and a sine, which are uncorrelated once turned by this phase.
        skew = _Sums(2 * t, frequencies)(w) - mean**2 if real else 0 * mean
        self.turn = np.exp(0.5j * np.angle(skew))
        self.variances = [
            np.maximum((variance + sign * np.abs(skew)) / (1 + real), _FLOOR) for sign in (1, -1)
        ]

    def __call__(self, y: np.ndarray) -> tuple[Complex[np.ndarray, " F"], Float[np.ndarray, " F"]]:
        """Each amplitude, and the variance that it explains, for values with a mean of zero."""
        sums = self.sums(self.w * y) * self.turn.conj()
        a, b = sums.real / self.variances[0], sums.imag / self.variances[1]
        return (a + 1j * b) * self.turn, a * sums.real + b * sums.imag


class _Sums:
    """Σ_j c_j exp(−2πi f t_j) at each f."""

    def __init__(self, t: np.ndarray, frequencies: np.ndarray) -> None:
        count = len(frequencies)
        u = -t * (frequencies[-1] - frequencies[0]) * count / (count - 1)
        rounded = u.astype(np.float32)
        residue = (u - rounded).astype(np.float32)
        self.transform = _planned(rounded, residue, count)
        self.phase = np.exp(-2j * np.pi * frequencies[count // 2] * t)

    def __call__(self, c: np.ndarray) -> np.ndarray:
        return np.asarray(_adjoint(self.transform, (c * self.phase).astype(np.complex64)))


@jax.jit(static_argnums=2)
def _planned(u: jax.Array, residue: jax.Array, count: int) -> Nufft:
    return Nufft.of(u[:, None], (count,), _TOLERANCE, residue=residue[:, None], tables=False)


_adjoint = jax.jit(Nufft.adjoint)
