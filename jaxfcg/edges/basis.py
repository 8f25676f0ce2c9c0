"""The terms of a piecewise smooth function on [−½, ½]: their Fourier transforms and their values.

- A step rises from 0 to 1 at a break.
- Ramp d of a piece is the integral of that piece's Legendre polynomial of degree d. Ramps are
  continuous, so the steps alone carry the jumps.
- Modes are cosines and sines whose period exceeds the interval, so they need not match at its ends.
"""

import numpy as np
from numpy.polynomial import legendre

PERIOD = 1.5


def impulses(freqs: np.ndarray, at: np.ndarray) -> np.ndarray:
    """exp(−2πi freqs_j at_k)."""
    return np.exp(-2j * np.pi * np.outer(freqs, at))


def steps(freqs: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Transforms of steps, one a column."""
    width = 0.5 - at
    return width * np.sinc(np.outer(freqs, width)) * impulses(freqs, at + width / 2)


def kinks(freqs: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Transforms of (x − at)₊, one a column."""
    width, z = 0.5 - at, np.pi * np.outer(freqs, 0.5 - at)
    j0, j1 = spherical_bessel(1, z)
    return width**2 / 2 * (j0 - 1j * j1) * impulses(freqs, at + width / 2)


def ramps(freqs: np.ndarray, knots: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Transforms of the first `orders[i]` ramps of each piece i, piece after piece."""
    half = np.diff(knots) / 2
    piece, d = ramp_indices(orders)
    bessel = spherical_bessel(orders.max(), 2 * np.pi * np.outer(half, freqs))
    # ∫P_d = (P_{d+1} − P_{d−1})/(2d + 1), and P_d transforms to 2(−i)^d j_d.
    below = np.where(d == 0, 0, 1)[:, None] * bessel[np.maximum(d - 1, 0), piece]
    shape = (2 * (-1j) ** (d + 1) / (2 * d + 1))[:, None] * (bessel[d + 1, piece] + below)
    shape[d == 0] += 2 * bessel[0]
    shape *= (half**2 * impulses(freqs, knots[:-1] + half)).T[piece]
    shape[d == 0] += (2 * half * steps(freqs, knots[1:])).T
    return shape.T


def ramp_indices(orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The piece and the degree of each column of `ramps`."""
    piece, degree = np.nonzero(np.arange(orders.max()) < orders[:, None])
    return piece, degree


def ramp_bends(orders: np.ndarray) -> np.ndarray:
    """How much the slope of each ramp (rows) jumps at each break (columns)."""
    piece, d = ramp_indices(orders)
    side = piece[:, None] - np.arange(len(orders) - 1)
    return (side == 1) * (-1.0) ** d[:, None] - (side == 0)


def mode_freqs(count: int) -> np.ndarray:
    """The frequency of each of the first `count` modes: a cosine, its sine, the next cosine..."""
    return (np.arange(count) // 2 + 1) / PERIOD


def modes(freqs: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """Transforms of a cosine and a sine for each pair of equal frequencies in `nu`."""
    up, down = (np.sinc(freqs[:, None] + sign * nu[::2]) for sign in (-1, 1))
    return np.stack([(up + down) / 2, (up - down) / 2j], axis=-1).reshape(len(freqs), len(nu))


def ramp_values(x: np.ndarray, knots: np.ndarray, series: list[np.ndarray]) -> np.ndarray:
    """The sum of ramps at `x`, given each piece's coefficients."""
    total = np.zeros(x.shape, complex)
    for start, stop, slope in zip(knots[:-1], knots[1:], series, strict=True):
        local = np.clip(2 * (x - start) / (stop - start) - 1, -1, 1)
        total += legendre.legval(local, legendre.legint(slope, lbnd=-1, scl=(stop - start) / 2))
    return total


def mode_values(x: np.ndarray, nu: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The sum of modes at `x`."""
    total = np.zeros(x.shape, complex)
    for cycles, (a, b) in zip(nu[::2], series.reshape(-1, 2), strict=True):
        total += a * np.cos(2 * np.pi * cycles * x) + b * np.sin(2 * np.pi * cycles * x)
    return total


def spherical_bessel(top: int, z: np.ndarray) -> np.ndarray:
    """j_0(z) to j_top(z) along a new first axis, sharing the work that SciPy repeats per order.

    The recurrence is stable upwards while d ≤ |z|. Beyond, j_d/j_{d−1} comes from running it down.
    """
    size = np.abs(z)
    table = np.empty((top + 1, *z.shape))
    near = size < top
    small, ratio = z[near], np.zeros(near.sum())
    ratios = np.zeros_like(table)
    for d in range(top + 8 + int(4 * top**0.5), 0, -1):
        ratio = small / np.where(np.abs(small) < d, 2 * d + 1 - small * ratio, np.inf)
        if d <= top:
            ratios[d][near] = ratio
    inverse = 1 / np.where(size < 1, 1, z)
    table[0], before = np.sinc(z / np.pi), np.cos(z) * inverse
    for d in range(1, top + 1):
        upwards = (2 * d - 1) * inverse * table[d - 1] - before
        before = table[d - 1]
        table[d] = np.where(size >= d, upwards, ratios[d] * before)
    return table
