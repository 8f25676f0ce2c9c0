"""Fit the curves and polynomials of a given set of parts, and score the fit by its evidence.

The misfit is taken for noise whose variance may fall with |k|. Whatever is not yet modelled then
counts as noise at low frequency, and does not pull the curves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from jaxfcg.edges.householder import Householder
from jaxfcg.edges.regions.parts import Part, falling
from jaxfcg.edges.regions.transforms import Transform

_RING = 48  # samples that share a variance
_CURVE_COST = 20.0  # log odds against each curve, beyond not knowing its coefficients
_CORNER_COST = 8.0  # the same, against each corner


@dataclass(eq=False)
class Samples:
    """Samples by ascending |k|, of a function whose size is about 1.

    Attributes:
        weights: Inverse variances, up to a factor.
        rounding: The least variance that the inputs' precision allows.
        budget: The work that fits may still do. It is counted, not timed, so results repeat.
    """

    transform: Transform
    data: np.ndarray
    weights: np.ndarray
    rounding: float
    budget: float

    def misfit(self, parts: list[Part]) -> np.ndarray:
        """What the parts leave of the data."""
        return self.data - sum(self.transform(part.region) for part in parts)

    def power(self, values: np.ndarray) -> np.ndarray:
        """The weighted power of values at the samples, as a function that falls with |k|."""
        count = len(values)
        ring = np.arange(count) * max(count // _RING, 1) // count
        means = np.bincount(ring, self.weights * np.abs(values) ** 2) / np.bincount(ring)
        # No faster than 1/|k|⁴: edges fall as 1/|k|³, and what is smoother should be fitted.
        steepest = (np.arange(len(means)) + 0.5) ** -2
        power = np.maximum.accumulate(falling(means, np.bincount(ring)) / steepest) * steepest
        return power[ring] + self.rounding


class Fit:
    """Parts, linearised about their present coefficients, each scaled by its prior's deviation.

    Attributes:
        most_degree: Of any polynomial.
        damping: Levenberg and Marquardt's, for the curves.
        noise: The variance of each sample's misfit.
        cost: Minus the logarithm of the evidence, by Laplace's approximation: lower is better.
    """

    def __init__(
        self, samples: Samples, parts: list[Part], most_degree: int, damping: float = 1e-3
    ) -> None:
        self.samples = samples
        self.parts = parts
        self.most_degree = most_degree
        self.damping = damping
        self.misfit = samples.data.copy()
        rows = []
        for part in parts:
            terms = samples.transform.terms(part.region)
            self.misfit -= part.region.coefficients @ terms
            rows += [samples.transform.slopes(part.region)] if part.moves else []
            rows += [terms, 1j * terms]
        self.noise = samples.power(self.misfit) / samples.weights
        self._deviations = np.concatenate([part.deviations for part in parts])
        self._unknowns = np.concatenate([part.unknowns for part in parts]) / self._deviations
        samples.budget -= (len(self._unknowns) + 150) ** 2
        # Samples that say nothing keep the matrix tall.
        self._padding = max(len(self._unknowns) - 2 * len(self.misfit), 0)
        jacobian = self._whiten(np.vstack(rows))
        jacobian *= self._deviations[:, None]
        self._data = Householder(jacobian.T)
        self._posterior = self._with_prior(np.ones(len(jacobian)))
        self.cost = float(
            np.log(self.noise).sum()
            + self._objective(self.misfit, self._unknowns)
            + np.log(np.abs(np.diag(self._posterior.r))).sum()
            + sum(_CURVE_COST + _CORNER_COST * part.region.curve.corners for part in parts)
        )

    def with_parts(self, parts: list[Part]) -> "Fit":
        """A fit of other parts to the same samples."""
        return Fit(self.samples, parts, self.most_degree)

    @property
    def exact(self) -> bool:
        """Whether the misfit is down to rounding."""
        return bool(np.mean(self.samples.weights * self.noise) < 10 * self.samples.rounding)

    @property
    def colour(self) -> float:
        """The log likelihood that the misfit gains by falling with |k|: 2 or 3 for white noise."""
        power = self.samples.weights * self.noise
        return float(np.sum(np.log(power.mean() / power)))

    @property
    def white(self) -> bool:
        """Whether the misfit is as strong at high frequency as at low."""
        return self.colour < 12

    @cached_property
    def fixed(self) -> np.ndarray:
        """The share of each unknown's prior variance that the data remove."""
        return np.maximum(1 - np.sum(self._root**2, axis=1), 1e-9)

    def advanced(self) -> "Fit":
        """The fit after one step of the coefficients, and one of their prior."""
        damping = self.damping
        before = self._objective(self.misfit, self._unknowns)
        for _ in range(6):
            unknowns, after = self._step(damping)
            if after < before:
                damping /= 10
                break
            damping = max(10 * damping, damping**0.7)
        else:
            unknowns = self._unknowns
        columns = (self._parts(unknowns), self._by_part(self.fixed), self._by_part(self._precision))
        parts = [
            part.reweighted(shares, precision, self.samples.transform.band, self.most_degree)
            for part, shares, precision in zip(*columns, strict=True)
        ]
        return Fit(self.samples, parts, self.most_degree, float(np.clip(damping, 1e-24, 1)))

    def scores(self, candidates: list[np.ndarray]) -> list[tuple[float, np.ndarray]]:
        """For each set of further terms, how far χ² would fall, and their complex coefficients.

        What the present parts could do in their place does not count.
        """
        blocks = [self._whiten(np.vstack([terms, 1j * terms])) for terms in candidates]
        misfit = self._whiten(self.misfit[None])
        count = len(self._unknowns)
        reduced = np.pad(self._data.reduce(np.vstack([*blocks, misfit]).T), [(0, count), (0, 0)])
        reduced[count:, -1] = -self._unknowns
        ends = np.cumsum([len(block) for block in blocks], dtype=int)
        *shared, pending = np.split(self._posterior.reduce(reduced).T, ends)
        scores = []
        for block, known in zip(blocks, shared, strict=True):
            pull = block @ misfit[0] - known @ pending[0]
            ridge = 1e-6 * np.sum(block**2) * np.eye(len(block))
            values = np.linalg.solve(block @ block.T - known @ known.T + ridge, pull)
            scores.append((float(pull @ values), np.array([1, 1j]) @ values.reshape(2, -1)))
        return scores

    def strengths(self) -> list[float]:
        """For each part, Wald's statistic against its polynomial being zero."""
        strengths = []
        columns = (self.parts, self._by_part(self._root), self._by_part(self._unknowns))
        for part, root, unknowns in zip(*columns, strict=True):
            first = len(part.orders[0])
            score = np.linalg.lstsq(root[first:], unknowns[first:], rcond=1e-15)[0]
            strengths.append(float(score @ score))
        return strengths

    @cached_property
    def _root(self) -> np.ndarray:
        """A square root of the unknowns' posterior covariance."""
        return scipy.linalg.lapack.dtrtri(self._posterior.r)[0]

    @cached_property
    def _precision(self) -> np.ndarray:
        return np.sum(self._data.r**2, axis=0) / self._deviations**2 + 1e-30

    def _step(self, damping: float) -> tuple[np.ndarray, float]:
        """A damped Gauss-Newton step, corrected for curvature with the same factorisation.

        Points can slide along a curve at almost no cost, so the minimum lies in a narrow, bent
        valley, which uncorrected steps would follow very slowly.
        """
        stiffness = np.zeros(len(self._unknowns))
        columns = (self.parts, self._by_part(stiffness), self._by_part(self._precision))
        for part, own, precision in zip(*columns, strict=True):
            orders = part.orders[0]
            own[: len(orders)] = precision[: len(orders)].max(initial=0) * (1 + orders)
        diagonal = np.sqrt(1 + damping * stiffness * self._deviations**2)
        system = self._with_prior(diagonal)
        step = np.zeros(len(diagonal))
        misfit = self.misfit
        best = (self._unknowns, np.inf)
        for _ in range(4):
            target = self._data.reduce(self._whiten(misfit[None]).T)[:, 0] + self._data.r @ step
            step = system.solve(np.append(target, -self._unknowns / diagonal)[:, None])[:, 0]
            parts = self._parts(self._unknowns + step)
            if max(np.abs(part.region.curve.polygon).max() for part in parts) > 1:
                break
            misfit = self.samples.misfit(parts)
            value = self._objective(misfit, self._unknowns + step)
            gain = best[1] - value
            if gain > 0:
                best = (self._unknowns + step, value)
            if gain < 0.01 * value:
                break
        return best

    def _whiten(self, rows: np.ndarray) -> np.ndarray:
        """Real and imaginary parts of values at the samples, over their standard deviations."""
        parts = (rows * np.sqrt(2 / self.noise)).view(float)
        return np.pad(parts, [(0, 0), (0, self._padding)]) if self._padding else parts

    def _with_prior(self, diagonal: np.ndarray) -> Householder:
        return Householder(np.vstack([self._data.r, np.diag(diagonal)]))

    def _objective(self, misfit: np.ndarray, unknowns: np.ndarray) -> float:
        return float(np.sum(np.abs(misfit) ** 2 / self.noise) + unknowns @ unknowns / 2)

    def _by_part(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.cumsum([len(part.unknowns) for part in self.parts])[:-1])

    def _parts(self, unknowns: np.ndarray) -> list[Part]:
        pieces = self._by_part(unknowns * self._deviations)
        return [part.at(piece) for part, piece in zip(self.parts, pieces, strict=True)]


def refine(fit: Fit, steps: int, enough: float = 1.0, rival: float = np.inf) -> Fit:
    """Advance until three steps together gain less than `enough`.

    It gives up early once it has no prospect of beating the cost `rival`.
    """
    best = fit
    costs = [np.inf, np.inf, fit.cost]
    for _ in range(steps):
        if fit.samples.budget < 0:
            break
        fit = fit.advanced()
        best = min(best, fit, key=lambda one: one.cost)
        costs.append(best.cost)
        hopeless = best.cost - 4 * (costs[-3] - best.cost) > rival
        if best.exact or hopeless or costs[-4] - best.cost < enough:
            break
    return best
