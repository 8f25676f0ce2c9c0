"""`jaxfcg spectrum`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from jaxfcg import io, plots, spectra
from jaxfcg.cli.options import flag, say
from jaxfcg.io import reading, series
from jaxfcg.io.guards import plain
from jaxfcg.io.targets import check_target

_SUFFIXES = (".csv", ".npz", ".png", ".pdf", ".svg")
_LEAST = 1e-12  # false-alarm probability; no noise is Gaussian so far out
_WORTH_NAMING = 0.1


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Times and values: text, Excel, NumPy or MATLAB.")
    ],
    out: Annotated[
        list[Path] | None,
        flag("FILE", "A table (.csv, .npz) or a plot (.png, .pdf, .svg); or both.", "--out", "-o"),
    ] = None,
    time: Annotated[
        str | None, flag("NAME", "The column of times or dates; or several: date,hour.", "--time")
    ] = None,
    data: Annotated[str | None, flag("NAME", "The column of values.")] = None,
    errors: Annotated[str | None, flag("NAME", "Their standard deviations, or none.")] = None,
    by: Annotated[
        str | None, flag("COLUMN", "Instruments or bands, each with its own offset; or none.")
    ] = None,
    time_format: Annotated[
        str | None, flag("FORMAT", "As for strptime, such as '%d/%m/%Y %H:%M'; a unit; or number.")
    ] = None,
    highest: Annotated[
        float | None, flag("F", "The highest frequency. Default: from the times' spacing.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    decimal_comma: Annotated[
        bool | None, typer.Option("--decimal-comma/--decimal-point", help="How to read 1,152.")
    ] = None,
) -> None:
    """Find the periods and the spectrum of a time series with irregular times."""
    file = reading.locate(file)
    notes: list[str] = []
    for path in out or ():
        if path.suffix.lower() not in _SUFFIXES:
            raise ValueError(f"cannot write {path}: its suffix must be {', '.join(_SUFFIXES)}")
        check_target(path, [file])
    chosen = {"time": time, "data": data, "errors": errors, "by": by}
    read = series.read(file, chosen, day_first, notes, time_format, decimal_comma)
    say(map(plain, notes))
    found = spectra.spectrum(
        read.times, read.values, read.errors, highest=highest, groups=read.groups
    )
    per = "Hz" if read.unit == "s" else f"cycles per {read.unit or 'unit of time'}"
    print(
        f"{len(found.frequencies):,} frequencies up to {found.frequencies[-1]:.4g} {per} "
        "(--highest overrides)"
    )
    say(_findings(found, read.unit, per))
    for path in out or ():
        _write(path, read, found, per)
        print(f"wrote {path}")
    if not out:
        print("add -o spectrum.png to plot it, or -o spectrum.csv for the numbers")


def _findings(found: spectra.Spectrum, unit: str, per: str) -> Iterator[str]:
    """Each period, with its aliases and its tones."""
    for index, period in enumerate(found.periods):
        chance = found.false_alarms[index]
        yield (
            f"period {series.spell(period, unit, found.period_errors[index])}, false-alarm "
            f"probability {f'{chance:.1g}' if chance > _LEAST else f'under {_LEAST:g}'}"
        )
        if len(aliases := found.aliases[index]):
            listed = ", ".join(series.spell(alias, unit) for alias in aliases)
            yield f"  in doubt, since aliases fit nearly as well: {listed}"
        own = found.tone_signals == index
        fundamental, *harmonics = np.flatnonzero(own)[np.abs(found.tone_frequencies[own]).argsort()]
        frequency = found.tone_frequencies[fundamental]
        yield (
            f"  tone: amplitude {abs(found.tone_amplitudes[fundamental]):.4g} at {frequency:.7g} "
            f"{per}, period {series.spell(1 / abs(frequency), unit)}"
        )
        if harmonics:
            orders = np.abs(found.tone_frequencies[harmonics]) * period
            pairs = zip(orders, np.abs(found.tone_amplitudes[harmonics]), strict=True)
            yield "  harmonics: " + ", ".join(f"{size:.3g} at {n:.0f}f" for n, size in pairs)
    if not len(found.periods):
        yield "no tone stands out from the noise"
    if found.runner_up and (found.runner_up[1] < _WORTH_NAMING or not len(found.periods)):
        period, chance = found.runner_up
        yield (
            f"the best peak that is left, at {series.spell(period, unit)}, may be noise: its "
            f"false-alarm probability is {chance:.1g}"
        )


def _write(path: Path, read: series.Series, found: spectra.Spectrum, per: str) -> None:
    if path.suffix.lower() in _SUFFIXES[2:]:
        from jaxfcg.plots.spectrum import spectrum_figure

        plots.save(spectrum_figure(read, found, per), path)
        return
    with io.atomic(path) as draft, open(draft, "wb") as file:
        if path.suffix.lower() == ".npz":
            pairs = [(index, alias) for index, each in enumerate(found.aliases) for alias in each]
            arrays: dict[str, Any] = vars(found) | {"aliases": np.reshape(pairs, (-1, 2))}
            np.savez(file, **arrays)
        else:
            rows = np.c_[found.frequencies, np.abs(found.amplitudes), np.angle(found.amplitudes)]
            np.savetxt(file, rows, "%.10g", ",", header="frequency,amplitude,phase", comments="")
