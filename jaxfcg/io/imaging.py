"""From files to an image in one call, which the command line makes too."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxfcg import planning
from jaxfcg.core import checks
from jaxfcg.io import planned, reading, saved
from jaxfcg.io.records import Samples
from jaxfcg.io.targets import PathLike
from jaxfcg.planning import Plan
from jaxfcg.spaces import Grid


def reconstruct(
    *sources: PathLike | Samples,
    method: Any = None,
    window: Any = None,
    support: str | None = None,
    dtype: Any = None,
    combine: str = "none",
    plan: Plan | PathLike | None = None,
    report: Callable[[str], object] = lambda line: None,
    **options: Any,
) -> np.ndarray:
    """The image that `jaxfcg reconstruct` makes of these files, of shape (*batch, *pixels).

    It plans each frame that has frequencies of its own, applies the file's sign and weights,
    solves on the encoded field of view and crops, and returns a real image as real numbers.

    Args:
        sources: Files, or what `read` returned. `write` takes the latter to place the pixels.
        method: As for `jaxfcg.plan`.
        window: As for `jaxfcg.plan`.
        support: "disc" if the image vanishes outside the inscribed disc.
        dtype: Left out, float32 for images, and float64 in 1D if JAX allows it.
        combine: "rss" joins the coils by their root sum of squares.
        plan: A plan or its file, in place of `method`, `window`, `support` and `dtype`.
        report: Takes each line that the command would print, as `print` does.
        options: Those of `read`.
    """
    from tqdm import tqdm

    checks.choice("combine", combine, ("none", "rss"))
    settings = {"method": method, "window": window, "support": support, "dtype": dtype}
    opened = None
    if plan is not None:
        planned.check_unsettled([name for name, value in settings.items() if value is not None])
        opened = saved.Opened(plan, False, {}) if isinstance(plan, Plan) else saved.read(plan)
    paths = [source for source in sources if not isinstance(source, Samples)]
    if sources and isinstance(sources[0], Samples) and len(sources) == 1 and not options:
        samples = sources[0]
        if opened and not _covers(opened.plan.space, samples):
            raise ValueError(
                f"the plan is on {opened.plan.space} and the samples on {samples.space}; give the "
                "files themselves with the plan"
            )
    elif len(paths) < len(sources):
        raise TypeError("what read returned goes alone; give the files and their options to read")
    else:
        given = reading.gather(options)
        samples = (
            planned.read_for(opened, paths, given) if opened else reading.read_samples(paths, given)
        )
        for note in samples.notes:
            report(note)
    if combine == "rss" and "coil" not in samples.axes and "batch" in samples.axes:
        raise ValueError("--combine cannot tell which axis runs over coils; give --coil-axis")

    frames, results = samples.frames(), []
    for frame in tqdm(frames, unit="frame", leave=False, disable=None if frames[1:] else True):
        made = opened.plan if opened else plan_for(frame, **settings)
        result = planning.solve(made, frame.data)
        sides = zip(made.space.shape, samples.space.shape, strict=True)
        middle: Any = (..., *(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in sides))
        results.append((np.asarray(result.values)[middle], result.residual, result.steps))
    values, residuals, steps = map(np.stack, zip(*results, strict=True))
    if not np.isfinite(values).all():
        raise ValueError(f"the result overflowed; rescale the data, or {checks.ENABLE_X64}")
    taken = f", after {_span(steps, 'd')} steps" if steps.any() else ""
    report(f"{type(made.method).__name__}: relative residual {_span(residuals, '.2g')}{taken}")

    values = values.reshape(*samples.data.shape[: samples.separate], *values.shape[1:])
    values = values.real if samples.real else values
    if combine == "rss":
        values = np.abs(values)
        if "coil" in samples.axes:
            values = np.hypot.reduce(values, samples.axes.index("coil"))
    return values


def plan_for(
    samples: Samples,
    method: Any = None,
    window: Any = None,
    support: str | None = None,
    dtype: Any = None,
) -> Plan:
    """Plan for samples that have one set of frequencies, on their domain if they have one."""
    if samples.separate:
        raise ValueError(
            f"each {samples.axes[0]} has frequencies of its own, and this needs one set; save "
            "one of them to a file of its own"
        )
    space = samples.space if samples.domain is None or support == "disc" else samples.domain
    if support is not None:
        if not isinstance(space, Grid):
            raise ValueError("--support is for a grid of pixels; give --shape, or leave it out")
        space = space.replace(support=support)
    if dtype is None:
        fine = space.ndim == 1 or (getattr(method, "tolerance", None) or 1) < 1e-5
        dtype = jax.dtypes.canonicalize_dtype(np.float64 if fine else np.float32)
    freqs = samples.freqs.astype(np.result_type(samples.freqs, dtype), copy=False)
    return planning.plan(
        freqs, space, method, window, sign=samples.sign, sample_weights=samples.weights, dtype=dtype
    )


def _covers(space: Any, samples: Samples) -> bool:
    """Whether `space` has the points of the samples' space or of their domain."""
    own = [other for other in (samples.space, samples.domain) if other is not None]
    return any((space.shape, space.fov) == (other.shape, other.fov) for other in own)


def _span(values: np.ndarray, style: str) -> str:
    low, high = (format(value, style) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
