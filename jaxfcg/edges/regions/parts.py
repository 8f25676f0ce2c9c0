"""A region with a Gaussian prior on its coefficients, whose variances fall with their order.

The variances maximise the evidence (MacKay, 1992, doi:10.1162/neco.1992.4.3.415), and each series
runs a few orders beyond those that the data fix. So as the misfit falls, it lengthens by itself.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from jaxfcg.edges.regions.curves import BOX
from jaxfcg.edges.regions.transforms import Region, exponents

_FIXED = 0.15  # the share of an order's variance that the data must remove for it to count


@dataclass(frozen=True, eq=False)
class Part:
    """One term of the function.

    Attributes:
        variances: By order, in three blocks: of the curve, and of the polynomial's real and
            imaginary parts. The first is empty if the curve is the box.
    """

    region: Region
    variances: tuple[np.ndarray, ...]

    @classmethod
    def background(cls) -> "Part":
        """A polynomial that fills the box."""
        return cls(Region.inside(BOX, 2), (np.zeros(0), np.ones(3), np.ones(3)))

    @classmethod
    def around(cls, region: Region) -> "Part":
        """A first guess at a region, under a loose prior."""
        shape = (0.1 * region.curve.length / np.arange(1, region.curve.orders[-1] + 2) ** 3) ** 2
        shape[0] = 0.1
        values = np.abs(region.coefficients).max() ** 2 * 0.05 ** np.arange(region.degree + 1)
        return cls(region, (shape, values, values))

    @property
    def moves(self) -> bool:
        """Whether the curve is unknown."""
        return len(self.variances[0]) > 0

    @property
    def orders(self) -> list[np.ndarray]:
        """The order of each unknown, in the blocks of `variances`."""
        degrees = np.add(*exponents(self.region.degree))
        return [np.tile(self.region.curve.orders, 2 * self.moves), degrees, degrees]

    @property
    def unknowns(self) -> np.ndarray:
        """The coefficients, as one real vector."""
        shape = self.region.curve.coefficients if self.moves else np.zeros(0)
        values = self.region.coefficients
        return np.concatenate([shape.real, shape.imag, values.real, values.imag])

    @property
    def deviations(self) -> np.ndarray:
        """The prior's standard deviation for each unknown."""
        blocks = zip(self.variances, self.orders, strict=True)
        return np.sqrt(np.concatenate([variances[orders] for variances, orders in blocks]))

    def at(self, unknowns: np.ndarray) -> "Part":
        """The part with other `unknowns`."""
        blocks = np.split(unknowns, [len(self.orders[0])])
        shape, values = (np.array([1, 1j]) @ block.reshape(2, -1) for block in blocks)
        curve = replace(self.region.curve, coefficients=shape) if self.moves else self.region.curve
        return replace(self, region=replace(self.region, curve=curve, coefficients=values))

    def freed(self, degree: int, variance: float) -> "Part":
        """The part with a polynomial of this degree, whose terms have at least this variance."""
        part = self._resized(self.region.curve.orders[-1], degree)
        shape, *values = part.variances
        return replace(part, variances=(shape, *np.maximum(values, variance)))

    def reweighted(
        self, fixed: np.ndarray, precision: np.ndarray, band: float, most_degree: int
    ) -> "Part":
        """The part after one update of its variances and orders.

        Args:
            fixed: For each unknown, the share of its prior variance that the data remove.
            precision: The inverse of the variance that the data would give it, were it alone.
            band: The highest |k|, which limits the detail worth having.
            most_degree: Of the polynomial.
        """
        ends = np.cumsum([len(orders) for orders in self.orders])[:-1]
        blocks = (np.split(column, ends) for column in (self.unknowns, fixed, precision))
        variances = []
        used = []
        for orders, values, shares, precisions in zip(self.orders, *blocks, strict=True):
            size = np.bincount(orders)
            share = np.bincount(orders, shares)
            # Half of MacKay's estimate, so that an order that fits only noise dies out.
            estimate = falling(np.bincount(orders, values**2) / share, share) / 2
            # Low enough to cost nothing, and high enough to revive in a step or two.
            least = np.minimum(0.01 * size / np.bincount(orders, precisions), 1e-4)
            variances.append(np.minimum.accumulate(np.maximum(estimate, least)))
            used.append(np.flatnonzero(share > _FIXED * size).max(initial=0))
        curve = self.region.curve
        waves = band * curve.length
        order = min(used[0] * 5 // 4 + 3, 4 + int(0.7 * waves / max(2 * curve.corners, 1)))
        degree = min(max(used[1:]) * 7 // 6 + 2, 8 + int(waves / 3))
        part = replace(self, variances=tuple(variances))
        return part._resized(order * self.moves, min(degree, most_degree))

    def _resized(self, order: int, degree: int) -> "Part":
        """The part cut off, or padded with zeros, to this order of curve and this degree."""
        count = len(exponents(degree)[0])
        values = np.pad(self.region.coefficients, (0, count))[:count]
        region = replace(self.region, curve=self.region.curve.resized(order), coefficients=values)
        sizes = ((order + 1) * self.moves, degree + 1, degree + 1)
        variances = [
            np.append(old, np.outer(old[-1:], 0.25 ** np.arange(1, size)))[:size]
            for old, size in zip(self.variances, sizes, strict=True)
        ]
        return Part(region, tuple(variances))


def falling(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The nearest sequence that never rises: isotonic regression."""
    if not len(values):
        return values
    return scipy.optimize.isotonic_regression(values, weights=weights, increasing=False).x
