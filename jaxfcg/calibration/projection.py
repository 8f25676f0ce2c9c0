"""A model's numbers by variable projection (Golub and Pereyra, doi:10.1137/0710036).

For any numbers θ, the images are eliminated by regularised least squares:

    E(θ, y) = min_x ‖y − A(θ)x‖²_W + λ Σ_p |x_p|² / v_p

The loss is log E(θ, data) − log E(θ, noise), as in generalised cross-validation, so that θ gains
nothing by leaving fewer samples to disagree. Between rounds, the variances v are set from the
images, so that these are expected where the object is. That is what tells an echo-planar ghost from
the object, since no two of its samples overlap.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Complex, Float

from jaxfcg.core import loops
from jaxfcg.core.pytree import Pytree
from jaxfcg.core.runtime import times
from jaxfcg.solvers import conjugate, quasi_newton
from jaxfcg.solvers.scaling import inner, squares

_RIDGE = 1e-3  # λ, where A*WA is near the identity
_FLOOR = 0.01  # the least variance, relative to the greatest
_ITERATIONS = 16  # of conjugate gradients for each θ, from the last one's images
_FIRST = 0.1  # the first step's change to the data, relative to them

Linear = Callable[[Array], Array]


class Fit(NamedTuple):
    """The numbers, flattened; the loss; and for each item, its image over `deviations`."""

    numbers: Float[Array, " n"]
    loss: Float[Array, ""]
    whitened: Complex[Array, "items ..."]
    deviations: Float[Array, "..."]

    def reweighted(self) -> Self:
        """With the variances that the data's images suggest."""
        images = times(self.whitened, self.deviations)
        size = jnp.sqrt(squares(images[:-1]).sum(axis=0))
        deviations = jnp.sqrt(size / (size.max() + jnp.finfo(size.dtype).tiny) + _FLOOR)
        return self._replace(whitened=times(images, 1 / deviations), deviations=deviations)


class Projection(Pytree):
    """Data that share their numbers, and have an image for each item.

    Attributes:
        operator: A pytree that takes the numbers, and returns the map from an image to its data.
        guess: The numbers to start from: a pytree of real or complex arrays.
        y: The items, and then a draw of noise. Each part has a weighted norm of one.
    """

    operator: Callable[[Any], Linear]
    guess: Any
    y: Complex[Array, "items ... M"]
    weights: Float[Array, " M"]

    @classmethod
    def of(cls, operator: Callable[[Any], Linear], guess: Any, y: Any, weights: Any) -> Self:
        """For data with a first axis of items. NumPy's arrays are prepared by NumPy."""
        xp: Any = np if isinstance(y, np.ndarray) else jnp
        turns = np.random.default_rng(0).random((1, *y.shape[1:]))
        noise = np.exp(2j * np.pi * turns).astype(y.dtype)

        def unit(part: Any) -> Any:
            energy = xp.sum((part.real**2 + part.imag**2).reshape(-1, len(weights)) @ weights)
            return part / xp.where(energy > 0, xp.sqrt(energy), 1).astype(y.dtype)

        return cls(operator, guess, xp.concatenate([unit(y), unit(noise)]), weights)

    def begin(self, deviations: Any) -> Fit:
        """The guess, for images whose pixels are expected to have these sizes."""
        leaves = jax.tree.leaves(self.guess)
        count = sum(leaf.size * (1 + np.iscomplexobj(leaf)) for leaf in leaves)
        real = self.weights.dtype
        images: Any = np.zeros((len(self.y), *deviations.shape), self.y.dtype)
        return Fit(np.zeros(count, real), np.zeros((), real), images, deviations)  # type: ignore[arg-type]

    def numbers(self, changes: Array) -> Any:
        """The guess, with these changes to its real and imaginary parts."""
        leaves = jax.tree.leaves(self.guess)
        parts = [(x.real, x.imag) if jnp.iscomplexobj(x) else (x,) for x in leaves]
        flat, restore = ravel_pytree(parts)
        changed = restore(flat + changes)
        joined = [lax.complex(*x) if len(x) == 2 else x[0] for x in changed]
        return jax.tree.unflatten(jax.tree.structure(self.guess), joined)

    def descend(self, start: Fit, scales: Array, calls: Array | int) -> Fit:
        """Evaluate the loss so many times. `scales` make all the numbers act alike."""

        def objective(x: Array, whitened: Array) -> quasi_newton.Point:
            whitened = self._projected(x * scales, whitened, start.deviations)
            loss, gradient = jax.value_and_grad(self._loss)(x * scales, whitened, start.deviations)
            return quasi_newton.Point(x, loss, gradient * scales, whitened)

        first = jnp.asarray(_FIRST, scales.dtype)
        x = start.numbers / scales
        end = quasi_newton.minimise(objective, x, start.whitened, first, jnp.asarray(calls))
        return Fit(end.x * scales, end.value, end.kept, start.deviations)

    def scales(self, fit: Fit) -> Float[Array, " n"]:
        """The change in each number that would change the data by their own size, roughly."""
        _, pull = jax.vjp(
            lambda x: self._forward(x, fit.deviations)(fit.whitened[:-1]), fit.numbers
        )
        turns = np.random.default_rng(1).random((8, *self.y[:-1].shape))
        probes = times(np.exp(2j * np.pi * turns).astype(self.y.dtype), jnp.sqrt(2 * self.weights))
        effects = jnp.mean(lax.map(pull, probes)[0] ** 2, axis=0)
        return lax.rsqrt(effects + 1e-6 * effects.max() + jnp.finfo(effects.dtype).tiny)

    def _forward(self, changes: Array, deviations: Array) -> Linear:
        one = self.operator(self.numbers(changes))
        return lambda whitened: jax.vmap(one)(times(whitened, deviations))

    def _projected(self, changes: Array, whitened: Array, deviations: Array) -> Array:
        forward = self._forward(changes, deviations)
        transpose = jax.linear_transpose(forward, *loops.alike((whitened,), self, constants=True))

        def gradient(x: Array, y: Array | float) -> Array:
            return transpose(times(forward(x) - y, self.weights).conj())[0].conj() + _RIDGE * x

        slope = gradient(whitened, self.y)
        return whitened - conjugate.iterate(lambda x: gradient(x, 0.0), slope, _ITERATIONS)

    def _loss(self, changes: Array, whitened: Array, deviations: Array) -> Array:
        """At the minimum over the images, they may be held fixed in the derivative."""
        misfit = self._forward(changes, deviations)(whitened) - self.y
        data, noise = (
            inner(misfit[part], times(misfit[part], self.weights))
            + _RIDGE * inner(whitened[part], whitened[part])
            for part in (slice(-1), slice(-1, None))
        )
        return jnp.log(data + jnp.finfo(data.dtype).tiny) - jnp.log(noise)
