"""`lax`'s loops, made to work inside `jax.shard_map`. The package uses no others that carry state.

There an array's type says over which mesh axes it varies, and a loop's carry must keep its type.
So a carry that starts from a constant has to be marked as varying wherever the loop makes it so.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax

from jaxfcg.core.checks import is_traced


def alike(tree: Any, *others: Any, constants: bool = False) -> Any:
    """`tree`, with each traced array marked as varying wherever any of it or of `others` does.

    The derivative of a mark is a sum over devices. Made on entry, it stays out of loops and
    branches, where devices that take different numbers of steps would wait for each other for ever.
    With `constants`, arrays that are not traced are marked too.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    axes = frozenset().union(*map(_axes, jax.tree.leaves((tree, others))))
    return jax.tree.map(lambda x: _varying(x, axes) if constants or is_traced(x) else x, tree)


def _varying(array: Any, axes: frozenset) -> Any:
    """`array`, marked as varying over `axes` too."""
    missing = axes - _axes(array)
    return lax.pcast(array, tuple(missing), to="varying") if missing else array


def scan(body: Callable[[Any, Any], Any], start: Any, xs: Any = None, **options: Any) -> Any:
    """`lax.scan`."""

    def advance(carry: Any) -> Any:
        return body(carry, jax.tree.map(lambda x: lax.index_in_dim(x, 0, keepdims=False), xs))[0]

    return lax.scan(body, _settled(advance, start), xs, **options)


def while_loop(going: Callable[[Any], Any], body: Callable[[Any], Any], start: Any) -> Any:
    """`lax.while_loop`."""
    return lax.while_loop(going, body, _settled(body, start))


def fori_loop(low: Any, high: Any, body: Callable[[Any, Any], Any], start: Any) -> Any:
    """`lax.fori_loop`."""
    return lax.fori_loop(low, high, body, _settled(lambda carry: body(low, carry), start))


def _settled(advance: Callable[[Any], Any], carry: Any) -> Any:
    """`carry`, with the types that it has after any number of steps."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return carry
    leaves, tree = jax.tree.flatten(carry)
    while True:
        after = jax.make_jaxpr(advance)(jax.tree.unflatten(tree, leaves)).out_avals
        axes = [aval.manual_axis_type.varying for aval in after]
        if all(new <= _axes(leaf) for leaf, new in zip(leaves, axes, strict=True)):
            return jax.tree.unflatten(tree, leaves)
        leaves = list(map(_varying, leaves, axes))


def _axes(array: Any) -> frozenset:
    return jax.typeof(array).manual_axis_type.varying if is_traced(array) else frozenset()
