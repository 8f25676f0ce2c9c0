"""Read a time series: which column holds the times, which the values, and which their errors."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.formats import table, text
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret import tables
from jaxfcg.io.interpret.dates import Dates
from jaxfcg.io.records import Named, Options

_DAYS = r"[mhbr]?jd|b[kt]jd|days?"
_TIMES = (
    rf"ts?|(?:date)?times?|timestamps?|dates?|epoch|unix|posix|utc|sec(?:ond)?s?|years?|{_DAYS}"
)
_ERRORS = r"\w*err(?:or)?s?|sigmas?|σ|std(?:dev)?|stdev|sd|se|unc\w*|dy|e|\w+sigma"
_UNITS = {
    "s": r"s|sec(?:ond)?s?",
    **{unit: unit for unit in ("ms", "ns")},
    "µs": r"[uμ]s",
    "min": r"min(?:ute)?s?",
    "h": r"h|hrs?|hours?",
    "day": rf"d|{_DAYS}",
    "year": r"yrs?|years?",
}
_POSIX = 3e8, 4e9  # seconds: the years 1979 to 2096


class Series(NamedTuple):
    """Arguments for `jaxfcg.spectrum`, with the times' unit, if known, and the values' name."""

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    unit: str
    label: str


def read(
    path: Path, chosen: dict[str, str | None], day_first: bool | None, notes: list[str]
) -> Series:
    """`chosen` holds what the user named as "time", "data" and "errors"."""
    dates = Dates(day_first)
    columns = _columns(path, dates, notes)
    days, clocks = (
        [a for a in columns if np.isin(a.values, list(known)).mean() > 0.5] if known else []
        for known in (dates.days, dates.clocks)
    )
    numbered = all(a.name.startswith("column ") for a in columns)
    given = {key: _named(key, name, columns) for key, name in chosen.items() if name}
    free = [a for a in columns if all(a is not other for other in given.values())]

    def choose(key: str, candidates: list[Named]) -> Named | None:
        candidates = [a for a in candidates if any(a is other for other in free)]
        if key not in given and len(candidates) == 1:
            free[:] = [a for a in free if a is not candidates[0]]
            return candidates[0]
        if key not in given and (candidates or key != "errors"):
            listed = ", ".join(plain(a.name, 30) for a in (candidates or columns)[:12])
            raise FileError(f"cannot tell which column is the {key}; give --{key}, one of {listed}")
        return given.get(key)

    time = choose("time", days or clocks or _matching(_TIMES, free) or free[:1] * (len(free) < 4))
    free[:] = [a for a in free if all(a is not other for other in days + clocks)]
    spread = free[-1:] if numbered and len(free) + ("data" in given) == 2 else []
    errors = choose("errors", spread or _matching(_ERRORS, free))
    data = choose("data", [a for a in free if not _counts(a)] or free)
    assert time and data
    used = [a for a in (time, data, errors) if a]
    if len({len(a.values) for a in used}) > 1:
        raise FileError(f"{' and '.join(map(str, used))} differ in length; choose others")

    kept = ~np.isnan(data.values)
    if not kept.all():
        if not kept.any() or re.search(r"holds '[^']*\d", data.fault):
            raise FileError(f"{data.fault or f'{data} is all NaN'}; mend it, or leave it empty")
        notes.append(f"left out {np.sum(~kept):,} row(s) with no value. {data.fault}".strip())
    dated = [a for a in days + clocks if a is time]
    dated += clocks if dated and len(clocks) == 1 and time is not clocks[0] else []
    for column in [time, *dated, *([errors] if errors else [])]:
        if not np.isfinite(column.values[kept]).all():
            raise FileError(f"{column.fault or f'{column} is not finite'}; mend or remove that row")
    if dated:
        if not np.isin(time.values[kept], [*dates.days, *dates.clocks]).all():
            raise FileError(f"'{plain(time.name, 30)}' mixes dates and numbers; write all as dates")
        ticks = np.sum([a.values[kept].astype(np.int64) - 1 for a in dated], axis=0)
        if not days:  # a clock that passes midnight
            ticks = np.unwrap(ticks, period=86_400_000_000)
        times, unit = ticks.astype("M8[us]" if days else "m8[us]"), "s"
    else:
        times, unit = _in_unit(time, time.values[kept])
    kind = "as dates" if times.dtype.kind == "M" else f"in {unit or 'its own unit'}"
    notes.append(
        f"time: {time.name}, {kind}; data: {data.name}; errors: "
        f"{errors.name if errors else 'none'} (--time, --data and --errors override)"
    )
    label = f"{data.name} ({data.unit})" if data.unit else data.name
    return Series(times, data.values[kept], errors.values[kept] if errors else None, unit, label)


def _columns(path: Path, dates: Dates, notes: list[str]) -> list[Named]:
    """Each vector of the file, and each column of an array that is all it holds."""
    reader = table.find(path, "read").read
    assert reader is not None
    try:
        held = reader(path, Options(), notes)
        if isinstance(held, text.Sheets):
            sheets = ((title, where, dates.rewritten(lines)) for title, where, lines in held.sheets)
            held = tables.arrays(held._replace(sheets=sheets), Options(), notes)
    except FileError as error:
        raise FileError(f"{path}: {plain(error)}") from error.__cause__
    arrays = [replace(a, values=np.squeeze(a.values)) for a in held] if type(held) is list else []
    if len(arrays) == 1 and (whole := arrays[0]).values.ndim == 2:
        rows = whole.values.T if whole.bare else min(whole.values, whole.values.T, key=len)
        arrays = [replace(whole, name=f"column {i}", values=v) for i, v in enumerate(rows, 1)]
    columns = [a for a in arrays if a.values.ndim == 1 and len(a.values)]
    if len(columns) < 2:
        raise FileError(f"{path} needs a column of times and one of values, with several rows")
    return columns


def _named(key: str, name: str, columns: list[Named]) -> Named | None:
    wanted = names.key(names.split_unit(name)[0])
    found = [a for a in columns if a.name == name]
    found = found or [a for a in columns if names.key(a.name) in (wanted, f"column{wanted}")]
    if len(found) == 1 or (key, wanted) == ("errors", "none"):
        return next(iter(found), None)
    listed = ", ".join(plain(a.name, 30) for a in columns[:12])
    raise FileError(f"--{key} {plain(name, 30)} does not name one column; there are {listed}")


def _matching(pattern: str, columns: list[Named]) -> list[Named]:
    """Those whose whole name matches, or else one of its words."""
    return [a for a in columns if re.fullmatch(pattern, names.key(a.name))] or [
        a for a in columns if any(re.fullmatch(pattern, word) for word in names.words(a.name))
    ]


def _counts(column: Named) -> bool:
    """Whether it is constant, or only numbers the rows."""
    steps = np.diff(column.values)
    return bool(np.all(steps == 1) or not steps.any())


def _in_unit(column: Named, times: np.ndarray) -> tuple[np.ndarray, str]:
    """Times, with the unit that their name gives, or that of dates which are written as numbers."""
    if times.dtype.kind == "c":
        raise FileError(f"the times, {column}, are complex; choose others with --time")
    if np.all((times % 1 == 0) & (times >= 1800_01_01) & (times <= 2100_12_31)):
        spelled = [re.sub(r"(....)(..)", r"\1-\2-", str(int(time))) for time in times]
        if all(re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])", s) for s in spelled):
            return np.array(spelled, "M8[D]"), "s"
    for word in names.words(f"{column.unit} {column.name}"):
        for unit, pattern in _UNITS.items():
            if re.fullmatch(pattern, word):
                return times, unit
    if "date" in names.words(column.name) and 1e4 < times.min() <= times.max() < 3e6:
        return times, "day"  # a spreadsheet's count, or a Julian date
    for scale in 1, 10**3, 10**6, 10**9:
        if _POSIX[0] * scale < times.min() <= times.max() < _POSIX[1] * scale:
            start = int(times.min() // scale)
            ticks = np.rint((times - start * scale) * (1e9 / scale)).astype("m8[ns]")
            return np.datetime64(start, "s") + ticks, "s"
    return times, ""
