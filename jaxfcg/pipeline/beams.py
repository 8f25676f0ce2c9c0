"""Images in which a point reads its own strength: dirty ones, and those restored with a beam."""

import math
from typing import Any

import jax
import numpy as np

from jaxfcg import operators, planning
from jaxfcg.core import checks
from jaxfcg.io.interpret import responses
from jaxfcg.io.records import Samples
from jaxfcg.methods import Gridding
from jaxfcg.nufft.transform import middle
from jaxfcg.pipeline.recipe import DIRECT
from jaxfcg.pipeline.summary import Report
from jaxfcg.spaces import Grid

_DETECTED = 7  # times the dirty image's noise


def own(method: Any) -> str | None:
    """The `beam` to read with, for a method that has one of its own."""
    return responses.OWN if isinstance(method, str) and method in DIRECT else None


def dirty(samples: Samples, method: str, dtype: Any) -> np.ndarray:
    """The weighted adjoint. For "beam", that of a point in the middle."""
    if samples.sky and not samples.sky.beam:
        checks.warn('a dirty image is per beam; for `write` to say so, read with beam="auto"')
    space = samples.space
    if not isinstance(space, Grid) or samples.separate:
        raise ValueError("a dirty image needs one set of frequencies, and a --fov or --shape")
    freqs = samples.freqs.reshape(-1, space.ndim)
    weights = np.ones(len(freqs)) if samples.weights is None else samples.weights.ravel()
    data = samples.data.reshape(*samples.data.shape[: len(samples.axes)], -1)
    if method == "beam":
        data, space = np.ones_like(data), space.replace(centre=0)
    kept = weights > 0
    gridding = Gridding(weights[kept] / weights.sum())
    dtype = jax.dtypes.canonicalize_dtype(dtype or np.float32)
    # A phase history's units are certain, and fine pixels are meant.
    with checks.ignoring(*[checks.SliverWarning] * bool(samples.distance)):
        plan = planning.plan(freqs[kept], space, gridding, sign=samples.sign, dtype=dtype)
    return np.asarray(planning.reconstruct(plan, data[..., kept]))


def solve(
    plan: planning.Plan, samples: Samples, report: Report
) -> tuple[planning.Result, np.ndarray]:
    """The result, and the image to show of it.

    A visibility is often mostly noise, which is no fault if a source stands out all the same.
    """
    plan = plan.wider or plan
    image = _dirty_on(plan, samples, samples.data).real
    detected = image.max() > _DETECTED * 1.48 * np.median(np.abs(image))
    with checks.ignoring(*[checks.PoorFitWarning] * int(detected)):
        result = planning.solve(plan, samples.data)
    model = np.asarray(result.values)
    report(flux(samples, middle(model, samples.space.shape)))
    return result, restored(samples, plan, model)


def flux(samples: Samples, model: np.ndarray) -> str:
    """A line that reports the model's flux."""
    total = model.real.mean(axis=(-2, -1)).ravel() * samples.space.volume
    line = f"flux in the field: {', '.join(f'{each:.4g}' for each in total)}"
    if samples.sky and samples.sky.beam:
        return f"{line} Jy"
    return f"{line}; this is the bare model, and --beam auto gives the restored image"


def restored(samples: Samples, plan: planning.Plan, model: np.ndarray) -> np.ndarray:
    """The model convolved with the beam, plus the dirty image of what it leaves of the data."""
    if not (samples.sky and samples.sky.beam):
        return model
    residual = _dirty_on(plan, samples, samples.data - np.asarray(operators.forward(plan, model)))
    pixel = np.divide(plan.space.fov, plan.space.shape)
    return (samples.sky.beam.convolve(model, pixel) + residual).astype(residual.dtype)


def _dirty_on(plan: planning.Plan, samples: Samples, data: np.ndarray) -> np.ndarray:
    weights = np.ones(plan.sample_shape) if samples.weights is None else samples.weights
    pixel = plan.space.volume / math.prod(plan.space.shape)
    return np.asarray(operators.adjoint(plan, data * (weights / weights.sum() / pixel)))
