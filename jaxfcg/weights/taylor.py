"""Taylor's taper, laid over the band that the samples themselves fill."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxfcg.core import checks

_FILLED = 0.9  # the share of a box or sector that the samples' hull must cover
_WIDEST = math.radians(45)  # of a sector: past this its arcs raise the sidelobes


def taper(freqs: Any, sidelobes: float = 35.0) -> Float[np.ndarray, "*samples"]:
    """Factors for the data, which hold a point's sidelobes `sidelobes` decibels below its peak.

    It is Taylor's taper along each side of the band that the samples fill: a box, in 2D at any
    angle, or a sector of a ring, as in radar. So the pixels do not matter, as they do for
    `Gridding(filter=)`. The factors have a mean of one, and a point keeps its height.

    Args:
        freqs: Shape (*samples, d), or (M,) in 1D. They cannot be traced.
        sidelobes: From 14 to 100. The sign is ignored.

    Examples:
        >>> taper(np.arange(5), 30).round(2).tolist()
        [0.52, 1.2, 1.56, 1.2, 0.52]
    """
    level = abs(checks.size("sidelobes", sidelobes))
    if not 14 <= level <= 100:
        raise ValueError(f"a taper's sidelobes must be 14 to 100 decibels down, got {sidelobes}")
    k = checks.constants("freqs", freqs)
    k = k[:, None] if k.ndim == 1 else k
    if k.ndim < 2 or not k.size or k.shape[-1] > 3:
        raise ValueError(f"freqs must have shape (*samples, d) or (M,), got {k.shape}")
    flat = k.reshape(-1, k.shape[-1])
    sides = _sides(flat) if flat.shape[1] == 2 else flat.T
    factors = np.prod([_taylor(_across(side), level) for side in sides], axis=0)
    return (factors / factors.mean()).reshape(k.shape[:-1])


def _sides(k: Float[np.ndarray, "M 2"]) -> Float[np.ndarray, "2 M"]:
    """Coordinates along the sides of the smallest box or sector that holds the samples."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(k)
    except QhullError:  # they lie on a line
        return k.T[[np.ptp(k, axis=0).argmax()]]
    z = k @ [1, 1j]
    corners = z[hull.vertices]
    edges = (corners - np.roll(corners, 1))[:: 1 + len(corners) // 2000]
    turns = np.append(1, np.abs(edges) / edges)
    boxes = np.outer(turns, corners)
    areas = np.ptp(boxes.real, axis=1) * np.ptp(boxes.imag, axis=1)
    areas[0] *= 0.98  # the axes win a near tie
    turned, radius, angle = z * turns[areas.argmin()], np.abs(z), np.angle(z * z.mean().conj())
    polar = np.ptp(angle) * np.ptp(radius**2) / 2 < areas.min() and np.ptp(angle) < np.pi
    if np.ptp(angle) > _WIDEST if polar else hull.volume < _FILLED * areas.min():
        checks.warn(
            "the samples fill neither a box nor a sector of up to 45°, so the taper lowers the "
            "sidelobes but may not hold them at the level asked for"
        )
    return np.stack([radius, angle] if polar else [turned.real, turned.imag])


def _across(x: np.ndarray) -> np.ndarray:
    """Positions from −½ to ½, where the band ends half a gap beyond the outermost samples."""
    if not np.ptp(x):
        return 0 * x
    s = (x - x.min()) / np.ptp(x)
    return (s - 0.5) * (1 - 1 / len(np.unique(s.round(4))))


def _taylor(s: np.ndarray, level: float) -> np.ndarray:
    """Taylor's line source of 1955, with the fewest level sidelobes that keep it monotonic."""
    a = math.acosh(10 ** (level / 20)) / math.pi
    count = math.ceil(2 * a**2 + 0.5)
    n = np.arange(1, count)
    zeros = count**2 * (a**2 + (n - 0.5) ** 2) / (a**2 + (count - 0.5) ** 2)
    terms = [
        (-1) ** (m + 1) * np.prod(1 - m**2 / zeros) / np.prod(1 - m**2 / n[n != m] ** 2) for m in n
    ]
    return np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * s), [1, *terms])
