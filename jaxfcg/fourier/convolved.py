"""Ψ and Ω on an `Interval`: by FFT, for many samples."""

import math
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex

from jaxfcg.core.pytree import Pytree
from jaxfcg.core.runs import add_in_runs
from jaxfcg.fourier.basis import Modes
from jaxfcg.fourier.operator import Operator
from jaxfcg.nufft.fft import fast_length
from jaxfcg.nufft.kernel import choose_kernel
from jaxfcg.nufft.stencil import Stencil, position
from jaxfcg.nufft.transform import crop, embed
from jaxfcg.spaces.problem import Problem
from jaxfcg.special import chebyshev
from jaxfcg.special.quadrature import cis, half_cycle_integrals


class Convolved(Operator):
    """Ψ and Ω to the plan's tolerance, in time M + K log K.

    For |s| ≤ ½ and a spreading kernel φ, exp(−2πi us) = Σ_n φ(2u − n) exp(−πi ns) / φ̂(s/2). So
    Ψ_jl = Σ_n φ(2u_j − n) H(n/2 − l), where H is the transform of 1/(w φ̂) over the interval: a
    convolution for the even nodes n, one for the odd, and an interpolation. Ω* has w for 1/w.
    """

    stencil: Stencil
    fft: "_Fft"
    psi_spectra: Complex[Array, "2 A B"]
    omega_spectra: Complex[Array, "2 A B"]

    @classmethod
    def of(cls, problem: Problem, basis: Modes) -> Self:
        """Plan both."""
        return cls(basis, *_convolutions(problem, basis.series.shape[0]))

    def forward(self, z: Array) -> Array:
        spectrum = self.fft.forward(embed(z, (self.fft.twiddles.size,))[None])
        nodes = self.fft.inverse(self.psi_spectra * spectrum)
        return self.stencil.interpolate(nodes.T.ravel())

    def adjoint(self, y: Array) -> Array:
        return self._adjoint(self.psi_spectra, y)

    def omega(self, y: Array) -> Array:
        return self._adjoint(self.omega_spectra, y)

    def _adjoint(self, spectra: Array, y: Array) -> Array:
        nodes = _spread(self.stencil, y).reshape(-1, 2).T
        spectrum = jnp.sum(self.fft.forward(nodes) * spectra.conj(), axis=0, keepdims=True)
        return crop(self.fft.inverse(spectrum)[0], self.basis.series.shape)


def _spread(stencil: Stencil, y: Array) -> Array:
    """`stencil.spread`, with less scratch memory."""
    (size,), (width,) = stencil.shape, stencil.patch
    numbers = lax.ScatterDimensionNumbers((1,), (), (0,))
    add = partial(lax.scatter_add, dimension_numbers=numbers, mode="promise_in_bounds")
    nodes = add_in_runs(add, jnp.zeros(size + width, y.dtype), y, stencil.corners, *stencil.weights)
    return nodes.at[:width].add(nodes[size:])[:size]


class _Fft(Pytree):
    """An FFT of length A·B as two rounds of short ones, which stay in the cache and use every core.

    The spectrum comes transposed, as an A × B array, which a convolution does not mind.
    """

    twiddles: Complex[Array, "A B"]

    @classmethod
    def of(cls, length: int, dtype: np.dtype) -> Self:
        rows = next(a for a in range(math.isqrt(length), 0, -1) if length % a == 0)
        steps = jnp.outer(jnp.arange(rows, dtype=dtype), jnp.arange(length // rows, dtype=dtype))
        return cls(cis(-steps / length))

    def forward(self, x: Complex[Array, "n A*B"]) -> Complex[Array, "n A B"]:
        columns = jnp.fft.fft(x.reshape(-1, *self.twiddles.shape), axis=1)
        return jnp.fft.fft(columns * self.twiddles[None], axis=2)

    def inverse(self, spectra: Complex[Array, "n A B"]) -> Complex[Array, "n A*B"]:
        rows = jnp.fft.ifft(spectra, axis=2) * self.twiddles.conj()[None]
        return jnp.fft.ifft(rows, axis=1).reshape(len(spectra), -1)


@jax.jit(static_argnums=1)
def _convolutions(problem: Problem, modes: int) -> tuple[Stencil, _Fft, Array, Array]:
    kernel = choose_kernel(problem.tolerance / 2, 2.0, 1)
    half = fast_length((problem.lattice[0] + modes) // 2 + 1)
    residue = 0.0 if problem.residue is None else problem.residue[:, 0]
    first, offset = position(problem.freqs[:, 0], residue, 2.0, kernel.width)
    stencil = Stencil.of([(first, kernel.weights(offset))], (4 * half,))
    fft = _Fft.of(2 * half, problem.freqs.dtype)
    untaper = np.polynomial.Chebyshev.interpolate(lambda t: 1 / kernel.taper(t / 4), 30).coef

    def spectra(power: int) -> Array:
        def integrand(s: Array) -> Array:
            return chebyshev.series(untaper, 2 * s) * problem.window(s + 0.5) ** power

        h = half_cycle_integrals(integrand, 2 * half + 1, problem.freqs.dtype)
        return fft.forward(jnp.concatenate([h[:-1], h[:0:-1].conj()]).reshape(-1, 2).T)

    return stencil, fft, spectra(-1), spectra(1)
