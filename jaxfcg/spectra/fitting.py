"""Fit periodic signals, offsets and a trend by least squares, from nearly right frequencies.

Times run from 0 to 1, so that frequencies are in resolution elements.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre

APART = 0.5
"""Tones that are closer than this cannot be told apart."""

REPEATS = 1.9
"""The fewest cycles of a signal with harmonics, which could fit any curve that does not repeat."""

LARGEST = 3.0
"""A tone that is this many times larger than the values only cancels another term."""

_STEPS = 12
_STRIDE = 0.2  # the longest step of a frequency
_SINGULAR = 1e-13  # of the largest eigenvalue of the normal equations


class Signal(NamedTuple):
    """A Fourier series: tones at these multiples of one frequency."""

    frequency: float
    orders: tuple[int, ...] = (1,)


class Model(NamedTuple):
    """Signals, on a polynomial trend of this degree."""

    signals: tuple[Signal, ...] = ()
    degree: int = 0

    @property
    def owners(self) -> np.ndarray:
        """The index of each tone's signal."""
        return np.array([i for i, signal in enumerate(self.signals) for _ in signal.orders], int)

    @property
    def orders(self) -> np.ndarray:
        return np.array([order for signal in self.signals for order in signal.orders], int)

    @property
    def tones(self) -> np.ndarray:
        """Each tone's frequency."""
        return np.array([signal.frequency for signal in self.signals])[self.owners] * self.orders

    def swapped(self, index: int, *signals: Signal) -> Self:
        """With these signals, or none, in the place of one."""
        return self._replace(signals=self.signals[:index] + signals + self.signals[index + 1 :])

    def plus(self, signal: Signal) -> Self:
        return self._replace(signals=(*self.signals, signal))

    def moved(self, steps: np.ndarray) -> Self:
        pairs = zip(self.signals, steps, strict=True)
        return self._replace(signals=tuple(Signal(s.frequency + d, s.orders) for s, d in pairs))


@dataclass(frozen=True, eq=False)
class Data:
    """Values `y` of size one at times `t`, with weights `w` that add up to one.

    `groups` has a row for each group, which marks its samples. Rounding alone may leave a misfit
    of `floor`, so none counts as less.
    """

    t: np.ndarray
    y: np.ndarray
    w: np.ndarray
    groups: np.ndarray
    floor: float

    @property
    def real(self) -> bool:
        return not np.iscomplexobj(self.y)

    @property
    def count(self) -> int:
        """How many real numbers were measured."""
        return self.y.size * (2 - self.real)

    def part(self, values: np.ndarray) -> np.ndarray:
        """What the series shows of complex values."""
        return values.real if self.real else values

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Real vectors along the last axis, whose squares add up to the weighted ones."""
        values = self.part(values) * np.sqrt(self.w)
        return values if self.real else np.concatenate([values.real, values.imag], axis=-1)

    def rows(self, terms: np.ndarray) -> np.ndarray:
        """Two whitened rows for each term: for the real and imaginary parts of its coefficient."""
        both = np.stack([self.whitened(terms), self.whitened(1j * terms)], axis=-2)
        return both.reshape(*terms.shape[:-2], 2 * terms.shape[-2], self.count)

    def smooth_rows(self, terms: np.ndarray) -> np.ndarray:
        """For real terms, whose coefficients are complex only if the series is."""
        return self.whitened(terms) if self.real else self.rows(terms)

    def waves(self, frequencies: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * np.multiply.outer(frequencies, self.t))

    def polynomials(self, degree: int) -> np.ndarray:
        """Legendre's, from the first degree on."""
        return legendre.legvander(2 * self.t - 1, degree).T[1:]

    def fit(self, model: Model) -> "Fit":
        """Gauss-Newton steps on the frequencies, each with the best amplitudes."""
        best = Fit(self, model)
        for _ in range(_STEPS if model.signals else 0):
            jacobian = best.jacobian()
            steps = solved(jacobian, self.whitened(best.residual))[-len(model.signals) :]
            longest = np.abs(steps[model.owners] * np.sqrt(model.orders)).max()
            fit = Fit(self, best.model.moved(steps / max(longest / _STRIDE, 1)))
            if fit.squares >= (1 - 0.01 / self.count) * best.squares:
                return min(best, fit, key=lambda each: each.squares)
            best = fit
        return best


