"""How large each term of the fit is expected to be: a few scales, which the data then choose.

The function is a sum of steps, of ramps whose sizes fall with their degree, and of modes whose
spectrum is a smooth hump plus the 1/ν² tail of whatever is too rough for the rest. A term expected
to lie below the noise is left out, which is how the numbers of modes and ramps get picked.
"""

import numpy as np

from jaxfcg.edges.basis import PERIOD

# Logarithms of: the noise variance; the tail's level; the hump's level, width and steepness;
# the variance of the slope within a piece, and the length over which that slope changes.
NOISE, TAIL, LEVEL, WIDTH, STEEPNESS, SLOPE, LENGTH = range(7)
LOWEST = np.array([-80.0, -80.0, -80.0, -1.0, 0.0, -60.0, -4.5])
HIGHEST = np.array([5.0, 5.0, 12.0, 9.0, 2.5, 25.0, 3.0])
# A weak Gaussian belief about the scales settles those on which the data are silent.
CENTRE = np.array([-12.0, -20.0, -3.0, 0.5, 0.8, 2.0, -1.5])
SPREAD = np.array([100.0, 50.0, 8.0, 1.5, 0.5, 4.0, 1.0])

STRIDE = np.array([12.0, 12.0, 6.0, 0.7, 0.5, 6.0, 1.0])  # the most that each changes at once

STEP_VARIANCE = 9.0
_TONE_FALL = 2.5  # of the log power, for each cycle away from a tone


def lowest(rounding: float) -> np.ndarray:
    """The least of each scale, given the variance below which nothing can be seen."""
    return np.r_[np.log(rounding) - 2, np.log(rounding) - 4, LOWEST[LEVEL:]]


def log_spectrum(scales: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """The logarithm of the modes' power at frequency ν. `scales` may have leading axes."""
    level, width, steepness = (scales[..., i, None] for i in (LEVEL, WIDTH, STEEPNESS))
    fall = np.exp(np.minimum(np.exp(steepness) * (np.log(nu + 1e-9) - width), 6))
    return np.logaddexp(level - fall, log_tail(scales, nu))


def log_tail(scales: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """The tail's part of `log_spectrum`."""
    return scales[..., TAIL, None] - np.log1p(nu**2)


def log_ramp_variance(scales: np.ndarray, half: np.ndarray, degree: np.ndarray) -> np.ndarray:
    """The same for the ramps of pieces with these half-widths.

    A slope with Gaussian correlation has coefficients of variance near exp(−z) I_degree(z), where
    z = (half/length)². This is that function's large-order form.
    """
    z = (half * np.exp(-scales[..., LENGTH, None])) ** 2
    fall = degree * np.arcsinh(degree / z) - degree**2 / (np.hypot(degree, z) + z)
    return scales[..., SLOPE, None] - fall - np.log1p(np.pi * z) / 2


def tone_modes(tones: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequency and log variance of each cosine and sine around `tones`, down to `floor`."""
    nu = np.arange(1, PERIOD * (tones[:, 0].max(initial=-30) + 30)) / PERIOD
    power = np.max(tones[:, 1] - _TONE_FALL * np.abs(nu[:, None] - tones[:, 0]), 1, initial=floor)
    return np.repeat(nu[power > floor], 2), np.repeat(power[power > floor], 2)


def guess(freqs: np.ndarray, power: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Scales to start from: noise, tail and the best of many humps, fitted to the power spectrum.

    Newton's method cannot find a hump that it does not start near.
    """
    nu = np.abs(freqs)
    humps = np.tile(CENTRE, (2, 20, 1))
    humps[..., WIDTH] = np.linspace(0, np.log(nu.max()), 20)
    humps[..., STEEPNESS] = [[0.7], [1.7]]
    humps[..., LEVEL], humps[..., TAIL] = 0, -np.inf
    humps = humps.reshape(-1, len(CENTRE))
    shapes = np.stack(np.broadcast_arrays(1.0, 1 / (1 + nu**2), np.exp(log_spectrum(humps, nu))), 1)
    sizes = np.ones((len(humps), 3, 1))
    for _ in range(25):  # multiplicative steps on Whittle's likelihood
        total = np.sum(sizes * shapes, axis=1)[..., None] + 1e-30
        weight = widths[:, None] / total
        sizes *= (shapes @ (weight * power[:, None] / total)) / (shapes @ weight + 1e-300)
    total = np.sum(sizes * shapes, axis=1) + 1e-30
    costs = (np.log(total) + power / total) @ widths + (humps[:, WIDTH] - CENTRE[WIDTH])
    best = np.argmin(costs)
    scales = humps[best]
    scales[[NOISE, TAIL, LEVEL]] = np.log(sizes[best, :, 0] + [1e-30, 1e-30, 1e-4])
    return np.clip(scales, LOWEST, HIGHEST)
