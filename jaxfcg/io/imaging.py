"""From files to an image in one call, which the command line makes too."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxfcg import planning
from jaxfcg.core import checks
from jaxfcg.io import beams, coils, corrections, planned, reading, saved, summary
from jaxfcg.io.interpret import series
from jaxfcg.io.records import Samples
from jaxfcg.io.targets import PathLike
from jaxfcg.methods import Regularised
from jaxfcg.planning import Plan, Result
from jaxfcg.spaces import Grid

_SPILL = 0.02  # a residual beyond the noise, relative to the data, that shows something outside


def reconstruct(
    *sources: PathLike | Samples,
    method: Any = None,
    window: Any = None,
    support: str | None = None,
    dtype: Any = None,
    combine: str = "none",
    maps: Any = None,
    keep_coils: int | None = None,
    plan: Plan | PathLike | None = None,
    report: Callable[[str], object] = lambda line: None,
    **options: Any,
) -> np.ndarray:
    """The image that `jaxfcg reconstruct` makes of these files, of shape (*batch, *pixels).

    It plans each frame that has frequencies of its own, applies the file's sign and weights,
    solves on the encoded field of view and crops, and returns a real image as real numbers.

    Args:
        sources: Files, or what `read` returned. `write` takes the latter to place the pixels.
        method: As for `jaxfcg.plan`; or "dirty" for the weighted sum of the samples' waves, and
            "beam" for that of a point. Left out, it is "dirty" for a radar's phase history, and
            `Regularised()` with a `beam`. On visibilities, that chooses the sky's own prior.
            `Regularised` solves frames together, as `models.Dynamic` does, if its prior holds
            `Temporal` or they come from `spokes_per_frame`, for which it is the default too.
        window: As for `jaxfcg.plan`.
        support: "disc" if the image vanishes outside the inscribed disc.
        dtype: Left out, float32 for images, and float64 in 1D if JAX allows it.
        combine: "rss" joins the coils by their root sum of squares. "sense" solves them together
            as `models.Coils` does, whitened by the file's noise scans if it has any.
        maps: For "sense", the coils' maps or their file. Left out, they are estimated.
        keep_coils: For "sense", how many combinations of the coils to solve with.
        plan: A plan or its file, in place of `method`, `window`, `support` and `dtype`.
        report: Takes each line that the command would print, as `print` does.
        options: Those of `read`.
    """
    from tqdm import tqdm

    checks.choice("combine", combine, ("none", "rss", "sense"))
    settings: dict[str, Any] = {
        "method": method,
        "window": window,
        "support": support,
        "dtype": dtype,
    }
    opened, sense = None, wants_coils(combine, maps, keep_coils)
    if plan is not None:
        settled = settings | {"maps": maps, "keep-coils": keep_coils}
        planned.check_unsettled([name for name, value in settled.items() if value is not None])
        opened = saved.Opened(plan, False, {}) if isinstance(plan, Plan) else saved.read(plan)
        if sense and not coils.coils_in(opened.plan.model):
            raise ValueError("the saved plan has no model of coils; make it with --combine sense")
        sense = coils.coils_in(opened.plan.model) is not None
        if sense and combine == "rss":
            raise ValueError("the saved plan joins the coils itself; leave out --combine rss")
    implied = {"calibration": sense or None, "beam": beams.own(method)}
    samples = _read(sources, options, implied, opened, report)
    if isinstance(method, str) and samples.sky and not samples.sky.beam:
        checks.warn('a dirty image is per beam; for `write` to say so, read with beam="auto"')
    if (sense or combine == "rss") and "coil" not in samples.axes and "batch" in samples.axes:
        raise ValueError("--combine cannot tell which axis runs over coils; give --coil-axis")
    if method is None and not opened:
        method = Regularised() if corrections.is_binned(samples) else beams.default_method(samples)
    if isinstance(method, str):
        if sense or window or support or samples.field is not None:
            raise ValueError(
                "a dirty image takes no --window, --support, --field or --combine sense"
            )
        return _combined(beams.dirty(samples, method, dtype), samples, combine)
    if not sense and (own := beams.for_sky(samples, opened.plan.method if opened else method)):
        settings["dtype"] = opened.plan.dtype if opened else dtype
        method, samples, opened = own, beams.guarded(samples), None
    settings["method"] = method
    if sense:
        samples = coils.coils_last(samples)
        settings["model"] = None if opened else coils.model_for(samples, maps, keep_coils)

    together = opened.plan.problem.frames if opened else corrections.wants_series(samples, method)
    posed = corrections.as_series(samples) if together else samples
    frames, results = posed.frames(), []
    slow = sense or isinstance(opened.plan.method if opened else method, Regularised)
    for frame in tqdm(
        frames, unit="frame", leave=False, disable=None if frames[1:] or slow else True
    ):
        made, result = _solve(frame, opened.plan if opened else None, settings, report)
        sides = zip(made.space.shape, samples.space.shape, strict=True)
        middle: Any = (..., *(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in sides))
        numbers = result.residual, result.steps, result.noise, result.ridge
        whole = np.asarray(result.values)
        if samples.sky and (samples.sky.beam or isinstance(made.method, Regularised)):
            report(beams.flux(samples, whole[middle]))
            whole = beams.restored(frame, made, whole)
        results.append((whole[middle], *numbers))
    values, *reported = map(np.stack, zip(*results, strict=True))
    if not np.isfinite(values).all():
        raise ValueError(f"the result overflowed; rescale the data, or {checks.ENABLE_X64}")
    summary.summarise(made, samples, *reported, report=report)

    values = values.reshape((*posed.data.shape[: posed.separate], *values.shape[1:]))
    if together:
        values = np.moveaxis(values, -1 - samples.space.ndim, series.axis(samples) or 0)
    return _combined(values, samples, combine)


def _read(
    sources: tuple[PathLike | Samples, ...],
    options: dict[str, Any],
    implied: dict[str, Any],
    opened: saved.Opened | None,
    report: Callable[[str], object],
) -> Samples:
    """The samples as given, or from files. `implied` are options that the user's override."""
    paths = [source for source in sources if not isinstance(source, Samples)]
    if len(paths) == len(sources):
        given = reading.gather(implied | options)
        samples = (
            planned.read_for(opened, paths, given) if opened else reading.read_samples(paths, given)
        )
        for note in samples.notes:
            report(note)
        return samples
    read = sources[0]
    if not isinstance(read, Samples) or sources[1:] or options:
        raise TypeError("what read returned goes alone; give the files and their options to read")
    if opened and not _covers(opened.plan.space, read):
        raise ValueError(
            f"the plan is on {opened.plan.space} and the samples on {read.space}; give the files "
            "themselves with the plan"
        )
    return read


