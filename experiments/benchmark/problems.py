"""The benchmark's problems. Data are analytic transforms, so no pixel model takes part in them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import jaxfcg as fcg

# Value, semi-axes and centre of each ellipsoid: a skull, a brain and four features.
HEAD = [
    (1.0, (0.345, 0.46, 0.405), (0, 0, 0)),
    (-0.8, (0.3312, 0.437, 0.39), (0, -0.0092, 0)),
    (-0.2, (0.055, 0.155, 0.11), (0.11, 0, 0)),
    (-0.2, (0.08, 0.205, 0.14), (-0.11, 0, 0)),
    (0.1, (0.105, 0.125, 0.2), (0, 0.175, -0.075)),
    (0.1, (0.023, 0.023, 0.025), (0, 0.05, 0.125)),
]


@dataclass
class Problem:
    """Frequencies of shape (readouts, samples, d), in cycles per field of view."""

    freqs: np.ndarray
    size: int
    transform: Callable[[np.ndarray], np.ndarray]
    coils: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,) * self.freqs.shape[-1]

    @cached_property
    def flat(self) -> np.ndarray:
        return self.freqs.reshape(-1, len(self.shape)).astype(np.float32)

    @cached_property
    def data(self) -> np.ndarray:
        """One row a coil. Each sees the same object, at its own phase."""
        phases = np.exp(1j * np.arange(self.coils))
        return np.outer(phases, self.transform(self.flat.astype(float))).astype(np.complex64)

    @cached_property
    def _truth(self) -> tuple[np.ndarray, np.ndarray]:
        k = np.moveaxis(np.indices(self.shape), 0, -1) - self.size // 2
        inside = np.linalg.norm(k, axis=-1) <= 0.45 * self.size
        return inside, self.transform(k[inside].astype(float))

    def error(self, image: np.ndarray, fit_scale: bool = False) -> float:
        """The relative error of the image's spectrum, up to 0.45 of its size from zero."""
        inside, truth = self._truth
        spectrum = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(np.asarray(image, complex))))
        spectrum = spectrum[inside] / inside.size
        if fit_scale:
            spectrum *= np.vdot(spectrum, truth) / np.vdot(spectrum, spectrum)
        return float(np.linalg.norm(spectrum - truth) / np.linalg.norm(truth))


def head(k: np.ndarray) -> np.ndarray:
    """The transform of `HEAD`."""
    total = np.zeros(len(k), complex)
    for value, axes, centre in HEAD:
        x = np.maximum(2 * np.pi * np.linalg.norm(k * axes, axis=-1), 1e-3)
        ball = 4 * np.pi * np.prod(axes) * (np.sin(x) - x * np.cos(x)) / x**3
        total += value * ball * np.exp(-2j * np.pi * (k @ np.array(centre, float)))
    return total


def _phantom(k: np.ndarray) -> np.ndarray:
    return np.asarray(fcg.signals.shepp_logan.samples(k))


def _example1(k: np.ndarray) -> np.ndarray:
    """The paper's first example, moved to [−½, ½]."""
    return np.asarray(fcg.signals.example1.samples(k[:, 0])) * np.exp(1j * np.pi * k[:, 0])


def spokes_3d(size: int, spokes: int) -> np.ndarray:
    """Diameters towards a Fibonacci lattice on the half sphere, sampled every half cycle."""
    height = (np.arange(spokes) + 0.5) / spokes
    ring = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(spokes))
    directions = np.stack([ring.real, ring.imag, height], axis=-1)
    return directions[:, None, :] * (np.arange(-size, size) / 2)[None, :, None]


def make(name: str, quick: bool = False) -> Problem:
    """One of `NAMES`, or "volume", the largest. `quick` makes it tiny."""
    n, size, cube = (32, 32, 8) if quick else (4096, 256, 128 if name == "volume" else 64)
    kind, _, coils = name.partition("×")
    if kind in ("jittered", "log"):
        freqs = fcg.sampling.jittered(n) if kind == "jittered" else fcg.sampling.logarithmic(n)
        return Problem(np.asarray(freqs)[None, :, None], 2 * n + 1, _example1)
    if kind in ("radial", "spiral"):
        freqs = fcg.sampling.radial(size) if kind == "radial" else fcg.sampling.spiral(size)
        return Problem(np.asarray(freqs), size, _phantom, int(coils or 1))
    return Problem(spokes_3d(cube, round(3e6 / 256 * (cube / 128) ** 2)), cube, head)


NAMES = ["jittered", "log", "radial", "radial×8", "spiral", "spiral×8", "radial3d"]
