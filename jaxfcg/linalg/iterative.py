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
from jaxfcg.linalg.scaling import inner, magnitude, relative_norm

Normal = Callable[[Array], Array]

_ZERO = jax.custom_derivatives.SymbolicZero
_STAGES = (6, 18, 76)  # a differentiated early stop only pays for the stages that it reaches
_MOST_STEPS = 5000
_STALL = 0.05  # a step that removes less than this share of the squared residual is the last
_SUDDEN = 1e-4  # a step that leaves this share of ‖gradient‖² has exhausted N's eigenvalues


class _State(NamedTuple):
    x: Array
    gradient: Array
    direction: Array
    size: Array  # ‖gradient‖²
    gain: Array  # how far the last step lowered the least-squares objective
    length: Array  # of the last step, in units of its direction
    turn: Array  # the share of `size` that the last step left
    steps: Array


def _start(b: Array) -> _State:
    size = inner(b, b)
    gain, one = jnp.full_like(size, jnp.inf), jnp.ones_like(size)
    return _State(jnp.zeros_like(b), b, b, size, gain, one, one, jnp.int32(0))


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
    gain, turn = length * state.size, jnp.where(active, turn, state.turn)
    return _State(x, gradient, direction, size, gain, length, turn, state.steps + active)


def _rounding(b: Array) -> float:
    return 4 * float(jnp.finfo(b.dtype).eps)


def _hermitian(operator: Normal, vector: Array, inverts: Normal = lambda same: same) -> Array:
    """Apply a Hermitian operator that JAX cannot see into. It is the inverse of `inverts`."""
    return lax.custom_linear_solve(
        inverts, vector, lambda _, v: operator(v), lambda _, v: operator(v.conj()).conj()
    )


def fixed_steps(normal: Normal, b: Array, steps: int, accuracy: float = 0.0) -> tuple[Array, Array]:
    """Take `steps` steps, or fewer if they solve the equations. Differentiated as written.

    `accuracy` is that of N and b.
    """
    scale = magnitude(b)
    b = b * (1 / scale)
    start = _start(b)
    floor = _rounding(b) ** 2 * lax.stop_gradient(start.size)

    @jax.checkpoint
    def advance(state: _State, _: None) -> tuple[_State, None]:
        return _step(normal, state, (state.size > floor) & ~_solved(state, start, accuracy)), None

    end, _ = lax.scan(advance, start, length=steps)
    solved = _solved(end, start, accuracy) & (end.steps < steps)
    return _refined(normal, b, end, solved) * scale, end.steps


def _solved(state: _State, start: _State, accuracy: float) -> Array:
    """Whether the steps have ended on the solution, as the first does for uniform samples."""
    return (state.turn < _SUDDEN) & (
        state.size <= max(accuracy, _rounding(state.x)) ** 2 * start.size
    )


def _refined(normal: Normal, b: Array, end: _State, solved: Array) -> Array:
    """`end.x`, with the derivative of the solution where it is one.

    The slightest change to N calls for more steps than were taken, so their own derivative falls
    short. They amount to a polynomial in N that inverts it, and applying that to the gradient,
    which is zero but has a derivative, makes up the difference. Unlike a fresh solve, this is
    right for a singular N too.
    """
    fixed, b, steps = lax.stop_gradient((normal, b, jnp.where(solved, end.steps, 0)))

    def polynomial(vector: Array) -> Array:
        def advance(_: Array, carry: tuple) -> tuple:
            state, x, gradient, direction = carry
            state = _step(fixed, state)
            gradient = gradient - state.length * fixed(direction)
            return state, x + state.length * direction, gradient, gradient + state.turn * direction

        start = (_start(b), jnp.zeros_like(vector), vector, vector)
        return lax.fori_loop(0, steps, advance, start)[1]

    return end.x + _hermitian(polynomial, end.gradient, inverts=normal)


def to_convergence(
    normal: Normal, b: Array, accuracy: float, singular: Array | bool = False
) -> tuple[Array, Array]:
    """Solve to well within `accuracy`, that of N and b. Differentiated at the solution.

    If N may be `singular`, this is the solution of least norm, and derivatives hold the rank fixed.
    """

    def invert(_: Normal, rhs: Array) -> tuple[Array, Array]:
        return _converge(normal, rhs, accuracy, singular)

    def invert_transposed(_: Normal, rhs: Array) -> tuple[Array, Array]:
        rhs = rhs.conj()
        x, steps = invert(normal, rhs - _null_part(normal, accuracy, singular, rhs))
        return x.conj(), steps

    x, steps = lax.custom_linear_solve(normal, b, invert, invert_transposed, has_aux=True)
    return _of_least_norm(normal, x, jnp.asarray(singular), accuracy), steps


