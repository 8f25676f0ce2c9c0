"""Natural, uniform and Briggs's weighting of visibilities."""

import re

import numpy as np
from jaxtyping import Float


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
