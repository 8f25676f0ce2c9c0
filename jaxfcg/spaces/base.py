"""What every space provides: geometry alone."""

import math
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxfcg.core.pytree import Pytree


class Space(Pytree):
    """Base class of `Interval`, `Box` and `Grid`. A space has no leaves, and can be hashed."""

    if TYPE_CHECKING:
        shape: ClassVar[tuple[int, ...]]
        fov: ClassVar[tuple[float, ...]]
        centre: ClassVar[tuple[float, ...]]
        carrier: ClassVar[tuple[float, ...]]
        support: ClassVar[str]

    # Whether frequencies one band apart are the same, as they are for pixels.
    periodic: ClassVar[bool]
    # The point, in s, from which the phases of the coefficients that users see are counted.
    origin: ClassVar[float]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def points(self) -> Float[Array, "..."]:
        """Where `reconstruct` gives values: shape (N,) in 1D, else (*shape, d)."""
        axes = [c + f * s for c, f, s in zip(self.centre, self.fov, self.axes, strict=True)]
        return jnp.asarray(
            axes[0] if self.ndim == 1 else np.stack(np.meshgrid(*axes, indexing="ij"), -1)
        )

    @property
    def volume(self) -> float:
        """The length, area or volume of the box."""
        return math.prod(self.fov)

    @property
    def axes(self) -> list[np.ndarray]:
        """The points along each axis, in s."""
        raise NotImplementedError

    def modes(self, cells: tuple[int, ...]) -> tuple[int, ...]:
        """How many modes a series has along each axis, if its period is `cells` points."""
        raise NotImplementedError

    def masked(self, values: Array) -> Array:
        """Values on the points, set to zero outside the support."""
        if self.support == "box":
            return values
        squares = jnp.ix_(*(jnp.asarray(s**2, jnp.float32) for s in self.axes))
        return jnp.where(jnp.broadcast_to(sum(squares) <= 0.25 + 1e-7, values.shape), values, 0)

    def check_band(self, freqs: Float[Array, "M d"], live: Bool[Array, " M"] | None) -> None:
        """Object to frequencies that cannot be meant for this space."""
        raise NotImplementedError

    def lattice(self, freqs: Float[Array, "M d"]) -> tuple[int, ...]:
        """The width, in cycles, of a periodic band in which these frequencies keep their gaps."""
        raise NotImplementedError
