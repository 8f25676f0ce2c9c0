"""Voronoi weights: the volume nearer to each sample than to any other. Computed on the host."""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.core import checks
from jaxfcg.spaces import Problem
from jaxfcg.weights.trapezoid import trapezoid_weights

_SAME = 1e-4  # samples that round to one multiple of this many cycles share a cell


def voronoi_weights(problem: Problem) -> Array:
    """Outer cells end half a sample spacing beyond the samples' convex hull."""
    if problem.space.ndim == 1:
        return trapezoid_weights(problem)
    if checks.is_traced(problem.freqs, problem.sample_weights):
        raise TypeError(
            '"voronoi" weights need concrete freqs and sample_weights; under jit, vmap or grad use '
            '"optimal" or "pipe_menon", or compute them outside with density and pass the array'
        )
    freqs = np.asarray(problem.freqs, float)
    inverse_variances = problem.sample_weights
    live = (
        np.ones(len(freqs), bool)
        if inverse_variances is None
        else np.asarray(inverse_variances) > 0
    )
    _, first, cell, counts = np.unique(
        np.round(freqs[live] / _SAME).astype(np.int64),
        axis=0,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    weights = np.zeros(len(freqs), problem.freqs.dtype)
    weights[live] = (_volumes(freqs[live][first]) / counts)[cell.ravel()]
    return jnp.asarray(weights)


def _volumes(points: np.ndarray) -> np.ndarray:
    from scipy import spatial  # slow to import, and needed by nothing else in the default path

    count, ndim = points.shape
    if count == 1:
        return np.ones(1)
    points = points - points.mean(axis=0)
    try:
        hull = spatial.ConvexHull(points)
    except spatial.QhullError:
        raise ValueError(
            f'"voronoi" weights need freqs that span all {ndim} dimensions; use "optimal"'
        ) from None
    spacing = np.median(spatial.KDTree(points).query(points[hull.vertices], 2)[0][:, 1])
    walls = np.unique(hull.equations.round(12), axis=0)
    walls[:, -1] -= min(spacing, 1.0) / 2

    # Distant corners close every cell, so that all have finite vertices.
    corners = np.array(list(itertools.product((-1, 1), repeat=ndim)))
    sites = np.concatenate([points, 4 * (np.abs(points).max() + 1) * corners])
    diagram = spatial.Voronoi(sites)
    real = np.flatnonzero(diagram.ridge_points.min(axis=1) < count)
    pairs, faces = diagram.ridge_points[real], [diagram.ridge_vertices[i] for i in real]
    lengths = np.fromiter(map(len, faces), int)
    starts = np.cumsum(lengths) - lengths
    vertices = np.fromiter(itertools.chain.from_iterable(faces), int)

    areas = _areas(diagram.vertices[vertices], starts, lengths)
    cones = areas * np.linalg.norm(sites[pairs[:, 0]] - sites[pairs[:, 1]], axis=1) / (2 * ndim)
    volumes = np.bincount(pairs.ravel(), np.repeat(cones, 2))[:count]

    crossing = np.logical_or.reduceat(_outside(diagram.vertices, walls)[vertices], starts)
    outer = np.unique(pairs[crossing])
    both = np.concatenate([pairs, pairs[:, ::-1]])
    both = both[np.argsort(both[:, 0])]
    bounds = np.searchsorted(both[:, 0], np.arange(count + 1))
    for i in outer[outer < count]:
        own = diagram.vertices[diagram.regions[diagram.point_region[i]]]
        cutting = walls[(own @ walls[:, :-1].T + walls[:, -1]).max(axis=0) > 0]
        others = sites[both[bounds[i] : bounds[i + 1], 1]]
        normals = others - sites[i]
        bisectors = np.c_[normals, -np.sum(normals * (others + sites[i]) / 2, axis=1)]
        cell = spatial.HalfspaceIntersection(np.r_[bisectors, cutting], sites[i])
        volumes[i] = spatial.ConvexHull(cell.intersections, qhull_options="QJ Pp").volume
    return volumes


def _areas(vertices: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The sizes of faces whose vertices are listed in order, one face after another."""
    spokes = vertices - np.repeat(vertices[starts], lengths, axis=0)
    if vertices.shape[1] == 2:
        return np.linalg.norm(spokes[starts + 1], axis=1)
    triangles = np.linalg.norm(np.cross(spokes, np.roll(spokes, -1, axis=0)), axis=1) / 2
    return np.add.reduceat(triangles, starts)


def _outside(vertices: np.ndarray, walls: np.ndarray) -> np.ndarray:
    outside = np.zeros(len(vertices), bool)
    doubtful = np.flatnonzero(np.linalg.norm(vertices, axis=1) > -walls[:, -1].max())
    for part in np.array_split(doubtful, 1 + len(doubtful) * len(walls) // 10**7):
        outside[part] = (vertices[part] @ walls[:, :-1].T + walls[:, -1]).max(axis=1) > 0
    return outside
