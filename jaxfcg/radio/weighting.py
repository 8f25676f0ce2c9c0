"""Natural, uniform and Briggs's weighting of visibilities."""

import re

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxfcg.core import checks
from jaxfcg.spaces import Grid


def weights(
    freqs: ArrayLike, space: Grid, weighting: str, sample_weights: ArrayLike | None = None
) -> Float[np.ndarray, "*samples"]:
    """`plan`'s `sample_weights` for a weighting: "natural", "uniform" or "briggs:0.5".

    `sample_weights` are the inverse variances. Each sample counts at its mirror image too.
    """
    k, given = checked(freqs, sample_weights, space.ndim)
    both = weighted(np.concatenate([k, -k]) * space.fov, np.tile(given, 2), weighting)
    return both[: len(k)].reshape(np.shape(freqs)[:-1])


def checked(freqs: ArrayLike, given: ArrayLike | None, ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """Baselines of shape (M, ndim), and a weight for each."""
    k = checks.constants("freqs", freqs)
    if k.ndim < 2 or k.shape[-1] != ndim:
        raise ValueError(f"freqs must have shape (..., {ndim}), got {k.shape}")
    w = checks.constants("the weights", 1.0 if given is None else given)
    if not w.min() >= 0 < w.max():
        raise ValueError("the weights must be inverse variances: none negative, and not all zero")
    return k.reshape(-1, ndim), checks.per_sample("the weights", w, k.shape[:-1])


def weighted(
    cycles: Float[np.ndarray, "M d"], weights: Float[np.ndarray, " M"], weighting: str
) -> Float[np.ndarray, " M"]:
    """Inverse variances, lowered where samples crowd into cells one cycle a field of view wide."""
    kind = re.fullmatch(r"natural|uniform|briggs(?::([+-]?(?:\d\.?\d*|\.\d+)))?", str(weighting))
    if not kind or abs(robust := float(kind[1] or 0)) > 5:
        raise ValueError(
            "--weighting must be natural, uniform or briggs:R, with R from about -2 (nearly "
            f"uniform) to 2 (nearly natural); got {weighting!r}"
        )
    if weighting == "natural":
        return weights
    cells = np.rint(cycles).astype(np.int64)
    cells -= cells.min(axis=0)
    index = np.unique(np.ravel_multi_index([*cells.T], cells.max(0) + 1), return_inverse=True)[1]
    sums = np.bincount(index, weights)
    if weighting == "uniform":
        return weights / np.where(weights > 0, sums[index], 1)
    return weights / (1 + sums[index] * (5 * 10**-robust) ** 2 * sums.sum() / (sums @ sums))
