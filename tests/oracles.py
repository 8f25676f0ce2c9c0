"""References in plain NumPy, which share no code with the package."""

import numpy as np


def relative(result, truth):
    return float(np.linalg.norm(np.asarray(result) - np.asarray(truth)) / np.linalg.norm(truth))


def noise(shape, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *np.atleast_1d(shape)))
    return real + 1j * imaginary


def with_noise(data, decibels, seed=0):
    error = noise(np.shape(data), seed)
    return data + error * 10 ** (-decibels / 20) * np.linalg.norm(data) / np.linalg.norm(error)


def pixels(shape, fov=1.0, centre=0.0):
    """Pixel positions, of shape (*shape, d)."""
    index = np.moveaxis(np.indices(shape), 0, -1)
    return np.asarray(centre) + (index - np.array(shape) // 2) / np.array(shape) * np.asarray(fov)


def pixel_matrix(freqs, shape, fov=1.0, centre=0.0, sign=-1):
    """The direct sum from pixels to samples, with the pixel's volume."""
    x = pixels(shape, fov, centre).reshape(-1, len(shape))
    volume = np.prod(np.broadcast_to(fov, len(shape))) / len(x)
    return volume * np.exp(sign * 2j * np.pi * np.reshape(freqs, (-1, len(shape))) @ x.T)


def gauss_rule(start=0.0, stop=1.0, panels=64):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    width = (stop - start) / panels
    x = start + width * (np.arange(panels)[:, None] + (nodes + 1) / 2)
    return x.ravel(), np.tile(weights * width / 2, panels)


def transform(function, freqs, start=0.0, stop=1.0, panels=64):
    """∫ function(x) exp(−2πi·freqs·x) dx."""
    x, weights = gauss_rule(start, stop, panels)
    return np.exp(-2j * np.pi * np.multiply.outer(np.asarray(freqs), x)) @ (weights * function(x))


def jitter(n, seed=0, theta=0.25):
    return np.arange(-n, n + 1) + np.random.default_rng(seed).uniform(-theta, theta, 2 * n + 1)


def scattered(shape, count, seed=0):
    """Frequencies drawn uniformly from a grid's band."""
    return np.random.default_rng(seed).uniform(-0.5, 0.5, (count, len(shape))) * np.array(shape)


def bell(x, width=0.08, at=0.0):
    """A Gaussian of peak 1, at points of shape (..., d)."""
    return np.exp(-np.sum((x - at) ** 2, axis=-1) / (2 * width**2))


def bell_samples(k, width=0.08, at=0.0):
    k = np.asarray(k)
    size = (2 * np.pi * width**2) ** (k.shape[-1] / 2)
    shift = np.exp(-2j * np.pi * np.sum(k * at, axis=-1))
    return size * np.exp(-2 * np.pi**2 * width**2 * np.sum(k**2, axis=-1)) * shift


def spectral_error(image, samples):
    """The relative error of a square image's spectrum, within 0.45 of its size from zero."""
    size = len(image)
    k = pixels(image.shape) * size
    inside = np.linalg.norm(k, axis=-1) <= 0.45 * size
    spectrum = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image))) / image.size
    return relative(spectrum[inside], samples(k[inside]))
