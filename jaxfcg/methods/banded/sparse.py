"""The band problem in linear time: each column is fitted on the patch of modes about its sample."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxfcg.core.hasty import Hasty
from jaxfcg.core.runtime import map_in_chunks, take
from jaxfcg.methods.banded.column import by_cholesky, by_lstsq
from jaxfcg.methods.banded.dense import with_own
from jaxfcg.methods.banded.patches import Patches
from jaxfcg.methods.base import Compensation, ascending
from jaxfcg.spaces import Problem

_IN_FLIGHT = 1 << 20  # neighbours × nodes that are worked on at once


@jax.jit(static_argnames=("r", "weighted", "solver"))
def diagonals(
    problem: Problem,
    weights: Float[Array, " M"],
    r: int,
    ridge: float | Array,
    weighted: bool,
    solver: str,
) -> Compensation:
    """D in 1D. A run of columns shares its samples' columns of T, each taken on its own patch."""
    order = ascending(problem)
    samples = len(weights)
    count = 2 * r - 1
    patches = Patches.of(problem, weights, count, tapered=False)
    modes = patches.axes[0].modes
    run = min(8 * r + 8, samples)
    band = np.arange(run, dtype=np.int32)[:, None] + np.arange(count, dtype=np.int32)
    # On a patch that holds all of a Grid's modes, a column of T needs no shifting.
    whole = modes == patches.axes[0].pixels

    def sample(index: Array) -> tuple[Array, Array, Array]:
        corner = patches.corner(take(problem.freqs, index) * (not whole))
        t, wave = patches.columns(corner, _offsets(problem, index[None], corner))
        return corner[0].astype(np.int32), t[0], wave

    def columns(first: Array) -> Array:
        rows = first + np.arange(1 - r, run + r - 1, dtype=np.int32)
        index = take(order, jnp.clip(rows, 0, samples - 1))
        corners, t, waves = jax.vmap(sample)(index)
        padded = jnp.pad(t, [(0, 0), (modes // 2, modes // 2)])

        def column(near: Array, wave: Array) -> Array:
            starts = take(corners, near[r - 1]) - take(corners, near) + modes // 2
            t = jax.vmap(lambda *at: lax.dynamic_slice(padded, at, (1, modes))[0])(near, starts)
            exist = (take(rows, near) >= 0) & (take(rows, near) < samples)
            fit = (r - 1, ridge, weighted, solver)
            return _fitted(problem, weights, patches, take(index, near), exist, t, wave, *fit)

        return jax.vmap(column)(jnp.asarray(band), waves[r - 1 : r - 1 + run])

    firsts = jnp.arange(0, samples, run, dtype=np.int32)
    entries = map_in_chunks(columns, firsts, _IN_FLIGHT // (run * count * modes))
    rows = jnp.arange(samples, dtype=np.int32)[:, None] + band[:1] - (r - 1)
    return Compensation(entries.reshape(-1, count)[:samples], jnp.clip(rows, 0, samples - 1), order)


@partial(Hasty, static_argnames=("weighted", "solver"))
def neighbourhoods(
    problem: Problem,
    weights: Float[Array, " M"],
    others: Int[Array, "M n"],
    ridge: float | Array,
    weighted: bool,
    solver: str,
) -> Compensation:
    """D in 2D and 3D, with entries for each sample and its `others`, where those are not −1."""
    rows, found = with_own(others)
    patches = Patches.of(problem, weights, rows.shape[1], tapered=weighted)

    def column(parts: tuple[Array, Array]) -> Array:
        index, exist = parts
        corner = patches.corner(take(problem.freqs, index[0]))
        t, wave = patches.columns(corner, _offsets(problem, index, corner))
        return _fitted(problem, weights, patches, index, exist, t, wave, 0, ridge, weighted, solver)

    most = _IN_FLIGHT // (rows.shape[1] * math.prod(2 * axis.modes for axis in patches.axes))
    return Compensation(map_in_chunks(column, (rows, found), most), rows, rows[:, 0])


def _fitted(
    problem: Problem,
    weights: Array,
    patches: Patches,
    index: Int[Array, " k"],
    exist: Array,
    t: Array,
    wave: Array,
    own: int,
    ridge: float | Array,
    weighted: bool,
    solver: str,
) -> Array:
    """The column of sample `index[own]`, from the columns `t` of T and its own `wave` of Ψ*."""
    offsets = _offsets(problem, index, take(problem.freqs, index[own]))
    offsets -= offsets[own][None, :]
    inside = exist & patches.holds(offsets)
    weight = take(weights, index[own])
    guess = jnp.where((np.arange(len(t)) == own) & weighted, weight, 0).astype(t.dtype)
    target = wave * weight.astype(t.dtype)
    ridge = jnp.asarray(ridge, weights.dtype)
    if solver == "lstsq":
        d = by_lstsq(t.T, target, inside, guess, ridge)
    else:
        d = by_cholesky(t.conj() @ t.T, t.conj() @ target, inside, guess, ridge)
    return patches.turned(jnp.where(inside, d, 0), offsets)


def _offsets(problem: Problem, index: Int[Array, " k"], origin: Float[Array, " d"]) -> Array:
    offsets = take(problem.freqs, index) - origin[None, :]
    return offsets if problem.residue is None else offsets + take(problem.residue, index)
