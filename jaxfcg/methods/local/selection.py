"""Which samples each mode is fitted from. Found on the host, and without a gradient."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxfcg.core import checks
from jaxfcg.core.loops import alike

_CELL = 0.45  # in cycles


class Zone(NamedTuple):
    """A centred box of modes that are fitted alike.

    Attributes:
        extent: Its shape.
        hole: The shape of the next zone, which takes the modes in the middle.
        neighbours: The most samples that a mode takes.
        reach: How far away they may lie, in cycles.
        ridge: The factor on the method's ridge.
    """

    extent: tuple[int, ...]
    hole: tuple[int, ...]
    neighbours: int
    reach: float
    ridge: float

    @property
    def modes(self) -> np.ndarray:
        """The modes, one a row, in row-major order."""
        extent, hole = np.array(self.extent, np.int32), np.array(self.hole)
        modes = np.indices(self.extent, np.int32).reshape(len(extent), -1).T - extent // 2
        return modes[np.any((modes < -(hole // 2)) | (modes >= hole - hole // 2), axis=1)]


def select(
    freqs: Float[Array, "M d"], inverse_variances: Float[Array, " M"], zones: tuple[Zone, ...]
) -> tuple[Int[Array, " M"], list[Int[Array, "modes count"]]]:
    """Each sample's leader among its exact repeats, and for each zone every mode's neighbours.

    −1 stands where a mode has no further neighbour within the zone's reach.
    """
    search = partial(_select, zones=zones)
    if not checks.is_traced(freqs, inverse_variances):
        return search(freqs, inverse_variances)
    shapes = [jax.ShapeDtypeStruct((len(z.modes), z.neighbours), np.int32) for z in zones]
    result = (jax.ShapeDtypeStruct(inverse_variances.shape, np.int32), shapes)
    fixed = lax.stop_gradient((freqs, inverse_variances))
    return alike(jax.pure_callback(search, result, *fixed, vmap_method="sequential"), fixed)


def _select(freqs: Array, inverse_variances: Array, zones: tuple[Zone, ...]) -> tuple:
    from scipy.spatial import KDTree  # slow to import, and not needed by the default method

    points = np.nan_to_num(np.asarray(freqs, float))
    leaders, candidates = _thin(points, np.asarray(inverse_variances, float))
    tree = KDTree(points[candidates], balanced_tree=False)
    lookup = np.append(candidates, -1).astype(np.int32)
    neighbours = []
    for zone in zones:
        modes = zone.modes
        found = [
            lookup[
                tree.query(part, zone.neighbours, distance_upper_bound=zone.reach, workers=-1)[1]
            ]
            for part in np.array_split(modes, 1 + len(modes) * zone.neighbours // 10**6)
        ]
        neighbours.append(np.concatenate(found).reshape(-1, zone.neighbours))
    return leaders, neighbours


def _thin(points: np.ndarray, inverse_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep one sample a cell, or else the nearest of a cluster would all lie to one side of a mode.

    It is the most trusted, and then the most central. The order of the samples decides nothing.
    """
    cells = np.round(points / _CELL)
    distance = np.sum((points - cells * _CELL) ** 2, axis=1)
    order = np.lexsort((*points.T, distance, -inverse_variances, *cells.T))
    candidates = order[_starts(cells[order])]

    order = np.lexsort((-inverse_variances, *points.T))
    starts = _starts(points[order])
    leaders = np.empty(len(points), np.int32)
    leaders[order] = order[starts][np.cumsum(starts) - 1]
    return leaders, candidates[inverse_variances[candidates] > 0]


def _starts(rows: np.ndarray) -> np.ndarray:
    """Where each run of equal rows begins."""
    return np.append(True, np.any(rows[1:] != rows[:-1], axis=1))
