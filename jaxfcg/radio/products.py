"""Everything that one fit of the sky gives: the images, and the figures that are quoted."""

import math
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxfcg import operators, planning
from jaxfcg.core import checks
from jaxfcg.nufft.transform import middle
from jaxfcg.planning import Plan, Result
from jaxfcg.radio.restoring import Restoring, convolved, with_beam

_DETECTED = 7  # times the dirty image's noise
_NORMAL = 1.4826  # standard deviations in a median absolute deviation


class Images(NamedTuple):
    """What `images` returns. The images have the data's batch axes first.

    Attributes:
        restored: As from `reconstruct`, in flux per beam.
        model: In flux per pixel.
        residual: The dirty image of what the model leaves of the data.
        dirty: That of the data, in which a point reads its own flux.
        result: What `solve` says of the model's fit.
    """

    restored: np.ndarray
    model: np.ndarray
    residual: np.ndarray
    dirty: np.ndarray
    result: Result

    @property
    def flux(self) -> np.ndarray:
        """The model's, within the field."""
        return self.model.real.sum(axis=(-2, -1))

    @property
    def rms(self) -> np.ndarray:
        """The restored image's off the sources, from the median depth of its negative pixels.

        The residual's own is lower, since a deep fit takes some of the noise into the model.
        """
        depths = np.ma.masked_less_equal(-self.restored.real, 0)
        return _NORMAL * np.ma.filled(np.ma.median(depths, axis=(-2, -1)), 0)


def images(plan: Plan, data: ArrayLike) -> Images:
    """The restored image with its model and residual, from one fit, for a plan with a beam.

    It runs outside `jit`, `vmap` and `grad`; `reconstruct` gives the restored image inside them.
    """
    wide = planning.check_plan(plan).wider or plan
    solver = wide.solver
    if not isinstance(solver, Restoring):
        raise ValueError('images needs a plan with a beam; plan with radio.Sky(beam="auto")')
    if checks.is_traced(plan, data):
        raise TypeError("images works on the host; inside jit, vmap and grad, use reconstruct")
    data = _unflagged(plan, data)
    bare = wide.replace(method=with_beam(wide.method, None), solver=solver.fit)
    result = solve(bare, data)
    values = np.asarray(result.values)
    model = values * (wide.space.volume / math.prod(wide.space.shape))
    residual = _dirty(bare, data - np.asarray(operators.forward(bare, values)))
    parts = [model, residual, _dirty(bare, data)]
    if solver.real:
        parts = [part.real for part in parts]
    restored = np.asarray(convolved(parts[0], solver.beam, wide.space)) + parts[1]
    restored, model, residual, dirty = (middle(p, plan.space.shape) for p in (restored, *parts))
    return Images(restored, model, residual, dirty, result)


def solve(plan: Plan, data: ArrayLike) -> Result:
    """`planning.solve`. Visibilities may be mostly noise: no fault, if a source stands out."""
    data = _unflagged(plan, data)
    image = _dirty(plan.wider or plan, data).real
    shares = _shares(plan).ravel()
    # Both overstate the noise: one by the sources' sidelobes, and the other by their power.
    powers = np.abs(data.reshape(-1, len(shares))) ** 2 @ shares**2
    noise = min(_NORMAL * np.median(np.abs(image)), np.sqrt(powers.max()))
    detected = image.max() > _DETECTED * noise
    with checks.ignoring(*[checks.PoorFitWarning] * int(detected)):
        return planning.solve(plan, data)


def _unflagged(plan: Plan, data: ArrayLike) -> np.ndarray:
    array = np.asarray(planning.check_data(plan, data))
    weights = plan.sample_weights
    return array if weights is None else np.where(np.asarray(weights) > 0, array, 0)


def _shares(plan: Plan) -> np.ndarray:
    given = plan.sample_weights
    weights = np.ones(plan.sample_shape, plan.dtype) if given is None else np.asarray(given)
    return weights / weights.sum()


def _dirty(plan: Plan, data: np.ndarray) -> np.ndarray:
    pixel = plan.space.volume / math.prod(plan.space.shape)
    return np.asarray(operators.adjoint(plan, data * (_shares(plan) / pixel)))
