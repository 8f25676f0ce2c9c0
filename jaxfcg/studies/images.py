"""Images in studies: their patterns, which fill the band of n × n pixels, and their error."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxfcg import sampling
from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree
from jaxfcg.nufft import Direct
from jaxfcg.solvers.scaling import relative_norm


class Pixels(Pytree):
    """An array that fills the field of view, and is sampled by the direct sum."""

    values: Any

    def __post_init__(self) -> None:
        values = np.asarray(checks.numbers("signal", self.values))
        checks.finite("signal", values)
        self.normalise(values=values.astype(complex))

    def samples(self, freqs: Array) -> Array:
        """The mean over the pixels of value × exp(−2πi k·x)."""
        values = jnp.asarray(self.values / self.values.size, checks.complex_dtype(freqs))
        return Direct(freqs.reshape(-1, 2), values.shape).forward(values).reshape(freqs.shape[:-1])


def jittered(key: Array, n: int, jitter: Array) -> Array:
    """A product of two jittered axes."""
    axes = np.arange(n)[None] - n // 2 + jitter * jax.random.uniform(key, (2, n), minval=-1)
    return jnp.stack(jnp.meshgrid(*axes, indexing="ij"), axis=-1)


def radial(key: Array, n: int, jitter: Array, spokes: int | None = None) -> Array:
    """Golden-angle spokes from a random angle."""
    return _turned(key, sampling.radial(n, spokes))


def spiral(key: Array, n: int, jitter: Array) -> Array:
    """Spiral arms from a random angle."""
    return _turned(key, sampling.spiral(n))


PATTERNS: dict[str, Callable] = {f.__name__: f for f in (jittered, radial, spiral)}


def spectral_error(image: Array, samples: Callable[[Array], Array]) -> Float[Array, ""]:
    """The relative error of a square image's spectrum, within 90% of the band.

    Pixels cannot equal an object with sharp edges, but their spectrum can equal its own.
    """
    modes = np.moveaxis(np.indices(image.shape), 0, -1) - len(image) // 2
    inside = np.linalg.norm(modes, axis=-1) <= 0.45 * len(image)
    spectrum = jnp.fft.fftshift(jnp.fft.fft2(jnp.fft.ifftshift(image), norm="forward"))
    truth = samples(modes[inside].astype(checks.real_dtype(image)))
    return relative_norm(spectrum[inside] - truth, truth)


def band_limited(samples: Callable[[Array], Array], n: int, freqs: Array) -> np.ndarray:
    """The object on n × n pixels, without the modes beyond the outermost of these frequencies."""
    modes = np.moveaxis(np.indices((n, n)), 0, -1) - n // 2
    inside = np.linalg.norm(modes, axis=-1) <= np.linalg.norm(freqs, axis=-1).max() + 1e-3
    spectrum = np.asarray(samples(jnp.asarray(modes, freqs.dtype))) * inside
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(spectrum), norm="forward"))


def _turned(key: Array, freqs: Array) -> Array:
    angle = jax.random.uniform(key, maxval=2 * np.pi)
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return freqs @ jnp.array([[cos, sin], [-sin, cos]])
