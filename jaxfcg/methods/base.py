"""The protocol between `plan` and the methods."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxfcg.core.pytree import Pytree
from jaxfcg.methods.compensation import Compensation
from jaxfcg.spaces import Model, Problem, Series, Space
from jaxfcg.windows import Exponential, Window


class Estimate(NamedTuple):
    """One item's result, in the unit box. Under `jit`, the parts left unused cost nothing."""

    values: Array
    coefficients: Array
    steps: Array | int = 0
    ridge: Array | float = 0.0


class Solver(Pytree):
    """A method, set up for one problem.

    Attributes:
        weights: The density weights that it uses, or that it would.
    """

    model: Model
    weights: Float[Array, " M"]

    def __call__(self, y: Complex[Array, " M"]) -> Estimate:
        """Reconstruct from one item's samples."""
        raise NotImplementedError

    @property
    def series(self) -> Series:
        """The series that the coefficients belong to."""
        return self.model.series

    def gram(self) -> Callable[[Array], Array]:
        """Ψ*WΨ, for W = `weights`."""
        return self.model.gram(self.weights)

    def compensation(self, problem: Problem) -> Compensation:
        """D, in the unit box."""
        raise TypeError("only plans of Gridding and Banded have a density compensation matrix")

    def estimate(self, z: Array, steps: Array | int = 0, ridge: Array | float = 0.0) -> Estimate:
        """The result that the model's unknowns stand for."""
        return Estimate(self.model.values(z), self.model.coefficients(z), steps, ridge)


class Method(Pytree):
    """Base class of `Gridding`, `Banded`, `Frame` and `Local`."""

    if TYPE_CHECKING:
        tolerance: ClassVar[float | None]

    def _window(self, given: Window | None, space: Space, samples: int) -> Window:
        """The window to use for so many samples, when the user has or has not `given` one."""
        return Exponential() if given is None else given

    def _prepare(self, problem: Problem) -> Solver:
        """Do all that does not depend on the data."""
        raise NotImplementedError


def ascending(problem: Problem) -> Int[Array, " M"]:
    """The samples' indices by ascending first coordinate; ties stay in the order given."""
    return jnp.argsort(problem.freqs[:, 0], stable=True).astype(np.int32)
