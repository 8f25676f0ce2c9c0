"""The Gaussian beam: fitted to the main lobe of the dirty one."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from jax.typing import ArrayLike

from jaxfcg.radio.weighting import checked

_FULL = 4 * math.log(2)  # a Gaussian is exp(−_FULL·(x / width)²)
_LOBE = 0.35  # of the peak: the part that is fitted
_WINGS = 1.1  # a fit this much wider than the lobe at half power has followed its wings
_RAYS = 36  # directions in which the half-power width is measured
_SIDE = 20  # points on either side of the peak
_MOST = 1 << 17  # samples, drawn by their weight, which give the lobe to about 0.3%


class Beam(NamedTuple):
    """Full widths at half the peak, and the major axis's angle in degrees from north through east.

    Axis 0 of an image runs east, and axis 1 north.
    """

    major: float
    minor: float
    angle: float

    @classmethod
    def fitted(cls, freqs: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """The Gaussian nearest to the dirty beam's main lobe, whatever the size of the pixels.

        Where short baselines give the lobe broad wings, it is the Gaussian that has the lobe's
        widths at half power. They are in the unit that `freqs`, of shape (..., 2), are per.
        """
        from scipy import ndimage

        k, w = checked(freqs, weights, 2)
        w = w / w.sum()
        if len(w) > _MOST:
            drawn = np.random.default_rng(0).choice(len(w), _MOST, p=w)
            k = k[drawn]
            w = np.full(_MOST, 1 / _MOST)
        spreads, turn = np.linalg.eigh((k.T * w) @ k)
        if not spreads[0] > 1e-6 * spreads[1]:
            raise ValueError("the baselines lie on a line, so no beam fits them; give --beam SIZE")
        frame = turn / np.sqrt(spreads)  # in which the lobe is round at its peak
        for half in 0.5 * 1.5 ** np.arange(12):
            s = np.linspace(-half, half, 2 * _SIDE + 1)
            a, b = (np.exp(2j * np.pi * np.outer(s, axis)) for axis in (k @ frame).T)
            dirty = ((a * w) @ b.T).real
            parts = ndimage.label(dirty > _LOBE)[0]
            lobe = parts == parts[_SIDE, _SIDE]
            if lobe.sum() == lobe[1:-1, 1:-1].sum():
                break
        x, y = (s[i] for i in np.nonzero(lobe))
        form = _quadratic(x, y, -np.log(dirty[lobe]), dirty[lobe])
        sizes, axes = np.linalg.eigh(frame @ np.linalg.inv(form) @ frame.T)
        at_half = _at_half_power(dirty, s)
        narrower, turned = np.linalg.eigh(frame @ np.linalg.inv(at_half) @ frame.T)
        if not sizes[0] > 0 or np.any(sizes > _WINGS**2 * narrower):
            sizes = narrower
            axes = turned
        if not sizes[0] > 0:
            raise ValueError("the dirty beam has no main lobe to fit; give --beam SIZE")
        minor, major = np.sqrt(_FULL * sizes).tolist()
        return cls(major, minor, (math.degrees(math.atan2(*axes[:, 1])) + 90) % 180 - 90)

    @property
    def area(self) -> float:
        """Its integral, for a peak of 1."""
        return math.pi * self.major * self.minor / _FULL

    def on_pixels(self, pixel: np.ndarray, most: tuple[int, ...]) -> np.ndarray:
        """Its values, with a peak of 1, up to so many pixels from the middle."""
        reach = np.minimum(np.ceil(3 * self.major / pixel), most)
        east, north = np.ix_(*(np.arange(-n, n + 1) * p for n, p in zip(reach, pixel, strict=True)))
        sin = math.sin(math.radians(self.angle))
        cos = math.cos(math.radians(self.angle))
        along = east * sin + north * cos
        across = east * cos - north * sin
        return np.exp(-_FULL * ((along / self.major) ** 2 + (across / self.minor) ** 2))


def _quadratic(x: np.ndarray, y: np.ndarray, values: Any, weights: np.ndarray) -> np.ndarray:
    """The matrix of the quadratic form that fits these values, by weighted least squares."""
    terms = np.stack([x * x, 2 * x * y, y * y], axis=1) * weights[:, None]
    p, q, r = np.linalg.lstsq(terms, values * weights)[0]
    return np.array([[p, q], [q, r]])


def _at_half_power(dirty: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The exponent of the Gaussian that falls to a half where the dirty beam, on s × s, does."""
    from scipy import ndimage

    angles = np.pi * np.arange(_RAYS) / _RAYS
    directions = np.stack([np.cos(angles), np.sin(angles)])
    radii = np.linspace(0, _SIDE, 50 * _SIDE)
    rays = ndimage.map_coordinates(dirty, _SIDE + directions[..., None] * radii)
    reach = radii[np.cumprod(rays[:, :-1] > 0.5, axis=1).sum(axis=1)] * (s[1] - s[0])
    x, y = directions * reach
    return _quadratic(x, y, math.log(2), np.ones(_RAYS))
