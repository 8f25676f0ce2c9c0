"""What a reconstruction from files says of itself: what it chose, how well it fits, and hints."""

from collections.abc import Callable

import numpy as np

from jaxfcg.assessment import undersampled
from jaxfcg.io import coils
from jaxfcg.io.interpret import series
from jaxfcg.io.records import Samples
from jaxfcg.methods import Regularised
from jaxfcg.planning import Plan


def summarise(
    plan: Plan, samples: Samples, *numbers: np.ndarray, report: Callable[[str], object]
) -> None:
    """Report on all frames. `numbers` are their residuals, steps, noises and ridges."""
    residuals, steps, noises, ridges = numbers
    count = samples.data.shape[samples.axes.index("coil")] if "coil" in samples.axes else 1
    if model := coils.coils_in(plan.model):
        parts = [f"{count}, with maps {'from the scan' if model.pending else 'as given'}"]
        parts += ["whitened"] * (model.covariance is not None)
        parts += [f"compressed to {model.keep}"] * ((model.keep or count) < count)
        report(f"coils: {', '.join(parts)}")
    taken = f", after {_span(steps, 'd')} steps" if steps.any() else ""
    if isinstance(plan.method, Regularised):
        taken += f"; noise {_span(noises, '.3g')}"
        taken += f", strength as a ridge {_span(ridges, '.2g')}" * bool(ridges.any())
    report(f"{type(plan.method).__name__}: relative residual {_span(residuals, '.2g')}{taken}")
    if model is None and count > 1 and plan.space.ndim > 1 and undersampled(plan):
        report(
            "hint: the scan is undersampled, and each coil was reconstructed alone; "
            "--combine sense solves them together, with far less aliasing"
        )
    if plan.problem.frames:
        report(f"series: {plan.problem.frames[0]} frames, solved together")
    elif series.axis(samples) in range(samples.separate) and model and undersampled(plan):
        report("hint: each frame was reconstructed alone; --prior temporal solves them together")


def _span(values: np.ndarray, style: str) -> str:
    low, high = (format(value, style) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
