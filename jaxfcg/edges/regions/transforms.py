"""A polynomial inside a closed curve, and its Fourier transform.

A wave times a polynomial is interpolated on a Chebyshev grid that covers the curve. Green's theorem
turns the interpolant's integral into one along the curve, whatever its shape. That gives weights on
the grid, where the waves separate, so a transform is two matrix products.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from jaxfcg.edges.regions.curves import Curve


@dataclass(frozen=True, eq=False)
class Region:
    """Σ c_ab P_a(u) P_b(v) inside a curve, where u and v run from −1 to 1 across `frame`.

    Attributes:
        coefficients: In the order of `exponents`.
        frame: The centre and the half-widths of a rectangle, each as x + iy.
    """

    curve: Curve
    coefficients: np.ndarray
    frame: tuple[complex, complex]

    @classmethod
    def inside(cls, curve: Curve, degree: int) -> "Region":
        """A polynomial that is zero."""
        return cls(curve, np.zeros(len(exponents(degree)[0]), complex), _extent(curve.polygon))

    @property
    def degree(self) -> int:
        """The total degree."""
        return int(np.sqrt(2 * len(self.coefficients))) - 1

    def factors(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P_a(u) at each x, and P_b(v) at each y."""
        centre, half = self.frame
        return (
            legendre.legvander((x - centre.real) / half.real, self.degree),
            legendre.legvander((y - centre.imag) / half.imag, self.degree),
        )

    @property
    def matrix(self) -> np.ndarray:
        """c_ab."""
        matrix = np.zeros((self.degree + 1,) * 2, complex)
        matrix[exponents(self.degree)] = self.coefficients
        return matrix

    def polynomial(self, points: np.ndarray) -> np.ndarray:
        """The polynomial, on either side of the curve."""
        across, along = self.factors(points.real, points.imag)
        return np.sum(across @ self.matrix * along, axis=1)


@cache
def exponents(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """a and b, by ascending a + b."""
    total, b = np.tril_indices(degree + 1)
    return total - b, b


class Transform:
    """∫ f(x) exp(−2πi k·x) dx at the frequencies k, of shape (M, 2)."""

    def __init__(self, freqs: np.ndarray) -> None:
        self.freqs = freqs
        self.band = float(np.linalg.norm(freqs, axis=1).max())
        self._waves: dict[tuple[int, float, int], np.ndarray] = {}

    def __call__(self, region: Region) -> np.ndarray:
        """The region's samples."""
        (x_waves, y_waves), (across, along), weights, shift = self._cubature(region)
        strengths = weights * (across @ region.matrix @ along.T)
        return shift * np.einsum("jm,jm->m", strengths.T @ x_waves, y_waves)

    def terms(self, region: Region) -> np.ndarray:
        """The samples of each term of the polynomial, one a row."""
        (x_waves, y_waves), (across, along), weights, shift = self._cubature(region)
        a, _ = exponents(region.degree)
        rows = np.empty((len(a), len(self.freqs)), complex)
        for degree, factor in enumerate(across.T):
            inner = _real_product(weights.T * factor, x_waves)
            inner *= y_waves
            rows[a == degree] = _real_product(along.T[: region.degree + 1 - degree], inner)
        return rows * shift

    def slopes(self, region: Region) -> np.ndarray:
        """Derivatives in the real parts of the curve's coefficients, then in the imaginary parts.

        To move the curve is to add the polynomial on a thin strip along it (Hadamard's formula).
        """
        curve = region.curve
        t, weights = curve.quadrature(self.band)
        points = curve(t)
        outward = curve.basis(t).T * (1j * curve(t, 1).conj() * weights)
        waves = np.exp(-2j * np.pi * (np.c_[points.real, points.imag] @ self.freqs.T))
        waves *= region.polynomial(points)[:, None]
        return _real_product(np.vstack([outward.real, -outward.imag]), waves)

    def _cubature(self, region: Region) -> tuple:
        """Each axis's waves and polynomials on the grid, its weights, and its centre's phases."""
        t, weights = region.curve.quadrature(self.band + region.degree)
        points = region.curve(t)
        centre, half = _extent(points)
        # Sizes are rounded up, so that the waves of one grid serve again.
        width, height = 2 ** (np.ceil(4 * np.log2([half.real + 0.01, half.imag + 0.01])) / 4)
        x_waves = self._on_grid(0, width, region.degree)
        y_waves = self._on_grid(1, height, region.degree)
        x, _, to_integral = _chebyshev(len(x_waves))
        y, to_series, _ = _chebyshev(len(y_waves))
        integrals = chebyshev.chebvander((points - centre).real / width, len(x)) @ to_integral
        values = chebyshev.chebvander((points - centre).imag / height, len(y) - 1) @ to_series
        cubature = integrals.T * (width * weights * region.curve(t, 1).imag) @ values
        factors = region.factors(centre.real + width * x, centre.imag + height * y)
        shift = np.exp(-2j * np.pi * (self.freqs @ [centre.real, centre.imag]))
        return (x_waves, y_waves), factors, cubature, shift

    def _on_grid(self, axis: int, half: float, degree: int) -> np.ndarray:
        """The waves along one axis, at enough nodes to interpolate them to rounding."""
        phase = 2 * np.pi * half * self.freqs[:, axis]
        most = np.abs(phase).max()
        key = (axis, half, 8 * int((most + 9 * most ** (1 / 3) + degree) / 8 + 1.5))
        if key not in self._waves:
            if sum(waves.nbytes for waves in self._waves.values()) > 2e8:
                self._waves.clear()
            self._waves[key] = np.exp(-1j * np.outer(_chebyshev(key[2])[0], phase))
        return self._waves[key]


@cache
def _chebyshev(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes, and the matrices from values there to their series and to that of their integral."""
    nodes = chebyshev.chebpts1(count)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    return nodes, to_series, chebyshev.chebint(to_series)


def _real_product(real: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """real @ matrix, at half the cost of a complex product."""
    return (real @ matrix.view(float)).view(complex)


def _extent(points: np.ndarray) -> tuple[complex, complex]:
    low = complex(points.real.min(), points.imag.min())
    high = complex(points.real.max(), points.imag.max())
    return (high + low) / 2, (high - low) / 2
