"""Cross-validation: how well a plan predicts samples that it was not given."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Complex

from jaxfcg import inputs, operators, planning
from jaxfcg.core import checks, loops
from jaxfcg.planning import Plan
from jaxfcg.solvers.scaling import relative_norm
from jaxfcg.tuning.examples import replanned, training_count
from jaxfcg.weights import density_weights

_FOLDS = 8
_SPARE = 0.7  # a sample that stands for less of a Nyquist cell than this can be spared
_LEAST = 4 * _FOLDS


def checked_data(plan: Plan, data: ArrayLike) -> Complex[Array, "count *samples"]:
    """A user's data with one batch axis, and zero where flagged."""
    array = inputs.batch_of("data", data, plan.sample_shape, plan.dtype, "the samples in freqs")
    live = np.asarray(plan.problem.unflagged).reshape(plan.sample_shape)
    items = np.where(live, array, 0).reshape(-1, *plan.sample_shape)
    checks.finite("data", items, "remove those samples, or flag them with sample_weights=0")
    if not items.any():
        raise ValueError("data is empty or all zero, so there is nothing to tune on")
    return jnp.asarray(items, np.result_type(plan.dtype, np.complex64))


def spare(plan: Plan, folds: int) -> tuple[Bool[np.ndarray, "folds M"], float]:
    """The samples that their neighbours can stand in for, in folds, and their share of the band."""
    weights, u = np.asarray(density_weights(plan.problem)), np.asarray(plan.problem.freqs)
    half = np.array(plan.space.modes(plan.space.shape)) / 2
    live = np.asarray(plan.problem.unflagged) & np.all(np.abs(u) <= half, axis=1)
    close = np.flatnonzero(live & (weights < _SPARE))
    # In 1D they go at equal steps, so that no gap is wide.
    rng = np.random.default_rng(0)
    close = close[np.argsort(u[close, 0])] if u.shape[1] == 1 else rng.permutation(close)
    held = np.zeros((folds, len(u)), bool)
    held[np.arange(len(close)) % folds, close] = True
    return held, weights[close].sum() / weights[live].sum()


def deal(plan: Plan) -> tuple[Bool[np.ndarray, "F M"], Bool[np.ndarray, "G M"]]:
    """Folds to train on, and folds to report on, which are not neighbours."""
    held, share = spare(plan, _FOLDS)
    if held.sum() < _LEAST or share < 0.5:
        raise ValueError(
            f"held-out samples cannot be predicted here: {held.sum()} samples, which cover "
            f"{share:.0%} of the sampled band, are closer than {_SPARE} of the Nyquist spacing, "
            f"and it takes {_LEAST} that cover half of it; tune on example signals instead"
        )
    held = held[3 * np.arange(_FOLDS) % _FOLDS]
    return held[: training_count(_FOLDS)], held[training_count(_FOLDS) :]


def prediction_error(plan: Plan, data: Array, folds: np.ndarray) -> Callable[[Plan], Array]:
    """The loss: each fold's samples against what the others predict, weighted by their area."""
    inverse_variances, flat = plan.problem.inverse_variances, data.reshape(len(data), -1)
    root = jnp.sqrt(density_weights(plan.problem))[None, :]

    def loss(candidate: Plan) -> Array:
        @jax.checkpoint
        def add_fold(misfit: Array, held: Array) -> tuple[Array, None]:
            rest = replanned(candidate, sample_weights=jnp.where(held, 0, inverse_variances))
            predicted = operators.forward(rest, planning.reconstruct(rest, data))
            return jnp.where(held[None, :], predicted.reshape(flat.shape) - flat, misfit), None

        misfit, _ = loops.scan(add_fold, jnp.zeros_like(flat), folds)
        return relative_norm(root * misfit, root * flat) / np.mean(folds.sum(axis=0)) ** 0.5

    return loss
