"""Repeating a step until it says to stop, with derivatives whose memory grows as √steps."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxfcg.core import loops
from jaxfcg.core.runtime import anywhere
from jaxfcg.solvers.conjugate import sparing_jvp

Step = Callable[[Any, Any], Any]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def repeat(step: Step, most: int, watch: Callable | None, inputs: Any, start: Any) -> Any:
    """`state = step(inputs, state)` for as long as `state.going`, which ends within `most` steps.

    `step` must close over no arrays. `watch` sees each state, except under differentiation.
    The arguments must have been through `loops.alike`.
    """

    def advance(state: Any) -> Any:
        state = step(inputs, state)
        if watch is not None:
            watch(state)
        return state

    return loops.while_loop(lambda state: state.going, advance, start)


@partial(repeat.defjvp, symbolic_zeros=True)
def _repeat_jvp(step: Step, most: int, watch: Any, primals: tuple, tangents: tuple) -> tuple:
    return sparing_jvp(partial(_in_blocks, step, most), primals, tangents)


def _in_blocks(step: Step, most: int, inputs: Any, start: Any) -> Any:
    """The same steps. Reverse mode keeps the state before each block, and then within one."""

    def advance(old: Any) -> Any:
        return jax.tree.map(partial(jnp.where, old.going), step(inputs, old), old)

    def repeated(work: Callable[[Any], Any], times: int) -> Callable[[Any], Any]:
        @jax.checkpoint
        def if_needed(state: Any, _: None) -> tuple[Any, None]:
            return lax.cond(anywhere(state.going), work, lambda same: same, state), None

        return lambda state: loops.scan(if_needed, state, length=times)[0]

    block = math.isqrt(most - 1) + 1
    return repeated(repeated(advance, block), -(-most // block))(start)
