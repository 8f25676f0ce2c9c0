"""Sums over differences between pixels: the normal operator A*WA, and the sinc² convolution.

Both need t_d = Σ_j W_j exp(2πi u_j·d/N) for every lag |d| < N. For real W, t_−d is the conjugate
of t_d, so only lags whose first component is not negative are transformed.
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import by_numpy_if_concrete, on_cpu, times
from jaxfcg.nufft.derivatives import Transform
from jaxfcg.nufft.engines import ENGINES
from jaxfcg.nufft.fft import fast_length
from jaxfcg.nufft.transform import along_axes

_CACHED = 1 << 17  # cells of a grid on which an FFT stays within a core's own cache


class Lags(Pytree):
    """The transform between samples and lags 0 ≤ d₀ < N₀, −N ≤ d < N along the other axes."""

    transform: Transform
    shift: Complex[Array, " M"]
    shape: tuple[int, ...] = static()

    @classmethod
    def of(
        cls,
        freqs: Float[Array, "M d"],
        shape: tuple[int, ...],
        tolerance: float,
        *,
        residue: Array | None = None,
        oversampling: float = 2.0,
        engine: str = "jax",
    ) -> Self:
        """Plan it for an image of `shape`."""
        lags = (shape[0], *(2 * n for n in shape[1:]))
        freqs, residue, shift = _stretched(shape, freqs, residue)
        transform = ENGINES[engine].of(
            freqs, lags, tolerance, residue=residue, oversampling=oversampling, tables=False
        )
        return cls(transform, shift, shape)

    @jax.jit
    def sums(self, weights: Float[Array, " M"]) -> Complex[Array, "..."]:
        """t_d, halved where d₀ = 0: adding its mirrored conjugate gives every lag once."""
        sums = self.transform.adjoint(times(self.shift, weights))
        return along_axes(sums, [np.where(np.arange(self.shape[0]) == 0, 0.5, 1.0)])

    def sinc_squared(self, weights: Float[Array, " M"]) -> Float[Array, " M"]:
        """Σ_j W_j sinc²(u_i − u_j), with the sinc of N pixels: sin(πu) / (N sin(πu/N))."""
        return self.at_samples(self.sums(weights))

    def at_samples(self, sums: Complex[Array, "..."]) -> Float[Array, " M"]:
        """`sinc_squared`, from the weights' `sums`."""
        lags = [np.arange(self.shape[0]), *(np.arange(-n, n) for n in self.shape[1:])]
        triangles = [(1 - np.abs(d) / n) / n for d, n in zip(lags, self.shape, strict=True)]
        half = self.transform.forward(along_axes(sums, triangles))
        return 2 * (half * self.shift.conj()).real


@by_numpy_if_concrete
def _stretched(xp: Any, shape: tuple[int, ...], freqs: Array, residue: Array | None) -> tuple:
    """The frequencies and their residue in cycles per box of lags, and `Lags.shift`."""
    stretch = np.array([[1] + [2] * (freqs.shape[1] - 1)], freqs.dtype)
    first, lost = freqs[:, 0], 0.0 if residue is None else residue[:, 0]
    # exp(2πi u (N//2)/N). Whole turns go first, so that a large u loses nothing to rounding.
    turns = first / 2 - xp.round(first / 2) + (lost / 2 - first * (shape[0] % 2 / (2 * shape[0])))
    shift = xp.exp(2j * np.pi * turns.astype(np.result_type(turns.dtype, np.complex64)))
    return freqs * stretch, None if residue is None else residue * stretch, shift


class Toeplitz(Pytree):
    """A*WA divided by the number of pixels, as a convolution on a grid twice the size.

    Attributes:
        spectrum: Whole, or for a large plane on a CPU, the four parts in which the modes along
            each axis are all even or all odd. Their FFTs have the image's size, so they fit in the
            cache, need no zeros, and can run side by side.
    """

    spectrum: Float[Array, "..."]

    @classmethod
    def of(cls, lags: Lags, weights: Float[Array, " M"]) -> Self:
        """Embed the operator of these weights in a circulant one."""
        return cls(_spectrum(lags.sums(weights), lags.shape))

    def __call__(self, image: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
        if self.spectrum.ndim > image.ndim:
            parts = zip(np.ndindex(2, 2), self.spectrum, strict=True)
            first, *others = (_shifted_product(image, part, odd) for odd, part in parts)
            return sum(others, first)
        if image.ndim < 3 or not on_cpu():
            return _product(image, self.spectrum)
        return _by_planes(image, self.spectrum)


@jax.jit(static_argnums=1)
def _spectrum(sums: Array, shape: tuple[int, ...]) -> Array:
    size = tuple(2 * fast_length(n) for n in shape)
    # Lag 0 goes to the middle of all axes but the first, and alternating signs bring it back.
    margins = [(f // 2 - n,) * 2 for f, n in zip(size[1:], shape[1:], strict=True)]
    spectrum = jnp.fft.fftn(jnp.pad(sums, [(0, size[0] - shape[0]), *margins])).real
    signs = [(-1.0) ** np.arange(f) for f in size[1:]]
    spectrum = along_axes(spectrum, [None, *signs]) * (2 / math.prod(shape))
    if len(shape) != 2 or spectrum.size <= _CACHED or not on_cpu():
        return spectrum
    rows, columns = (f // 2 for f in size)
    return spectrum.reshape(rows, 2, columns, 2).transpose(1, 3, 0, 2).reshape(4, rows, columns) / 4


def _product(image: Array, spectrum: Array) -> Array:
    product = jnp.fft.ifftn(times(jnp.fft.fftn(image, spectrum.shape), spectrum))
    return product[tuple(slice(n) for n in image.shape)]


def _by_planes(image: Array, spectrum: Array) -> Array:
    """`_product`, such that the doubled volume never exists and the work stays in the cache.

    Across the planes a real matrix is quicker than an FFT, for which XLA transposes twice.
    """
    n, size, side = len(image), len(spectrum), image.shape[1:]
    waves = np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(n)) / size) / math.sqrt(size)
    rows = np.block([waves.real, -waves.imag, waves.imag, waves.real])
    across = rows.reshape(2 * size, 2 * n).astype(image.real.dtype)

    def parts(z: Array) -> Array:
        return jnp.stack([z.real, z.imag])

    planes = jnp.matmul(across, parts(image).reshape(2 * n, -1), precision="highest")
    pairs = planes.reshape(size, 2, *side), spectrum
    planes = lax.map(lambda pair: parts(_product(lax.complex(*pair[0]), pair[1])), pairs)
    back = jnp.matmul(across.T, planes.reshape(2 * size, -1), precision="highest")
    return lax.complex(*back.reshape(2, *image.shape))


def _shifted_product(image: Array, spectrum: Array, odd: tuple[int, ...]) -> Array:
    """`_product` at modes that lie half a cycle further along the axes that are `odd`."""
    sides = zip(odd, image.shape, spectrum.shape, strict=True)
    waves = [np.exp(-1j * np.pi * np.arange(n) / size) if o else None for o, n, size in sides]
    product = _product(along_axes(image, waves), spectrum)
    return along_axes(product, [wave if wave is None else wave.conj() for wave in waves])
