"""`jaxfcg tune`."""

import dataclasses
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
from jaxfcg.pipeline import choices
from jaxfcg.tuning.examples import replanned
from jaxfcg.tuning.shapes import KINDS


@dataclasses.dataclass
class OptionalInputs(Inputs):
    """The files to read, of which --law needs none."""

    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE...]", help="Frequencies, and for --from-data the data."),
    ] = None  # type: ignore[assignment]


def command(
    what: Annotated[
        Literal["window", "band", "epsilon"],
        typer.Argument(metavar="window|band|epsilon", help="What to tune."),
    ],
    inputs: OptionalInputs,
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
    law: Annotated[
        bool, typer.Option("--law", help="Fit epsilon = scale n^-rate. Needs no file.")
    ] = False,
    n: Annotated[str | None, flag("LIST", "--law: the sizes. Default: 32,64,128.", "--n")] = None,
) -> None:
    """Tune the window, the band with it, or the jump function's epsilon, for a set of frequencies.

    It trains on random example signals, so the files need hold no data unless --from-data is given.
    --out draws the loss as .png, .pdf or .svg, or saves a plan with the tuned window as .plan.
    """
    if what == "epsilon" and kind is not None:
        raise ValueError("--kind names a window; leave it out to tune epsilon")
    if from_data and what == "band":
        raise ValueError("the band is tuned on example signals; leave out --from-data")
    if law and (what != "epsilon" or inputs.files or from_data):
        raise ValueError("--law draws its own jittered samples; use `jaxfcg tune epsilon --law`")
    if not law and (n is not None or not inputs.files):
        raise ValueError("give a FILE of frequencies; only `tune epsilon --law` has --n instead")
    if from_data and snr is not None:
        raise ValueError(
            "--snr is for example signals, and data carry their own noise; leave it out"
        )
    if what == "band" and recipe.method is None:
        recipe.method = "banded"
    recipe.make_method(), recipe.make_window()
    pictures, plans = _outputs(out or [], what, inputs)
    options: dict[str, Any] = {"progress": sys.stderr.isatty()}
    if iterations is not None:
        options["steps"] = iterations
    if law:
        _law(n, recipe, pictures or [Path("epsilon-law.png")], snr=snr, **options)
        return
    samples = inputs.read(need_data=from_data)
    plan = recipe.plan(samples)
    if kind is not None:
        options["kind"] = kind.lower().replace("_", "-")
    if from_data:
        tuner: Any = tuning.window_from_data if what == "window" else tuning.epsilon_from_data
        tuned = tuner(plan, samples.data, **options)
    else:
        tuner = getattr(tuning, what)
        tuned = tuner(plan, snr=snr, **options)

    print(tuned)
    print(_advice(tuned.value, bool(plans)))
    if not tuned.after < tuned.before:
        print(f"that is no gain: keep the {what} as it was")
    for path in plans:
        record = planned.record(samples, inputs.options)
        changes = tuned.value if what == "band" else {"window": tuned.value}
        saved.write(path, replanned(plan, **changes), record, samples.files)
        print(f"wrote {path}, for `jaxfcg reconstruct --plan`")
    for path in pictures:
        from jaxfcg.plots.tuning import tuning_figure

        plots.save(tuning_figure(tuned, plan), path, samples.files)
        print(f"wrote {path}")


def _law(sizes: str | None, recipe: Recipe, pictures: list[Path], **options: Any) -> None:
    from jaxfcg.plots.tuning import law_figure

    for option in {"window", "support", "precision"} & set(recipe.given()):
        raise ValueError(f"--{option} does not apply to --law; leave it out")
    if sizes is not None:
        options["n"] = choices.several("n", sizes, int)
    law = tuning.epsilon_law(method=recipe.make_method(), **options)
    print(law)
    for path in pictures:
        plots.save(law_figure(law), path)
        print(f"wrote {path}")


def _outputs(paths: list[Path], what: str, inputs: Inputs) -> tuple[list[Path], list[Path]]:
    """The pictures and the plans to write, checked before any time is spent."""
    files = reading.every_part(reading.locate_all(inputs.files)) if inputs.files else []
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
        case {"method": method}:
            keep = "" if saving else "; add -o FILE.plan to keep it"
            return f"the band is fitted for {method.snr:.0f} dB{keep}"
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
