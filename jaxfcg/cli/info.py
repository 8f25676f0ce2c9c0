"""`jaxfcg info`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from jaxfcg import plots
from jaxfcg.cli.options import Inputs, say
from jaxfcg.io import reading, saved
from jaxfcg.io.guards import plain
from jaxfcg.io.interpret import resolving
from jaxfcg.io.interpret.parts import role
from jaxfcg.io.records import Measurement, Named

_MOST_LISTED = 60


def command(
    inputs: Inputs,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Plot the samples: .png, .pdf or .svg."),
    ] = None,
) -> None:
    """Describe files and plot their samples."""
    options, notes = inputs.options, list[str]()
    files = reading.locate_all(inputs.files)
    if out is not None:
        plots.check(out, reading.every_part(files))
    if files[0].suffix.lower() == ".plan" and len(files) == 1:
        _plot(_saved_plan(files[0]), files, out)
        return
    contents = [reading.load(path, options, notes) for path in files]
    for path, content in zip(files, contents, strict=True):
        print(plain(f"{path} ({path.stat().st_size:,} bytes)"))
        arrays = reading.arrays_in(content)
        say(f"  {plain(_describe(array))}" for array in arrays[:_MOST_LISTED])
        if len(arrays) > _MOST_LISTED:
            print(f"  and {len(arrays) - _MOST_LISTED} more")

    found, fault = None, None
    try:
        found = reading.measure(contents, options, notes, need_data=False)
        resolving.resolve(found, options, notes)
    except ValueError as error:
        if found is None and out is not None:
            raise
        fault = error
    say(map(plain, notes))
    if fault is not None:
        print(f"not ready to reconstruct: {plain(fault)}")
    if found is not None:
        _plot(found, files, out)


def _saved_plan(path: Path) -> Measurement:
    """Describe a plan, and return its frequencies with data of zeros."""
    plan = saved.load(path)
    print(plain(f"{path} ({path.stat().st_size:,} bytes), a plan for samples {plan.sample_shape}"))
    say(f"  {plain(part, 200)}" for part in (plan.space, plan.method, plan.window))
    print(f"  sign {plan.sign:+d}, in {plan.dtype}")
    freqs = np.asarray(plan.freqs).reshape(*plan.sample_shape, -1)
    weights = None if plan.sample_weights is None else np.asarray(plan.sample_weights)
    return Measurement(freqs, np.zeros(plan.sample_shape), weights)


def _plot(found: Measurement, files: list[Path], out: Path | None) -> None:
    if out is None:
        print("add -o samples.png to plot the samples")
        return
    from jaxfcg.plots.samples import samples_figure

    title = ", ".join(path.name for path in files)
    plots.save(samples_figure(found.freqs, found.data, found.weights, found.separate, title), out)
    print(f"wrote {out}")


def _describe(array: Named) -> str:
    values = array.values
    sizes = np.abs(values) if values.dtype.kind == "c" else values
    finite = sizes[np.isfinite(sizes)]
    parts = [f"{array}: {values.dtype.name}"]
    if finite.size:
        what = "magnitudes" if values.dtype.kind == "c" else "values"
        parts.append(f"{what} {float(finite.min()):.4g} to {float(finite.max()):.4g} {array.unit}")
    if finite.size < values.size:
        parts.append(f"{values.size - finite.size:,} not finite")
    if role(array)[0] == "density":
        parts.append("density weights, which jaxfcg computes for itself")
    return ", ".join(part.strip() for part in parts)
