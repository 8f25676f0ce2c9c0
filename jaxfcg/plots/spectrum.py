"""A time series above its spectrum."""

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from jaxfcg.io.series import Series
from jaxfcg.plots import literal
from jaxfcg.spectra import Spectrum

_MOST_POINTS = 5000
_MOST_NAMED = 5
_WIDE = 30  # a band this many times the strongest tone's frequency gets a logarithmic axis


def spectrum_figure(series: Series, found: Spectrum, per: str) -> Figure:
    """`per` is the unit of the frequencies."""
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=[1, 2])
    some = slice(None, None, 1 + len(series.times) // _MOST_POINTS)
    times, errors = series.times[some], None if series.errors is None else series.errors[some]
    times = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times
    top.errorbar(times, series.values[some].real, errors, fmt=".", markersize=3, elinewidth=0.4)
    unit = f" ({series.unit})" if series.unit and times.dtype.kind != "M" else ""
    top.set(xlabel=f"time{unit}", ylabel=literal(series.label, 30))
    if times.dtype.kind == "M":
        top.xaxis.set_major_formatter(ConciseDateFormatter(top.xaxis.get_major_locator()))

    bottom.plot(found.frequencies, np.abs(found.amplitudes), linewidth=0.8)
    peaks = list(zip(found.tone_frequencies, np.abs(found.tone_amplitudes), strict=True))
    bottom.plot(found.tone_frequencies, np.abs(found.tone_amplitudes), ".", color="tab:red")
    for peak in peaks[:_MOST_NAMED]:
        bottom.annotate(f"{peak[0]:.5g}", peak, xytext=(4, 2), textcoords="offset points")
    if peaks and found.frequencies[0] > 0 and found.frequencies[-1] > _WIDE * peaks[0][0]:
        bottom.set_xscale("log")
    bottom.set(xlabel=f"frequency ({per})", ylabel="amplitude", ylim=(0, None))
    bottom.margins(x=0.01)
    return figure
