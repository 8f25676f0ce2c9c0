"""What a reconstruction from files says of itself: what it chose, how well it fits, and hints."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxfcg import planning
from jaxfcg.assessment import undersampled
from jaxfcg.core import checks
from jaxfcg.io.interpret import series
from jaxfcg.io.records import Samples
from jaxfcg.methods import Regularised
from jaxfcg.models import Coils, Motion, OffResonance, Subspace
from jaxfcg.models.operator import as_models, find
from jaxfcg.pipeline import corrections
from jaxfcg.planning import Plan, Result

Report = Callable[[str], object]

_SUSPECT = 0.1  # the relative residual above which delays are looked for, to hint at them
_WORSE = 1.5  # times the residual without a field, which shows the field to be wrong
_CLOSE = 0.01  # a relative residual that needs no such comparison


def numbers(result: Result) -> Result:
    """The result, without its images."""
    return result.replace(values=None, coefficients=None)


def summarise(
    plan: Plan,
    samples: Samples,
    results: list[Result],
    report: Report,
    given: bool,
    hint_delays: bool,
) -> None:
    """Report on all frames. `given` says whether the user gave the maps."""

    def span(name: str, style: str) -> str:
        return _span(np.stack([getattr(result, name) for result in results]), style)

    count = series.length(samples, "coil")
    coils: Any = find(results[-1].model, Coils)
    if coils:
        source = "from the reference lines" if samples.reference else "from the scan"
        parts = [f"{count}, with maps {'as given' if given else source}"]
        parts += ["whitened"] * (coils.covariance is not None)
        parts += [f"compressed to {coils.keep}"] * ((coils.keep or count) < count)
        report(f"coils: {', '.join(parts)}")
        if coils.margin:
            report(f"the object overfills the field of view: margins of {coils.margin} pixels")
    if find(plan.model, Motion):
        report(_poses(np.concatenate([find(r.model, Motion).poses for r in results]), plan))  # type: ignore[union-attr]
    taken = f", after {span('steps', 'd')} steps" if span("steps", "d") != "0" else ""
    if isinstance(plan.method, Regularised):
        taken += f"; noise {span('noise', '.3g')}"
        taken += f", strength as a ridge {span('ridge', '.2g')}" * (span("ridge", "g") != "0")
    report(f"{type(plan.method).__name__}: relative residual {span('residual', '.2g')}{taken}")
    if getattr(plan.method, "steps", None) is None and not all(
        np.all(r.converged) for r in results
    ):
        report("the iteration reached its cap before it settled; --steps gives it more")

    if coils is None and count > 1 and plan.space.ndim > 1 and undersampled(plan):
        report(
            "hint: the scan is undersampled, and each coil was reconstructed alone; "
            "--combine sense solves them together, with far less aliasing"
        )
    if plan.frames:
        rank = f", at rank {s.basis.shape[1]}" if (s := find(plan.model, Subspace)) else ""
        report(f"series: {plan.frames[0]} frames, solved together{rank}")
    elif series.axis(samples) in range(samples.separate) and coils and undersampled(plan):
        report("hint: each frame was reconstructed alone; --prior temporal solves them together")
    poor = np.median([np.median(result.residual) for result in results]) > _SUSPECT
    if hint_delays and poor and count > 1 and (found := corrections.clear_delays(samples)):
        report(
            f"hint: the readouts agree better with gradient delays of "
            f"{corrections.describe(found, samples)}; --delays auto corrects them"
        )


def check_field(plan: Plan, data: np.ndarray, result: Result) -> None:
    """Warn if the data are explained better with no field at all."""
    field = find(plan.model, OffResonance)
    if field is None or (missed := np.mean(result.residual)) < _CLOSE:
        return
    others = tuple(each for each in as_models(plan.model) if each is not field)
    with checks.ignoring(checks.SamplingWarning):
        plain = np.mean(planning.solve(planning.replanned(plan, model=others), data).residual)
    if missed > _WORSE * plain:
        checks.warn(
            f"the field's correction fits the data worse than none (relative residual {missed:.2g} "
            f"against {plain:.2g}); the field must be in Hz (divide rad/s by 2π), so check its "
            "unit, its sign and its orientation"
        )


def _poses(poses: np.ndarray, plan: Plan) -> str:
    ndim = plan.space.ndim
    if not poses.any():
        return f"motion: none that clearly improves the fit, in {plan.sample_shape[0]} shots"
    turns = _span(np.degrees(poses[:, :-ndim]), ".2f")
    shifts = _span(poses[:, -ndim:] * plan.space.shape, ".2f")
    return f"motion: turns of {turns} degrees and shifts of {shifts} pixels"


def _span(values: np.ndarray, style: str) -> str:
    low, high = (format(value, style) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
