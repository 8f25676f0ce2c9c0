"""Ψ and Ω on a `Grid`, by the NUFFT."""

import math
from typing import Self

import jax
from jaxtyping import Array, Float

from jaxfcg.core import memory
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.nufft import Nufft
from jaxfcg.nufft.toeplitz import Lags, Toeplitz
from jaxfcg.spaces.base import Space
from jaxfcg.spaces.model import Model
from jaxfcg.spaces.problem import Problem
from jaxfcg.spaces.series import Series


class Pixels(Model):
    """The unknowns are the pixels, divided by the square root of their number.

    In that basis the window cancels from Ω and Ψ, and Ω = Ψ*.
    """

    transform: Nufft
    residue: Float[Array, "M d"] | None
    tolerance: float = static()

    @classmethod
    def of(cls, problem: Problem, *, tables: bool) -> Self:
        """Plan the transform."""
        shape = problem.space.shape
        _require_memory(problem)
        transform = Nufft.of(
            problem.freqs, shape, problem.tolerance, residue=problem.residue, tables=tables
        )
        series = Series.of(problem.space, problem.window)
        return cls(series, transform, problem.residue, problem.tolerance)

    def psi(self, z: Array) -> Array:
        return self.transform.forward(self.series.space._masked(z) * (1 / self._root))

    def psi_adjoint(self, y: Array) -> Array:
        return self.series.space._masked(self.transform.adjoint(y)) * (1 / self._root)

    def omega(self, y: Array) -> Array:
        return self.psi_adjoint(y)

    def gram(self, weights: Array) -> "_Gram":
        space = self.series.space
        toeplitz = _toeplitz(self.transform.freqs, self.residue, weights, space, self.tolerance)
        return _Gram(space, toeplitz)

    def values(self, z: Array) -> Array:
        return z * self._root

    def coefficients(self, z: Array) -> Array:
        return self.series.coefficients(self.values(z))

    def unknowns(self, values: Array) -> Array:
        return values * (1 / self._root)

    @property
    def _root(self) -> float:
        return math.sqrt(math.prod(self.transform.shape))


class _Gram(Pytree):
    space: Space
    toeplitz: Toeplitz

    def __call__(self, z: Array) -> Array:
        return self.space._masked(self.toeplitz(self.space._masked(z)))


@jax.jit(static_argnums=4)
def _toeplitz(
    freqs: Array, residue: Array | None, weights: Array, space: Space, tolerance: float
) -> Toeplitz:
    return Toeplitz.of(Lags.of(freqs, space.shape, tolerance, residue=residue), weights)


def _require_memory(problem: Problem) -> None:
    """Set-up peaks on the grid for differences between pixels, of which it holds about four."""
    shape, (samples, ndim) = problem.space.shape, problem.freqs.shape
    cells = math.prod(shape) * 4**ndim // 2
    width = 2 - math.log10(problem.tolerance)
    numbers = 8 * cells + samples * (12 + 3 * ndim * width)
    memory.require(
        numbers * problem.freqs.dtype.itemsize,
        f"a plan for {'×'.join(map(str, shape))} pixels and {samples:,} samples",
        "use fewer pixels or samples, or single precision (dtype=numpy.float32)",
    )
