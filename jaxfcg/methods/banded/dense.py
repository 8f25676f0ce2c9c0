"""The band problem as the paper states it. With T = Ψ*ΨΩ,

    D = argmin ‖TD − Ψ*‖_F over the (2r − 1)-banded matrices.

The norm is a sum over the columns, so each column is a least-squares problem of its own:

    d_j = argmin ‖T[:, rows_j] d − Ψ*[:, j]‖,    rows_j = {i : |i − j| < r}.

On a `Box` the rows of column j are those of sample j and its nearest neighbours.

`_by_lstsq` solves just that, and `_by_cholesky` finds the same d_j sooner. Density weights W turn
Ψ* into Ψ*W throughout, and `column.py` adds the ridge. The paper has neither: W = I and no ridge.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxfcg.fourier import Dense
from jaxfcg.methods.banded.column import by_cholesky, by_lstsq
from jaxfcg.methods.base import Compensation, ascending
from jaxfcg.spaces import Problem

GRADED = "graded"
_IN_FLIGHT = 1 << 22  # matrix entries of the columns' problems that are solved at once


def _by_lstsq(t: Array, ridge: Array, *columns: Array) -> Array:
    """Every d_j, by a least-squares solve that is vmapped over j."""

    def d(target: Array, rows: Array, inside: Array, guess: Array) -> Array:
        return by_lstsq(t[:, rows], target, inside, guess, ridge)

    batch = max(1, _IN_FLIGHT // (len(t) * columns[1].shape[1]))
    if batch >= len(columns[0]):
        return jax.vmap(d)(*columns)
    return lax.map(lambda column: d(*column), columns, batch_size=batch)  # the same, in batches


@jax.jit(static_argnames=("r", "weighted", "solver"))
def band(
    problem: Problem,
    operator: Dense,
    weights: Float[Array, " M"],
    r: int | str,
    ridge: float | Array,
    weighted: bool,
    solver: str,
) -> Compensation:
    """D, for the samples in ascending order."""
    order = ascending(problem)
    samples = len(weights)
    ridge = jnp.asarray(ridge, weights.dtype)
    w = weights[order]
    t, targets = _posed(operator.psi_matrix[order], operator.omega_matrix[:, order], w)

    solve = _by_lstsq if solver == "lstsq" else _by_cholesky
    if isinstance(r, int) and r >= samples:
        solve = _all_at_once

    def columns(j: Any, reach: np.ndarray, rows: Any) -> Array:
        """The entries of columns j in these `rows`. What NumPy works out is not compiled."""
        xp = np if isinstance(j, np.ndarray) else jnp
        # At the two ends the window of rows stays inside the matrix, and the surplus is masked.
        width = min(2 * int(reach.max()) - 1, samples)
        start = xp.clip(j - (int(reach.max()) - 1), 0, samples - width)[:, None]
        near = start + np.arange(width)[None, :]
        inside = abs(near - j[:, None]) < reach[:, None]
        own_weights, own_targets = (w, targets.T) if xp is np else (w[j], targets.T[j])
        guess = jnp.where((near == j[:, None]) & weighted, own_weights[:, None], 0).astype(t.dtype)
        d = solve(t, ridge, own_targets, near, inside, guess)
        found = jnp.take_along_axis(d, xp.clip(rows - start, 0, width - 1), axis=1, mode="clip")
        return jnp.where(abs(rows - j[:, None]) < reach[:, None], found, 0)

    if isinstance(r, int):
        rows, exist = diagonals(samples, r)
        entries = columns(np.arange(samples), np.full(samples, r), rows)
    else:
        groups = _graded(problem.freqs[order, 0])
        rows, exist = diagonals(samples, max(int(reach.max()) for _, reach in groups))
        entries = jnp.zeros(rows.shape, t.dtype)
        for j, reach in groups:
            entries = entries.at[j].set(columns(j, reach, jnp.asarray(rows)[j]))
    return Compensation(jnp.where(exist, entries, 0), jnp.asarray(rows), order)


@jax.jit(static_argnames=("weighted", "solver"))
def neighbourhoods(
    operator: Dense,
    weights: Float[Array, " M"],
    others: Int[Array, "M n"],
    ridge: float | Array,
    weighted: bool,
    solver: str,
) -> Compensation:
    """D in 2D and 3D, with entries for each sample and its `others`, where those are not −1."""
    t, targets = _posed(operator.psi_matrix, operator.omega_matrix, weights)
    rows, inside = with_own(others)
    guess = jnp.zeros(rows.shape, t.dtype).at[:, 0].set(weights.astype(t.dtype) * weighted)
    solve = _by_lstsq if solver == "lstsq" else partial(_by_cholesky, consecutive=False)
    d = solve(t, jnp.asarray(ridge, weights.dtype), targets.T, rows, inside, guess)
    return Compensation(jnp.where(inside, d, 0), rows, rows[:, 0])


def _posed(psi: Array, omega: Array, weights: Array) -> tuple[Array, Array]:
    """T = Ψ*WΨΩ, and Ψ*W."""
    targets = psi.conj().T * weights[None, :]
    return jnp.linalg.multi_dot([targets, psi, omega]), targets


def with_own(others: Int[Array, "M n"]) -> tuple[Int[Array, "M n+1"], Bool[Array, "M n+1"]]:
    """Each column's rows in 2D and 3D as `Compensation` lists them, and which of them exist."""
    own = jnp.arange(len(others), dtype=np.int32)[:, None]
    found = jnp.concatenate([own, others], axis=1)
    return jnp.where(found >= 0, found, own), found >= 0


