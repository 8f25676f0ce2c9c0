"""Ψ and Ω on an `Interval` or a `Box`: by FFT, for many samples."""

import math
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex

from jaxfcg.core.pytree import Pytree, static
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

_SHORT = 1 << 12  # an FFT up to this long stays in the cache whole


class Convolved(Operator):
    """Ψ and Ω to the plan's tolerance, in time M + K log K.

    For |s| ≤ ½ and a spreading kernel φ, exp(−2πi us) = Σ_n φ(2u − n) exp(−πi ns) / φ̂(s/2). So
    Ψ_jl = Σ_n φ(2u_j − n) H(n/2 − l), where H is the transform of 1/(w φ̂) over the interval: a
    convolution for the even nodes n, one for the odd, and an interpolation. Ω* has w for 1/w.
    On a `Box` the convolutions are done along one axis after another.
    """

    stencil: Stencil
    psi_axes: list["_Convolution"]
    omega_axes: list["_Convolution"]

    @classmethod
    def of(cls, problem: Problem, basis: Modes) -> Self:
        """Plan both."""
        return cls(basis, *_convolutions(problem, basis.series.shape))

    def forward(self, z: Array) -> Array:
        for axis, convolution in enumerate(self.psi_axes):
            z = jnp.apply_along_axis(convolution.forward, axis, z)
        return self.stencil.interpolate(z)

    def adjoint(self, y: Array) -> Array:
        return self._adjoint(self.psi_axes, y)

    def omega(self, y: Array) -> Array:
        return self._adjoint(self.omega_axes, y)

    def _adjoint(self, axes: list["_Convolution"], y: Array) -> Array:
        z = _spread(self.stencil, y) if len(axes) == 1 else self.stencil.spread(y)
        for axis, convolution in reversed(list(enumerate(axes))):
            z = jnp.apply_along_axis(convolution.adjoint, axis, z)
        return z


class _Convolution(Pytree):
    """From the modes along one axis to the nodes, of which the first is at frequency zero."""

    fft: "_Fft"
    spectra: Complex[Array, "2 A B"]
    modes: int = static()
    lattice: int = static()

    def forward(self, z: Complex[Array, " modes"]) -> Complex[Array, " 2*lattice"]:
        spectrum = self.fft.forward(embed(z, (self.fft.twiddles.size,))[None])
        nodes = self.fft.inverse(self.spectra * spectrum).T.ravel()
        return jnp.concatenate([nodes[: self.lattice], nodes[-self.lattice :]])

    def adjoint(self, nodes: Complex[Array, " 2*lattice"]) -> Complex[Array, " modes"]:
        gap = jnp.zeros_like(nodes, shape=self.spectra.size - len(nodes))
        nodes = jnp.concatenate([nodes[: self.lattice], gap, nodes[self.lattice :]])
        spectra = self.fft.forward(nodes.reshape(-1, 2).T) * self.spectra.conj()
        return crop(self.fft.inverse(jnp.sum(spectra, axis=0, keepdims=True))[0], (self.modes,))


def _spread(stencil: Stencil, y: Array) -> Array:
    """`stencil.spread` in 1D, with less scratch memory."""
    (size,) = stencil.shape
    (width,) = stencil.patch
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
        most = math.isqrt(length) if length > _SHORT else 1
        rows = next(a for a in range(most, 0, -1) if length % a == 0)
        steps = jnp.outer(jnp.arange(rows, dtype=dtype), jnp.arange(length // rows, dtype=dtype))
        return cls(cis(-steps / length))

    def forward(self, x: Complex[Array, "n A*B"]) -> Complex[Array, "n A B"]:
        columns = jnp.fft.fft(x.reshape(-1, *self.twiddles.shape), axis=1)
        return jnp.fft.fft(columns * self.twiddles[None], axis=2)

    def inverse(self, spectra: Complex[Array, "n A B"]) -> Complex[Array, "n A*B"]:
        rows = jnp.fft.ifft(spectra, axis=2) * self.twiddles.conj()[None]
        return jnp.fft.ifft(rows, axis=1).reshape(len(spectra), -1)


@jax.jit(static_argnums=1)
def _convolutions(problem: Problem, shape: tuple[int, ...]) -> tuple[Stencil, list, list]:
    kernel = choose_kernel(problem.tolerance / 2, 2.0, len(shape))
    untaper = np.polynomial.Chebyshev.interpolate(lambda t: 1 / kernel.taper(t / 4), 30).coef
    axes = range(len(shape))

    def patches(axis: int) -> tuple[Array, Array]:
        residue = 0.0 if problem.residue is None else problem.residue[:, axis]
        first, offset = position(problem.freqs[:, axis], residue, 2.0, kernel.width)
        return first, kernel.weights(offset)

    def convolution(axis: int, power: int) -> _Convolution:
        def integrand(s: Array) -> Array:
            return chebyshev.series(untaper, 2 * s) * problem.window.along(axis)(s + 0.5) ** power

        half = fast_length((problem.lattice[axis] + shape[axis]) // 2 + 1)
        fft = _Fft.of(2 * half, problem.freqs.dtype)
        h = half_cycle_integrals(integrand, 2 * half + 1, problem.freqs.dtype)
        spectra = fft.forward(jnp.concatenate([h[:-1], h[:0:-1].conj()]).reshape(-1, 2).T)
        return _Convolution(fft, spectra, shape[axis], problem.lattice[axis])

    stencil = Stencil.of([patches(a) for a in axes], tuple(2 * n for n in problem.lattice))
    return stencil, [convolution(a, -1) for a in axes], [convolution(a, 1) for a in axes]
