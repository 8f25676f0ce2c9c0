"""`jaxfcg tune`."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

import jaxfcg as fcg
from jaxfcg import plots, tuning
from jaxfcg.cli.options import Inputs, Recipe, flag
from jaxfcg.io import planned, reading, saved
from jaxfcg.io.targets import check_target
from jaxfcg.tuning.examples import replanned
from jaxfcg.tuning.shapes import KINDS


def command(
    what: Annotated[
        Literal["window", "epsilon"], typer.Argument(metavar="window|epsilon", help="What to tune.")
    ],
    inputs: Inputs,
    recipe: Recipe,
    out: Annotated[
        list[Path] | None, flag("FILE", "A file to write; may be repeated.", "--out", "-o")
    ] = None,
    kind: Annotated[
        str | None, flag("NAME", f"The window to tune: one of {', '.join(KINDS)}.")
    ] = None,
    snr: Annotated[
        float | None, flag("DB", "The noise to add to the examples, in dB below them.")
    ] = None,
    from_data: Annotated[
        bool, typer.Option("--from-data", help="Tune on the files' data, not on examples.")
    ] = False,
    iterations: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The most steps of the optimiser.")
    ] = None,
) -> None:
    """Tune the window, or the jump function's epsilon, for a set of frequencies.

    It trains on random example signals, so the files need hold no data unless --from-data is given.
    --out draws the loss as .png, .pdf or .svg, or saves a plan with the tuned window as .plan.
    """
    if what == "epsilon" and kind is not None:
        raise ValueError("--kind names a window; leave it out to tune epsilon")
    if from_data and snr is not None:
        raise ValueError(
            "--snr is for example signals, and data carry their own noise; leave it out"
        )
    recipe.make_method(), recipe.make_window()
    pictures, plans = _outputs(out or [], what, inputs)
    samples = inputs.read(need_data=from_data)
    plan = recipe.plan(samples)

    options: dict[str, Any] = {"progress": sys.stderr.isatty()}
    if iterations is not None:
        options["steps"] = iterations
    if kind is not None:
        options["kind"] = kind.lower().replace("_", "-")
    if from_data:
        tuner: Any = tuning.window_from_data if what == "window" else tuning.epsilon_from_data
        tuned = tuner(plan, samples.data, **options)
    else:
        tuner = tuning.window if what == "window" else tuning.epsilon
        tuned = tuner(plan, snr=snr, **options)

    print(tuned)
    print(_advice(tuned.value, bool(plans)))
    if not tuned.after < tuned.before:
        print(f"that is no gain: keep the {what} as it was")
    for path in plans:
        record = planned.record(samples, inputs.options)
        saved.write(path, replanned(plan, window=tuned.value), record, samples.files)
        print(f"wrote {path}, for `jaxfcg reconstruct --plan`")
    for path in pictures:
        from jaxfcg.plots.tuning import tuning_figure

        plots.save(tuning_figure(tuned, plan), path, samples.files)
        print(f"wrote {path}")


def _outputs(paths: list[Path], what: str, inputs: Inputs) -> tuple[list[Path], list[Path]]:
    """The pictures and the plans to write, checked before any time is spent."""
    files = reading.every_part(reading.locate_all(inputs.files))
    plans = [path for path in paths if path.suffix.lower() == ".plan"]
    if plans and what == "epsilon":
        raise ValueError("a plan holds no epsilon; give the printed value to `jaxfcg edges`")
    for path in plans:
        check_target(path, files)
        saved.check_replaceable(path)
    pictures = [path for path in paths if path not in plans]
    for path in pictures:
        try:
            plots.check(path, files)
        except ValueError as error:
            raise ValueError(str(error).replace(".svg", ".svg, or .plan for a plan")) from None
    return pictures, plans


def _advice(value: Any, saving: bool) -> str:
    """The tuned value, in the form in which it is used."""
    match value:
        case fcg.windows.Exponential():
            return f"use --window exponential:{value.a:.5g}"
        case fcg.windows.Gaussian():
            return f"use --window gaussian:{value.sigma:.5g}"
        case fcg.windows.KaiserBessel():
            return f"use --window kaiser-bessel:{value.beta:.5g}"
        case fcg.windows.FreeForm():
            terms = ", ".join(f"{c:.5g}" for c in np.asarray(value.coefficients))
            how = "" if saving else "\nto use it on the command line, add -o tuned.plan"
            return f"windows.FreeForm([{terms}]){how}"
    return f"use --epsilon {value:.4g}"
