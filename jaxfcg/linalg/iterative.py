"""Conjugate gradients on normal equations N x = b, stopped in one of three ways.

`normal` is always a pytree that applies N, Hermitian and positive semi-definite. Each function
returns the estimate and the steps taken.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxfcg._runtime import anywhere, warn_if
from jaxfcg.linalg.scaling import inner, magnitude

Normal = Callable[[Array], Array]

_STAGES = (6, 18, 76)  # a differentiated early stop only pays for the stages that it reaches
_MOST_STEPS = 5000
_STALL = 0.05  # a step that removes less than this share of the squared residual is the last


class _State(NamedTuple):
    x: Array
    gradient: Array
    direction: Array
    size: Array  # ‖gradient‖²
    gain: Array  # how far the last step lowered the least-squares objective
    steps: Array


def _start(b: Array) -> _State:
    size = inner(b, b)
    return _State(jnp.zeros_like(b), b, b, size, jnp.full_like(size, jnp.inf), jnp.int32(0))


def _step(normal: Normal, state: _State, active: Array | bool = True) -> _State:
    """One step. Where not `active`, or where N shows no curvature, the estimate stays."""
    image = normal(state.direction)
    curvature = inner(state.direction, image)
    active = active & (curvature > 0)
    length = jnp.where(active, state.size / jnp.where(active, curvature, 1), 0)
    gradient = state.gradient - length * image
    size = inner(gradient, gradient)
    turn = jnp.where(active, size / jnp.where(active, state.size, 1), 0)
    x = state.x + length * state.direction
    direction = gradient + turn * state.direction
    return _State(x, gradient, direction, size, length * state.size, state.steps + active)


def _rounding(b: Array) -> float:
    return 4 * float(jnp.finfo(b.dtype).eps)


def fixed_steps(normal: Normal, b: Array, steps: int) -> tuple[Array, Array]:
    """Take `steps` steps, or fewer if they reach rounding error. Differentiated as written."""
    scale = magnitude(b)
    start = _start(b * (1 / scale))
    floor = _rounding(b) ** 2 * lax.stop_gradient(start.size)

    @jax.checkpoint
    def advance(state: _State, _: None) -> tuple[_State, None]:
        return _step(normal, state, state.size > floor), None

    end, _ = lax.scan(advance, start, length=steps)
    return end.x * scale, end.steps


def to_convergence(normal: Normal, b: Array, accuracy: Array | float) -> tuple[Array, Array]:
    """Iterate until ‖Nx − b‖ ≤ accuracy·‖b‖. Differentiated at the solution, in fixed memory."""

    def invert(apply: Normal, rhs: Array) -> tuple[Array, tuple[Array, Array]]:
        scale = magnitude(rhs)
        start = _start(rhs * (1 / scale))
        floor = jnp.maximum(accuracy, _rounding(b)) ** 2 * start.size

        def unfinished(state: _State) -> Array:
            return (state.size > floor) & (state.gain > 0) & (state.steps < _MOST_STEPS)

        end = lax.while_loop(unfinished, partial(_step, apply), start)
        return end.x * scale, (end.steps, end.size > 100 * floor)

    def invert_transposed(_: Normal, rhs: Array) -> tuple[Array, tuple[Array, Array]]:
        x, report = invert(normal, rhs.conj())
        return x.conj(), report

    x, (steps, failed) = lax.custom_linear_solve(normal, b, invert, invert_transposed, has_aux=True)
    message = (
        f"conjugate gradients did not converge within {_MOST_STEPS} steps; "
        "raise the ridge, give steps=, or leave both out"
    )
    warn_if(failed, message, RuntimeWarning)
    return x, steps


def until_stalled(normal: Normal, b: Array, energy: Array, accuracy: float) -> tuple[Array, Array]:
    """Stop once the residual stops falling, which is where fitting noise begins.

    `energy` is the objective at x = 0 and `accuracy` that of N and b; both should be of order one
    or less. Derivatives are those of `fixed_steps` at the number of steps taken.
    """
    return _until_stalled(normal, b, lax.stop_gradient(energy), accuracy)


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def _until_stalled(normal: Normal, b: Array, energy: Array, accuracy: float) -> tuple[Array, Array]:
    start = _start(b)
    accuracy = max(accuracy, _rounding(b))

    def unfinished(carry: tuple[_State, Array, Array]) -> Array:
        state, residual, earlier_gain = carry
        # The residual is known by subtraction. Once it is lost in the operator's error it cannot
        # show a stall, and steps go on for as long as they converge quickly.
        quick = (residual < accuracy * energy) & (state.gain < earlier_gain / 2)
        falling = (state.gain > _STALL * jnp.abs(residual)) | quick
        short = (state.size > accuracy**2 * start.size) & (state.gain > accuracy**2 * energy)
        return falling & short & (state.steps < sum(_STAGES))

    def advance(carry: tuple[_State, Array, Array]) -> tuple[_State, Array, Array]:
        state = _step(normal, carry[0])
        return state, carry[1] - state.gain, carry[0].gain

    end, _, _ = lax.while_loop(unfinished, advance, (start, energy, start.gain))
    return end.x, end.steps


@partial(_until_stalled.defjvp, symbolic_zeros=True)
def _until_stalled_jvp(accuracy: float, primals: tuple, tangents: tuple) -> tuple:
    x, steps = _until_stalled(*primals, accuracy)
    leaves, tree = jax.tree.flatten(primals[:2])
    changes: list[Any] = jax.tree.leaves(tangents[:2])
    zero = jax.custom_derivatives.SymbolicZero
    moving = [i for i, change in enumerate(changes) if not isinstance(change, zero)]

    def replay(*values: Array) -> Array:
        replaced = dict(zip(moving, values, strict=True))
        normal, b = tree.unflatten(replaced.get(i, leaf) for i, leaf in enumerate(leaves))
        return _replay(normal, b, steps)

    _, change = jax.jvp(replay, [leaves[i] for i in moving], [changes[i] for i in moving])
    return (x, steps), (change, np.zeros(steps.shape, jax.dtypes.float0))


def _replay(normal: Normal, b: Array, steps: Array) -> Array:
    """`steps` steps, a traced number, in a form that reverse mode can differentiate."""

    def if_needed(work: Callable[[_State], _State], state: _State) -> _State:
        return lax.cond(anywhere(state.steps < steps), work, lambda same: same, state)

    def advance(state: _State, _: None) -> tuple[_State, None]:
        return if_needed(lambda s: _step(normal, s, s.steps < steps), state), None

    def stage(length: int, state: _State) -> _State:
        body = advance if length == _STAGES[0] else jax.checkpoint(advance)
        return lax.scan(body, state, length=length)[0]

    state = _start(b)
    for length in _STAGES:
        state = if_needed(jax.checkpoint(partial(stage, length)), state)
    return state.x
