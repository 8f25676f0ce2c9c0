"""A model whose numbers are to be fitted to the data."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxfcg.core import checks
from jaxfcg.models.base import Model, Transform
from jaxfcg.spaces import Problem


class Estimated(Model):
    """Any model, whose floating-point leaves are an initial guess. `result.model` holds it fitted.

    The numbers are found for each item by variable projection, with L-BFGS, so the guess must lie
    within reach of the answer: within a radian or so, for a phase. The samples must overlap, or the
    coils' maps be given, for the data to say anything of them. Derivatives hold them fixed.

    Attributes:
        model: It needs only `forward`. Declare `static` what is not to be fitted.
    """

    model: Model

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model) or self.model.pending or self.model.depth > 2:
            raise TypeError(
                "Estimated takes a Model that holds an initial guess, such as one of your own; got "
                f"{type(self.model).__name__}. Coils(), Delays() and Motion() estimate themselves"
            )
        if not any(map(is_number, jax.tree.leaves(self.model))):
            raise ValueError(
                f"{type(self.model).__name__} has no floating-point numbers to estimate; give its "
                "initial guess as floats, in an attribute that is not static"
            )

    @property
    def depth(self) -> int:  # type: ignore[override]
        return self.model.depth

    def forward(self, transform: Transform, image: Array) -> Array:
        return self.model.forward(transform, image)

    def unknowns(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return self.model.unknowns(shape)

    def posed(self, problem: Problem) -> Problem:
        return self.model.posed(problem)

    def checked(self, problem: Problem) -> Self:
        def adopted(leaf: Array) -> Array:
            if not is_number(leaf):
                return leaf
            real = problem.freqs.dtype
            return jnp.asarray(
                leaf, checks.complex_dtype(problem.freqs) if jnp.iscomplexobj(leaf) else real
            )

        return self.replace(model=jax.tree.map(adopted, self.model.checked(problem)))

    @property
    def regularises(self) -> bool:
        return self.model.regularises

    @property
    def pending(self) -> bool:
        return True


def is_number(leaf: Array) -> bool:
    """Whether a leaf is one to fit. Integers and flags are not."""
    return jnp.issubdtype(jnp.result_type(leaf), jnp.inexact)
