"""Images in which a point reads its own strength: dirty ones, and those restored with a beam."""

import math
import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxfcg import operators, planning
from jaxfcg.core import checks
from jaxfcg.io.interpret import responses
from jaxfcg.io.records import Samples
from jaxfcg.methods import Gridding, Regularised
from jaxfcg.nufft.fft import fast_length
from jaxfcg.radio.islands import RegularisedSky
from jaxfcg.spaces import Grid

DIRECT = ("dirty", "beam")
"""The methods that solve nothing, and go by name."""

_GUARD = 1.5  # fields of view that a sky is fitted on
_DETECTED = 7  # times the dirty image's noise


def default_method(samples: Samples) -> Any:
    """None leaves the choice to `plan`."""
    if samples.sky and samples.sky.beam:
        return Regularised()
    return "dirty" if samples.distance else None


def own(method: Any) -> str | None:
    """The `beam` to read with, for a method that has one of its own."""
    return responses.OWN if isinstance(method, str) else None


def dirty(samples: Samples, method: str, dtype: Any) -> np.ndarray:
    """The weighted mean of the samples' waves. For "beam", of those of a point in the middle."""
    checks.choice("a method given by name", method, DIRECT)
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
    with warnings.catch_warnings():
        if samples.distance:  # its units are certain, and fine pixels are meant
            warnings.filterwarnings("ignore", ".*fill a sliver")
        plan = planning.plan(freqs[kept], space, gridding, sign=samples.sign, dtype=dtype)
    return np.asarray(planning.reconstruct(plan, data[..., kept]))


def for_sky(samples: Samples, method: Any) -> RegularisedSky | None:
    """What `Regularised` with no prior stands for, if these are visibilities."""
    unsaid = type(method) is Regularised and method.prior is None
    on_sky = samples.sky and samples.real and samples.space.ndim == 2
    return RegularisedSky(**vars(method)) if unsaid and on_sky else None


def guarded(samples: Samples) -> Samples:
    """Fit a sky on a wider field: sources just outside would leave their sidelobes in it."""
    space: Any = samples.space
    shape = tuple(fast_length(round(_GUARD * n)) for n in space.shape)
    wider = space.replace(shape=shape, fov=np.multiply(space.fov, shape) / space.shape)
    return replace(samples, domain=wider)


def solve(plan: planning.Plan, samples: Samples) -> planning.Result:
    """A visibility is often mostly noise, which is no fault if a source stands out all the same."""
    with warnings.catch_warnings():
        image = _dirty_on(plan, samples, samples.data).real
        if image.max() > _DETECTED * 1.48 * np.median(np.abs(image)):
            warnings.filterwarnings("ignore", "the result explains little")
        return planning.solve(plan, samples.data)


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
