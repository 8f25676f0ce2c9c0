"""What a study returns."""

import dataclasses
import itertools
import math
from typing import Any, Self

import numpy as np

from jaxfcg.core import checks
from jaxfcg.studies import statistics
from jaxfcg.studies.cases import Case

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study:
    """Every trial of a sweep. Printed, it is a table of medians and rates.

    Attributes:
        cases: The points of the sweep, with n varying fastest.
        scores: Arrays of shape (cases, trials): "error", and in a study of detection also
            "detected" and "false_alarms", or "coverage" if that was asked for. A trial that
            failed numerically has NaN in each.
        settings: All that decided the results, as it is stored in the study's folder.
    """

    cases: tuple[Case, ...]
    scores: dict[str, np.ndarray]
    settings: dict[str, Any]

    @property
    def errors(self) -> np.ndarray:
        """Every trial's error, of shape (cases, trials)."""
        return self.scores["error"]

    def select(self, **values: Any) -> Self:
        """The cases that have these values, as in `select(pattern="log", n=64)`."""
        kept = list(range(len(self.cases)))
        for axis, value in values.items():
            checks.choice("each keyword of select", axis, self.cases[0]._fields)
            wanted = math.inf if axis == "snr" and value is None else value
            present = dict.fromkeys(getattr(self.cases[i], axis) for i in kept)
            if wanted not in present:
                raise ValueError(f"no case has {axis}={value!r}; choose from {list(present)}")
            kept = [i for i in kept if getattr(self.cases[i], axis) == wanted]
        scores = {name: array[kept] for name, array in self.scores.items()}
        return dataclasses.replace(self, cases=tuple(self.cases[i] for i in kept), scores=scores)

    def summary(self, band: float = 0.8) -> list[Row]:
        """A row for each case: its fields, "trials", "failed", "median", "low" and "high".

        The share `band` of the trials lies between "low" and "high". A failed trial counts as an
        infinite error, with no jump detected. A study of detection adds "detected", the share of
        all jumps, with its 95% interval, and "false_alarms" for each trial that did not fail.
        "coverage" is the mean of the trials'.
        """
        if not 0 <= checks.size("band", band) <= 1:
            raise ValueError(f"band is a share of the trials, from 0 to 1; got {band}")
        rows, levels = [], {"median": 0.5, "low": (1 - band) / 2, "high": (1 + band) / 2}
        for i, case in enumerate(self.cases):
            failed, ascending = np.isnan(self.errors[i]), statistics.ranked(self.errors[i])
            row = case._asdict() | {"trials": len(failed), "failed": int(failed.sum())}
            row |= {name: float(statistics.quantile(ascending, q)) for name, q in levels.items()}
            if "detected" in self.scores:
                names = ("detected", "detected_low", "detected_high")
                row |= dict(zip(names, statistics.share(self.scores["detected"][i]), strict=True))
                alarms = self.scores["false_alarms"][i][~failed]
                row["false_alarms"] = float(alarms.mean()) if len(alarms) else math.nan
            if "coverage" in self.scores:
                row["coverage"] = float(np.nan_to_num(self.scores["coverage"][i]).mean())
            rows.append(row)
        return rows

    def rates(self) -> list[Row]:
        """A row for each curve: its fields, the "rate" p of median ∝ nᵖ, "low" and "high".

        Those two bound a 95% interval, which allows for the spread of the trials and for a curve
        that is no power law. All three are NaN if there is one n, or a median is 0 or infinite.
        """
        rows = []
        for curve, indices in self._curves():
            n = np.array([self.cases[i][-1] for i in indices], float)
            fit = statistics.rate(n, self.errors[indices])
            names = (*self.cases[0]._fields[:-1], "rate", "low", "high")
            rows.append(dict(zip(names, (*curve, *fit), strict=True)))
        return rows

    def __repr__(self) -> str:
        rows, lines = self.summary(), []
        columns = {
            self.cases[0]._fields[-1]: "d",
            "median": ".2e",
            "low": ".2e",
            "high": ".2e",
            "failed": "d",
        }
        if "detected" in self.scores:
            columns |= {"detected": ".1%", "false_alarms": ".2f"}
        if "coverage" in self.scores:
            columns |= {"coverage": ".1%"}
        titles = [{"low": "10%", "high": "90%"}.get(c, c.replace("_", " ")) for c in columns]
        for (_, indices), fit in zip(self._curves(), self.rates(), strict=True):
            lines.append(f"{', '.join(describe(fit))}: {self.errors.shape[1]:,} trial(s) each")
            cells = [[format(rows[i][c], style) for c, style in columns.items()] for i in indices]
            widths = [max(map(len, column)) + 2 for column in zip(titles, *cells, strict=True)]
            lines += ["".join(map(str.rjust, row, widths)) for row in (titles, *cells)]
            if math.isinf(fit["low"]) and math.isinf(fit["high"]):
                lines.append(f"  rate {fit['rate']:.2f}; an interval needs more sizes or trials")
            elif not math.isnan(fit["rate"]):
                lines.append(
                    "  rate {rate:.2f}, 95% interval {low:.2f} to {high:.2f}".format(**fit)
                )
            elif len(indices) > 1:
                lines.append("  no rate: a median is zero or infinite")
            lines.append("")
        return "\n".join(lines[:-1])

    def _curves(self) -> list[tuple[tuple, list[int]]]:
        """The cases that differ in their last field alone."""
        groups = itertools.groupby(range(len(self.cases)), lambda i: self.cases[i][:-1])
        return [(curve, list(indices)) for curve, indices in groups]


def describe(curve: Row) -> list[str]:
    """A row of `rates` in words: its signal, method, any window, pattern, noise and any n."""
    pattern = curve["pattern"] + ("" if curve["jitter"] is None else f" ±{curve['jitter']:g}")
    noise = "exact data" if curve["snr"] == math.inf else f"{curve['snr']:g} dB"
    names = [curve[axis] for axis in ("signal", "method", "window") if axis in curve]
    return [*names, pattern, noise, *([f"n = {curve['n']}"] if "n" in curve else [])]
