"""Random images, and undersampled scans of them on a Cartesian grid, to train a prior on.

An image is a pile of shapes (dead leaves: Lee, Mumford and Huang, 2001) with shading, fractal
texture, folds and thin curves. It is drawn on a finer grid, and cut to its band as a scanner would.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

SIZE = 64
COILS = 6  # at most
_FINE = 3 * SIZE
_Y, _X = (np.mgrid[:_FINE, :_FINE].astype("f4") + 0.5) * (SIZE / _FINE) - SIZE / 2  # in pixels
_K = np.stack(np.meshgrid(*[fft.fftfreq(SIZE)] * 2, indexing="ij"))  # in cycles a pixel
_RADIUS = np.hypot(*_K)
_FINE_RADIUS = np.hypot(*np.meshgrid(fft.rfftfreq(_FINE), fft.fftfreq(_FINE))).astype("f4") * 3


class Scan(NamedTuple):
    """Under a unitary FFT. A cell of k-space holds the mean of `counts` samples."""

    truth: np.ndarray
    maps: np.ndarray
    counts: np.ndarray
    data: np.ndarray
    reach: np.ndarray  # the modes that the result keeps
    noise: np.ndarray  # σ, as the method believes it to be


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _field(rng: np.random.Generator, spectrum: np.ndarray) -> np.ndarray:
    """A Gaussian field of unit variance on the fine grid."""
    white = rng.standard_normal((*spectrum.shape, 2), "f4").view("c8")[..., 0]
    white[0, 0] = 0
    field = fft.irfft2(white * spectrum)
    return field / field.std()


def _fractal(rng: np.random.Generator) -> np.ndarray:
    return _field(rng, (_FINE_RADIUS + _between(rng, 0.01, 0.1)) ** -rng.uniform(1, 2.2))


def _smooth(rng: np.random.Generator, length: float) -> np.ndarray:
    """With features about this many pixels apart."""
    return _field(rng, (1 + (_FINE_RADIUS * length) ** 4) ** -rng.uniform(0.8, 2))


def _inside(depth: np.ndarray, softness: float) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(depth / softness)


def _depth(field: np.ndarray) -> np.ndarray:
    """About the distance, in pixels, from where the field is zero."""
    slope = np.hypot(*np.gradient(field, SIZE / _FINE))
    return field / (slope + 0.2 * slope.mean())


def _shape(rng: np.random.Generator, radius: float, spread: float, warp: np.ndarray) -> np.ndarray:
    """The depth within a bent ellipse, or now and then a rectangle."""
    angle = rng.uniform(0, np.pi) * (rng.random() < 0.9)
    cosine, sine = float(np.cos(angle)), float(np.sin(angle))
    x = _X + warp[0] - rng.uniform(-spread, spread)
    y = _Y + warp[1] - rng.uniform(-spread, spread)
    stretch = _between(rng, 1, 1.3 if rng.random() < 0.5 else 3)
    u = (cosine * x + sine * y) / stretch
    v = cosine * y - sine * x
    return radius - (np.maximum(abs(u), abs(v)) if rng.random() < 0.1 else np.sqrt(u * u + v * v))


def _magnitude(rng: np.random.Generator, plain: bool) -> np.ndarray:
    textures = [_fractal(rng) for _ in range(3)]
    roughness = 0 if plain else _between(rng, 0.04, 0.35)
    bend = 0 if plain else _between(rng, 0.2, 2)
    warp = bend * np.stack([_smooth(rng, 30) + 0.2 * textures[i] for i in range(2)])

    def tissue() -> np.ndarray:
        texture = np.roll(textures[rng.integers(3)], rng.integers(_FINE, size=2), (0, 1))
        return rng.uniform(0, 1) * np.exp(roughness * _between(rng, 0.3, 1.5) * texture)

    def paint(image: np.ndarray, depth: np.ndarray) -> np.ndarray:
        softness = 0.2 if plain or rng.random() < 0.5 else _between(rng, 0.2, 2)
        opacity = 1 if rng.random() < 0.5 else _between(rng, 0.1, 1)
        return image + opacity * _inside(depth, softness) * (tissue() - image)

    image = tissue()
    for _ in range(0 if plain else rng.integers(4)):  # folds, with a rind
        depth = _depth(_smooth(rng, _between(rng, 10, 50)) - rng.uniform(0, 1))
        region = _shape(rng, rng.uniform(15, 50), 24, warp)
        image = paint(image, np.minimum(depth + rng.uniform(1, 4), region))
        image = paint(image, np.minimum(depth, region))
    radii = [_between(rng, 0.8, 30) for _ in range(int(_between(rng, 3, 12 if plain else 30)))]
    for radius in sorted(radii, reverse=True):
        depth = _shape(rng, radius, 28, warp)
        image = paint(image, depth)
        if radius > 4 and rng.random() < 0.3:  # a wall
            image = paint(image, depth - _between(rng, 0.7, 5))
    for _ in range(0 if plain else rng.integers(4)):  # thin curves
        width = _between(rng, 0.3, 1.5) * (0.5 + 0.7 * _smooth(rng, 30))
        image = paint(image, 2 * (width - abs(_depth(_smooth(rng, _between(rng, 20, 90))))))
    if rng.random() < 0.8:  # an outline, with layers under it and nothing beyond
        radius = rng.uniform(18, 50)
        depth = _shape(rng, radius, radius - 16, warp)
        for thickness in np.cumsum(rng.uniform(1, 5, rng.integers(4)))[::-1].tolist():
            image = paint(image, thickness + bend * 0.4 * _smooth(rng, 25) - depth)
        image = image * _inside(depth, 0.2 if plain else _between(rng, 0.2, 1))
    return image * np.exp(rng.uniform(0, 0.1 if plain else 0.4) * _smooth(rng, 100))


def image(rng: np.random.Generator) -> np.ndarray:
    """A complex image whose root mean square is about one."""
    plain = rng.random() < 0.2  # as a test object is
    magnitude = _magnitude(rng, plain)
    phase = _between(rng, 0.02, 1.5) * _smooth(rng, 100)
    if not plain and rng.random() < 0.7:  # susceptibility and flow
        phase = phase + _between(rng, 0.02, 0.4) * _fractal(rng)
        phase = phase + _between(rng, 0.02, 0.5) * magnitude / magnitude.std()
    if not plain and rng.random() < 0.2:  # a second tissue, out of phase
        phase = phase + rng.uniform(0, np.pi) * _inside(_depth(_smooth(rng, 40) - 0.5), 0.3)
    if rng.random() < 0.05:  # no smooth phase at all
        phase = phase + 3 * _smooth(rng, _between(rng, 4, 30))
    modes = np.rint(fft.fftfreq(SIZE) * SIZE).astype(int)
    spectrum = fft.fft2(magnitude * np.exp(1j * phase))[np.ix_(modes, modes)]
    if rng.random() < 0.3:  # a scanner's filter
        spectrum = spectrum * np.exp(-rng.uniform(0, 6) * _RADIUS**2)
    pixels = fft.ifft2(spectrum)
    pixels = pixels / np.sqrt(np.mean(abs(pixels) ** 2))
    grain = _between(rng, 0.001, 0.02) if plain else _between(rng, 0.01, 0.15)
    return (pixels + grain * _white(rng, pixels.shape)).astype("c8")


def _white(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal((*shape, 2), "f4").view("c8")[..., 0] * 0.5**0.5


def _counts(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The samples in each cell, along spokes, a spiral or lines, or everywhere; and their reach."""
    kind = rng.choice(["spokes", "spiral", "lines", "all"], p=[0.55, 0.2, 0.15, 0.1])
    everywhere = np.ones((SIZE, SIZE), bool)
    if kind == "all":
        return everywhere * 1.0, everywhere
    if kind == "lines":
        chance = _between(rng, 0.04, 0.15) / (abs(_K[0, :, :1]) + 0.01)
        lines = everywhere * (rng.random((SIZE, 1)) < chance) * 1.0
        return (lines if rng.random() < 0.5 else lines.T), everywhere
    if kind == "spokes":
        angles = np.arange(int(_between(rng, 6, 32))) * np.pi * (5**0.5 - 1) / 2
        path = np.outer(np.exp(1j * angles), np.arange(-SIZE, SIZE) / 2)
    else:
        arms = rng.integers(2, 6)
        t = np.linspace(0, 1, 4000) ** 0.4
        arm = SIZE / 2 * t**1.5 * np.exp(2j * np.pi * rng.uniform(9, 22) / arms * t**0.75)
        length = np.r_[0, np.cumsum(abs(np.diff(arm)))]
        arm = np.interp(np.arange(0, length[-1], 0.5), length, arm)
        path = np.outer(np.exp(2j * np.pi * np.arange(arms) / arms), arm)
    path = path * np.exp(2j * np.pi * rng.random())
    counts = np.zeros((SIZE, SIZE))
    np.add.at(counts, tuple(np.rint(x).astype(int) % SIZE for x in (path.real, path.imag)), 1)
    counts[_RADIUS < 0.04] = np.maximum(counts[_RADIUS < 0.04], 2)
    return counts, _RADIUS <= 0.5


def scan(rng: np.random.Generator, truth: np.ndarray) -> Scan:
    """The image under one coil or a ring of them, with noise."""
    coils = rng.choice([1, 3, 4, COILS, COILS])
    place = (_X + 1j * _Y)[1::3, 1::3] / SIZE
    ring = np.exp(2j * np.pi * (np.arange(COILS) / coils + rng.random()))[:, None, None]
    maps = (np.arange(COILS) < coils)[:, None, None] / (place - ring * rng.uniform(0.72, 1.1))
    maps = maps / np.linalg.norm(maps, axis=0) * np.exp(-1j * np.angle(maps[0]))
    counts, reach = _counts(rng)
    noise = _between(rng, 0.006, 0.5)
    errors = noise * _white(rng, maps.shape) / np.sqrt(np.maximum(counts, 1))
    data = (fft.fft2(maps * truth, norm="ortho") + errors) * (counts > 0)
    believed = np.float32(noise * _between(rng, 0.95, 1.3))
    truth, maps, data = (x.astype("c8") for x in (truth, maps, data))
    return Scan(truth, maps, counts.astype("f4"), data, reach.astype("f4"), believed)
