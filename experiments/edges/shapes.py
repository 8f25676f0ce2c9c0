"""Piecewise smooth functions on [−½, ½]², sampled by a quadrature that the library does not use.

A function is a list of (outline, what is added inside it). Points are x + iy. An outline is a list
of smooth arcs, each a function on [0, 1], that run anticlockwise.
"""

from collections.abc import Callable

import numpy as np
from matplotlib.path import Path
from scipy.spatial import KDTree

Function = Callable[[np.ndarray], np.ndarray]
Outline = list[Function]
Parts = list[tuple[Outline, Function]]


def loop(function: Function) -> Outline:
    return [lambda t: function(2 * np.pi * t)]


def polar(centre: complex, radius: Function) -> Outline:
    return loop(lambda a: centre + radius(a) * np.exp(1j * a))


def ellipse(centre: complex, a: float, b: float, tilt: float = 0.0) -> Outline:
    return loop(lambda t: centre + np.exp(1j * tilt) * (a * np.cos(t) + 1j * b * np.sin(t)))


def polygon(*corners: complex) -> Outline:
    sides = zip(corners, np.roll(corners, -1), strict=True)
    return [lambda t, a=a, b=b: a + (b - a) * t for a, b in sides]


def flat(value: complex) -> Function:
    return lambda z: value + 0 * z


