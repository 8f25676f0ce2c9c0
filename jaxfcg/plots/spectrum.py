"""A time series, its spectrum, and the series folded at each of its strongest periods."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from jaxfcg.io import names
from jaxfcg.io.series import Series, spell
from jaxfcg.plots import literal
from jaxfcg.spectra import Spectrum
from jaxfcg.spectra.times import elapsed

_MOST_POINTS = 5000
_MOST_FOLDED = 3
_MOST_LISTED = 8  # groups
_WIDE = 30  # a band this many times the strongest tone's frequency gets a logarithmic axis


def spectrum_figure(series: Series, found: Spectrum, per: str) -> Figure:
    """`per` is the unit of the frequencies."""
    count = min(len(found.periods), _MOST_FOLDED)
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    rows: list[Any] = [["series"] * max(count, 1), ["spectrum"] * max(count, 1)]
    axes = figure.subplot_mosaic(rows + [[str(index) for index in range(count)]] * bool(count))
    _series(axes["series"], series, found)
    _spectrum(axes["spectrum"], found, per)
    for index in range(count):
        _folded(axes[str(index)], series, found, index)
    return figure


def _points(axes: Axes, series: Series, found: Spectrum, x: np.ndarray, y: np.ndarray) -> None:
    """In a colour for each group. Magnitudes grow downwards."""
    some = np.arange(len(x)) % (1 + len(x) // _MOST_POINTS) == 0
    for label in found.groups:
        own = some if series.groups is None else some & (series.groups == label)
        errors = None if series.errors is None else series.errors[own]
        style: dict[str, Any] = {"markersize": 3, "elinewidth": 0.4, "label": literal(label, 12)}
        axes.errorbar(x[own], y[own].real, errors, fmt=".", **style)
    axes.yaxis.set_inverted("mag" in names.words(series.label))


def _series(axes: Axes, series: Series, found: Spectrum) -> None:
    times = series.times
    times = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times
    values = series.values
    label = literal(series.label, 20)
    if series.groups is not None:
        values = values - np.equal.outer(series.groups, found.groups) @ found.offsets
        label += " − offset"
    _points(axes, series, found, times, values)
    unit = f" ({series.unit})" if series.unit and times.dtype.kind != "M" else ""
    axes.set(xlabel=f"time{unit}", ylabel=label)
    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    if 1 < len(found.groups) <= _MOST_LISTED:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderpad": 0}
        axes.legend(ncols=_MOST_LISTED, fontsize="small", frameon=False, **place)


def _spectrum(axes: Axes, found: Spectrum, per: str) -> None:
    tones = found.tone_frequencies
    axes.plot(found.frequencies, np.abs(found.amplitudes), linewidth=0.8)
    axes.plot(tones, np.abs(found.tone_amplitudes), ".", color="tab:red")
    if len(tones) and found.frequencies[0] > 0 and found.frequencies[-1] > _WIDE * tones[0]:
        axes.set_xscale("log")
    axes.set(xlabel=f"frequency ({per})", ylabel="amplitude", ylim=(0, None))
    axes.margins(x=0.01)


def _folded(axes: Axes, series: Series, found: Spectrum, index: int) -> None:
    """One signal and the residuals, against its phase."""
    period = found.periods[index]
    own = found.tone_signals == index

    def signal(t: np.ndarray) -> np.ndarray:
        waves = np.exp(2j * np.pi * np.outer(t, found.tone_frequencies[own]))
        return (waves @ found.tone_amplitudes[own]).real

    t, _ = elapsed(series.times)
    _points(axes, series, found, t / period % 1, signal(t) + found.residuals)
    phases = np.linspace(0, 1, 400)
    axes.plot(phases, signal(phases * period), color="black", linewidth=0.8, zorder=3)
    doubt = ", or an alias" if len(found.aliases[index]) else ""
    axes.set(xlabel=f"phase at {spell(period, series.unit)}{doubt}", xlim=(0, 1))
    axes.set_ylabel("" if index else "folded")
