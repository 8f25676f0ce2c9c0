"""What the estimates on the host share: few channels for many, and a Gaussian likelihood."""

import numpy as np
from jaxtyping import Complex, Inexact


def principal(y: Complex[np.ndarray, "channels n"], count: int) -> Complex[np.ndarray, "count n"]:
    """The strongest combinations of the channels, of order one."""
    y = y.astype(complex) / np.abs(y).max()
    if len(y) <= count:
        return y
    return np.linalg.eigh(y @ y.conj().T)[1][:, -count:].conj().T @ y


def factored(signal: Inexact[np.ndarray, "n n"], noise: float) -> tuple:
    """Cholesky's factor of the samples' covariance."""
    from scipy.linalg import cho_factor  # slow to import

    return cho_factor(signal + noise * np.eye(len(signal)), check_finite=False)


def solved(factor: tuple, columns: np.ndarray) -> np.ndarray:
    """The covariance's inverse, times these columns."""
    from scipy.linalg import cho_solve

    return cho_solve(factor, columns, check_finite=False)


def surprise(factor: tuple, y: Complex[np.ndarray, "channels n"]) -> float:
    """The negative log likelihood for each sample, if the covariance has its best scale."""
    energy = np.vdot(y.T, solved(factor, y.T)).real
    return np.log(energy) + 2 * np.log(np.diag(factor[0]).real).mean()


def least_surprise(signal: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """`surprise` at the best of a few levels of noise, and that level, over the signal's."""
    return min((surprise(factored(signal, noise), y), noise) for noise in (1e-5, 1e-3, 0.03, 1.0))
