"""`jaxfcg spectrum`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from jaxfcg import io, plots, spectra
from jaxfcg.cli.options import flag, say
from jaxfcg.io import reading, series
from jaxfcg.io.guards import plain
from jaxfcg.io.targets import check_target

_SUFFIXES = (".csv", ".npz", ".png", ".pdf", ".svg")


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Times and values: text, Excel, NumPy or MATLAB.")
    ],
    out: Annotated[
        list[Path] | None,
        flag("FILE", "A table (.csv, .npz) or a plot (.png, .pdf, .svg); or both.", "--out", "-o"),
    ] = None,
    time: Annotated[str | None, flag("NAME", "The column of times or dates.", "--time")] = None,
    data: Annotated[str | None, flag("NAME", "The column of values.")] = None,
    errors: Annotated[str | None, flag("NAME", "Their standard deviations, or none.")] = None,
    highest: Annotated[
        float | None, flag("F", "The highest frequency. Default: from the times' spacing.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
) -> None:
    """Find the spectrum and the tones of a time series with irregular times."""
    file, notes = reading.locate(file), list[str]()
    for path in out or ():
        if path.suffix.lower() not in _SUFFIXES:
            raise ValueError(f"cannot write {path}: its suffix must be {', '.join(_SUFFIXES)}")
        check_target(path, [file])
    read = series.read(file, {"time": time, "data": data, "errors": errors}, day_first, notes)
    say(map(plain, notes))
    found = spectra.spectrum(read.times, read.values, read.errors, highest=highest)
    per = "Hz" if read.unit == "s" else f"cycles per {read.unit or 'unit of time'}"
    print(
        f"{len(found.frequencies):,} frequencies up to {found.frequencies[-1]:.4g} {per} "
        "(--highest overrides)"
    )
    for frequency, amplitude in zip(found.tone_frequencies, found.tone_amplitudes, strict=True):
        period = _period(1 / abs(frequency), read.unit)
        print(f"tone: amplitude {abs(amplitude):.4g} at {frequency:.7g} {per}, period {period}")
    if not len(found.tone_frequencies):
        print("no tone stands out from the noise")
    for path in out or ():
        _write(path, read, found, per)
        print(f"wrote {path}")
    if not out:
        print("add -o spectrum.png to plot it, or -o spectrum.csv for the numbers")


def _period(length: float, unit: str) -> str:
    for name, seconds in (("days", 86_400), ("h", 3600)):
        if unit == "s" and length > 2 * seconds:
            return f"{length / seconds:.6g} {name}"
    return f"{length:.6g} {unit}".strip()


def _write(path: Path, read: series.Series, found: spectra.Spectrum, per: str) -> None:
    if path.suffix.lower() in _SUFFIXES[2:]:
        from jaxfcg.plots.spectrum import spectrum_figure

        plots.save(spectrum_figure(read, found, per), path)
        return
    with io.atomic(path) as draft, open(draft, "wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **vars(found))
        else:
            rows = np.c_[found.frequencies, np.abs(found.amplitudes), np.angle(found.amplitudes)]
            np.savetxt(file, rows, "%.10g", ",", header="frequency,amplitude,phase", comments="")
