"""Control flow, indexing and warnings that stay cheap in compiled code, also under `vmap`."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool


@jax.custom_batching.custom_vmap
def anywhere(flag: Bool[Array, "..."]) -> Bool[Array, ""]:
    """`any` over the array and every `vmap` around it, so that a `cond` on it still branches."""
    return jnp.any(flag)


@anywhere.def_vmap
def _anywhere_batched(size: int, batched: Any, flag: Array) -> tuple[Array, bool]:
    return anywhere(flag), False


def take(array: Array, index: Array) -> Array:
    """`array[index]` for indices known to be in range, without the checks on each."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def warn_if(flag: Array, message: str, category: type[Warning]) -> None:
    """Issue a warning when the compiled code runs, if `flag` holds anywhere."""
    lax.cond(anywhere(flag), lambda: jax.debug.callback(lambda: _show(message, category)), _nothing)


def _show(message: str, category: type[Warning]) -> None:
    warnings.warn(message, category, stacklevel=1)


def _nothing() -> None:
    return None
