"""Nearest neighbours: by a k-d tree on the host, which traced points reach through a callback."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxfcg.core import checks
from jaxfcg.core.loops import alike

# Distances are taken from a little off each point. Regular patterns then have no ties, so that
# neither the points' order nor a slight move changes the answer.
_ASIDE = np.array([0.00731, 0.00277, 0.00113])
_QUERIES = 1 << 17  # asked at once


def around(
    points: Float[Array, "M d"], eligible: Bool[Array, " M"], count: int, cell: float
) -> Int[Array, "M count"]:
    """For each point, the `count` nearest in other cells of a lattice, nearest first; then −1.

    Each cell offers its most central `eligible` point. Otherwise a point in a cluster would get
    only neighbours that are all but equal to it. Nothing here has a gradient.
    """
    search = partial(_around, count=count, cell=cell)
    if count == 0:
        return jnp.zeros((len(points), 0), np.int32)
    if not checks.is_traced(points, eligible):
        return jnp.asarray(search(points, eligible))
    shape = jax.ShapeDtypeStruct((len(points), count), np.int32)
    fixed = lax.stop_gradient((points, eligible))
    return alike(jax.pure_callback(search, shape, *fixed, vmap_method="sequential"), fixed)


def _around(points: Array, eligible: Array, count: int, cell: float) -> np.ndarray:
    from scipy.spatial import KDTree  # slow to import, and not needed by the default method

    sites = np.nan_to_num(np.asarray(points, float)) / cell
    aside = sites + _ASIDE[: sites.shape[1]]
    cells = np.round(aside)
    order = np.lexsort((np.sum((aside - cells) ** 2, axis=1), ~np.asarray(eligible), *cells.T))
    first = np.append(True, np.diff(cells[order], axis=0).any(axis=1))
    own = np.empty(len(sites), np.int32)
    own[order] = order[first][np.cumsum(first) - 1]
    offered = order[first & np.asarray(eligible)[order]]

    tree = KDTree(sites[offered], balanced_tree=False)
    lookup, result = np.append(offered, -1), np.empty((len(sites), count), np.int32)
    for start in range(0, len(sites), _QUERIES):
        part = slice(start, start + _QUERIES)
        found = lookup[tree.query(aside[part], count + 1, workers=-1)[1]]
        passed = np.cumsum(found == own[part, None], axis=1)[:, :-1] > 0
        result[part] = np.where(passed, found[:, 1:], found[:, :-1])
    return result
