"""The paper's two matrices, between the frequencies λ_j and the modes l, for a window w.

The paper's x runs over [0, 1]. Here the origin is in the middle, x = ½ + s, which makes both
matrices real for a symmetric window. `jaxfcg.psi` and `jaxfcg.omega` restore the paper's phases.
On a `Box` the window and the waves are products over the axes, and so is each entry.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Inexact

from jaxfcg.core import memory
from jaxfcg.core.runtime import common_dtype
from jaxfcg.fourier.basis import Modes
from jaxfcg.fourier.operator import Operator
from jaxfcg.nufft import Direct
from jaxfcg.solvers.dense import matvec
from jaxfcg.spaces import Problem, Series
from jaxfcg.windows import Window

_MOST_ENTRIES = 1 << 24  # on a `Grid`


def psi(problem: Problem) -> Inexact[Array, "M K"]:
    """Ψ_jl = ∫ exp(−2πi (λ_j − l) s) / w ds, which takes coefficients to samples."""
    return _integrals(problem, power=-1)


def omega(problem: Problem) -> Inexact[Array, "K M"]:
    """Ω_lj = ∫ w exp(−2πi (l − λ_j) s) ds, which takes weighted samples to coefficients."""
    return _integrals(problem, power=1).conj().T


def integrals(
    window: Window, freqs: Float[Array, "M d"], modes: Sequence[ArrayLike], power: int
) -> Inexact[Array, "M K"]:
    """∫ w^power exp(−2πi (λ_j − l)·s) ds over the unit box, given the modes along each axis."""
    rows = jnp.ones((len(freqs), 1), freqs.dtype)
    for axis, l in enumerate(modes):
        factor = window.along(axis).integrals(freqs[:, axis], jnp.asarray(l, freqs.dtype), power)
        dtype = common_dtype(rows, factor)
        rows = rows.astype(dtype)[:, :, None] * factor.astype(dtype)[:, None, :]
        rows = rows.reshape(len(freqs), -1)
    return rows


class Dense(Operator):
    """The two matrices, stored whole."""

    psi_matrix: Inexact[Array, "M K"]
    omega_matrix: Inexact[Array, "K M"]
    dense: ClassVar[bool] = True

    @classmethod
    def of(cls, problem: Problem, basis: Modes) -> Self:
        return cls(basis, *_both(problem))

    def forward(self, z: Array) -> Array:
        return matvec(self.psi_matrix, z.ravel())

    def adjoint(self, y: Array) -> Array:
        return matvec(self.psi_matrix.conj().T, y).reshape(self.basis.series.shape)

    def omega(self, y: Array) -> Array:
        return matvec(self.omega_matrix, y).reshape(self.basis.series.shape)


@jax.jit
def _both(problem: Problem) -> tuple[Array, Array]:
    return psi(problem), omega(problem)


@jax.jit(static_argnames="power")
def _integrals(problem: Problem, power: int) -> Array:
    """∫ w^power exp(−2πi (λ_j − l) s) ds. On a `Grid` the integral is the mean over the pixels."""
    space = problem.space
    series = Series.of(problem.space, problem.window)
    samples = len(problem.freqs)
    modes = math.prod(series.shape)
    if not space.periodic:
        remedy = "use fewer samples or modes, or a plan, which needs no such matrix"
        memory.require(64 * samples * modes, f"a {samples} × {modes} matrix", remedy)
        return integrals(problem.window, problem.freqs, series.modes, power)
    if samples * modes > _MOST_ENTRIES:
        raise ValueError(
            f"a dense {samples} × {modes} matrix is too large: a Grid allows "
            f"{_MOST_ENTRIES:,} entries; use a plan with forward and adjoint instead"
        )

    def row(wave: Array) -> Array:
        return series.coefficients(series.windowed(space.masked(wave.conj()), power - 1)).conj()

    return jax.vmap(row)(Direct(problem.freqs, space.shape).matrix()).reshape(samples, modes)
