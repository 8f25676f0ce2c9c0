"""What the unknowns stand for, under models."""

from typing import Any, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import by_numpy_if_concrete, times
from jaxfcg.fourier.basis import Modes, Pixels
from jaxfcg.models.base import Model
from jaxfcg.models.coils import Coils
from jaxfcg.models.dynamic import Subspace
from jaxfcg.spaces import Problem, Series

_EXTREME = 2.0**13  # a gain whose fourth power, as solvers form it, nears single precision's range


class Unknowns(Pytree):
    """z leads to the image that the models take, and that to the result's values.

    Attributes:
        plain: The basis of the transform alone.
        shape: Of the image.
        temporal: Under `Subspace`, its basis. Otherwise the values are the image.
        gain: The size of the coils' maps if that is extreme, and else one. z is so much larger.
    """

    plain: Modes | Pixels
    shape: tuple[int, ...] = static()
    temporal: Complex[Array, "frames rank"] | None
    gain: Float[Array, ""] | None

    @classmethod
    def of(cls, plain: Modes | Pixels, problem: Problem, models: tuple[Model, ...]) -> Self:
        """For models from the outermost to the deepest."""
        shape = problem.frames + problem.space.shape
        temporal = gain = None
        for model in reversed(models):
            shape = tuple(model.unknowns(shape))
            if isinstance(model, Subspace):
                temporal = model.basis
            if isinstance(model, Coils) and model.maps is not None:
                maps = model.maps
                gain = _gain((), lax.stop_gradient(maps) if checks.is_traced(maps) else maps)
        return cls(plain, shape, temporal, gain)

    @property
    def series(self) -> Series:
        """The series of each image."""
        return self.plain.series

    @property
    def values_shape(self) -> tuple[int, ...]:
        """The shape of the result."""
        return self.shape if self.temporal is None else (len(self.temporal), *self.shape[1:])

    def image(self, z: Array) -> Array:
        """What the models and the prior act on."""
        return self.plain.values(z if self.gain is None else times(z, 1 / self.gain))

    def of_image(self, image: Array) -> Array:
        """The inverse of `image`."""
        z = self.plain.unknowns(image)
        return z if self.gain is None else times(z, self.gain)

    def values(self, z: Array) -> Array:
        """The result, on the space's points."""
        return self._expanded(self.image(z))

    def coefficients(self, z: Array) -> Array:
        """Its Fourier coefficients."""
        c = self.plain.coefficients(z)
        return self._expanded(c if self.gain is None else times(c, 1 / self.gain))

    def unknowns(self, values: Array) -> Array:
        """The inverse of `values`."""
        if self.temporal is not None:
            values = jnp.tensordot(self.temporal.conj().T, values, 1, precision="highest")
        return self.of_image(values)

    def _expanded(self, images: Array) -> Array:
        if self.temporal is None:
            return images
        return jnp.tensordot(self.temporal, images, 1, precision="highest")


@by_numpy_if_concrete
def _gain(xp: Any, _: tuple, maps: Array) -> Array:
    size = xp.abs(maps).max()
    extreme = (size > _EXTREME) | ((size > 0) & (size < 1 / _EXTREME))
    return xp.where(extreme, size, xp.ones_like(size))
