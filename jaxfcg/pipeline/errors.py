"""The error bars of a reconstruction from files, and their file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg import planning
from jaxfcg.io import writing
from jaxfcg.io.records import Samples
from jaxfcg.io.targets import PathLike, atomic
from jaxfcg.methods import Regularised
from jaxfcg.models import Coils
from jaxfcg.models.operator import as_models
from jaxfcg.nufft.transform import middle
from jaxfcg.pipeline import coils
from jaxfcg.planning import Plan
from jaxfcg.uncertainties import Uncertainty, uncertainty
from jaxfcg.uncertainties.estimate import of_items


def check(path: PathLike, samples: Samples, method: object) -> None:
    """Raise now whatever would stop error bars from being made or written."""
    restored = samples.sky and (samples.sky.beam or isinstance(method, Regularised))
    if isinstance(method, str) or restored:
        raise ValueError(
            "a dirty or restored image is of the object blurred by a beam, and has no error bars; "
            "leave out --uncertainty, or choose --method frame and no --beam"
        )
    writing.check_output(path, samples.space.ndim, samples.files)


def of_frame(plan: Plan, frame: Samples, data: np.ndarray, rss: bool) -> Uncertainty:
    """For data as the plan takes them. With `rss` the axis of coils, if there is one, is gone."""
    joins = rss and "coil" in frame.axes
    bars = _of_rss(plan, frame, data) if joins else uncertainty(plan, data)
    return bars.mapped(lambda field: middle(field, frame.space.shape))


def _of_rss(plan: Plan, frame: Samples, data: np.ndarray) -> Uncertainty:
    """The coils' errors are not independent. Solved together, they give the same magnitude."""
    covariance: Any = coils.usable_covariance(frame)
    model = Coils(covariance=covariance)
    joint = planning.replanned(
        plan, method=Regularised(), window=None, model=(model, *as_models(plan.model))
    )
    axis = len(plan.frames)

    def estimator(item: np.ndarray) -> np.ndarray:
        return np.hypot.reduce(np.abs(planning.reconstruct(plan, np.moveaxis(item, axis, 0))))

    data = np.moveaxis(data, frame.axes.index("coil"), axis - len(joint.data_shape))
    return of_items(joint, data, estimator)


def write(path: PathLike, bars: Uncertainty, samples: Samples, report: Callable) -> None:
    """A PNG gets the image beside its error, and any other file `std`."""
    if Path(path).suffix.lower() == ".png":
        from jaxfcg.uncertainties.figure import uncertainty_figure

        def turn(image: np.ndarray) -> np.ndarray:
            upright = image if samples.distance is None else image.T[::-1]
            return image.T[::-1, ::-1] if samples.sky else upright

        with atomic(path, samples.files) as draft:
            uncertainty_figure(bars, samples.space, turn).savefig(draft)
    else:
        writing.write(path, bars.std, samples, "linear")
    size = np.abs(bars.values)
    inside = size >= 0.1 * size.max()
    whole, noise = (np.median(part[inside]) / (size.max() or 1) for part in (bars.std, bars.noise))
    report(f"wrote {path}: the median error is {whole:.2%} of the peak, and {noise:.2%} from noise")
