"""The Gaussian beam: fitted to the main lobe of the dirty one, and convolved with a model."""

import math
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

_FULL = 4 * math.log(2)  # a Gaussian is exp(−_FULL·(x / width)²)
_LOBE = 0.35  # of the peak: the part that is fitted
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
    def fitted(cls, freqs: Float[np.ndarray, "M 2"], weights: Float[np.ndarray, " M"]) -> Self:
        """The Gaussian nearest to the dirty beam's main lobe, whatever the size of the pixels."""
        from scipy import ndimage

        w = weights / weights.sum()
        if len(w) > _MOST:
            drawn = np.random.default_rng(0).choice(len(w), _MOST, p=w)
            freqs, w = freqs[drawn], np.full(_MOST, 1 / _MOST)
        spreads, turn = np.linalg.eigh((freqs.T * w) @ freqs)
        if not spreads[0] > 1e-6 * spreads[1]:
            raise ValueError("the baselines lie on a line, so no beam fits them; give --beam SIZE")
        frame = turn / np.sqrt(spreads)  # in which the lobe is round at its peak
        for half in 0.5 * 1.5 ** np.arange(12):
            s = np.linspace(-half, half, 2 * _SIDE + 1)
            a, b = (np.exp(2j * np.pi * np.outer(s, k)) for k in (freqs @ frame).T)
            dirty = ((a * w) @ b.T).real
            parts = ndimage.label(dirty > _LOBE)[0]
            lobe = parts == parts[_SIDE, _SIDE]
            if lobe.sum() == lobe[1:-1, 1:-1].sum():
                break
        x, y = (s[i] for i in np.nonzero(lobe))
        terms = np.stack([x * x, 2 * x * y, y * y], axis=1) * dirty[lobe][:, None]
        p, q, r = np.linalg.lstsq(terms, -np.log(dirty[lobe]) * dirty[lobe])[0]
        sizes, axes = np.linalg.eigh(frame @ np.linalg.inv([[p, q], [q, r]]) @ frame.T)
        if not sizes[0] > 0:
            raise ValueError("the dirty beam has no main lobe to fit; give --beam SIZE")
        minor, major = np.sqrt(_FULL * sizes).tolist()
        return cls(major, minor, (math.degrees(math.atan2(*axes[:, 1])) + 90) % 180 - 90)

    @property
    def area(self) -> float:
        """Its integral, for a peak of 1."""
        return math.pi * self.major * self.minor / _FULL

    def convolve(self, brightness: np.ndarray, pixel: np.ndarray) -> np.ndarray:
        """From flux per unit of area to flux per beam, over the last two axes."""
        from scipy.signal import fftconvolve

        reach = np.minimum(np.ceil(3 * self.major / pixel), brightness.shape[-2:])
        east, north = np.ix_(*(np.arange(-n, n + 1) * p for n, p in zip(reach, pixel, strict=True)))
        sin, cos = math.sin(math.radians(self.angle)), math.cos(math.radians(self.angle))
        along, across = east * sin + north * cos, east * cos - north * sin
        kernel = np.exp(-_FULL * ((along / self.major) ** 2 + (across / self.minor) ** 2))
        kernel = np.expand_dims(kernel * pixel.prod(), tuple(range(brightness.ndim - 2)))
        return fftconvolve(brightness, kernel, "same", axes=(-2, -1))
