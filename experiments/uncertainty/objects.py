"""Scans of random objects, on which the constants of the error bars were set."""

import sys
from pathlib import Path

import numpy as np

import jaxfcg as fcg

sys.path.insert(0, str(Path(__file__).parents[1] / "priors"))
import scenes

SIZE = scenes.SIZE
PATTERNS = "spokes", "spiral", "lines"


def pattern(name: str, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Of one shape for each number of shots, so that one program solves them all."""
    along = np.arange(-SIZE, SIZE) / 2
    if name == "spokes":
        return np.asarray(fcg.sampling.radial(SIZE, shots))
    if name == "spiral":
        t = np.linspace(0, 1, 2 * SIZE) ** 0.7
        arm = SIZE / 2 * t**1.6 * np.exp(2j * np.pi * rng.uniform(0.7, 1.1) * t)
        arms = np.outer(np.exp(2j * np.pi * np.arange(shots) / shots), arm)
        return np.stack([arms.real, arms.imag], -1)
    centre = np.arange(-(shots // 5), shots // 5 + 1)
    rest = np.setdiff1d(np.arange(SIZE) - SIZE // 2, centre)
    chance = 1 / np.abs(rest)
    lines = np.r_[centre, rng.choice(rest, shots - len(centre), False, chance / chance.sum())]
    return np.stack(np.meshgrid(lines, along, indexing="ij"), -1)


def scan(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, str, float]:
    """Frequencies, data, the true magnitude, the pattern's name, and the dB.

    Of every 48 seeds, 24 have 16 shots and four coils, 12 have 32 shots, and 12 of those one coil.
    """
    rng = np.random.default_rng(seed)
    name = PATTERNS[seed % 3]
    decibels = (20, 30, 40, 50)[seed % 4]
    freqs = pattern(name, 16 if seed % 48 < 24 else 32, rng)
    x = (np.arange(SIZE) - SIZE // 2) / SIZE
    coils = 4 if seed % 48 < 36 else 1
    ring = 0.8 * np.exp(2j * np.pi * (np.arange(coils) / coils + rng.random()))[:, None, None]
    maps = 1 / (x[:, None] + 1j * x - ring)
    image = scenes.image(rng) * (1 + np.tanh((0.46 - np.hypot(x[:, None], x)) * 2 * SIZE)) / 2
    images = image * maps / np.linalg.norm(maps, axis=0)
    rows, columns = (np.exp(-2j * np.pi * np.outer(freqs[..., a], x)) for a in (0, 1))
    data = ((rows @ images) * columns).sum(-1).reshape(coils, *freqs.shape[:-1]) / SIZE**2
    sigma = 10 ** (-decibels / 20) * np.sqrt(np.mean(np.abs(data) ** 2) / 2)
    data = data + sigma * (rng.normal(size=data.shape) + 1j * rng.normal(size=data.shape))
    modes = np.fft.fftfreq(SIZE, 1 / SIZE)
    seen = np.hypot(modes[:, None], modes) <= np.linalg.norm(freqs, axis=-1).max()
    truth = np.abs(np.fft.ifft2(np.fft.fft2(image) * seen))
    return freqs.astype("f4"), data.astype("c8"), truth, name, decibels
