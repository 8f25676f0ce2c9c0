"""The numbers of `Estimated` models, by variable projection on the whole problem."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Complex, Float

from jaxfcg.calibration.projection import Fit, Linear, Projection
from jaxfcg.core import loops
from jaxfcg.core.runtime import times
from jaxfcg.models import Coils, Estimated, Model
from jaxfcg.models.estimated import is_number
from jaxfcg.models.operator import Modelled, find
from jaxfcg.solvers.scaling import inner, magnitude

_ROUNDS = 3
_CALLS = 12  # of the loss, in each


def fitted(
    operator: Modelled, y: Complex[Array, "... M"], weights: Float[Array, " M"]
) -> tuple[Model, ...]:
    """The operator's models, with each `Estimated` one fitted and bare."""
    if find(operator.models, Estimated) is None:
        return operator.models
    models = operator.models
    operator, y, weights = lax.stop_gradient((operator.for_many_steps(), y, weights))
    y = times(y, 1 / magnitude(y))[None]
    if (coils := find(operator.models, Coils)) is not None and coils.pending:
        # Without maps, each coil has an image of its own.
        one = Coils(jnp.ones((1, *operator.basis.series.space.shape), y.dtype))
        operator = operator.replace(models=tuple(one if m is coils else m for m in operator.models))
        y = jnp.swapaxes(y, 0, -2)

    weights = operator.preconditioner(weights)
    z = operator.adjoint(times(y[0], weights))
    samples = operator.forward(z)
    gain = inner(samples, times(samples, weights)) / inner(z, z)
    weights = weights / jnp.where(gain > 0, gain, 1)
    guess = [leaf for leaf in jax.tree.leaves(_open(operator.models)) if is_number(leaf)]
    projection = Projection.of(Partial(_forward, operator), guess, y, weights)

    def one_round(index: Array, fit: Fit) -> Fit:
        """The first only finds the images, from which the numbers get their scales."""
        calls = jnp.where(index == 0, 1, _CALLS)
        return projection.descend(fit, projection.scales(fit), calls).reweighted()

    start = projection.begin(jnp.ones(z.shape, weights.dtype))
    end = loops.fori_loop(0, _ROUNDS + 1, one_round, jax.tree.map(jnp.asarray, start))
    return _with_numbers(models, projection.numbers(end.numbers))


def _open(models: tuple[Model, ...]) -> list[Model]:
    return [each.model for each in models if isinstance(each, Estimated)]


def _with_numbers(models: tuple[Model, ...], numbers: list[Array]) -> tuple[Model, ...]:
    remaining = iter(numbers)
    found = iter(jax.tree.map(lambda x: next(remaining) if is_number(x) else x, _open(models)))
    return tuple(next(found) if isinstance(each, Estimated) else each for each in models)


def _forward(operator: Modelled, numbers: Any) -> Linear:
    return operator.replace(models=_with_numbers(operator.models, numbers)).forward