def diagonals(samples: int, r: int) -> tuple[np.ndarray, np.ndarray]:
    """Each column's rows as `Compensation` lists them, and which lie within the matrix."""
    rows = np.arange(samples)[:, None] + np.arange(1 - r, r)[None, :]
    return np.clip(rows, 0, samples - 1), (rows >= 0) & (rows < samples)


def _graded(freqs: Float[Array, " M"]) -> list[tuple[Array, np.ndarray]]:
    """Columns j, from the sample nearest zero, and r_j = ⌈n/|j|⌉; in groups of similar width."""
    n = max(len(freqs) // 2, 1)
    j = np.arange(len(freqs)) - len(freqs) // 2
    reach = -(-n // np.maximum(np.abs(j), 1))
    columns = (jnp.argmin(jnp.abs(freqs)) + j) % len(freqs)
    group = np.log2(n / reach) // 3
    return [(columns[group == g], reach[group == g]) for g in np.unique(group)]


def _by_cholesky(t: Array, ridge: Array, *columns: Array, consecutive: bool = True) -> Array:
    """The same d_j from their normal equations, whose matrices are blocks of T*T."""
    targets, rows = columns[:2]
    if t.shape[1] > 4 * len(t):  # T*T would be far larger than T

        def alone(column: tuple[Array, ...]) -> Array:
            target, rows, inside, guess = column
            a = t[:, rows]
            return by_cholesky(a.conj().T @ a, target @ a.conj(), inside, guess, ridge)

        return lax.map(alone, columns, batch_size=max(1, _IN_FLIGHT // rows[0].size // len(t)))
    gram = t.conj().T @ t

    def d(product: Array, rows: Array, inside: Array, guess: Array) -> Array:
        if consecutive:
            block = lax.dynamic_slice(gram, (rows[0], rows[0]), (len(rows),) * 2)
        else:
            block = gram[jnp.ix_(rows, rows)]
        return by_cholesky(block, product[rows], inside, guess, ridge)

    batch = max(1, _IN_FLIGHT // rows.shape[1] ** 2)
    return lax.map(lambda column: d(*column), (targets @ t.conj(), *columns[1:]), batch_size=batch)


def _all_at_once(t: Array, ridge: Array, *columns: Array) -> Array:
    """Where the band is full, every column has the same matrix, which is factored once."""
    targets, _, inside, guess = columns
    return jax.vmap(by_lstsq, (None, 0, None, 0, None))(t, targets, inside[0], guess, ridge)
