"""Nearest neighbours: by a k-d tree on the host, which traced points reach through a callback."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxfcg import _checks


def nearest(
    points: Float[Array, "M d"],
    queries: Float[Array, "Q d"],
    count: int,
    periods: tuple[int, ...] | None = None,
) -> Int[Array, "Q count"]:
    """The indices of the `count` ≤ M points nearest to each query, nearest first.

    With `periods`, distances wrap around along each axis. Nothing here has a gradient.
    """
    search = partial(search_tree, count=count, periods=periods)
    if not _checks.is_traced(points, queries):
        return jnp.asarray(search(points, queries))
    shape = jax.ShapeDtypeStruct((len(queries), count), np.int32)
    fixed = lax.stop_gradient((points, queries))
    return jax.pure_callback(search, shape, *fixed, vmap_method="sequential")


def search_tree(
    points: Array | np.ndarray,
    queries: Array | np.ndarray,
    count: int,
    periods: tuple[int, ...] | None,
) -> np.ndarray:
    """`nearest`, on the host."""
    from scipy.spatial import KDTree  # slow to import, and not needed by the default method

    sites, targets = (np.nan_to_num(np.asarray(x, float)) for x in (points, queries))
    if periods is not None:
        # A tiny negative number leaves a remainder equal to the period; the second removes it.
        sites = sites % periods % periods
    tree = KDTree(sites, boxsize=periods, balanced_tree=False)
    return tree.query(targets, count, workers=-1)[1].reshape(len(targets), count).astype(np.int32)
