"""Images in which a point reads its own strength: dirty ones, and those restored with a beam."""

from typing import Any

import jax
import numpy as np

from jaxfcg import planning, radio
from jaxfcg.core import checks
from jaxfcg.io.interpret import responses
from jaxfcg.io.records import Samples
from jaxfcg.methods import Gridding
from jaxfcg.pipeline import backprojection
from jaxfcg.pipeline.recipe import DIRECT
from jaxfcg.pipeline.summary import Report
from jaxfcg.radio import products
from jaxfcg.radio.restoring import with_beam
from jaxfcg.spaces import Grid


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
    dtype = jax.dtypes.canonicalize_dtype(dtype or np.float32)
    aperture = samples.aperture
    if method == "dirty" and aperture and samples.data.shape == aperture.pulse.shape:
        return backprojection.image(samples, dtype)
    responses.check_flat(samples)
    freqs = samples.freqs.reshape(-1, space.ndim)
    weights = np.ones(len(freqs)) if samples.weights is None else samples.weights.ravel()
    data = samples.data.reshape(*samples.data.shape[: len(samples.axes)], -1)
    if method == "beam":
        data, space = np.ones_like(data), space.replace(centre=0)
    kept = weights > 0
    gridding = Gridding(weights[kept] / weights.sum())
    # A phase history's units are certain, and fine pixels are meant.
    with checks.ignoring(*[checks.SliverWarning] * bool(samples.distance)):
        plan = planning.plan(freqs[kept], space, gridding, sign=samples.sign, dtype=dtype)
    return np.asarray(planning.reconstruct(plan, data[..., kept]))


def planned_with(plan: planning.Plan, samples: Samples) -> planning.Plan:
    """A saved plan, made again only if the samples were read with another beam than its own."""
    beam = samples.sky and samples.sky.beam
    if not beam or beam == getattr(plan.method, "beam", None):
        return plan
    return planning.replanned(plan, method=with_beam(plan.method, beam))


def solve(
    plan: planning.Plan, data: np.ndarray, report: Report, beside: dict[str, np.ndarray]
) -> tuple[planning.Result, np.ndarray]:
    """The result, and the image to show of it. The model and the residual go into `beside`."""
    if not getattr(plan.method, "beam", None):
        result = products.solve(plan, data)
        model = np.asarray(result.values)
        flux = _listed(model.real.mean(axis=(-2, -1)) * plan.space.volume)
        report(
            f"flux in the field: {flux}; this is the bare model, and --beam auto gives the "
            "restored image"
        )
        return result, model
    found = radio.images(plan, data)
    report(f"flux in the field: {_listed(found.flux)} Jy")
    left = np.sqrt(np.mean(np.abs(found.residual) ** 2, axis=(-2, -1)))
    report(f"rms: {_listed(found.rms)} Jy/beam off the sources; {_listed(left)} in the residual")
    beside.update(model=found.model, residual=found.residual)
    return found.result, found.restored


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{each:.4g}" for each in np.ravel(values))
