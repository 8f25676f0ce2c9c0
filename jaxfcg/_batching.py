"""Applying a function of one item to the leading axes of an array."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array


def over_batch(function: Callable[[Array], Any], array: Array, ndim: int, *, together: bool) -> Any:
    """Map over all but the last `ndim` axes: `together` by `vmap`, or else one item at a time.

    For FFTs and gathers, one at a time is the faster on a CPU, and it bounds the memory.
    """
    batch, item = array.shape[: array.ndim - ndim], array.shape[array.ndim - ndim :]
    if not batch:
        return function(array)
    items = array.reshape(math.prod(batch), *item)
    results = jax.vmap(function)(items) if together else jax.lax.map(function, items)
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), results)
