"""The protocol of priors, their sums, and a denoiser as a prior."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree


class Prior(Pytree):
    """Base class of priors. Annotated attributes of a subclass become its arguments and leaves.

    Only `prox` must be defined.
    """

    def prox(self, image: Complex[Array, "*pixels"], sigma: Float[Array, ""]) -> Array:
        """The image, rid of errors of about the size `sigma`. Both are in the result's units.

        For a penalty R that is in proportion to the image, such as a norm, this is the z that
        minimises ‖z − image‖²/2 + `sigma`·R(z). A weight on the prior multiplies `sigma`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define prox(image, sigma)")

    def apply(self, images: Complex[Array, "..."], sigma: Float[Array, ""], ndim: int) -> Array:
        """`prox` over the last `ndim` axes, for each index of the others."""
        if images.ndim > ndim:
            return jax.lax.map(lambda image: self.apply(image, sigma, ndim), images)
        result = jnp.asarray(self.prox(images, sigma))
        if result.shape != images.shape:
            raise ValueError(
                f"{type(self).__name__} returned shape {result.shape} for an image of shape "
                f"{images.shape}; it must return an image"
            )
        return result.astype(images.dtype)

    @property
    def real(self) -> bool:
        """Whether it makes the image real. In a sum, such a prior has the last word."""
        return False

    @property
    def extrapolates(self) -> bool:
        """Whether the result keeps the frequencies beyond the samples' reach."""
        return True

    def __add__(self, other: "Prior") -> "Sum":
        if not isinstance(other, Prior):
            return NotImplemented
        first = _as_sum(self)
        second = _as_sum(other)
        return Sum(first.terms + second.terms, first.weights + second.weights)

    def __mul__(self, weight: float | Array) -> "Sum":
        weight = checks.scalar("a prior's weight", weight, least=0)
        whole = _as_sum(self)
        return Sum(whole.terms, tuple(weight * each for each in whole.weights))

    __rmul__ = __mul__
    __array_ufunc__ = None  # so that a NumPy number times a prior comes here


class Sum(Prior):
    """What adding and weighting priors gives. It takes their steps in turn."""

    terms: tuple[Prior, ...]
    weights: tuple[float | Array, ...]

    def __post_init__(self) -> None:
        self.normalise(terms=tuple(self.terms), weights=tuple(self.weights))

    def prox(self, image: Array, sigma: Array) -> Array:
        return self.apply(image, sigma, image.ndim)

    def apply(self, images: Array, sigma: Array, ndim: int) -> Array:
        pairs = zip(self.terms, self.weights, strict=True)
        for term, weight in sorted(pairs, key=lambda pair: pair[0].real):
            scaled = sigma * jnp.asarray(weight, jnp.result_type(sigma))
            stepped = term.apply(images, jnp.where(weight > 0, scaled, sigma), ndim)
            images = stepped if term.real else jnp.where(weight > 0, stepped, images)
        return images

    @property
    def real(self) -> bool:
        return any(term.real for term in self.terms)

    @property
    def extrapolates(self) -> bool:
        return any(term.extrapolates for term in self.terms)


def _as_sum(prior: Prior) -> Sum:
    return prior if isinstance(prior, Sum) else Sum((prior,), (1.0,))


class Denoiser(Prior):
    """A denoiser in the place of a proximal step, such as a network.

    Attributes:
        function: `function(params, image, sigma)`, for a complex image in the result's units.
        params: Any pytree of arrays. Gradients reach it.
    """

    function: Callable[[Any, Array, Array], Array]
    params: Any = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must take (params, image, sigma), got {self.function!r}")
        for leaf in jax.tree.leaves(self.params):
            if not isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float | complex):
                raise TypeError(
                    f"params must hold arrays only, and hold {leaf!r}; split an Equinox network "
                    "with params, rest = eqx.partition(network, eqx.is_array), and call "
                    "eqx.combine(params, rest) inside the function"
                )

    def prox(self, image: Array, sigma: Array) -> Array:
        return self.function(self.params, image, sigma)
