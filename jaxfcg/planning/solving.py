"""From a plan and data to a result."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex

from jaxfcg import diagnosis
from jaxfcg.core import checks
from jaxfcg.methods import Regularised
from jaxfcg.models import Coils
from jaxfcg.models.operator import Modelled, find
from jaxfcg.planning.calibrating import on_the_host
from jaxfcg.planning.layout import check_data, check_finite, flattened
from jaxfcg.planning.plans import Plan, require_memory
from jaxfcg.planning.results import Result, compiled, completed
from jaxfcg.spaces import filling


def reconstruct(plan: Plan, data: ArrayLike) -> Complex[Array, "..."]:
    """The function or image on `plan.space.points`, from data (*batch, *plan.data_shape)."""
    return _from_data(plan, data, "values")[1]


def coefficients(plan: Plan, data: ArrayLike) -> Complex[Array, "..."]:
    """The c_l of the Fourier series which, divided by the window, is the result. Centred."""
    return _from_data(plan, data, "coefficients")[1]


def solve(plan: Plan, data: ArrayLike) -> Result:
    """Values and coefficients, with the residual, what was estimated, and how the iteration ended.

    Outside `jit`, `vmap` and `grad` it issues a `SamplingWarning` if the result explains little of
    the data, or if the samples leave much of it undetermined.
    """
    plan, result = _from_data(plan, data, None)
    result = result.replace(model=completed(plan, result.model))
    if not checks.is_traced(result) and result.residual.is_fully_addressable:
        items = flattened(plan, np.asarray(data)).reshape(-1, len(plan.problem.freqs))
        residuals = np.repeat(np.ravel(result.residual), len(items) // max(result.residual.size, 1))
        fills = isinstance(plan.solver.operator, Modelled) or isinstance(plan.method, Regularised)
        diagnosis.check(
            plan.problem, plan.solver, None if fills else plan.coverage, items, residuals
        )
        if plan.model is None:
            filling.check(plan.problem, plan.units, plan.solver.weights, items, result.values)
    return result


def _from_data(plan: Plan, data: ArrayLike, part: str | None) -> tuple[Plan, Any]:
    """The plan that was used, and this part of the result, or all of it."""
    checked = check_data(plan, data)
    if isinstance(operator := plan.solver.operator, Modelled):
        channels = checked.shape[-len(plan.data_shape) :][len(plan.frames) :]
        channels = channels[: len(plan.data_shape) - len(plan.sample_shape)]
        if (coils := find(plan.model, Coils)) and coils.keep:
            channels = (*channels[:-1], min(channels[-1], coils.keep))
        require_memory(plan.problem, operator.basis.shape, channels)
    plan, result = on_the_host(plan, checked)
    if result is not None:
        return plan, result if part is None else getattr(result, part)
    result = compiled(plan, checked, part)  # runs while the data are checked
    check_finite(plan, checked)
    return plan, result