class Fit:
    """The best amplitudes at a model's frequencies.

    Values ≈ offsets + trend + Σ amplitudes · exp(2πi tones · t), or its real part. The parameters
    are in this order: two for each tone, the offsets, the trend's, and each signal's frequency.
    """

    def __init__(self, data: Data, model: Model) -> None:
        self.data = data
        self.model = model
        self.waves = data.waves(model.tones)
        self.smooth = np.vstack([data.groups, data.polynomials(model.degree)])
        self.coefficients = solved(self._linear(), data.whitened(data.y))
        tones, rest = np.split(self.coefficients, [2 * len(self.waves)])
        rest = rest if data.real else rest.view(complex)
        self.amplitudes = tones.view(complex)
        self.offsets, self.trend = np.split(rest, [len(data.groups)])
        self.residual = data.y - data.part(self.amplitudes @ self.waves) - rest @ self.smooth
        self.squares = float(data.w @ np.abs(self.residual) ** 2)
        self.misfit = max(self.squares, data.floor)
        self.spare = data.count - len(self.coefficients) - len(model.signals)

    def _linear(self) -> np.ndarray:
        return np.vstack([self.data.rows(self.waves), self.data.smooth_rows(self.smooth)])

    def slopes(self) -> np.ndarray:
        """The derivative in each tone's frequency, whitened."""
        tones = self.amplitudes[:, None] * self.waves
        return self.data.whitened(2j * np.pi * self.data.t * tones)

    def jacobian(self) -> np.ndarray:
        """A whitened row for each parameter."""
        signals = np.arange(len(self.model.signals))
        chain = np.equal.outer(signals, self.model.owners) * self.model.orders
        return np.vstack([self._linear(), chain @ self.slopes()])

    @cached_property
    def root(self) -> np.ndarray:
        """R, such that RᵀR is the parameters' covariance for whitened noise of variance one."""
        return _inverse_root(self.jacobian())

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal rows that span the changes which the parameters can make."""
        return self.root @ self.jacobian()

    def beside(self, rows: np.ndarray) -> np.ndarray:
        """The part of whitened rows that the parameters cannot imitate."""
        flat = rows.reshape(-1, self.data.count)
        return (flat - flat @ self.basis.T @ self.basis).reshape(rows.shape)

    def worth(self, parameters: slice) -> float:
        """How much the misfit would grow if these coefficients were zero (Wald's statistic)."""
        values = self.coefficients[parameters]
        covariance = self.root[:, parameters].T @ self.root[:, parameters]
        return float(values @ np.linalg.pinv(covariance) @ values)

    def deviance(self, misfit: np.ndarray | float) -> np.ndarray:
        """Twice the log-likelihood by which this fit leads one with another misfit."""
        return self.spare * np.log(np.maximum(misfit, self.data.floor) / self.misfit)

    def sound(self) -> bool:
        """Whether the tones are apart, and none cancels another or the trend."""
        gaps = np.diff(np.sort(np.append(self.model.tones, 0)))
        modest = np.all(np.abs(self.amplitudes) < LARGEST)
        repeat = all(abs(f) > REPEATS or orders == (1,) for f, orders in self.model.signals)
        return bool(np.all(gaps > APART) and modest and repeat and self.spare >= 3)


def _inverse_root(rows: np.ndarray) -> np.ndarray:
    gram = rows @ rows.T
    norms = np.sqrt(np.diag(gram))
    norms = np.maximum(norms, 1e-7 * norms.max() or 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    kept = values > _SINGULAR * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T / norms


def solved(rows: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The multiples of the rows that fit y best."""
    root = _inverse_root(rows)
    return root.T @ (root @ (rows @ y))
