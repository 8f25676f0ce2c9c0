"""The rows of C: one small regularised least-squares problem for each mode."""

import math
from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jaxfcg.core.hasty import Hasty
from jaxfcg.core.linalg import solve_positive
from jaxfcg.core.pytree import Pytree
from jaxfcg.core.runtime import map_in_chunks, take
from jaxfcg.methods.local.integrals import Target, mean_square, overlap
from jaxfcg.methods.local.selection import Zone
from jaxfcg.spaces import Problem
from jaxfcg.weights.variances import POOR, tempered

_LONGEST = 32  # XLA fuses a longer sum with nothing, and stores every product first
_IN_FLIGHT = 1 << 19  # entries of Gram matrices that are factored at once
_INSIDE = 0.8  # the share of the samples' range over which the misfit is judged


class Rows(Pytree):
    """The rows of one zone, cut into parts short enough for XLA to fuse their sums."""

    samples: Int[Array, "modes parts length"]
    weights: Inexact[Array, "modes parts length"]

    def __call__(self, y: Array) -> Array:
        if jnp.iscomplexobj(self.weights):
            terms = take(y, self.samples) * self.weights
        else:
            # XLA fuses no gather that is read twice, so each part has its own, of another shape.
            real = take(y, self.samples).real
            imag = take(y[:, None], self.samples)[..., 0].imag
            terms = lax.complex(real * self.weights, imag * self.weights)
        parts = terms.sum(axis=2)
        return sum((parts[:, i] for i in range(1, parts.shape[1])), parts[:, 0])


@partial(Hasty, static_argnums=4)
def fit(
    problem: Problem, modes: Array, neighbours: Array, ridge: Array, zone: Zone
) -> tuple[Rows, Array]:
    """Make Σ_j C_lj exp(−2πi u_j·s) closest to w exp(−2πi l·s) over the support.

    Also returns each row's squared misfit, relative to the target.
    """
    space = problem.space
    dtype = problem.freqs.dtype
    inverse_variances = tempered(problem)
    target = Target.of(space, problem.window, zone.reach, dtype)
    floor = 16 * math.sqrt(zone.neighbours) * float(jnp.finfo(dtype).eps)
    shift = jnp.asarray((ridge * zone.ridge) ** 2, dtype)

    def row(parts: tuple[Array, Array]) -> tuple[Array, Array]:
        mode, index = parts
        found = index >= 0
        index = jnp.maximum(index, 0)
        offsets = mode[None, :] - take(problem.freqs, index)
        if problem.residue is not None:
            offsets -= take(problem.residue, index)
        nu = list(jnp.where(found[:, None], offsets, 0).T)
        gram = overlap(space, [v[:, None] - v[None, :] for v in nu])
        gram = jnp.where(found[:, None] & found[None, :], gram, 0)
        b = jnp.where(found, target(nu), 0)
        # The ridge pulls towards gridding, not towards zero, so it costs uniform samples nothing.
        # A very noisy sample is pulled towards zero all the same.
        merit = jnp.minimum(take(inverse_variances, index) * (1 / POOR), 1)
        guess = b * (merit / jnp.maximum(jnp.sum(gram**2, axis=1), 0.5)).astype(b.dtype)
        diagonal = jnp.where(
            found, floor + shift / jnp.where(found, take(inverse_variances, index), 1), 1
        )
        pull = diagonal.astype(b.dtype)
        weights = solve_positive(gram + jnp.diag(diagonal), b + pull * guess)
        return weights, jnp.sum((weights.conj() * (b + pull * (weights - guess))).real)

    items = (modes.astype(dtype), neighbours)
    weights, explained = map_in_chunks(row, items, _IN_FLIGHT // zone.neighbours**2)
    misfit = 1 - explained / mean_square(space, problem.window, dtype)
    parts = -(-zone.neighbours // _LONGEST)
    samples, weights = (
        jnp.pad(table, [(0, 0), (0, -zone.neighbours % parts)]).reshape(len(table), parts, -1)
        for table in (jnp.maximum(neighbours, 0), weights)
    )
    return Rows(samples, weights), lax.stop_gradient(misfit)


@Hasty
def typical_misfit(problem: Problem, misfits: list[Array], place: Array) -> Float[Array, ""]:
    """The root mean square over modes well inside the ellipsoid that fills the samples' range."""
    squares = jnp.append(jnp.concatenate(misfits), jnp.ones(1, problem.freqs.dtype))[place]
    distances = []
    for u, n in zip(lax.stop_gradient(problem.freqs).T, place.shape, strict=True):
        low = jnp.min(u, initial=jnp.inf, where=problem.unflagged)
        high = jnp.max(u, initial=-jnp.inf, where=problem.unflagged)
        modes = jnp.arange(n, dtype=u.dtype) - n // 2
        distances.append(((2 * modes - (low + high)) / (high - low + 1)) ** 2)
    inside = sum(jnp.ix_(*distances)) <= _INSIDE**2
    return jnp.sqrt(jnp.abs(jnp.nan_to_num(jnp.mean(squares, where=inside))))
