"""Whether samples on a `Grid` are integrals of a function that fills its box, and not of pixels.

As many pixels as samples explain any data, so the residual cannot tell. But such a function jumps
at the box's sides, which gives it tails like 1/k along the axes of k-space, and a sum over pixels
has other tails. So a polynomial of low degree is fitted to the samples along the axes, once as
integrals and once as sums. An object clear of the sides has no tails, and fits both alike.
"""

import numpy as np
from jaxtyping import Array, Complex, Float
from numpy.polynomial import legendre

from jaxfcg.core import checks
from jaxfcg.core.threads import one_thread
from jaxfcg.spaces.problem import Problem, Units

_TERMS = 12, 8, 5  # by dimension: of the polynomial along each axis
_NEAR = 3  # cycles from an axis
_MOST = 4096  # samples that are fitted
_BRIGHT = 0.25  # of the image's root mean square: a darker side is not worth the fit
# The integrals must explain this much more of the energy, times the pixels along an axis; and this
# much of what they leave. experiments/paper/pixel_model.py shows the margins on both sides.
_GAIN = 0.01
_CLEAR = 0.5


def check(problem: Problem, units: Units, weights: Array, data: np.ndarray, values: Array) -> None:
    """Warn if `data` are such integrals. They and their result are judged by the first item."""
    space = problem.space
    if not len(data) or not space.periodic or min(space.shape) < 8:
        return
    if space.support != "box" or any(space.carrier):
        return
    size = np.abs(np.asarray(values).reshape(-1, *space.shape)[0])
    size /= size.max() or 1
    sides = [np.take(size, [0, -1], axis) for axis in range(space.ndim)]
    if not max(np.mean(side**2) for side in sides) > _BRIGHT**2 * np.mean(size**2):
        return
    gain, clear = evidence(problem, np.asarray(weights), np.asarray(units.unrotate(data[0])))
    if gain > _GAIN and clear > _CLEAR:
        checks.warn(
            "the samples look like integrals of a function that fills the box, and a Grid takes "
            "them for sums over pixels, so the result rings, most of all at the sides; use "
            f"{'an Interval' if space.ndim == 1 else 'a Box'}, or a larger field of view"
        )


def evidence(
    problem: Problem, weights: Float[np.ndarray, " M"], y: Complex[np.ndarray, " M"]
) -> tuple[float, float]:
    """What integrals explain better than sums do, in the units of `_GAIN` and of `_CLEAR`."""
    space = problem.space
    u = np.asarray(problem.freqs, float)
    used = (weights > 0) & (np.sum(np.abs(u) > _NEAR, axis=1) <= 1)
    terms = [min(_TERMS[space.ndim - 1], n // 4) for n in space.shape]
    # At whole cycles the integrals are the FFT of an image, and a Grid is as good as a Box.
    if used.sum() < 2 * np.prod(terms) or np.abs(u - np.round(u))[used].max() < 0.02:
        return 0.0, 0.0
    y = np.where(weights > 0, y, 0).astype(complex) * np.sqrt(np.maximum(weights, 0))
    rows = np.random.default_rng(0).permutation(np.flatnonzero(used))[:_MOST]

    def misfit(rules: list[tuple[np.ndarray, np.ndarray]]) -> float:
        matrix = np.sqrt(weights[rows, None])
        for k, count, (s, ds) in zip(u[rows].T, terms, rules, strict=True):
            polynomials = legendre.legvander(2 * s, count - 1) * ds[:, None]
            factor = np.exp(-2j * np.pi * np.outer(k, s)) @ polynomials
            matrix = (matrix[:, :, None] * factor[:, None, :]).reshape(len(rows), -1)
        fit = matrix @ np.linalg.lstsq(matrix, y[rows], rcond=1e-3)[0]
        return float(np.sum(np.abs(y[rows] - fit) ** 2) * used.sum() / len(rows))

    with one_thread():
        as_sums = misfit([(s, np.full(len(s), 1 / len(s))) for s in space.axes])
        as_integrals = misfit([_gauss_rule(n // 16 + 1) for n in space.shape])
    gain = as_sums - as_integrals
    energy = float(np.sum(np.abs(y) ** 2))
    return gain * min(space.shape) / (energy or 1), gain / (as_integrals + 1e-12 * energy or 1)


def _gauss_rule(panels: int) -> tuple[np.ndarray, np.ndarray]:
    """For |s| ≤ ½, and up to 8 cycles in each panel."""
    nodes, weights = legendre.leggauss(24)
    s = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels - 0.5
    return s.ravel(), np.tile(weights / 2 / panels, panels)
