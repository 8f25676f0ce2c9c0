"""Factorisations that cannot deadlock. Traced code must use no others.

jaxlib 0.10 hands a batch of matrices to XLA's thread pool and then blocks one of the pool's own
threads until they are done. As many independent batches as there are threads then wait for ever.
A single matrix is factored in place, so on a CPU every `vmap` of these functions becomes a loop.
Each call costs microseconds, so many small systems are eliminated side by side, without LAPACK.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Inexact

from jaxfcg.core.loops import alike, scan

_SMALL, _MANY = 16, 32  # unknowns and systems for which elimination side by side is the faster


def svd(matrix: Inexact[Array, "M K"]) -> tuple[Array, Array, Array]:
    """The thin SVD, without a derivative."""
    return _singly(partial(jnp.linalg.svd, full_matrices=False), lax.stop_gradient(matrix))


def solve_positive(matrix: Inexact[Array, "k k"], b: Inexact[Array, " k"]) -> Inexact[Array, " k"]:
    """matrix⁻¹ b for a Hermitian positive definite matrix, differentiated at the solution."""
    matrix, b = alike((matrix, b.astype(jnp.result_type(matrix, b))), constants=True)
    fixed = lax.stop_gradient(matrix)

    def invert(_: Any, v: Array) -> Array:
        return _singly(_by_cholesky, fixed, v)

    return lax.custom_linear_solve(
        lambda x: matrix.astype(x.dtype) @ x, b, invert, lambda _, v: invert(_, v.conj()).conj()
    )


def factor_positive(matrix: Inexact[Array, "k k"]) -> Callable[[Array], Array]:
    """b ↦ matrix⁻¹ b, from one factorisation: a solver for `lax.custom_linear_solve`."""
    return partial(_singly, _substitute, _singly(_factor, lax.stop_gradient(matrix)))


def inverse_positive(matrix: Inexact[Array, "k k"]) -> Inexact[Array, "k k"]:
    """The inverse of a Hermitian positive definite matrix, without a derivative."""

    def invert(matrix: Array) -> Array:
        factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
        eye = jnp.eye(len(matrix), dtype=matrix.dtype)
        root = lax.linalg.triangular_solve(factor, eye, left_side=True, lower=True)
        return root.conj().T @ root

    return _singly(invert, lax.stop_gradient(matrix))


def _side_by_side(matrices: Inexact[Array, "n k k"], b: Inexact[Array, "n k"]) -> Array:
    """Gaussian elimination, which needs no pivoting here, with the systems along the last axis."""
    system = jnp.concatenate([matrices.astype(b.dtype), b[:, :, None]], axis=2).transpose(1, 2, 0)

    def eliminate(system: Array, i: Array) -> tuple[Array, Array]:
        row = system[i] / system[i, i][None]
        return system - system[:, i][:, None] * row[None], row

    def substitute(x: Array, i: Array) -> tuple[Array, None]:
        return x.at[i].set(rows[i, -1] - jnp.sum(rows[i, :-1] * x, axis=0)), None

    steps = jnp.arange(len(system))
    rows = scan(eliminate, system, steps)[1]
    return scan(substitute, jnp.zeros_like(b.T), steps, reverse=True)[0].T


def _by_cholesky(matrix: Array, b: Array) -> Array:
    return _substitute(_factor(matrix), b)


def _factor(matrix: Array) -> Array:
    # The transpose is the conjugate, and is in LAPACK's order already.
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False)


def _substitute(factor: Array, b: Array) -> Array:
    solve = partial(lax.linalg.triangular_solve, factor.astype(b.dtype), left_side=True, lower=True)
    return solve(solve(b.conj()[:, None]), transpose_a=True, conjugate_a=True)[:, 0].conj()


def _singly(function: Callable[..., Any], *arrays: Array) -> Any:
    """`function(*arrays)`. All the `vmap`s around it are merged, and run as a loop."""

    @jax.custom_batching.custom_vmap
    def stacked(*stacks: Array) -> Any:
        loop = partial(_in_turn, function)
        return lax.platform_dependent(*stacks, cpu=loop, default=jax.vmap(function))

    @stacked.def_vmap
    def merged(size: int, batched: list[bool], *stacks: Array) -> tuple[Any, Any]:
        full = [
            x if mapped else jnp.broadcast_to(x, (size, *x.shape))
            for x, mapped in zip(stacks, batched, strict=True)
        ]
        count = full[0].shape[1]
        flat = stacked(*(x.reshape(size * count, *x.shape[2:]) for x in full))
        results = jax.tree.map(lambda x: x.reshape(size, count, *x.shape[1:]), flat)
        return results, jax.tree.map(lambda _: True, results)

    return jax.tree.map(lambda x: x[0], stacked(*(x[None] for x in arrays)))


def _in_turn(function: Callable[..., Any], *stacks: Array) -> Any:
    if len(stacks[0]) == 1:
        return jax.vmap(function)(*stacks)
    if function is _by_cholesky and len(stacks[0]) >= _MANY and stacks[0].shape[1] <= _SMALL:
        return _side_by_side(*stacks)
    return lax.map(lambda arrays: function(*arrays), stacks)
