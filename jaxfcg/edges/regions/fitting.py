"""Fit the curves and polynomials of a given set of regions, and score the fit by its evidence.

Coefficients have Gaussian priors, whose variances do not rise with their order. The misfit is taken
for noise, whose variance does not rise with |k|, so what is not yet modelled does little harm. Both
sets of variances maximise the evidence (MacKay, 1992, doi:10.1162/neco.1992.4.3.415). As the misfit
falls, higher orders come into play by themselves.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from jaxfcg.edges.householder import Householder
from jaxfcg.edges.regions.transforms import Region, Transform, exponents

_RING = 48  # samples that share a variance
_CURVE_COST = 20.0  # log odds against each curve, beyond not knowing its coefficients


@dataclass(frozen=True, eq=False)
class Samples:
    """Samples by ascending |k|, of a function whose size is about 1.

    Attributes:
        weights: Inverse variances, up to a factor.
        rounding: The least variance that the inputs' precision allows.
    """

    transform: Transform
    data: np.ndarray
    weights: np.ndarray
    rounding: float

    def misfit(self, regions: list[Region]) -> np.ndarray:
        """What the regions leave of the data."""
        return self.data - sum(map(self.transform, regions))

    def power(self, values: np.ndarray) -> np.ndarray:
        """The weighted power of values at the samples, as a function that falls with |k|."""
        count = len(values)
        ring = np.arange(count) * max(count // _RING, 1) // count
        means = np.bincount(ring, self.weights * np.abs(values) ** 2) / np.bincount(ring)
        return _falling(means, np.bincount(ring))[ring] + self.rounding


@dataclass(frozen=True, eq=False)
class Part:
    """A region, and its prior.

    Attributes:
        variances: By order: of the curve, and of the polynomial's real and imaginary parts. The
            first is empty if the curve is fixed.
    """

    region: Region
    variances: tuple[np.ndarray, ...]

    @property
    def orders(self) -> list[np.ndarray]:
        """The order of each unknown, in three blocks like `variances`."""
        degrees = np.add(*exponents(self.region.degree))
        return [np.tile(self.region.curve.orders, 2 * self.moves), degrees, degrees]

    @property
    def moves(self) -> bool:
        """Whether the curve is unknown."""
        return len(self.variances[0]) > 0

    @property
    def unknowns(self) -> np.ndarray:
        """The coefficients, as one real vector."""
        shape = self.region.curve.coefficients[: None if self.moves else 0]
        return np.r_[shape.real, shape.imag, self.region.coefficients.real, self.region.coefficients.imag]

    def at(self, unknowns: np.ndarray) -> "Part":
        """The part with other `unknowns`."""
        shape, values = (
            np.array([1, 1j]) @ block.reshape(2, -1)
            for block in np.split(unknowns, [len(self.orders[0])])
        )
        curve = replace(self.region.curve, coefficients=shape) if self.moves else self.region.curve
        return replace(self, region=replace(self.region, curve=curve, coefficients=values))

    def resized(self, order: int, degree: int) -> "Part":
        """The part cut off, or padded with zeros, to this order of curve and this degree."""
        count = len(exponents(degree)[0])
        region = replace(
            self.region,
            curve=self.region.curve.resized(order),
            coefficients=np.pad(self.region.coefficients, (0, count))[:count],
        )
        sizes = ((order + 1) * self.moves, degree + 1, degree + 1)
        variances = [
            np.r_[old, old[-1:] * 0.25 ** np.arange(1, size + 1)][:size]
            for old, size in zip(self.variances, sizes, strict=True)
        ]
        return Part(region, tuple(variances))


class Fit:
    """Parts, linearised about their present coefficients.

    Attributes:
        cost: Minus the logarithm of the evidence: lower is better.
        noise: The variance of each sample's misfit.
        damping: Levenberg and Marquardt's, for the curves.
    """

    def __init__(self, samples: Samples, parts: list[Part], most_degree: int, damping: float = 1e-3) -> None:
        self.most_degree = most_degree
        self.samples = samples
        self.parts = parts
        self.damping = damping
        self.misfit = samples.misfit([part.region for part in parts])
        self.noise = samples.power(self.misfit) / samples.weights
        self._ends = np.cumsum([len(part.unknowns) for part in parts])[:-1]
        self._deviations = np.sqrt(np.concatenate(
            [v[orders] for part in parts for v, orders in zip(part.variances, part.orders, strict=True)]
        ))
        self._unknowns = np.concatenate([part.unknowns for part in parts]) / self._deviations
        rows = []
        for part in parts:
            terms = samples.transform.terms(part.region)
            rows += [samples.transform.slopes(part.region)] if part.moves else []
            rows += [terms, 1j * terms]
        jacobian = self.whiten(np.vstack(rows))
        jacobian *= self._deviations[:, None]
        self._data = Householder(jacobian.T)
        self._posterior = self._with_prior(np.ones(len(jacobian)))
        self.cost = float(
            np.log(self.noise).sum()
            + self._objective(self.misfit, self._unknowns)
            + np.log(np.abs(np.diag(self._posterior.r))).sum()
            + _CURVE_COST * len(parts)
        )

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Real and imaginary parts of values at the samples, over their standard deviations."""
        return (values * np.sqrt(2 / self.noise)).view(float)

    def advanced(self) -> "Fit":
        """The fit after one step of the coefficients, and one of their prior."""
        damping = self.damping
        before = self._objective(self.misfit, self._unknowns)
        for _ in range(8):
            unknowns, after = self._step(damping)
            if after < before:
                damping /= 10
                break
            damping = max(10 * damping, damping**0.8)
        else:
            unknowns = self._unknowns
        determined = np.maximum(1 - np.sum(self._root**2, axis=1), 1e-9)
        parts = [
            _reweighted(part, *columns, self.samples.transform.band, self.most_degree)
            for part, *columns in zip(self._parts(unknowns), np.split(determined, self._ends), np.split(self._precision, self._ends), strict=True)
        ]
        return Fit(self.samples, parts, self.most_degree, min(max(damping, 1e-24), 1.0))

    def with_parts(self, parts: list[Part]) -> "Fit":
        """A fit of other parts to the same samples."""
        return Fit(self.samples, parts, self.most_degree)

    @property
    def exact(self) -> bool:
        """Whether the misfit is down to rounding."""
        return bool(np.mean(self.samples.weights * self.noise) < 3 * self.samples.rounding)

    def scores(self, candidates: list[np.ndarray]) -> list[tuple[float, np.ndarray]]:
        """For each set of further terms, how far χ² would fall, and their complex coefficients.

        What the present parts could do in their place does not count.
        """
        blocks = [self.whiten(np.vstack([terms, 1j * terms])) for terms in candidates]
        blocks.append(self.whiten(self.misfit)[None])
        stacked = np.pad(self._data.reduce(np.vstack(blocks).T), [(0, len(self._unknowns)), (0, 0)])
        stacked[len(self._unknowns) :, -1] = -self._unknowns
        shared = np.split(self._posterior.reduce(stacked).T, np.cumsum([len(b) for b in blocks])[:-1])
        scores = []
        for block, known in zip(blocks[:-1], shared, strict=False):
            gram = block @ block.T
            pull = block @ blocks[-1][0] - known @ shared[-1][0]
            values = np.linalg.solve(gram - known @ known.T + 1e-6 * np.trace(gram) * np.eye(len(gram)), pull)
            scores.append((float(pull @ values), np.array([1, 1j]) @ values.reshape(2, -1)))
        return scores

    def strengths(self) -> list[float]:
        """For each part, Wald's statistic against its polynomial being zero."""
        strengths = []
        for part, rows in zip(self.parts, np.split(np.arange(len(self._root)), self._ends), strict=True):
            rows = rows[len(part.orders[0]) :]
            score = np.linalg.lstsq(self._root[rows], self._unknowns[rows], rcond=1e-15)[0]
            strengths.append(float(score @ score))
        return strengths

    @cached_property
    def _root(self) -> np.ndarray:
        """A square root of the unknowns' posterior covariance."""
        return scipy.linalg.lapack.dtrtri(self._posterior.r)[0]

    @cached_property
    def _precision(self) -> np.ndarray:
        """How well the data would fix each unknown, if it were the only one."""
        return np.sum(self._data.r**2, axis=0) / self._deviations**2 + 1e-30

    def _step(self, damping: float) -> tuple[np.ndarray, float]:
        """A damped Gauss-Newton step, corrected for curvature with the same factorisation.

        Points can slide along a curve at almost no cost, so the minimum lies in a narrow, bent
        valley, which uncorrected steps would follow very slowly.
        """
        stiffness = []
        for part, precision in zip(self.parts, np.split(self._precision, self._ends), strict=True):
            orders = part.orders[0]
            stiffness += [precision[:len(orders)].max(initial=0) * (1 + orders), np.zeros(len(precision) - len(orders))]
        diagonal = np.sqrt(1 + damping * np.concatenate(stiffness) * self._deviations**2)
        system = self._with_prior(diagonal)
        step = np.zeros(len(diagonal))
        misfit = self.misfit
        best = (self._unknowns, np.inf)
        for _ in range(4):
            target = self._data.reduce(self.whiten(misfit)[:, None])[:, 0] + self._data.r @ step
            step = system.solve(np.r_[target, -self._unknowns / diagonal][:, None])[:, 0]
            regions = [part.region for part in self._parts(self._unknowns + step)]
            if max(np.abs(region.curve.polygon).max() for region in regions) > 1:
                break
            misfit = self.samples.misfit(regions)
            value = self._objective(misfit, self._unknowns + step)
            gain = best[1] - value
            if gain > 0:
                best = (self._unknowns + step, value)
            if gain < 0.01 * value:
                break
        return best

    def _with_prior(self, diagonal: np.ndarray) -> Householder:
        return Householder(np.vstack([self._data.r, np.diag(diagonal)]))

    def _objective(self, misfit: np.ndarray, unknowns: np.ndarray) -> float:
        return float(np.sum(np.abs(misfit) ** 2 / self.noise) + unknowns @ unknowns / 2)

    def _parts(self, unknowns: np.ndarray) -> list[Part]:
        pieces = np.split(unknowns * self._deviations, self._ends)
        return [part.at(piece) for part, piece in zip(self.parts, pieces, strict=True)]


