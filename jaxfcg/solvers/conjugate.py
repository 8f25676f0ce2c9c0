"""One iteration of conjugate gradients on N x = b (Hestenes and Stiefel, 1952).

`normal` is always a pytree that applies N, Hermitian and positive semi-definite.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array

from jaxfcg.core import loops
from jaxfcg.solvers.scaling import inner

Normal = Callable[[Array], Array]

ZERO = jax.custom_derivatives.SymbolicZero
# Reverse mode keeps each step's vectors, but none of the larger arrays inside N.
checkpoint = partial(jax.checkpoint, policy=jax.checkpoint_policies.save_only_these_names("Ap"))


class Solution(NamedTuple):
    """What a solver returns. `converged` is False if it stopped at its cap."""

    x: Array
    steps: Array
    converged: Array


class State(NamedTuple):
    """The estimate x, and what the next iteration needs. `gradient` is b − N x."""

    x: Array
    gradient: Array
    direction: Array
    size: Array  # ‖gradient‖²
    gain: Array  # how far the last iteration lowered the least-squares objective
    alpha: Array
    beta: Array
    steps: Array


def begin(b: Array) -> State:
    """The state at x = 0."""
    size = inner(b, b)
    gain = jnp.full_like(size, jnp.inf)
    one = jnp.ones_like(size)
    return State(jnp.zeros_like(b), b, b, size, gain, one, one, jnp.zeros_like(size, jnp.int32))


def step(normal: Normal, state: State, active: Array | bool = True) -> State:
    """One iteration. Where not `active`, or where N shows no curvature, the estimate stays."""
    p = state.direction
    ap = _named(normal(p))
    curvature = inner(p, ap)
    active = active & (curvature > 0)
    alpha = jnp.where(active, state.size / jnp.where(active, curvature, 1), 0)
    x = state.x + alpha.astype(ap.dtype) * p
    gradient = state.gradient - alpha.astype(ap.dtype) * ap
    size = inner(gradient, gradient)
    beta = jnp.where(active, size / jnp.where(active, state.size, 1), 0)
    direction = gradient + beta.astype(ap.dtype) * p
    beta = jnp.where(active, beta, state.beta)
    steps = state.steps + jnp.asarray(active, state.steps.dtype)
    return State(x, gradient, direction, size, alpha * state.size, alpha, beta, steps)


def iterate(normal: Normal, b: Array, steps: int) -> Array:
    """The estimate after so many iterations from zero, with no derivative rule of its own."""
    return loops.fori_loop(0, steps, lambda _, state: step(normal, state), begin(b)).x


def _named(ap: Array) -> Array:
    """Mark N·direction for `checkpoint` to keep: in two parts, as it keeps no complex array."""
    if not jnp.iscomplexobj(ap):
        return checkpoint_name(ap, "Ap")
    return lax.complex(*checkpoint_name((ap.real, ap.imag), "Ap"))


def rounding(b: Array) -> float:
    """The least relative residual worth asking for in this precision."""
    return 4 * float(jnp.finfo(b.dtype).eps)


def hermitian(operator: Normal, vector: Array, inverts: Normal = lambda same: same) -> Array:
    """Apply a Hermitian operator that JAX cannot see into. It is the inverse of `inverts`."""
    return lax.custom_linear_solve(
        inverts, vector, lambda _, v: operator(v), lambda _, v: operator(v.conj()).conj()
    )


def sparing_jvp(function: Callable[..., Any], primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    """`jax.jvp`, with nothing spent on leaves whose change is a symbolic zero."""
    leaves, tree = jax.tree.flatten(primals)
    changes: list[Any] = jax.tree.leaves(tangents)
    moving = [i for i, change in enumerate(changes) if not isinstance(change, ZERO)]

    def of_moving(*values: Array) -> Any:
        replaced = dict(zip(moving, values, strict=True))
        merged = [replaced.get(i, leaf) for i, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(tree, merged))

    return jax.jvp(of_moving, [leaves[i] for i in moving], [changes[i] for i in moving])
