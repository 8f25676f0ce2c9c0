"""`jaxfcg reconstruct`."""

import re
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

from jaxfcg import io
from jaxfcg.cli.options import Inputs, Out, Physics, Recipe, flag, say
from jaxfcg.core import checks
from jaxfcg.io import Samples, planned, reading, saved, writing
from jaxfcg.io.formats.fits import Components
from jaxfcg.io.formats.png import has_bright_spot
from jaxfcg.io.interpret import responses
from jaxfcg.methods import Regularised
from jaxfcg.pipeline import beams


def command(
    inputs: Inputs,
    out: Out,
    recipe: Recipe,
    physics: Physics,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use what `jaxfcg plan` saved.")
    ] = None,
    stretch: Annotated[
        Literal["linear", "clipped", "asinh", "db"] | None,
        flag(
            "linear|clipped|asinh|db",
            "A PNG's grey scale. Default: db for a phase history, asinh for a dirty or "
            "regularised sky, clipped beside a bright spot, else linear.",
        ),
    ] = None,
    model: Annotated[
        Path | None, flag("FILE", "The sky: also write the model, in Jy/pixel.", "--model")
    ] = None,
    residual: Annotated[
        Path | None, flag("FILE", "The sky: also write the residual, in Jy/beam.", "--residual")
    ] = None,
) -> None:
    """Reconstruct a function or an image from files.

    The suffix of --out picks its format: .npy, .mat, .cfl, .png, .gif, .nii, .nii.gz, .fits
    or .csv.
    """
    start = time.perf_counter()
    if physics.uncertainty and physics.uncertainty.resolve() == out.resolve():
        raise ValueError("--uncertainty and --out name one file; give two")
    if plan is None:
        physics.settle(inputs)
    parts = {name: path for name, path in (("model", model), ("residual", residual)) if path}
    if parts and plan is None:
        inputs.beam = inputs.beam or responses.OWN
    joint = physics.sense or physics.basis is not None
    settings: dict[str, Any] = recipe.settings() | recipe.tuned() | {"method": recipe.method}
    if own := beams.own(
        recipe.make_method(None, joint or bool(inputs.beam or inputs.spokes_per_frame))
    ):
        if inputs.beam not in (None, "auto"):
            checks.warn("a dirty image has a beam of its own, so --beam only labels it")
        inputs.beam = inputs.beam or own
    files = reading.every_part(reading.locate_all(inputs.files + physics.files()))
    writing.check_output(out, None, files if plan is None else (*files, plan))
    samples, settings = (inputs.read(), settings) if plan is None else _open(plan, inputs, recipe)
    found = writing.check_output(out, samples.space.ndim, samples.files)
    png = out.suffix.lower() == ".png"
    method = settings["plan"].method if plan else recipe.make_method(samples, joint)
    if stretch is None and png and samples.sky and isinstance(method, Regularised):
        stretch = "asinh"
    scale = writing.stretch_for(out, samples, stretch)
    beside = None
    if samples.sky and method == "dirty":
        beside = out.with_name(re.sub(r"(\.nii)?\.\w+$", r"-beam\g<0>", out.name))
        writing.check_output(beside, samples.space.ndim, samples.files)
    _check_parts(parts, out, samples, method, plan)

    if inputs.delays is not None:  # reading has corrected them, if they were to be
        settings["delays"] = "off"
    made: dict[str, np.ndarray] = {}
    values = io.reconstruct(samples, report=print, beside=made, **physics.settings(), **settings)
    if samples.sky and samples.sky.beam:
        print(f"peak: {values.real.max():.4g} Jy/beam")
    io.write(out, values, samples, stretch)
    for name, path in parts.items():
        assert samples.sky is not None
        sky = Components(**vars(samples.sky)) if name == "model" else samples.sky
        io.write(path, made[name].real if samples.real else made[name], replace(samples, sky=sky))
        print(f"wrote {path}: the {name}")
    if beside:
        beam = io.reconstruct(samples, method="beam", dtype=settings["dtype"])
        io.write(beside, beam, samples, stretch)
        print(f"wrote {beside}: the dirty beam")
    if png and samples.space.ndim > 1 and not stretch and scale == "linear" and _dark(values):
        print("hint: the picture is nearly black; --stretch asinh or --stretch db shows more")
    graph = samples.space.ndim == 1 and png
    kind = "magnitudes" if found.real and np.iscomplexobj(values) and not graph else values.dtype
    print(f"wrote {out}: {kind} of shape {values.shape}, in {time.perf_counter() - start:.1f} s")


def _check_parts(
    parts: dict[str, Path], out: Path, samples: Samples, method: Any, plan: Path | None
) -> None:
    """Raise now whatever would stop the sky's model and residual from being written."""
    for name, path in parts.items():
        if not (samples.sky and samples.sky.beam) or isinstance(method, str):
            raise ValueError(
                f"--{name} is for a restored image of the sky; give visibilities and a --beam, "
                "with any method but dirty"
            )
        writing.check_output(path, 2, (*samples.files, plan) if plan else samples.files)
    if len({path.resolve() for path in (out, *parts.values())}) <= len(parts):
        raise ValueError("--out, --model and --residual need a file each; give different names")


def _dark(values: np.ndarray) -> bool:
    """Whether hardly any pixel reaches a tenth of the brightest."""
    sizes = np.abs(values)
    return bool(0 < np.mean(sizes > 0.1 * sizes.max()) < 0.05) and not has_bright_spot(values)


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
