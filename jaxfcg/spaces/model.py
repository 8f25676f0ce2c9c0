"""Ψ and Ω as operators, behind one interface for every space."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

from jaxtyping import Array, Complex, Float

from jaxfcg.core.pytree import Pytree

if TYPE_CHECKING:
    from jaxfcg.spaces.series import Series


class Model(Pytree):
    """Maps between samples and unknowns z, in whichever basis is cheapest for the space.

    The unknowns are the series' coefficients on an `Interval`, and scaled pixels on a `Grid`.
    Either way, Ψ*WΨ is near the identity for density weights W and a flat window.

    Attributes:
        dense: Whether Ψ is stored whole, so that batches are best done by `vmap`.
    """

    series: "Series"
    dense: ClassVar[bool] = False

    def psi(self, z: Array) -> Complex[Array, " M"]:
        """Ψz: the samples that these unknowns give."""
        raise NotImplementedError

    def psi_adjoint(self, y: Complex[Array, " M"]) -> Array:
        """Ψ*y."""
        raise NotImplementedError

    def omega(self, y: Complex[Array, " M"]) -> Array:
        """Ωy: weighted samples, regridded."""
        raise NotImplementedError

    def gram(self, weights: Float[Array, " M"]) -> Callable[[Array], Array]:
        """Ψ*WΨ, as a pytree."""
        return _InTurn(self, weights)

    def values(self, z: Array) -> Array:
        """The values on the space's points."""
        raise NotImplementedError

    def coefficients(self, z: Array) -> Array:
        """The series' coefficients."""
        raise NotImplementedError

    def unknowns(self, values: Array) -> Array:
        """The inverse of `values`."""
        raise NotImplementedError


class _InTurn(Pytree):
    model: Model
    weights: Float[Array, " M"]

    def __call__(self, z: Array) -> Array:
        return self.model.psi_adjoint(self.weights * self.model.psi(z))
