"""Choose the samples to search on, and judge what the search leaves of them."""

from dataclasses import dataclass, replace

import numpy as np

from jaxfcg.edges.regions.curves import BOX
from jaxfcg.edges.regions.fitting import Fit, Samples
from jaxfcg.edges.regions.parts import Part
from jaxfcg.edges.regions.search import search
from jaxfcg.edges.regions.transforms import Region, Transform

_FIRST = (1700, 4e7)  # samples to search on, and a budget that takes under a minute
_SECOND = (10_000, 4e6)  # the same, to go on from there with more samples
_PRECISION = 1e-12  # fitting exact samples any closer costs time and gains nothing of use
_NEGLIGIBLE = 1e-6  # a relative misfit that needs no explanation
_MOST_UNKNOWNS = 0.125  # effective unknowns for each real datum
_USEFUL = 0.1  # the most that useful regions leave of the outer samples


@dataclass(frozen=True, eq=False)
class Explanation:
    """A sum of regions.

    Attributes:
        regions: The box, then the others from the strongest.
        misfit: The norm of what they leave, over that of the data.
        complete: Whether that is noise, or negligible.
        useful: Whether they explain the high frequencies so well as to be worth keeping.
    """

    regions: list[Region]
    misfit: float
    complete: bool
    useful: bool

    @property
    def edges(self) -> list[Region]:
        """The regions across whose curves the function jumps by more than a rounding error."""
        least = 10 * _NEGLIGIBLE * max(map(_jump, self.regions))
        return [region for region in self.regions[1:] if _jump(region) > least]

    def values(self, points: np.ndarray) -> np.ndarray:
        """At points in the box."""
        total = self.regions[0].polynomial(points)
        for region in self.regions[1:]:
            turns = region.curve.winding(points)
            total[turns != 0] += turns[turns != 0] * region.polynomial(points[turns != 0])
        return total

    def samples(self, freqs: np.ndarray) -> np.ndarray:
        """At any number of frequencies."""
        blocks = map(Transform, np.array_split(freqs, len(freqs) // 4096 + 1))
        return np.concatenate([np.sum([*map(block, self.regions)], axis=0) for block in blocks])


def explain(freqs: np.ndarray, data: np.ndarray, weights: np.ndarray, eps: float) -> Explanation:
    """The regions behind samples that are precise to `eps`."""
    unit = np.abs(data).max()
    if unit == 0:
        return Explanation([Region.inside(BOX, 0)], 0.0, True, True)
    data = data / unit
    rounding = max(eps * np.sqrt(np.mean(np.abs(data) ** 2)), _PRECISION) ** 2
    ranking = _by_worth(freqs, data)

    def some(count: int, budget: float) -> Samples:
        chosen = ranking[:count]
        chosen = chosen[np.argsort(np.linalg.norm(freqs[chosen], axis=1), kind="stable")]
        relative = weights[chosen] / np.median(weights[chosen])
        return Samples(Transform(freqs[chosen]), data[chosen], relative, rounding, budget)

    fit = search(some(*_FIRST), [Part.background()])
    finished = fit.samples.budget > 0
    if finished and not fit.exact and len(ranking) > len(fit.misfit):
        fit = search(some(*_SECOND), fit.parts)
    misfit = _left(fit, 0)
    complete = fit.exact or misfit < max(_NEGLIGIBLE, 100 * eps) or (finished and _is_noise(fit))
    box, *others = (
        replace(part.region, coefficients=unit * part.region.coefficients) for part in fit.parts
    )
    others.sort(key=lambda region: -region.curve.length * _jump(region))
    return Explanation([box, *others], misfit, complete, complete or _left(fit, 0.5) < _USEFUL)


def _by_worth(freqs: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Indices of the distinct samples, such that the first n fill a disc about evenly."""
    distinct = np.unique(np.c_[freqs, data.real, data.imag], axis=0, return_index=True)[1]
    distinct = np.random.default_rng(0).permutation(distinct)
    cells = np.unique(np.round(freqs[distinct]), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(cells, kind="stable")
    earlier = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    radii = np.linalg.norm(freqs[distinct[order]], axis=1)
    return distinct[order][np.argsort((radii + 4) * (earlier + 1), kind="stable")]


def _jump(region: Region) -> float:
    return float(np.abs(region.polynomial(region.curve.polygon)).mean())


def _left(fit: Fit, start: float) -> float:
    """The relative misfit, beyond this share of the samples."""
    outer = slice(int(start * len(fit.misfit)), None)
    roots = np.sqrt(fit.samples.weights[outer])
    whole = np.linalg.norm(roots * fit.samples.data[outer])
    return float(np.linalg.norm(roots * fit.misfit[outer]) / (whole + 1e-300))


def _is_noise(fit: Fit) -> bool:
    """Whether the misfit is white, and its image has no peak beyond 5.5 standard deviations.

    Enough unknowns can leave any image's misfit so, and then it proves nothing.
    """
    if not fit.white or fit.fixed.sum() > _MOST_UNKNOWNS * 2 * len(fit.misfit):
        return False
    freqs = fit.samples.transform.freqs
    axis = np.linspace(-0.5, 0.5, int(4 * np.abs(freqs).max()))
    across, along = (np.exp(2j * np.pi * np.outer(axis, k)) for k in freqs.T)
    pixels = across * (fit.misfit / np.sqrt(fit.noise * len(freqs))) @ along.T
    return bool(np.abs(pixels).max() < 5.5)