def _reweighted(
    part: Part, determined: np.ndarray, precision: np.ndarray, band: float, most_degree: int
) -> Part:
    """The part under MacKay's new variances, with a few orders beyond those that the data fix."""
    ends = np.cumsum([len(orders) for orders in part.orders])[:-1]
    blocks = (np.split(column, ends) for column in (part.unknowns, determined, precision))
    variances = []
    used = []
    for orders, values, share, sharpness in zip(part.orders, *blocks, strict=True):
        count = np.bincount(orders, share)
        variance = _falling(np.bincount(orders, values**2) / count, count) / 2
        least = 0.01 * np.bincount(orders) / np.bincount(orders, sharpness)
        variances.append(np.minimum.accumulate(np.maximum(variance, np.minimum(least, 1e-4))))
        used.append(np.flatnonzero(count > 0.15 * np.bincount(orders)).max(initial=0))
    curve = part.region.curve
    most_order = int(band * curve.length / max(2 * curve.corners, 1) ** 1 * 0.7) + 4
    order = min(used[0] + 3 + used[0] // 4, most_order) if part.moves else 0
    degree = min(max(used[1:]) + 2 + max(used[1:]) // 6, most_degree, 4 + int(band * curve.length / (2 if part.moves else 1) / 2))
    return replace(part, variances=tuple(variances)).resized(order, degree)


def _falling(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if not len(values):
        return values
    return scipy.optimize.isotonic_regression(values, weights=weights, increasing=False).x


def refine(fit: Fit, steps: int = 40, enough: float = 1.0, rival: float = np.inf) -> Fit:
    """Advance until three steps together gain less than `enough`."""
    best = fit
    costs = [np.inf] * 2 + [fit.cost]
    for _ in range(steps):
        fit = fit.advanced()
        TRACE(fit)
        best = min(best, fit, key=lambda one: one.cost)
        costs.append(best.cost)
        if costs[-4] - costs[-1] < enough or best.exact or best.cost - 8 * (costs[-3] - costs[-1]) > rival:
            break
    return best

TRACE = lambda fit: None
