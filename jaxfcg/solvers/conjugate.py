"""One step of conjugate gradients on N x = b, and what its derivative rules share.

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

from jaxfcg.solvers.scaling import inner

Normal = Callable[[Array], Array]

ZERO = jax.custom_derivatives.SymbolicZero
# Reverse mode keeps each step's vectors, but none of the larger arrays inside N.
checkpoint = partial(jax.checkpoint, policy=jax.checkpoint_policies.save_only_these_names("image"))


class State(NamedTuple):
    """The estimate x, and what the next step needs. `gradient` is b − N x."""

    x: Array
    gradient: Array
    direction: Array
    size: Array  # ‖gradient‖²
    gain: Array  # how far the last step lowered the least-squares objective
    length: Array  # of the last step, in units of its direction
    shrinkage: Array  # the share of `size` that the last step left
    steps: Array


def begin(b: Array) -> State:
    """The state at x = 0."""
    size = inner(b, b)
    gain, one = jnp.full_like(size, jnp.inf), jnp.ones_like(size)
    return State(jnp.zeros_like(b), b, b, size, gain, one, one, jnp.zeros_like(size, jnp.int32))


def step(normal: Normal, state: State, active: Array | bool = True) -> State:
    """One step. Where not `active`, or where N shows no curvature, the estimate stays."""
    image = _named(normal(state.direction))
    curvature = inner(state.direction, image)
    active = active & (curvature > 0)
    length = jnp.where(active, state.size / jnp.where(active, curvature, 1), 0)
    gradient = state.gradient - length.astype(image.dtype) * image
    size = inner(gradient, gradient)
    shrinkage = jnp.where(active, size / jnp.where(active, state.size, 1), 0)
    x = state.x + length.astype(image.dtype) * state.direction
    direction = gradient + shrinkage.astype(image.dtype) * state.direction
    gain, shrinkage = length * state.size, jnp.where(active, shrinkage, state.shrinkage)
    steps = state.steps + jnp.asarray(active, state.steps.dtype)
    return State(x, gradient, direction, size, gain, length, shrinkage, steps)


def _named(image: Array) -> Array:
    """Mark N·direction for `checkpoint` to keep: in two parts, as it keeps no complex array."""
    if not jnp.iscomplexobj(image):
        return checkpoint_name(image, "image")
    return lax.complex(*checkpoint_name((image.real, image.imag), "image"))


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
