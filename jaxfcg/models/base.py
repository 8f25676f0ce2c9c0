"""The protocol of models."""

from collections.abc import Callable
from typing import ClassVar, Self

from jaxtyping import Array, Complex, Float

from jaxfcg.core.pytree import Pytree
from jaxfcg.spaces import Problem

Transform = Callable[[Array], Array]


class Model(Pytree):
    """Base class of models. Annotated attributes of a subclass become its arguments and leaves.

    Only `forward` must be defined. The adjoint is derived from it, and `Estimated` fits its
    numbers.

    Attributes:
        depth: Deeper models lie closer to the Fourier transform, whatever order they are given in.
            Among equals, the first one acts on the image first.
    """

    depth: ClassVar[int] = 0

    def forward(self, transform: Transform, image: Complex[Array, "*pixels"]) -> Array:
        """The data that an image gives, which must be linear in it.

        `transform` takes an image to its samples, through the deeper models. The result ends in
        the samples' axes, as that of `transform` does, and may have others before them.
        """
        raise NotImplementedError(f"{type(self).__name__} must define forward(transform, image)")

    def unknowns(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the image that `forward` takes, if `transform` takes this one.

        It may add axes before the pixels', as for water and fat. The result has them too.
        """
        return shape

    def posed(self, problem: Problem) -> Problem:
        """The problem to plan the transform for."""
        return problem

    def checked(self, problem: Problem) -> Self:
        """Raise unless the model fits the space and the samples, and adopt their precision."""
        return self

    @property
    def regularises(self) -> bool:
        """Whether it makes `Regularised` the default method."""
        return False

    @property
    def pending(self) -> bool:
        """Whether it is uncalibrated: a part of it is yet to be estimated from the data."""
        return False

    @property
    def adapts(self) -> bool:
        """Whether it needs `conditioned`, which only `Regularised` calls."""
        return self.pending

    def stand_in(self, problem: Problem, count: int) -> Self:
        """The model with an initial guess for its open parts, if the data have `count` channels."""
        return self

    def conditioned(
        self, problem: Problem, y: Complex[Array, "... M"], weights: Float[Array, " M"]
    ) -> tuple[Self, Array, Callable[[Self], Self]]:
        """The model and the data to solve with, and a function that leads back from that model.

        Those data are prewhitened and compressed, and that model holds an initial guess.
        """
        return self, y, lambda model: model

    def refined(
        self, gradient: Self, image: Complex[Array, "*pixels"]
    ) -> tuple[Self, Array | float]:
        """Step the pending parts down the misfit's gradient, for an image of the data's norm.

        Also returns the squared norm of the change that this makes to what is transformed.
        """
        return self, 0.0
