"""Sums over differences between pixels: the normal operator A*WA, and the sinc² convolution.

Both need t_d = Σ_j W_j exp(2πi u_j·d/N) for every lag |d| < N. For real W, t_−d is the conjugate
of t_d, so only lags whose first component is not negative are transformed.
"""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import on_cpu, times
from jaxfcg.nufft.derivatives import Transform
from jaxfcg.nufft.engines import ENGINES
from jaxfcg.nufft.fft import fast_length
from jaxfcg.nufft.transform import along_axes, embed
from jaxfcg.special.quadrature import cis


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
        stretch = np.array([[1] + [2] * (len(shape) - 1)], freqs.dtype)
        first, lost = freqs[:, 0], 0.0 if residue is None else residue[:, 0]
        # exp(2πi u (N//2)/N), in two factors so that a large u loses nothing to rounding.
        shift = cis(first / 2) * cis(lost / 2 - first * (shape[0] % 2 / (2 * shape[0])))
        residue = None if residue is None else residue * stretch
        transform = ENGINES[engine].of(
            freqs * stretch,
            lags,
            tolerance,
            residue=residue,
            oversampling=oversampling,
            tables=False,
        )
        return cls(transform, shift, shape)

    def sums(self, weights: Float[Array, " M"]) -> Complex[Array, "..."]:
        """t_d, halved where d₀ = 0: adding its mirrored conjugate gives every lag once."""
        sums = self.transform.adjoint(times(self.shift, weights))
        return along_axes(sums, [np.where(np.arange(self.shape[0]) == 0, 0.5, 1.0)])

    def sinc_squared(self, weights: Float[Array, " M"]) -> Float[Array, " M"]:
        """Σ_j W_j sinc²(u_i − u_j), with the sinc of N pixels: sin(πu) / (N sin(πu/N))."""
        lags = [np.arange(self.shape[0]), *(np.arange(-n, n) for n in self.shape[1:])]
        triangles = [(1 - np.abs(d) / n) / n for d, n in zip(lags, self.shape, strict=True)]
        half = self.transform.forward(along_axes(self.sums(weights), triangles))
        return 2 * (half * self.shift.conj()).real


class Toeplitz(Pytree):
    """A*WA divided by the number of pixels, as a convolution on a grid twice the size."""

    spectrum: Float[Array, "..."]

    @classmethod
    def of(cls, lags: Lags, weights: Float[Array, " M"]) -> Self:
        """Embed the operator of these weights in a circulant one."""
        size = tuple(fast_length(2 * n) for n in lags.shape)
        sums = lags.sums(weights)
        spectrum = jnp.fft.fftn(embed(sums, size[1:]), size)
        return cls(spectrum.real * (2 / math.prod(lags.shape)))

    def __call__(self, image: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
        if image.ndim < 3 or not on_cpu():
            product = jnp.fft.ifftn(times(jnp.fft.fftn(image, self.spectrum.shape), self.spectrum))
            return product[tuple(slice(n) for n in image.shape)]
        # Plane by plane the doubled volume never exists, and the work stays in the cache.
        planes = jnp.fft.fft(image, len(self.spectrum), axis=0)
        planes = lax.map(lambda pair: pair[0](pair[1]), (self, planes))
        return jnp.fft.ifft(planes, axis=0)[: len(image)]
