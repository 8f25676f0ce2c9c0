"""`jaxfcg reconstruct`."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer
from tqdm import tqdm

import jaxfcg as fcg
from jaxfcg import io
from jaxfcg.cli.options import Inputs, Out, Recipe, say
from jaxfcg.io import Samples, planned, reading, saved, writing

Planner = Callable[[Samples], fcg.Plan]


def command(
    inputs: Inputs,
    out: Out,
    recipe: Recipe,
    combine: Annotated[
        Literal["none", "rss"], typer.Option(help="Join coils by their root sum of squares.")
    ] = "none",
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use what `jaxfcg plan` saved.")
    ] = None,
) -> None:
    """Reconstruct a function or an image from files.

    The suffix of --out picks its format: .npy, .mat, .cfl, .png, .nii, .nii.gz, .fits or .csv.
    """
    start = time.perf_counter()
    recipe.make_method(), recipe.make_window()
    files = reading.every_part(reading.locate_all(inputs.files))
    writing.check_output(out, None, files if plan is None else (*files, plan))
    samples, make_plan = (
        (inputs.read(), recipe.plan) if plan is None else _open(plan, inputs, recipe)
    )
    found = writing.check_output(out, samples.space.ndim, samples.files)
    if combine == "rss" and "coil" not in samples.axes and "batch" in samples.axes:
        raise ValueError("--combine cannot tell which axis runs over coils; give --coil-axis")

    values = _solve(samples, make_plan)
    if combine == "rss":
        values = _root_sum_of_squares(values, samples.axes)
    io.write(out, values, samples)
    graph = samples.space.ndim == 1 and out.suffix.lower() == ".png"
    kind = "magnitudes" if found.real and np.iscomplexobj(values) and not graph else values.dtype
    print(f"wrote {out}: {kind} of shape {values.shape}, in {time.perf_counter() - start:.1f} s")


def _open(path: Path, inputs: Inputs, recipe: Recipe) -> tuple[Samples, Planner]:
    """Load a plan, and read the files for it."""
    settled = [name for name in planned.SETTLED if getattr(inputs, name) is not None]
    if clashing := [*settled, *recipe.given()]:
        raise ValueError(
            f"--{clashing[0]} is settled by the saved plan; leave it out, or give it to "
            "`jaxfcg plan`"
        )
    opened = saved.read(path)
    print(f"plan: {type(opened.plan.method).__name__} on {opened.plan.space}")
    if opened.rebuilt:
        print("another release saved it, so it was planned anew; `jaxfcg plan` makes a quick one")
    samples = planned.read_for(opened, inputs.files, inputs.options)
    say(samples.notes)
    return samples, lambda frame: opened.plan


def _solve(samples: Samples, make_plan: Planner) -> np.ndarray:
    """Reconstruct every frame, and report on the fit."""
    frames, results = samples.frames(), []
    for frame in tqdm(frames, unit="frame", leave=False, disable=None if frames[1:] else True):
        plan = make_plan(frame)
        result = fcg.solve(plan, frame.data)
        results.append([np.asarray(x) for x in (result.values, result.residual, result.steps)])
    values, residuals, steps = map(np.stack, zip(*results, strict=True))
    if not np.isfinite(values).all():
        raise ValueError("the result overflowed; use --precision double, or rescale the data")
    taken = f", after {_span(steps, 'd')} steps" if steps.any() else ""
    print(f"{type(plan.method).__name__}: relative residual {_span(residuals, '.2g')}{taken}")
    values = values.reshape(*samples.data.shape[: samples.separate], *values.shape[1:])
    return values.real if samples.real else values


def _span(values: np.ndarray, style: str) -> str:
    low, high = (format(value, style) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _root_sum_of_squares(values: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
    magnitudes = np.abs(values)
    return np.hypot.reduce(magnitudes, axes.index("coil")) if "coil" in axes else magnitudes
