"""The diagonal of the paper's lemma: the α that minimise ‖Ψ*ΨΩ diag(α) − Ψ*‖_F."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxfcg.fourier import psi_omega
from jaxfcg.solvers.scaling import squares
from jaxfcg.spaces import Problem

_MOST_ENTRIES = 1 << 24


def frame_weights(problem: Problem) -> Array:
    """α_j = ⟨Ψ*_j, T_j⟩ / ‖T_j‖², with T = Ψ*ΨΩ."""
    space, samples = problem.space, len(problem.freqs)
    modes = math.prod(space.modes(space.shape))
    if samples * modes > _MOST_ENTRIES:
        raise ValueError(
            f'"frame" weights need dense matrices, and {samples} samples × {modes} modes is more '
            f'than {_MOST_ENTRIES:,} entries; use "optimal"'
        )
    return _diagonal(psi_omega.psi(problem), psi_omega.omega(problem), problem.unflagged)


@jax.jit
def _diagonal(psi: Array, omega: Array, live: Array) -> Array:
    psi = psi * live[:, None]
    t = jnp.linalg.multi_dot([psi.conj().T, psi, omega])
    size = jnp.sum(squares(t), axis=0)
    # A sample that the modes cannot see has a column of rounding errors, and gets no weight.
    seen = size > (100 * jnp.finfo(size.dtype).eps) ** 2 * size.max()
    return jnp.where(seen, jnp.sum(psi.T * t, axis=0).real / jnp.where(seen, size, 1), 0)
