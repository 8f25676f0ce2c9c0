"""What every space provides."""

import math
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from jaxfcg.core.pytree import Pytree

if TYPE_CHECKING:
    from jaxfcg.spaces.model import Model
    from jaxfcg.spaces.problem import Problem


class Space(Pytree):
    """Base class of `Interval` and `Grid`. A space has no leaves, and can be hashed."""

    if TYPE_CHECKING:
        shape: ClassVar[tuple[int, ...]]
        fov: ClassVar[tuple[float, ...]]
        centre: ClassVar[tuple[float, ...]]
        carrier: ClassVar[tuple[float, ...]]
        support: ClassVar[str]

    # Whether frequencies one band apart are the same, as they are for pixels.
    _periodic: ClassVar[bool]
    # The point, in s, from which the phases of the coefficients that users see are counted.
    _origin: ClassVar[float]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def points(self) -> Float[Array, "..."]:
        """Where `reconstruct` gives values: shape (N,) in 1D, else (*shape, d)."""
        axes = [c + f * s for c, f, s in zip(self.centre, self.fov, self._axes, strict=True)]
        return jnp.asarray(axes[0] if self.ndim == 1 else np.stack(_mesh(axes), axis=-1))

    @property
    def _volume(self) -> float:
        return math.prod(self.fov)

    @property
    def _axes(self) -> list[np.ndarray]:
        """The points along each axis, in s."""
        raise NotImplementedError

    def _modes(self, cells: tuple[int, ...]) -> tuple[int, ...]:
        """How many modes a series has along each axis, if its period is `cells` points."""
        raise NotImplementedError

    def _masked(self, values: Array) -> Array:
        """Values on the points, set to zero outside the support."""
        if self.support == "box":
            return values
        squares = jnp.ix_(*(jnp.asarray(s**2, jnp.float32) for s in self._axes))
        return jnp.where(sum(squares) <= 0.25 + 1e-7, values, 0)

    def _check_band(self, freqs: Float[Array, "M d"], live: Bool[Array, " M"] | None) -> None:
        """Object to frequencies that cannot be meant for this space."""
        raise NotImplementedError

    def _lattice(self, freqs: Float[Array, "M d"]) -> tuple[int, ...]:
        """The width, in cycles, of a periodic band in which these frequencies keep their gaps."""
        raise NotImplementedError

    def _matrix(self, problem: "Problem", power: int) -> Inexact[Array, "M K"]:
        """Ψ for power −1, and Ω* for power 1, with the modes in row-major order."""
        raise NotImplementedError

    def _penalty(self, problem: "Problem") -> Array:
        """The factors p by which a ridge acts on the model's unknowns."""
        raise NotImplementedError

    def _model(self, problem: "Problem", *, tables: bool) -> "Model":
        """Ψ and Ω as operators. `tables` asks for set-up that speeds up Ψ* and Ω."""
        raise NotImplementedError


def _mesh(axes: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    return np.meshgrid(*axes, indexing="ij")
