"""Random piecewise smooth functions for the experiments on edges, sampled by plain quadrature."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]

POINTS = (np.arange(2048) + 0.5) / 2048
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass
class Piecewise:
    """`pieces[i]` between `knots[i]` and `knots[i + 1]`; the knots run from 0 to 1."""

    knots: np.ndarray
    pieces: list[Curve]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        which = np.searchsorted(self.knots[1:-1], x, side="right")
        return np.choose(which, [piece(x) + 0 * x for piece in self.pieces])

    def samples(self, freqs: np.ndarray) -> np.ndarray:
        total = np.zeros(len(freqs), complex)
        for (a, b), piece in zip(pairwise(self.knots), self.pieces, strict=True):
            panels = int((b - a) * (np.abs(freqs).max() + 60) / 8) + 1
            half = (b - a) / panels / 2
            middles = a + half * (2 * np.arange(panels) + 1)
            values = piece(middles + half * _NODES[:, None]) * np.ones(panels) * _WEIGHTS[:, None]
            inner = np.exp(-2j * np.pi * np.outer(freqs, half * _NODES)) @ values
            total += half * np.sum(inner * np.exp(-2j * np.pi * np.outer(freqs, middles)), axis=1)
        return total

    @property
    def jumps(self) -> tuple[np.ndarray, np.ndarray]:
        at = self.knots[1:-1]
        sides = zip(at, pairwise(self.pieces), strict=True)
        heights = np.array([right(x) - left(x) for x, (left, right) in sides])
        return at[np.abs(heights) > 1e-12], heights[np.abs(heights) > 1e-12]


example1 = Piecewise(
    np.array([0.0, 1.0]),
    [lambda x: np.cos(np.pi * (x - 0.5) ** 2) ** 2 * np.sin(10 * (x - 0.5) ** 2)],
)
example2 = Piecewise(
    np.array([0, 1 / 8, 1 / 4, 3 / 8, 9 / 16, 11 / 16, 7 / 8, 1]),
    [
        np.zeros_like,
        lambda x: 1.5 + 0 * x,
        np.zeros_like,
        lambda x: 7 / 4 - x / 2 + np.sin(2 * np.pi * x - 0.25),
        np.zeros_like,
        lambda x: 11 / 4 * x - 5,
        np.zeros_like,
    ],
)


def waves(rng: np.random.Generator, cycles: float = 3.0) -> Curve:
    terms = rng.uniform([-0.6, 0, 0], [0.6, cycles, 1], (3, 3))
    return lambda x: sum(a * np.cos(2 * np.pi * (nu * x + phase)) for a, nu, phase in terms)


def cubic(rng: np.random.Generator) -> Curve:
    terms = rng.normal(size=4)
    return lambda x: np.polyval(terms, 2 * x - 1)


def peaks(rng: np.random.Generator) -> Curve:
    """A Gaussian and a Lorentzian peak, 0.03 to 0.2 wide."""
    (a, b), (c, d), (v, w) = rng.normal(size=2), rng.uniform(size=2), rng.uniform(0.03, 0.2, 2)
    return lambda x: a * np.exp(-(((x - c) / v) ** 2)) + b / (1 + ((x - d) / w) ** 2)


def phased(rng: np.random.Generator) -> Curve:
    size, turns = waves(rng), rng.normal(size=3)
    return lambda x: (1 + size(x)) * np.exp(3j * np.polyval(turns, x))


CURVES: dict[str, Callable[[np.random.Generator], Curve]] = {
    "flat": lambda rng: np.ones_like,
    "cubics": cubic,
    "waves": waves,
    "fast waves": lambda rng: waves(rng, 10.0),
    "peaks": peaks,
    "complex": phased,
}
FAMILIES = [*CURVES, "one curve", "kinks"]


def draw(family: str, jumps: int, rng: np.random.Generator) -> Piecewise:
    """A function whose jumps are 0.2 to 2 high, and 0.04 or more from each other and the ends.

    Each piece is a curve of its own, except in "one curve", which adds steps to fast waves.
    "kinks" has two more breaks, at which only the derivatives jump.
    """
    breaks = jumps + 2 * (family == "kinks")
    gaps = 0.04 + (1 - 0.04 * (breaks + 1)) * rng.dirichlet(np.ones(breaks + 1))
    knots = np.r_[0, np.cumsum(gaps)[:-1], 1]
    heights = 0.2 * 10 ** rng.uniform(size=breaks) * rng.choice([-1, 1], breaks)
    heights[rng.permutation(breaks)[jumps:]] = 0
    if family == "complex":
        heights = heights * np.exp(2j * np.pi * rng.uniform(size=breaks))
    pieces = [waves(rng, 10.0) if family == "one curve" else CURVES.get(family, waves)(rng)]
    for x, height in zip(knots[1:-1], heights, strict=True):
        curve = pieces[0] if family == "one curve" else CURVES.get(family, waves)(rng)
        offset = pieces[-1](x) + height - curve(x)
        pieces.append(lambda x, curve=curve, offset=offset: curve(x) + offset)
    return Piecewise(knots, pieces)


def pattern(name: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """The paper's "jittered" or "log" frequencies."""
    if name == "jittered":
        return np.arange(-n, n + 1) + rng.uniform(-0.25, 0.25, 2 * n + 1)
    half = np.logspace(-1, np.log10(n), n)
    return np.r_[-half[::-1], 0, half]


def noisy(data: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """Add complex white noise whose norm is `snr_db` below the data's."""
    scale = 10 ** (-snr_db / 20) * np.linalg.norm(data) / np.sqrt(2 * data.size)
    return data + scale * (rng.normal(size=data.shape) + 1j * rng.normal(size=data.shape))