def _combined(values: np.ndarray, samples: Samples, combine: str) -> np.ndarray:
    values = values.real if samples.real else values
    if combine == "rss":
        values = np.abs(values)
        if "coil" in samples.axes:
            values = np.hypot.reduce(values, samples.axes.index("coil"))
    return values


def _solve(
    frame: Samples, plan: Plan | None, settings: dict[str, Any], report: Callable[[str], object]
) -> tuple[Plan, Result]:
    """Where a scan encodes more along every axis, coils are first solved without that margin.

    The margin is usually empty, and costs them time and accuracy.
    """

    def solved(plan: Plan) -> tuple[Plan, Result]:
        if frame.sky and isinstance(plan.method, Regularised):
            return plan, beams.solve(plan, frame)
        plan = coils.whitened(plan, frame.covariance)
        data = frame.data
        if frame.series:  # the frames go before the coils
            data = np.moveaxis(data, -len(plan.sample_shape), -len(plan.data_shape))
        return plan, planning.solve(plan, data)

    model, wide = coils.coils_in(settings.get("model")), frame.domain
    if model and model.pending and wide and np.greater(wide.shape, frame.space.shape)[:2].all():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the result explains little")
            narrow, result = solved(plan_for(dataclasses.replace(frame, domain=None), **settings))
        axes = tuple(range(result.residual.ndim, frame.data.ndim))
        size = np.sqrt(np.mean(np.abs(frame.data) ** 2, axes, dtype=float))
        if np.all(result.residual * size <= np.hypot(1.1 * result.noise, _SPILL * size)):
            report("nothing lies outside the field of view, so only that was solved for")
            return narrow, result
    return solved(plan or plan_for(frame, **settings))


def wants_coils(combine: str | None, maps: Any, keep_coils: int | None) -> bool:
    """Whether these options ask for the coils to be solved together."""
    implied = maps is not None or keep_coils is not None
    if implied and combine == "rss":
        raise ValueError("--maps and --keep-coils are for --combine sense; leave out rss, or them")
    return implied or combine == "sense"


def plan_for(
    samples: Samples,
    method: Any = None,
    window: Any = None,
    support: str | None = None,
    dtype: Any = None,
    model: Any = None,
) -> Plan:
    """Plan for samples that have one set of frequencies, on their domain if they have one."""
    if isinstance(method, str):
        raise ValueError(f"--method {method} makes no plan; it is for `jaxfcg reconstruct`")
    if corrections.wants_series(samples, method):
        samples = corrections.as_series(samples)
    if samples.separate:
        raise ValueError(
            f"each {samples.axes[0]} has frequencies of its own, and this needs one set; save "
            "one of them to a file of its own"
        )
    space = samples.space if samples.domain is None or support == "disc" else samples.domain
    given = coils.coils_in(model)
    if given and given.maps is not None and given.maps.shape[1:] == samples.space.shape:
        space = samples.space
    if support is not None:
        if not isinstance(space, Grid):
            raise ValueError("--support is for a grid of pixels; give --shape, or leave it out")
        space = space.replace(support=support)
    if dtype is None:
        fine = space.ndim == 1 or (getattr(method, "tolerance", None) or 1) < 1e-5
        dtype = jax.dtypes.canonicalize_dtype(np.float64 if fine else np.float32)
    freqs = samples.freqs.astype(np.result_type(samples.freqs, dtype), copy=False)
    return planning.plan(
        freqs,
        space,
        method,
        window,
        sign=samples.sign,
        sample_weights=samples.weights,
        dtype=dtype,
        model=corrections.models_for(samples, space, model),
    )


def _covers(space: Any, samples: Samples) -> bool:
    """Whether `space` has the points of the samples' space or of their domain."""
    own = [other for other in (samples.space, samples.domain) if other is not None]
    return any((space.shape, space.fov) == (other.shape, other.fov) for other in own)