def _converge(
    normal: Normal, b: Array, accuracy: float, singular: Array | bool
) -> tuple[Array, Array]:
    scale = magnitude(b)
    start = _start(b * (1 / scale))
    close = max(accuracy / 100, _rounding(b)) ** 2 * start.size

    def floor(state: _State, norm: Array) -> Array:
        # Without a ridge, going below the error in N·x would only fill the null space with it.
        error = accuracy**2 * (start.size + norm**2 * inner(state.x, state.x))
        return jnp.where(singular, jnp.maximum(error, close), close)

    def unfinished(carry: tuple[_State, Array]) -> Array:
        state = carry[0]
        return (state.size > floor(*carry)) & (state.gain > 0) & (state.steps < _MOST_STEPS)

    def advance(carry: tuple[_State, Array]) -> tuple[_State, Array]:
        state = _step(normal, carry[0])
        return state, jnp.maximum(carry[1], jnp.where(state.length > 0, 1 / state.length, 0))

    end, norm = lax.while_loop(unfinished, advance, (start, jnp.zeros_like(close)))
    message = (
        f"conjugate gradients did not converge (they may take {_MOST_STEPS} steps); "
        "raise the ridge, give steps=, or leave both out"
    )
    warn_if(end.size > 100 * floor(end, norm), message, RuntimeWarning)
    return end.x * scale, end.steps


def _null_part(normal: Normal, accuracy: float, singular: Array | bool, vector: Array) -> Array:
    """The part of `vector` that N takes to zero, or zero if that part is lost in N's error."""
    vector = jnp.where(singular, vector, 0)
    part = vector - _converge(normal, normal(vector), accuracy, True)[0]
    return jnp.where(relative_norm(part, vector) > accuracy**0.5, part, 0)


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def _of_least_norm(normal: Normal, x: Array, singular: Array, accuracy: float) -> Array:
    """x's projection on N's range. x lies there already, but the range turns as N changes."""
    return x


@partial(_of_least_norm.defjvp, symbolic_zeros=True)
def _of_least_norm_jvp(accuracy: float, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    normal, x, singular = primals
    change = jnp.zeros_like(x) if isinstance(tangents[1], _ZERO) else tangents[1]
    if all(isinstance(leaf, _ZERO) for leaf in jax.tree.leaves(tangents[0])):
        return x, change
    fixed, solution = lax.stop_gradient((normal, jnp.where(singular, x, 0)))
    source, _ = _converge(fixed, solution, accuracy, True)
    turn = _slope(lambda normal: normal(source), primals[:1], tangents[:1])
    return x, change + _hermitian(partial(_null_part, fixed, accuracy, singular), turn)


def _slope(function: Callable[..., Array], primals: tuple, tangents: tuple) -> Array:
    """The tangent of `jax.jvp`, with nothing spent on leaves whose change is a symbolic zero."""
    leaves, tree = jax.tree.flatten(primals)
    changes: list[Any] = jax.tree.leaves(tangents)
    moving = [i for i, change in enumerate(changes) if not isinstance(change, _ZERO)]

    def of_moving(*values: Array) -> Array:
        replaced = dict(zip(moving, values, strict=True))
        return function(*tree.unflatten(replaced.get(i, leaf) for i, leaf in enumerate(leaves)))

    return jax.jvp(of_moving, [leaves[i] for i in moving], [changes[i] for i in moving])[1]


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
    change = _slope(partial(_replay, steps, accuracy), primals[:2], tangents[:2])
    return (x, steps), (change, np.zeros(steps.shape, jax.dtypes.float0))


def _replay(steps: Array, accuracy: float, normal: Normal, b: Array) -> Array:
    """`steps` steps, a traced number, in a form that reverse mode can differentiate."""

    def if_needed(work: Callable[[_State], _State], state: _State) -> _State:
        return lax.cond(anywhere(state.steps < steps), work, lambda same: same, state)

    def advance(state: _State, _: None) -> tuple[_State, None]:
        return if_needed(lambda s: _step(normal, s, s.steps < steps), state), None

    def stage(length: int, state: _State) -> _State:
        body = advance if length == _STAGES[0] else jax.checkpoint(advance)
        return lax.scan(body, state, length=length)[0]

    state = start = _start(b)
    for length in _STAGES:
        state = if_needed(jax.checkpoint(partial(stage, length)), state)
    return _refined(normal, b, state, _solved(state, start, accuracy))
