"""`jaxfcg reconstruct`."""

import time
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from jaxfcg import io
from jaxfcg.cli.options import Inputs, Out, Physics, Recipe, say
from jaxfcg.io import Samples, planned, reading, saved, writing


def command(
    inputs: Inputs,
    out: Out,
    recipe: Recipe,
    physics: Physics,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use what `jaxfcg plan` saved.")
    ] = None,
) -> None:
    """Reconstruct a function or an image from files.

    The suffix of --out picks its format: .npy, .mat, .cfl, .png, .nii, .nii.gz, .fits or .csv.
    """
    start = time.perf_counter()
    if plan is None:
        physics.settle(inputs, recipe)
    settings = recipe.settings()
    files = reading.every_part(reading.locate_all(inputs.files + physics.files()))
    writing.check_output(out, None, files if plan is None else (*files, plan))
    samples, settings = (inputs.read(), settings) if plan is None else _open(plan, inputs, recipe)
    found = writing.check_output(out, samples.space.ndim, samples.files)
    values = io.reconstruct(samples, report=print, **physics.settings(), **settings)
    io.write(out, values, samples)
    graph = samples.space.ndim == 1 and out.suffix.lower() == ".png"
    kind = "magnitudes" if found.real and np.iscomplexobj(values) and not graph else values.dtype
    print(f"wrote {out}: {kind} of shape {values.shape}, in {time.perf_counter() - start:.1f} s")


def _open(path: Path, inputs: Inputs, recipe: Recipe) -> tuple[Samples, dict[str, Any]]:
    """Load a plan, and read the files for it."""
    planned.check_unsettled(list(recipe.given()))
    opened = saved.read(path)
    print(f"plan: {type(opened.plan.method).__name__} on {opened.plan.space}")
    if opened.rebuilt:
        print("another release or engine saved it, so it was planned anew; `jaxfcg plan` renews it")
    samples = planned.read_for(opened, inputs.files, inputs.options)
    say(samples.notes)
    return samples, {"plan": opened.plan}
