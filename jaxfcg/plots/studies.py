"""A study's curves against n."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from jaxfcg.plots import literal
from jaxfcg.studies import Study
from jaxfcg.studies.results import describe

_MARKERS = "osD^v"


def study_figure(study: Study) -> Figure:
    """A panel for each signal and pattern: median errors, their bands, and the fitted rates.

    A study of detection also has the share of jumps found, and the false alarms.
    """
    places = list(dict.fromkeys((case.signal, case.pattern) for case in study.cases))
    detects = "detected" in study.scores
    rows, columns = (len(places), 3) if detects else (-(-len(places) // 2), min(len(places), 2))
    most = max(len(study.select(signal=s, pattern=p).rates()) for s, p in places)
    width = 11 if detects else 5.5 * columns
    figure = Figure(figsize=(width, rows * (3.5 + 0.2 * most)), layout="constrained")
    panels = np.ravel(figure.subfigures(rows, 1 if detects else columns, squeeze=False))
    for panel, (signal, pattern) in zip(panels, places, strict=False):
        axes = np.ravel(panel.subplots(1, 3 if detects else 1))
        panel.suptitle(literal(_draw(axes, study.select(signal=signal, pattern=pattern))))
        panel.legend(loc="outside lower center", frameon=False, fontsize="small")
    return figure


def _draw(axes: np.ndarray, study: Study) -> str:
    """Draw each curve, and return in words what they all share."""
    rows, fits = study.summary(), study.rates()
    words = [describe(fit) for fit in fits]
    shared = [len(set(column)) == 1 for column in zip(*words, strict=True)]
    sizes, along = len(rows) // len(fits), study.cases[0]._fields[-1]
    for index, fit in enumerate(fits):
        curve = rows[index * sizes : (index + 1) * sizes]
        column = {name: np.array([row[name] for row in curve]) for name in curve[0]}
        notes = [literal(w, 60) for w, same in zip(words[index], shared, strict=True) if not same]
        if np.isfinite(fit["rate"]):
            notes.append("rate {rate:.2f}".format(**fit))
        if np.isfinite([fit["low"], fit["high"]]).any():
            notes[-1] += " ({low:.2f} to {high:.2f})".format(**fit)
        if column["failed"].any():
            notes.append(f"{column['failed'].sum()} FAILED")
        style = {"color": f"C{index % 10}", "marker": _MARKERS[index // 10 % 5], "markersize": 4}
        _errors(axes[0], column[along], column, ", ".join(notes) or "median", style)
        if len(axes) > 1:
            n, bounds = column[along], (100 * column["detected_low"], 100 * column["detected_high"])
            axes[1].plot(n, 100 * column["detected"], **style)
            axes[1].fill_between(n, *bounds, color=style["color"], alpha=0.1, linewidth=0)
            axes[2].plot(n, column["false_alarms"], **style)

    error = "relative error" if len(axes) == 1 else "location error"
    labels = [f"{error}: median, 10 to 90%", "jumps detected (%)", "false alarms a trial"]
    for one, label in zip(axes, labels, strict=False):
        one.set(xscale="log", xlabel=along, ylabel=label)
        one.set_xticks(column[along], map(str, column[along]))
        one.xaxis.set_minor_locator(NullLocator())
        one.grid(alpha=0.25)
    if any(0 < row["median"] < np.inf for row in rows):
        axes[0].set_yscale("log")
    return ", ".join(w for w, same in zip(words[0], shared, strict=True) if same)


def _errors(
    axes: Axes, n: np.ndarray, column: dict[str, np.ndarray], label: str, style: dict[str, Any]
) -> None:
    """A cross on the top edge marks each n with a failed trial, or an infinite median."""
    colour = style["color"]
    median, low, high = (
        np.where(np.isfinite(column[name]), column[name], np.nan)
        for name in ("median", "low", "high")
    )
    axes.plot(n, median, label=label, **style)
    axes.fill_between(n, low, high, color=colour, alpha=0.15, linewidth=0)
    if len(marked := n[(column["failed"] > 0) | np.isnan(median)]):
        top = axes.get_xaxis_transform()
        axes.plot(marked, np.ones(len(marked)), "x", color=colour, transform=top, clip_on=False)
