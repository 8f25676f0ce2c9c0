"""Ψ and Ω on an `Interval`: as matrices, and for many samples by FFT."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import lax
from jaxtyping import Array, Complex, Inexact

from jaxfcg._quadrature import half_cycle_integrals
from jaxfcg._runtime import times
from jaxfcg.linalg.dense import matvec
from jaxfcg.nufft.kernel import choose_kernel
from jaxfcg.nufft.stencil import Stencil, position
from jaxfcg.nufft.transform import crop, embed
from jaxfcg.spaces.model import Model
from jaxfcg.spaces.problem import Problem
from jaxfcg.spaces.series import Series

_RUN = 2048  # samples that are spread at once


class _OnModes(Model):
    """The unknowns are the coefficients."""

    def values(self, z: Array) -> Array:
        return self.series.values(z)

    def coefficients(self, z: Array) -> Array:
        return z

    def unknowns(self, values: Array) -> Array:
        return self.series.coefficients(values)


class Dense(_OnModes):
    """The two matrices."""

    psi_matrix: Inexact[Array, "M K"]
    omega_matrix: Inexact[Array, "K M"]
    dense: ClassVar[bool] = True

    def psi(self, z: Array) -> Array:
        return matvec(self.psi_matrix, z)

    def psi_adjoint(self, y: Array) -> Array:
        return matvec(self.psi_matrix.conj().T, y)

    def omega(self, y: Array) -> Array:
        return matvec(self.omega_matrix, y)


class Convolved(_OnModes):
    """The same maps, to the plan's tolerance, in time M + K log K.

    For |s| ≤ ½ and a spreading kernel φ, exp(−2πi us) = Σ_n φ(2u − n) exp(−πi ns) / φ̂(s/2). So
    Ψ_jl = Σ_n φ(2u_j − n) H(n/2 − l), where H is the transform of 1/(w φ̂) over the interval: a
    convolution for the even nodes n, one for the odd, and an interpolation. Ω* has w for 1/w.
    """

    stencil: Stencil
    psi_spectra: Complex[Array, "2 L"]
    omega_spectra: Complex[Array, "2 L"]

    @classmethod
    def of(cls, series: Series, problem: Problem) -> Self:
        """Plan both."""
        return cls(series, *_convolutions(problem, series.shape[0]))

    def psi(self, z: Array) -> Array:
        spectrum = jnp.fft.fft(embed(z, self.psi_spectra.shape[1:]))
        nodes = jnp.fft.ifft(self.psi_spectra * spectrum[None, :])
        return self.stencil.interpolate(nodes.T.ravel())

    def psi_adjoint(self, y: Array) -> Array:
        return self._adjoint(self.psi_spectra, y)

    def omega(self, y: Array) -> Array:
        return self._adjoint(self.omega_spectra, y)

    def _adjoint(self, spectra: Array, y: Array) -> Array:
        nodes = _spread(self.stencil, y).reshape(-1, 2).T
        spectrum = jnp.sum(jnp.fft.fft(nodes) * spectra.conj(), axis=0)
        return crop(jnp.fft.ifft(spectrum), self.series.shape)


def _spread(stencil: Stencil, y: Array) -> Array:
    """`stencil.spread`, in place and in short runs: in 1D, fresh memory costs the most."""
    (size,), (width,), count = stencil.shape, stencil.patch, min(_RUN, len(y))
    numbers = lax.ScatterDimensionNumbers((1,), (), (0,))

    def add(nodes: Array, first: Array) -> tuple[Array, None]:
        # The last run starts early so as to be full, and skips the samples that it repeats.
        start = jnp.minimum(first, len(y) - count)
        corners, weights, part = (
            lax.dynamic_slice_in_dim(a, start, count)
            for a in (stencil.corners, *stencil.weights, y)
        )
        part = jnp.where(start + np.arange(count, dtype=np.int32) >= first, part, 0)
        terms = times(part[:, None], weights)
        return lax.scatter_add(nodes, corners, terms, numbers, mode="promise_in_bounds"), None

    firsts = np.arange(0, len(y), count, dtype=np.int32)
    nodes, _ = lax.scan(add, jnp.zeros(size + width, y.dtype), firsts)
    return nodes.at[:width].add(nodes[size:])[:size]


@jax.jit(static_argnums=1)
def _convolutions(problem: Problem, modes: int) -> tuple[Stencil, Array, Array]:
    kernel = choose_kernel(problem.tolerance / 2, 2.0, 1)
    half = scipy.fft.next_fast_len((problem.lattice[0] + modes) // 2 + 1, real=True)
    residue = 0.0 if problem.residue is None else problem.residue[:, 0]
    first, offset = position(problem.freqs[:, 0], residue, 2.0, kernel.width)
    stencil = Stencil.of([(first, kernel.weights(offset))], (4 * half,))
    untaper = np.polynomial.Chebyshev.interpolate(lambda t: 1 / kernel.taper(t / 4), 30).coef

    def spectra(power: int) -> Array:
        def integrand(s: Array) -> Array:
            orders = jnp.arange(len(untaper), dtype=s.dtype)
            chebyshev = jnp.cos(jnp.outer(jnp.arccos(2 * s), orders))
            return chebyshev @ untaper.astype(s.dtype) * problem.window(s + 0.5) ** power

        h = half_cycle_integrals(integrand, 2 * half + 1, problem.freqs.dtype)
        return jnp.fft.fft(jnp.concatenate([h[:-1], h[:0:-1].conj()]).reshape(-1, 2).T)

    return stencil, spectra(-1), spectra(1)
