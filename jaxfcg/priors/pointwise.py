"""Priors on each pixel by itself."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxfcg.core.runtime import times
from jaxfcg.priors.base import Prior
from jaxfcg.solvers.scaling import squares

_THRESHOLD = 3.0
_ROOT = (5**0.5 - 1) / 2  # the size, in thresholds, below which a pixel vanishes


class Sparse(Prior):
    """Few pixels are not zero. A reweighted ℓ1 norm, which leaves bright ones their size.

    A pixel of size r, in units of 3·sigma, loses 1 / (1 + r).
    """

    def prox(self, image: Array, sigma: Array) -> Array:
        size = jnp.sqrt(jnp.maximum(squares(times(image, 1 / (_THRESHOLD * sigma))), _ROOT**2 / 2))
        return times(image, jnp.maximum(1 - 1 / (size * (1 + size)), 0))


class Positive(Prior):
    """The image is real, and nowhere negative."""

    def prox(self, image: Array, sigma: Array) -> Array:
        return jnp.maximum(image.real, 0)

    @property
    def real(self) -> bool:
        return True
