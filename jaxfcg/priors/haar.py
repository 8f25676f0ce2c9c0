"""Priors on the differences between pixels, in a tight frame of undecimated Haar wavelets.

Images are mirrored at their edges. The work is on real and imaginary planes, in units of sigma.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxfcg.core.runtime import times
from jaxfcg.priors.base import Prior

_VARIANCES = 1.4, 0.56  # of the error at each level, relative to that of white noise of size sigma
_SIDE = 0.2  # the weight of each neighbour along an axis in a coefficient's local energy
_TV = 0.7


class Wavelet(Prior):
    """Wavelet coefficients are small except in clusters. The default, and the best for anatomy.

    On two levels, each coefficient is multiplied by max(0, 1 − v/e), where v is the variance of
    its error and e the energy around it. So faint detail goes, and edges keep their height.
    The result is cut off at the highest frequency sampled.
    """

    def prox(self, image: Array, sigma: Array) -> Array:
        return _on_planes(_wiener, image, sigma)

    @property
    def extrapolates(self) -> bool:
        return False


class TV(Prior):
    """The image is constant in pieces: isotropic total variation, over blocks two pixels wide."""

    def prox(self, image: Array, sigma: Array) -> Array:
        return _on_planes(_flattened, image, sigma)


def _on_planes(function: Callable[[Array], Array], image: Array, sigma: Array) -> Array:
    planes = function(jnp.stack([image.real, image.imag]) * (1 / sigma))
    return times(lax.complex(planes[0], planes[1]), sigma)


def _wiener(planes: Float[Array, "2 *pixels"], level: int = 0) -> Array:
    ndim, gap = planes.ndim - 1, 2**level
    bands = _analyse(planes, gap, margin=1)
    energy = lax.optimization_barrier(bands[1:, :1] ** 2 + bands[1:, 1:] ** 2)
    for axis in range(2, energy.ndim):
        before, here, after = _shifts(energy, axis, 0, 1, 2)
        energy = _SIDE * (before + after) + (1 - 2 * _SIDE) * here
    bands = bands[(slice(None),) * 2 + (slice(1, -1),) * ndim]
    variance = _VARIANCES[level] / 2**ndim
    smooth = _wiener(bands[0], level + 1) if level + 1 < len(_VARIANCES) else bands[0]
    return _synthesise(smooth, bands[1:] * (1 - variance / jnp.maximum(energy, variance)), gap)


def _flattened(planes: Float[Array, "2 *pixels"]) -> Array:
    bands = _analyse(planes, 1, margin=0)
    energy = jnp.sum(bands[1:] ** 2, axis=(0, 1), keepdims=True)
    return _synthesise(bands[0], bands[1:] * (1 - _TV * lax.rsqrt(jnp.maximum(energy, _TV**2))), 1)


def _shifts(array: Array, axis: int, *offsets: int) -> list[Array]:
    size = array.shape[axis] - offsets[-1]
    return [lax.slice_in_dim(array, start, start + size, axis=axis) for start in offsets]


def _analyse(planes: Array, gap: int, margin: int) -> Float[Array, "bands 2 ..."]:
    """Means and half differences of pixels `gap` apart along each axis. Band 0 is smooth."""
    ndim = planes.ndim - 1
    # Without the barriers XLA fuses the stages, and repeats each for every use by the next.
    bands = jnp.pad(planes, [(0, 0)] + [(gap + margin,) * 2] * ndim, "symmetric")
    for axis in range(-ndim, 0):
        first, second = _shifts(lax.optimization_barrier(bands), bands.ndim + axis, 0, gap)
        signs = np.array([1, -1], bands.dtype).reshape(2, *[1] * bands.ndim)
        bands = (first[None] + signs * second[None]) * 0.5
    return lax.optimization_barrier(bands).reshape(2**ndim, *bands.shape[ndim:])


def _synthesise(smooth: Array, details: Array, gap: int) -> Float[Array, "2 *pixels"]:
    """The inverse of `_analyse` with no margin."""
    ndim = smooth.ndim - 1
    bands = jnp.concatenate([smooth[None], details]).reshape(*[2] * ndim, *smooth.shape)
    for axis in range(-1, -ndim - 1, -1):
        means, halves = (
            _shifts(band, band.ndim + axis, 0, gap) for band in lax.optimization_barrier(bands)
        )
        bands = (means[0] + means[1] + halves[1] - halves[0]) * 0.5
    return bands
