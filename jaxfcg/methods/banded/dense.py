"""The band problem as the paper states it, from the whole of T = Ψ*WΨΩ."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxfcg.fourier import Dense
from jaxfcg.methods.banded.column import by_cholesky, by_lstsq
from jaxfcg.methods.compensation import Compensation

_IN_FLIGHT = 1 << 22  # matrix entries of the columns' problems that are solved at once


@jax.jit(static_argnames=("r", "weighted", "by_gram"))
def band(
    operator: Dense,
    weights: Float[Array, " M"],
    order: Int[Array, " M"],
    r: int,
    ridge: float | Array,
    weighted: bool,
    by_gram: bool,
) -> Compensation:
    """Column j minimises ‖T[:, rows_j] d − (Ψ*W)_j‖. `by_gram` allows normal equations."""
    psi, omega, weights = (
        operator.psi_matrix[order],
        operator.omega_matrix[:, order],
        weights[order],
    )
    targets = psi.conj().T * weights[None, :]
    t = jnp.linalg.multi_dot([targets, psi, omega])

    samples = len(order)
    width, column = min(2 * r - 1, samples), jnp.arange(samples)[:, None]
    # At the two ends the window of rows stays inside the matrix, and the surplus is masked.
    start = jnp.clip(column - (r - 1), 0, samples - width)
    rows = start + jnp.arange(width)[None, :]
    inside = jnp.abs(rows - column) < r
    guess = jnp.where((rows == column) & weighted, weights[:, None], 0).astype(t.dtype)
    solve = _from_shared_gram if by_gram and samples <= 4 * len(t) else _one_by_one
    solve = _all_at_once if r >= samples else solve
    solved = solve(t, targets, rows, inside, guess, jnp.asarray(ridge, weights.dtype))

    rows = column - (r - 1) + jnp.arange(2 * r - 1)[None, :]
    entries = jnp.take_along_axis(solved, jnp.clip(rows - start, 0, width - 1), axis=1)
    kept = jnp.clip(rows, 0, samples - 1)
    return Compensation(jnp.where(rows == kept, entries, 0), kept, order)


def _all_at_once(
    t: Array, targets: Array, rows: Array, inside: Array, guess: Array, ridge: Array
) -> Array:
    """Where the band is full, every column has the same matrix, which is factored once."""
    return jax.vmap(by_lstsq, (None, 1, None, 0, None))(t, targets, inside[0], guess, ridge)


def _one_by_one(
    t: Array, targets: Array, rows: Array, inside: Array, guess: Array, ridge: Array
) -> Array:
    """A vmapped least-squares solve."""

    def column(parts: tuple[Array, Array, Array, Array]) -> Array:
        target, rows, inside, guess = parts
        return by_lstsq(t[:, rows], target, inside, guess, ridge)

    batch = max(1, _IN_FLIGHT // (len(t) * rows.shape[1]))
    return lax.map(column, (targets.T, rows, inside, guess), batch_size=batch)


def _from_shared_gram(
    t: Array, targets: Array, rows: Array, inside: Array, guess: Array, ridge: Array
) -> Array:
    """The same solutions, from small blocks of one Gram matrix T*T."""
    gram, products = t.conj().T @ t, targets.T @ t.conj()

    def column(parts: tuple[Array, Array, Array, Array]) -> Array:
        product, rows, inside, guess = parts
        block = lax.dynamic_slice(gram, (rows[0], rows[0]), (len(rows),) * 2)
        return by_cholesky(block, product[rows], inside, guess, ridge)

    batch = max(1, _IN_FLIGHT // rows.shape[1] ** 2)
    return lax.map(column, (products, rows, inside, guess), batch_size=batch)
