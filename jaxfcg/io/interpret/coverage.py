"""What a pulse sequence's paths say of the image: its axes, its matrix and its oversampling."""

import numpy as np

from jaxfcg.io.guards import FileError
from jaxfcg.io.records import Box

_MOST = 2000  # readouts to judge by
_ON_LATTICE = 0.02  # cycles per field of view
_OVERRUN = 0.4  # cycles by which a path may pass the band's edge before the matrix grows


def encoded_axes(paths: list[np.ndarray], fov: np.ndarray) -> list[int]:
    """The two or three of x, y and z that the paths move along."""
    k = np.concatenate([path[:: 1 + len(path) // 64] for path in paths]) * fov
    low, high = np.quantile(k, [0.02, 0.98], axis=0)
    axes = np.flatnonzero(high - low > 0.9).tolist()
    spread = np.linalg.eigvalsh(np.cov(k.T))
    rank = int(np.sum(spread > 0.1))
    if min(len(axes), rank) < 2:
        raise FileError(
            "the sequence encodes fewer than two directions, so it makes no image; it measures a "
            "spectrum or a profile"
        )
    if rank < len(axes):
        raise FileError(
            "the sequence reads an oblique plane of k-space; write it along two of x, y and z, "
            "and turn the slice on the scanner"
        )
    return axes


def boxes(paths: list[np.ndarray], fov: np.ndarray, thickness: float) -> tuple[Box, Box]:
    """The space that the paths encode, with its oversampling, and that of the image.

    The paths and `fov` have only the encoded axes.
    """
    low = fov * np.min([path.min(0) for path in paths], 0)
    high = fov * np.max([path.max(0) for path in paths], 0)
    if np.any((low > 1) | (high < -1)):
        raise FileError(
            "the sequence's readouts miss the centre of k-space; if it has refocusing pulses of "
            "90° or less, give each pulse its `use` and write it as version 1.5"
        )
    reach = np.maximum(-low, high)
    some = [fov * paths[i] for i in np.random.default_rng(0).permutation(len(paths))[:_MOST]]
    k = np.concatenate(some)
    lattice = np.mean(np.abs(k - np.round(2 * k) / 2) < _ON_LATTICE, axis=0) > 0.5

    shape = 2 * np.ceil(reach - _OVERRUN).clip(1)
    factors = _oversampling(some)
    lattice &= (factors == 1) & (np.abs(low + high) < 2.5)  # neither oversampled nor partial
    spans = np.max([np.ptp(path, axis=0) for path in some], axis=0)
    spans = np.where(spans > reach, spans, high - low)  # opposite echoes may lie a sample apart
    shape[lattice] = np.round(np.maximum(2 * reach, spans + 1))[lattice]
    # Other paths stop a little short of the edge, or a little past it.
    usual = lattice[:2] if lattice[:2].any() else np.ones(2, bool)
    even = np.round(np.max((shape / fov)[:2][usual]) * fov)
    near = (reach <= even / 2 + 1) & (reach > 0.45 * even - 0.5)
    shape = np.where(near & ~lattice, even, shape)

    def box(factors: np.ndarray) -> Box:
        sides = np.r_[np.round(shape * factors), 1][:3]
        return Box(sides.astype(int), np.r_[fov * factors, thickness][:3])

    return box(factors), box(np.ones(len(fov)))


def _oversampling(paths: list[np.ndarray]) -> np.ndarray:
    """How many fields of view straight readouts encode along each axis, in 2D or in planes."""
    factors = np.ones(paths[0].shape[1])
    steps = np.concatenate([np.diff(path, axis=0) for path in paths])
    sizes = np.linalg.norm(steps, axis=-1)
    span = sum(np.linalg.norm(path[-1] - path[0]) for path in paths)
    moving = np.abs(steps).max(0, initial=0) > 0.1 * sizes.max(initial=0)
    if moving.any() and span > 0.99 * sizes.sum() and moving.sum() < 3:
        factors[moving] = np.clip(np.round(1 / sizes.max()), 1, 2)
    return factors
