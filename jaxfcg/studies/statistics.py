"""Medians, bands and rates, in which a failed trial counts as the worst possible."""

import numpy as np
import scipy

_RESAMPLES = 4000
_Z = 1.959963984540054  # 95% of a normal distribution lies within this


def ranked(errors: np.ndarray) -> np.ndarray:
    """Ascending along the last axis, with failures as infinity."""
    return np.sort(np.where(np.isnan(errors), np.inf, errors), axis=-1)


def quantile(ascending: np.ndarray, q: float) -> np.ndarray:
    """As `numpy.quantile` along the last axis, but sound where some entries are infinite."""
    below, part = divmod(q * (ascending.shape[-1] - 1), 1)
    low = ascending[..., int(below)]
    return low if part == 0 else (1 - part) * low + part * ascending[..., int(below) + 1]


def rate(n: np.ndarray, errors: np.ndarray) -> tuple[float, float, float]:
    """The slope of log median against log n, and its 95% interval. NaN if there is no slope.

    The interval covers both the bootstrap's, which knows the spread of the trials, and Student's
    from the residuals, which knows how far the medians are from a power law.
    """
    ascending, count = ranked(errors), errors.shape[1]
    medians = quantile(ascending, 0.5)
    if len(n) < 2 or not np.all(np.isfinite(medians) & (medians > 0)):
        return np.nan, np.nan, np.nan
    x, y = np.log(n) - np.log(n).mean(), np.log(medians)
    slope = float(x @ y / (x @ x))
    if len(n) == 2 and count < 6:
        return slope, -np.inf, np.inf

    # The middle one of `count` uniform draws has a beta distribution: no need to draw the rest.
    middle = (count + 1) / 2
    places = np.random.default_rng(0).beta(middle, middle, (len(n), _RESAMPLES))
    resampled = np.take_along_axis(ascending, (places * count).astype(int), axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.sum(x[:, None] * np.log(resampled), axis=0) / (x @ x)
    low = np.quantile(np.where(np.isnan(slopes), -np.inf, slopes), 0.025, method="lower")
    high = np.quantile(np.where(np.isnan(slopes), np.inf, slopes), 0.975, method="higher")
    half = 0.0
    if spare := len(n) - 2:
        variance = np.sum((y - y.mean() - slope * x) ** 2) / spare / (x @ x)
        half = float(scipy.special.stdtrit(spare, 0.975) * variance**0.5)
    return slope, min(float(low), slope - half), max(float(high), slope + half)


def share(values: np.ndarray) -> tuple[float, float, float]:
    """The mean of shares, a failure's being zero, and Wilson's 95% interval for it."""
    mean, spread = float(np.nan_to_num(values).mean()), _Z**2 / len(values)
    centre, half = mean + spread / 2, (spread * (mean * (1 - mean) + spread / 4)) ** 0.5
    low, high = (centre - half) / (1 + spread), (centre + half) / (1 + spread)
    return mean, float(np.clip(low, 0, mean)), float(np.clip(high, mean, 1))
