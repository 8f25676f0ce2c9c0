"""Faults that would pass for noise: spikes, a noisy coil, and an object past the field of view.

Each check takes milliseconds on the host, and finds nothing on a sound scan.
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Complex, Float

from jaxfcg.spaces import Problem

_SUSPECTS = 16  # samples of an item that are looked at closely
_NEIGHBOURS = 12
_SPIKE = 6.0  # standard deviations from what its neighbours predict
_MISMATCH = 0.04  # the share of their power by which measured neighbours may disagree
_NOISY = 9.0  # times the usual coil's variance
_BRIGHT = 0.15  # of the object's level


def spikes(problem: Problem, y: Complex[np.ndarray, "items coils M"]) -> Bool[np.ndarray, " M"]:
    """The samples that stand far out from their neighbours in k-space, in any item."""
    live = np.flatnonzero(problem.unflagged)
    found: Any = np.zeros(len(problem.freqs), bool)
    if len(live) < 4 * _SUSPECTS:
        return found
    k = np.asarray(problem.freqs)[live]
    shells = np.array_split(np.argsort(np.sum(k**2, axis=1)), max(len(k) // 256, 4))
    for item in y:
        item = item[:, live] / (np.abs(item).max() or 1)
        sizes = np.linalg.norm(item, axis=0)
        bends = np.linalg.norm(2 * item - np.roll(item, 1, 1) - np.roll(item, -1, 1), axis=0)
        for shell in shells:
            bends[shell] /= np.median(sizes[shell]) + 1e-6
        for suspect in np.argpartition(bends, -_SUSPECTS)[-_SUSPECTS:]:
            found[live[suspect]] |= _is_spike(k, item, sizes, suspect)
    return found


def _is_spike(k: np.ndarray, y: np.ndarray, sizes: np.ndarray, at: int) -> bool:
    """By kriging, with the covariance of an object that fills the field of view."""
    distances: Any = sum((along - along[at]) ** 2 for along in k.T)
    distances[at] = np.inf
    near = np.argpartition(distances, _NEIGHBOURS)[:_NEIGHBOURS]
    level = np.sqrt(np.mean(sizes[near] ** 2))
    if sizes[at] < 2 * level or sizes[at] < 1e-3:
        return False
    covariance = np.sinc(k[near, None] - k[near]).prod(axis=-1) + _MISMATCH * np.eye(_NEIGHBOURS)
    cross = np.sinc(k[near] - k[at]).prod(axis=-1)
    weights = np.linalg.solve(covariance, cross)
    deviation = level * np.sqrt(1 + _MISMATCH - weights @ cross)
    # k = 0 and a grating's harmonics stand out too, but each has a twin at −k.
    twin = sizes[np.argmin(sum((along + along[at]) ** 2 for along in k.T))]
    lone = 3 * twin < sizes[at]
    return lone and np.linalg.norm(y[:, at] - y[:, near] @ weights) > _SPIKE * deviation


def covariance(
    problem: Problem, y: Complex[np.ndarray, "items coils M"]
) -> Float[np.ndarray, "coils coils"] | None:
    """A diagonal covariance if some coil is far noisier than the others, and otherwise None.

    A coil's noise is what the others cannot predict of its outer samples.
    """
    radii = np.where(problem.unflagged, np.linalg.norm(problem.freqs, axis=1), -1)
    outer = y[..., radii >= np.quantile(radii[radii >= 0], 0.75)]
    outer = np.moveaxis(outer, 1, 0).reshape(y.shape[1], -1).astype(complex)
    products = outer @ outer.conj().T
    powers = products.diagonal().real
    if np.count_nonzero(powers) < 2:
        return None
    usual = np.quantile(powers[powers > 0], 0.5, method="lower")
    own = 1 / np.linalg.inv(products / usual + 1e-3 * np.eye(len(outer))).diagonal().real
    return np.diag(np.where(own > _NOISY, own, 1)) if own.max() > _NOISY else None


def overfilled(images: Complex[np.ndarray, "..."], ndim: int) -> Bool[np.ndarray, " d"]:
    """Along which of the last axes the object reaches the border, in any of these images."""
    sizes = np.abs(images).reshape(-1, *images.shape[-ndim:]).max(axis=0)
    level = np.sqrt(np.sum(sizes**4) / (np.sum(sizes**2) or 1))
    borders = (np.take(sizes, [0, -1], axis) for axis in range(ndim))
    return np.array([np.quantile(border, 0.97) > _BRIGHT * level for border in borders])
