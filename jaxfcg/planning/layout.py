"""From the data's layout to the operator's, and back."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxfcg import inputs
from jaxfcg.core import checks
from jaxfcg.planning.plans import Plan, check_plan


def check_data(plan: Plan, data: ArrayLike) -> Any:
    """Return data that end in `plan.data_shape`, in a form that `jit` takes without loss."""
    shape = check_plan(plan).sample_shape
    wanted = plan.data_shape
    what = "a frame's samples" if plan.frames else "the samples in freqs"
    shape = shape[len(plan.frames) :]
    array = inputs.batch_of("data", data, shape, plan.dtype, what)
    found = array.shape[-len(wanted) :]
    if wanted != shape and (
        len(found) < len(wanted)
        or any(n == 0 or m not in (None, n) for n, m in zip(found, wanted, strict=True))
    ):
        axes = ", ".join("coils" if n is None else str(n) for n in wanted)
        remedy = "put the coils' axis just before the samples'"
        if plan.frames:
            remedy = "put the frames first, then the coils, which need model=(Dynamic(), Coils())"
        raise ValueError(
            f"data has shape {array.shape}, but under this model must end in ({axes}); {remedy}, "
            "with a map for each coil if you give maps"
        )
    return array


def flattened(plan: Plan, data: Any) -> Any:
    """Data as operators take them: one axis of samples, which runs over the frames too."""
    if plan.frames:
        data = _moved(data, -len(plan.data_shape), -len(plan.sample_shape))
    return data.reshape(*data.shape[: data.ndim - len(plan.sample_shape)], len(plan.problem.freqs))


def unflattened(plan: Plan, y: Array) -> Array:
    """The inverse of `flattened`, for one item."""
    data = y.reshape(y.shape[:-1] + plan.sample_shape)
    return _moved(data, y.ndim - 1, 0) if plan.frames else data


def _moved(array: Any, source: int, place: int) -> Any:
    return (np if isinstance(array, np.ndarray) else jnp).moveaxis(array, source, place)


def check_finite(plan: Plan, data: Any) -> None:
    """Raise for NaN or infinity in a sample that is not flagged."""
    weights = plan.problem.sample_weights
    if checks.is_traced(weights) or checks.all_finite(data):
        return
    live: Any = True
    if weights is not None:
        channels = range(
            len(plan.frames), len(plan.data_shape) - len(plan.sample_shape) + len(plan.frames)
        )
        live = np.expand_dims(np.asarray(plan.sample_weights) > 0, tuple(channels))
    remedy = "remove those samples, or flag them with sample_weights=0"
    checks.finite("data", np.where(live, data, 0), remedy)


def samples_of(plan: Plan, data: Array) -> Array:
    """One item's data as the solver takes them: flattened, in the unit box, and zero at flags."""
    problem = plan.problem
    y = plan.units.unrotate(flattened(plan, data).astype(checks.complex_dtype(problem.freqs)))
    if problem.sample_weights is None:
        return y
    return jnp.where(jnp.broadcast_to(problem.unflagged, y.shape), y, 0)