def samples(parts: Parts, freqs: np.ndarray) -> np.ndarray:
    """By Gauss's rule on a fan of signed triangles from each outline's centre."""
    k = np.reshape(freqs, (-1, 2)).astype(float)
    total = np.zeros(len(k), complex)
    band = np.linalg.norm(k, axis=1).max()
    for outline, inside in parts:
        centre = trace(outline, 100).mean()
        for arc in outline:
            coarse = arc(np.linspace(0, 1, 101))
            t, dt = _gauss(int(250 * band * np.abs(np.diff(coarse)).max()) + 50)
            s, ds = _gauss(int(2 * band * np.abs(coarse - centre).max()) + 20)
            series = np.polynomial.Chebyshev.interpolate(arc, 120, domain=(0, 1)).trim(1e-15)
            spokes = arc(t) - centre
            z = (centre + np.outer(s, spokes)).ravel()
            weights = np.outer(s * ds, (spokes.conj() * series.deriv()(t)).imag * dt).ravel()
            for block in np.array_split(np.arange(len(k)), len(k) // 128 + 1):
                waves = np.exp(-2j * np.pi * (k[block] @ [z.real, z.imag]))
                total[block] += waves @ (weights * inside(z))
    return total.reshape(np.shape(freqs)[:-1])


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def trace(outline: Outline, count: int) -> np.ndarray:
    return np.concatenate([arc(np.arange(count) / count) for arc in outline])


def pairs(z: np.ndarray) -> np.ndarray:
    return np.stack([z.real, z.imag], axis=-1)


def values(parts: Parts, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The function at points of shape (N, 2), and their distance from an edge."""
    z = x @ [1, 1j]
    total = sum(f(z) * Path(pairs(trace(shape, 4000))).contains_points(x) for shape, f in parts)
    return total, distance(z, edges(parts, 2000))


def edges(parts: Parts, count: int = 20000) -> list[np.ndarray]:
    return [trace(outline, count) for outline, _ in parts if outline is not BOX]


def distance(z: np.ndarray, polygons: list[np.ndarray]) -> np.ndarray:
    """From each point to the nearest of these closed polygons."""
    least = np.full(len(z), np.inf)
    for corners in polygons:
        nearest = KDTree(pairs(corners)).query(pairs(z))[1]
        for step in (-1, 1):
            side = corners[(nearest + step) % len(corners)] - corners[nearest]
            offset = z - corners[nearest]
            least = np.minimum(least, np.abs(offset - np.clip((offset / side).real, 0, 1) * side))
    return least


def hausdorff(curves: tuple, parts: Parts) -> float:
    """The furthest that a found curve lies from a true one, or a true one from any found."""
    found = [curve(np.arange(20000) / 20000) @ [1, 1j] for curve in curves]
    true = edges(parts)
    if not found or not true:
        return np.inf if found or true else 0.0
    ways = ((found, true), (true, found))
    return max(distance(np.concatenate(one)[::20], other).max() for one, other in ways)


def jittered(size: int = 32, seed: int = 0) -> np.ndarray:
    axis = np.arange(-(size // 2), size // 2 + 1)
    nodes = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1).reshape(-1, 2)
    return nodes + np.random.default_rng(seed).uniform(-0.25, 0.25, nodes.shape)


def spokes(size: int = 32) -> np.ndarray:
    """As many samples as `jittered`, on size + 1 spokes."""
    angles = np.pi * np.arange(size + 1) / (size + 1)
    return pairs(np.outer(np.exp(1j * angles), np.arange(size + 1) - size / 2).ravel())


def noisy(data: np.ndarray, decibels: float, seed: int = 0) -> np.ndarray:
    noise = np.random.default_rng(seed).normal(size=(*data.shape, 2)) @ [1, 1j]
    return data + noise * np.sqrt(np.mean(np.abs(data) ** 2) / 2) * 10 ** (-decibels / 20)


BOX = polygon(-0.5 - 0.5j, 0.5 - 0.5j, 0.5 + 0.5j, -0.5 + 0.5j)
BEAN = polar(0.02 - 0.01j, lambda a: 0.33 + 0.05 * np.cos(2 * a + 0.4) + 0.04 * np.sin(3 * a))
DROP = polar(-0.08 + 0.06j, lambda a: 0.11 + 0.015 * np.cos(2 * a))
HEAD = [
    (1.0, 0.345, 0.46, 0, 0),
    (-0.8, 0.3312, 0.437, -0.0092j, 0),
    (-0.2, 0.055, 0.155, 0.11, -18),
    (-0.2, 0.08, 0.205, -0.11, 18),
    (0.1, 0.105, 0.125, 0.175j, 0),
    (0.1, 0.023, 0.023, 0.05j, 0),
    (0.1, 0.023, 0.023, -0.05j, 0),
    (0.1, 0.023, 0.0115, -0.04 - 0.3025j, 0),
    (0.1, 0.0115, 0.0115, -0.303j, 0),
    (0.1, 0.0115, 0.023, 0.03 - 0.3025j, 0),
]

# The search was developed on these.
SEEN = {
    "nested": [
        (BEAN, lambda z: 1 + 0.4 * np.sin(3 * z.real + 2 * z.imag)),
        (DROP, lambda z: -0.5 * np.exp(z.imag)),
    ],
    "smooth": [(BOX, lambda z: np.exp(0.9 * z.real - 0.6 * z.imag))],
    "flower": [
        (BOX, lambda z: 0.5 * np.cos(2 * z.real - z.imag)),
        (polar(0.03j, lambda a: 0.3 + 0.06 * np.cos(5 * a)), lambda z: 1 + z.real * z.imag),
    ],
    "horseshoe": [
        (loop(lambda t: (0.27 + 0.08 * np.cos(t)) * np.exp(2.2j * np.sin(t))), lambda z: 1 + z.imag)
    ],
    "three, complex": [
        (ellipse(-0.22 - 0.2j, 0.18, 0.1, 0.5), lambda z: np.exp(6j * z.real)),
        (ellipse(0.2 + 0.2j, 0.12, 0.2, 0.2), lambda z: 0.6j + z),
        (ellipse(0.25 - 0.25j, 0.07, 0.07), flat(-0.3)),
    ],
    "disc on a hill": [
        (BOX, lambda z: 2 * np.exp(-12 * np.abs(z - 0.1) ** 2)),
        (ellipse(-0.1, 0.2, 0.2), flat(0.3)),
    ],
    "crossing": [
        (ellipse(-0.1, 0.25, 0.2), lambda z: 1 + 0.5 * z.imag),
        (ellipse(0.15 + 0.1j, 0.2, 0.22), flat(0.6)),
    ],
    "square": [(polygon(*(0.02 + 0.35 * np.exp(0.3j) * 1j ** np.arange(4))), flat(1.0))],
    "half": [(polygon(-0.5 - 0.5j, 0.1 - 0.5j, -0.15 + 0.5j, -0.5 + 0.5j), lambda z: 1 + z.imag)],
    "twelve spots": [
        (ellipse(0.22 * (n % 4 - 1.5) + 0.27j * (n // 4 - 1), 0.06, 0.08, n), flat(1.0))
        for n in range(12)
    ],
    "Shepp-Logan": [(ellipse(c, a, b, np.radians(tilt)), flat(v)) for v, a, b, c, tilt in HEAD],
}

# These were kept aside. Only "changing sign" failed, and led to a change: `redrawing.merged`.
UNSEEN = {
    "rings": [
        (ellipse(0.01, 0.4, 0.36, 0.3), lambda z: np.cos(1.5 * z.real)),
        (polar(0.03j, lambda a: 0.25 + 0.02 * np.sin(4 * a)), lambda z: -0.6 + 0.3 * z.imag),
        (ellipse(0.04 + 0.02j, 0.11, 0.08, 1.0), lambda z: 0.8 * np.exp(z.real)),
    ],
    "five spots": [
        (BOX, lambda z: 0.2 + 0.3 * np.sin(2 * z.real + z.imag)),
        *[
            (ellipse(0.28 * np.exp(1.25j * n), 0.05 + 0.015 * n, 0.07, n), flat((-0.7) ** n))
            for n in range(5)
        ],
    ],
    "snake": [
        (
            loop(lambda t: 0.36 * np.cos(t) + 0.09j * np.sin(t) + 0.17j * np.sin(3 * np.cos(t))),
            lambda z: (1 + z.real) * np.exp(3j * z.imag),
        )
    ],
    "faint inclusion": [
        (polar(-0.02, lambda a: 0.3 * np.exp(0.2 * np.sin(a) * np.cos(2 * a))), np.exp),
        (ellipse(0.08 - 0.05j, 0.12, 0.07, 2.0), flat(0.05)),
    ],
    "changing sign": [(ellipse(0.05j, 0.35, 0.25, 0.4), lambda z: np.sin(4 * z.real + 0.3))],
    "letter L": [
        (
            polygon(-0.3 - 0.3j, 0.3 - 0.3j, 0.3 - 0.05j, -0.05j, 0.35j, -0.3 + 0.35j),
            lambda z: 1 + z.real,
        )
    ],
    "waves": [(BOX, lambda z: np.cos(9 * z.real + 4 * z.imag**2) / (2 + z.imag))],
}
