"""Closed curves: Fourier series, or polynomial arcs between corners."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

_gauss = cache(legendre.leggauss)


@dataclass(frozen=True, eq=False)
class Curve:
    """z(t) for t in [0, 1), linear in its coefficients.

    Attributes:
        coefficients: With no corners, those of exp(2πi ht) for h = 0, 1, −1, 2, −2... Otherwise the
            corners themselves, then each arc's P₂ − P₀, each arc's P₃ − P₁, and so on.
        corners: How many there are. They lie at equal steps of t, from 0.
    """

    coefficients: np.ndarray
    corners: int = 0

    @classmethod
    def through(cls, points: np.ndarray, order: int, corners: Any = ()) -> "Curve":
        """The curve closest to points in their order. `corners` are indices of some, from 0."""
        knots = np.union1d(corners, [0, len(points)])
        t = np.interp(np.arange(len(points)), knots, np.linspace(0, 1, len(knots)))
        basis = cls(np.zeros(0), len(corners)).resized(order).basis(t)
        return cls(np.linalg.lstsq(basis, points)[0], len(corners))

    @property
    def orders(self) -> np.ndarray:
        """Each coefficient's order. Those of order 0 make an ellipse, or a polygon."""
        index = np.arange(len(self.coefficients))
        return index // self.corners if self.corners else np.maximum(index - 1, 0) // 2

    def resized(self, order: int) -> "Curve":
        """The curve cut off, or padded with zeros, to this order."""
        count = self.corners * (order + 1) if self.corners else 2 * order + 3
        return replace(self, coefficients=np.pad(self.coefficients, (0, count))[:count])

    def basis(self, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        """A column for each coefficient, at the points of a vector `t`."""
        if not self.corners:
            index = np.arange(len(self.coefficients))
            rate = 2j * np.pi * ((index + 1) // 2) * np.where(index % 2, 1, -1)
            return rate**derivative * np.exp(np.outer(t, rate))
        degree = self.orders[-1] + 1
        shapes = np.eye(degree + 1) - np.eye(degree + 1, k=2)
        shapes[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
        series = legendre.legder(shapes, derivative, scl=2 * self.corners)
        whole, part = np.divmod(t * self.corners, 1)
        values = legendre.legvander(2 * part - 1, len(series) - 1) @ series
        arc = whole.astype(int) % self.corners
        row = np.arange(len(t))
        table = np.zeros((len(t), degree, self.corners))
        table[row, :, arc] = np.delete(values, 1, axis=1)
        table[row, 0, (arc + 1) % self.corners] += values[:, 1]
        return table.reshape(len(t), -1)

    def __call__(self, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        return self.basis(t, derivative) @ self.coefficients

    @cached_property
    def polygon(self) -> np.ndarray:
        """Points at equal steps of t, among them the corners."""
        arcs = max(self.corners, 1)
        count = arcs * (4 * len(self.coefficients) // arcs + 64 // arcs + 1)
        return self(np.arange(count) / count)

    @property
    def length(self) -> float:
        """The perimeter, roughly."""
        return float(np.abs(self.polygon - np.roll(self.polygon, 1)).sum())

    def quadrature(self, band: float) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights in t, for waves of up to `band` cycles per unit of length."""
        speed = np.abs(self.polygon - np.roll(self.polygon, 1)).max() * len(self.polygon)
        count = 1.5 * band * speed + 4 * len(self.coefficients)
        if not self.corners:
            count = int(count) + 32
            return np.arange(count) / count, np.full(count, 1 / count)
        nodes, weights = _gauss(int(1.2 * count / self.corners) + 16)
        t = np.arange(self.corners)[:, None] + (nodes + 1) / 2
        return t.ravel() / self.corners, np.tile(weights / 2, self.corners) / self.corners

    def winding(self, points: np.ndarray) -> np.ndarray:
        """How often the curve runs anticlockwise round each point, exact to 1e-7 of its size."""
        count = 8192 // max(self.corners, 1) * max(self.corners, 1)
        start = self(np.arange(count) / count)
        stop = np.roll(start, -1)
        order = np.argsort(points.imag)
        x = points.real[order]
        y = points.imag[order]
        first = np.searchsorted(y, start.imag)
        last = np.roll(first, -1)
        turns = np.zeros(len(points), int)
        for side in np.flatnonzero(first != last):
            level = slice(*sorted((first[side], last[side])))
            step = stop[side] - start[side]
            crossing = start[side].real + (y[level] - start[side].imag) * step.real / step.imag
            turns[order[level]] += int(np.sign(step.imag)) * (x[level] < crossing)
        return turns


def area(line: np.ndarray) -> float:
    """What a polygon encloses: negative if it runs clockwise."""
    return float(np.sum(np.roll(line, 1).conj() * line).imag / 2)


def evenly(line: np.ndarray, count: int) -> np.ndarray:
    """Points at equal distances anticlockwise round a polygon that ends where it begins."""
    line = line if area(line) > 0 else line[::-1]
    arc = np.append(0, np.cumsum(np.abs(np.diff(line))))
    return np.interp(np.arange(count) / count * arc[-1], arc, line)


BOX = Curve(np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2, corners=4)
