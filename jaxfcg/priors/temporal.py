"""A prior on how a series changes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.priors.base import Prior
from jaxfcg.priors.haar import Wavelet


class Temporal(Prior):
    """A series changes in few ways. The default under `Dynamic`."""

    def apply(self, images: Array, sigma: Array, ndim: int) -> Array:
        if images.ndim == ndim:
            raise ValueError(
                "Temporal is for a series; plan with model=Dynamic(), or choose another prior"
            )
        count = len(images)
        cosines = np.cos(np.pi * np.outer(np.arange(count), np.arange(count) + 0.5) / count)
        basis = (cosines / np.linalg.norm(cosines, axis=1, keepdims=True)).astype(images.dtype)
        parts = Wavelet().apply(jnp.tensordot(basis, images, 1), sigma, ndim)
        return jnp.tensordot(basis.T, parts, 1)

    @property
    def extrapolates(self) -> bool:
        return False
