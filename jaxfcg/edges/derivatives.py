"""Derivatives of the jumps at the solution, with the breaks' number and the prior held fixed."""

import numpy as np

from jaxfcg.edges.fitting import Fit

_STEP = 1e-5  # in cycles, for the slope of the fitted transform


def of_breaks(
    fit: Fit, freqs: np.ndarray, weights: np.ndarray, centre: float
) -> tuple[np.ndarray, np.ndarray]:
    """The w and v for which a break changes by Re Σ_j (w̄_j δdata_j + v_j δfreqs_j).

    The samples are those given to `samples.prepare`. Both results have the shape (breaks, 3,
    samples): for the place, and for the two parts of the height, in the fit's units.
    """
    kept = fit.samples.freqs
    # Samples at one frequency, or at opposite ones of which one was kept, share their influence.
    twin = fit.samples.mirrored & ~np.isin(freqs, kept)
    distinct, of_kept = np.unique(kept, return_inverse=True)
    place = np.minimum(np.searchsorted(distinct, np.where(twin, -freqs, freqs)), len(distinct) - 1)
    own = fit.sensitivities()
    pooled = np.zeros((*own.shape[:2], len(distinct)), complex)
    np.add.at(pooled.T, of_kept, own.T)
    share = weights / np.maximum(np.bincount(place, weights, len(distinct))[place], 1e-300)
    w = np.where(twin, pooled[..., place].conj(), pooled[..., place]) * share

    # To move a sample is to change its value by minus the slope of the transform there.
    slope = (fit.transform(freqs + _STEP) - fit.transform(freqs - _STEP)) / (2 * _STEP)
    slope -= 2j * np.pi * centre * fit.transform(freqs)
    turn = np.exp(-2j * np.pi * freqs * centre)
    return w * turn / fit.samples.unit, -(w.conj() * slope).real
