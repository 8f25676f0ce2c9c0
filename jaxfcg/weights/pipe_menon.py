"""Pipe and Menon's weights: divide by their own convolution with a compact kernel, repeatedly."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxfcg.core import loops
from jaxfcg.nufft.stencil import Stencil, position
from jaxfcg.spaces import Problem

_STEPS = 30
_CELLS_PER_CYCLE = 2
_WIDTH = 4


@jax.jit
def pipe_menon_weights(problem: Problem) -> Array:
    """The kernel is cos²(πν/2) on |ν| ≤ 1, applied in spreading and again in interpolating.

    Its copies one cycle apart add up to one, so the weights have true scale with nothing fitted.
    """
    freqs = problem.freqs
    lattice = problem.lattice
    if not problem.space.periodic and problem.space.ndim == 1:
        freqs, lattice = _without_gaps(freqs[:, 0])[:, None], (4 * len(freqs) + 4,)
    axes = []
    for u in freqs.T:
        first, offset = position(u, 0.0, _CELLS_PER_CYCLE, _WIDTH)
        cells = offset[:, None] + jnp.arange(_WIDTH, dtype=u.dtype)[None, :] - _WIDTH / 2
        axes.append((first, jnp.cos(jnp.pi / _WIDTH * cells) ** 2 / _CELLS_PER_CYCLE**0.5))
    stencil = Stencil.of(axes, tuple(_CELLS_PER_CYCLE * n for n in lattice))

    def step(weights: Array, _: None) -> tuple[Array, None]:
        density = stencil.interpolate(stencil.spread(weights))
        return weights / jnp.where(weights > 0, density, 1), None

    return loops.scan(step, problem.unflagged.astype(freqs.dtype), length=_STEPS)[0]


def _without_gaps(u: Array) -> Array:
    """Shorten each gap that the kernel cannot bridge, by whole cycles, to less than four."""
    fixed = lax.stop_gradient(u)
    order = jnp.argsort(fixed)
    excess = jnp.maximum(jnp.floor(jnp.diff(fixed[order])) - 3, 0)
    return u - jnp.zeros_like(u).at[order[1:]].set(jnp.cumsum(excess))
