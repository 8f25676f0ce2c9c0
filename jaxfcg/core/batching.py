"""Applying a function of one item to the leading axes of arrays, on the devices that hold them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxfcg.core.loops import alike
from jaxfcg.core.runtime import on_cpu

_AT_ONCE = 16  # items on an accelerator, unless they go `together`


def over_batch(
    function: Callable[..., Any], array: Array, ndim: int, *, together: bool, shared: tuple = ()
) -> Any:
    """Map `function(*shared, item)` over all but the last `ndim` axes. See `over_items`."""
    return over_items(function, array, array.ndim - ndim, together=together, shared=shared)


def over_items(
    function: Callable[..., Any], items: Any, rank: int, *, together: bool, shared: tuple = ()
) -> Any:
    """Map over the first `rank` axes of a pytree: `together` by `vmap`, or else one at a time.

    For FFTs and gathers, one at a time is the faster on a CPU, and it bounds the memory; an
    accelerator takes several. If the items lie on a mesh, each device maps over its own share of
    them. Arrays that `function` needs belong in `shared`, since `shard_map` cannot close over one
    that lies on a mesh.
    """
    leaves = jax.tree.leaves(items)
    shardings = [jax.typeof(leaf).sharding for leaf in leaves]
    mesh = next((s.mesh for s in shardings if not s.mesh.empty), None)
    if mesh is None or mesh.manual_axes:
        return _on_one_device(function, together, rank, *alike((shared, items)))

    def shared_out(items: Any, *axes: Any) -> Any:
        local, spec = partial(_on_one_device, function, together, len(axes)), jax.P(*axes)
        specs: dict[str, Any] = {"in_specs": (jax.P(), spec), "out_specs": spec}
        return jax.shard_map(local, mesh=mesh, check_vma=False, **specs)(unsplit(shared), items)

    axes = max(([*s.spec, *[None] * rank][:rank] for s in shardings), key=any)
    if any(axes):
        return shared_out(jax.reshard(items, jax.NamedSharding(mesh, jax.P(*axes))), *axes)
    items, batch = unsplit(items), leaves[0].shape[:rank]
    count = math.prod(batch)
    if count <= 1 and not mesh.explicit_axes:  # an axis of `vmap` may be sharded: leave it so
        return _on_one_device(function, together, rank, shared, items)
    if count <= 1 or not mesh.auto_axes:
        return shared_out(items, *axes)

    # Under `jit` the layout along automatic axes is hidden, so deal the items out over all of them.
    spare = -count % math.prod(mesh.shape[name] for name in mesh.auto_axes)

    def padded(leaf: Array) -> Array:
        flat = leaf.reshape(count, *leaf.shape[rank:])
        return jnp.pad(flat, [(0, spare)] + [(0, 0)] * (flat.ndim - 1), mode="edge")

    results = shared_out(jax.tree.map(padded, items), mesh.auto_axes)
    return jax.tree.map(lambda leaf: leaf[:count].reshape(*batch, *leaf.shape[1:]), results)


def unsplit(tree: Any) -> Any:
    """The same arrays, whole on every device where an explicit mesh axis had split them."""

    def whole(leaf: Any) -> Any:
        sharding = jax.typeof(leaf).sharding
        return jax.reshard(leaf, sharding.update(spec=jax.P())) if any(sharding.spec) else leaf

    return jax.tree.map(whole, tree)


def _on_one_device(
    function: Callable[..., Any], together: bool, rank: int, shared: tuple, items: Any
) -> Any:
    one = partial(function, *shared)
    if not rank:
        return one(items)
    batch = jax.tree.leaves(items)[0].shape[:rank]
    flat = jax.tree.map(lambda leaf: leaf.reshape(math.prod(batch), *leaf.shape[rank:]), items)
    at_once = None if on_cpu() else _AT_ONCE
    results = jax.vmap(one)(flat) if together else jax.lax.map(one, flat, batch_size=at_once)
    return jax.tree.map(lambda leaf: leaf.reshape(*batch, *leaf.shape[1:]), results)
