"""Conjugate gradients run to convergence, and differentiated at the solution in fixed memory."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxfcg.core import loops
from jaxfcg.core.runtime import times, warn_if
from jaxfcg.solvers import conjugate as cg
from jaxfcg.solvers.conjugate import Normal, Solution, State
from jaxfcg.solvers.scaling import inner, magnitude, relative_norm

_MOST_STEPS = 5000


def to_convergence(
    normal: Normal, b: Array, accuracy: float, singular: Array | bool = False
) -> Solution:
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
    x = _of_least_norm(normal, x, jnp.asarray(singular), accuracy)
    return Solution(x, steps, steps < _MOST_STEPS)


def _converge(
    normal: Normal, b: Array, accuracy: float, singular: Array | bool
) -> tuple[Array, Array]:
    scale = magnitude(b)
    start = cg.begin(times(b, 1 / scale))
    close = max(accuracy / 100, cg.rounding(b)) ** 2 * start.size

    def floor(state: State, norm: Array) -> Array:
        # Without a ridge, going below the error in N·x would only fill the null space with it.
        error = accuracy**2 * (start.size + norm**2 * inner(state.x, state.x))
        return jnp.where(singular, jnp.maximum(error, close), close)

    def unfinished(carry: tuple[State, Array]) -> Array:
        state = carry[0]
        return (state.size > floor(*carry)) & (state.gain > 0) & (state.steps < _MOST_STEPS)

    def advance(carry: tuple[State, Array]) -> tuple[State, Array]:
        state = cg.step(normal, carry[0])
        return state, jnp.maximum(carry[1], jnp.where(state.alpha > 0, 1 / state.alpha, 0))

    end, norm = loops.while_loop(unfinished, advance, (start, jnp.zeros_like(close)))
    message = (
        f"conjugate gradients did not converge (they may take {_MOST_STEPS} steps); "
        "raise the ridge, give steps=, or leave both out"
    )
    warn_if(end.size > 100 * floor(end, norm), message, RuntimeWarning)
    return times(end.x, scale), end.steps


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
    change = jnp.zeros_like(x) if isinstance(tangents[1], cg.ZERO) else tangents[1]
    if all(isinstance(leaf, cg.ZERO) for leaf in jax.tree.leaves(tangents[0])):
        return x, change
    fixed, solution = lax.stop_gradient((normal, jnp.where(singular, x, 0)))
    source, _ = _converge(fixed, solution, accuracy, True)
    turn = cg.sparing_jvp(lambda normal: normal(source), primals[:1], tangents[:1])[1]
    return x, change + cg.hermitian(partial(_null_part, fixed, accuracy, singular), turn)
