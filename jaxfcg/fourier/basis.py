"""What an operator's unknowns z stand for.

Each space has the basis that is cheapest for it. In either, Ψ*WΨ is near the identity for density
weights W and a flat window.
"""

import math

import jax
from jaxtyping import Array

from jaxfcg.core.pytree import Pytree
from jaxfcg.spaces import Series


class Modes(Pytree):
    """On an `Interval` or a `Box` the unknowns are the series' coefficients."""

    series: Series

    def values(self, z: Array) -> Array:
        """The values on the space's points."""
        return self.series.values(z)

    def coefficients(self, z: Array) -> Array:
        """The series' coefficients."""
        return z

    def unknowns(self, values: Array) -> Array:
        """The inverse of `values`."""
        return self.series.coefficients(values)


class Pixels(Pytree):
    """On a `Grid` they are the pixels, divided by the square root of their number."""

    series: Series

    def values(self, z: Array) -> Array:
        return z * math.sqrt(math.prod(self.series.space.shape))

    def coefficients(self, z: Array) -> Array:
        if z.ndim > self.series.space.ndim:
            return jax.vmap(self.coefficients)(z)
        return self.series.coefficients(self.values(z))

    def unknowns(self, values: Array) -> Array:
        return values * (1 / math.sqrt(math.prod(self.series.space.shape)))
