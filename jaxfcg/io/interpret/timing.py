"""Find the columns of a table that tell the time, and turn them into times."""

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret import dates
from jaxfcg.io.records import Named

_DAYS = r"[mhbr]?jd|b[kt]jd|days?"
UNITS = {
    "s": r"s|sec(?:ond)?s?",
    "ms": r"ms|millis(?:econds?)?",
    "ns": r"ns|nanoseconds?",
    "µs": r"[uμ]s|micros(?:econds?)?",
    "min": r"min(?:ute)?s?",
    "h": r"h|hrs?|hours?",
    "day": rf"d|{_DAYS}",
    "week": r"weeks?",
    "month": r"months?",
    "year": r"yrs?|years?",
}
TIMES = (
    r"ts?|(?:date)?times?|timestamps?|dates?|epoch|unix|posix|utc|elapsed|zeit|datum"
    rf"|sec(?:ond)?s?|years?|{_DAYS}"
)
_CALENDAR = (
    "y(?:ea)?r|yyyy",
    "mo(?:n|nth)?|mm",
    "day|dy|dd",
    "h(?:ou)?r|hh",
    "min(?:ute)?|mn",
    "sec(?:ond)?",
)
_COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEARS = range(1800, 2101)
_POSIX = 3e8, 4e9  # seconds: the years 1979 to 2096
_MERIDIEM = r"[ap]\.?m\.?"
_ZONE = rf"{'|'.join(dates.ZONES)}|[+-]\d\d:\d\d|[A-Z][a-z]+/[A-Z][\w/]+"


class Style(NamedTuple):
    """What the user says of the times. A `format` is `strptime`'s, one of `UNITS`, or "number"."""

    day_first: bool | None = None
    format: str | None = None


def is_text(column: Named) -> bool:
    return column.values.dtype.kind == "O"


def counts(column: Named) -> bool:
    """Whether it is constant, or only numbers the rows."""
    steps = np.diff(column.values)
    return bool(np.all(steps == 1) or not steps.any())


def find(columns: list[Named]) -> list[Named]:
    """The column of times, with those that complete it."""
    numeric = [a for a in columns if not is_text(a)]
    calendar = [_called(pattern, numeric) for pattern in _CALENDAR]
    days = [
        a for a in columns if _holds(dates.DAY, a, anywhere=True) or _holds(r"\w{3} .*:.* \d{4}", a)
    ]
    if not days and calendar[0] and calendar[1]:
        return [each[0] for each in calendar[: [*map(bool, calendar), False].index(False)]]
    clocks = [a for a in columns if _holds(f"{dates.CLOCK}z?|{dates.DURATION}", a)]
    clocks = [a for a in clocks if not _called("ra|dec?|ha|lst", [a])]  # angles on the sky
    timed = [a for a in columns if not a.unit or _unit(a.unit) or is_text(a)]
    timed = [a for a in timed if a.name != "T" or is_text(a) or _ordered(a)]
    named = _called(TIMES, timed)
    if len(named) == 2 and len(clocks) == 1 and any(a is clocks[0] for a in named):
        named = [a for a in named if a is not clocks[0]]  # a number for the day, and a clock
    worded = [a for a in timed if any(re.fullmatch(TIMES, w) for w in names.words(a.name))]
    measured = [a for a in numeric if _unit(f"{a.unit} {a.name}") and _ordered(a)]
    if candidates := days or named or clocks or worded or measured:
        if len(candidates) > 1 and len(preferred := _called(TIMES, candidates)) == 1:
            candidates = preferred
        time = _only(candidates)
    else:
        time = _unnamed(columns)
    return completed(time, columns)


def completed(time: Named, columns: list[Named]) -> list[Named]:
    """With the columns beside it that hold its time of day, AM or PM, and zone."""
    others = [a for a in columns if a is not time]
    parts = [time]
    if is_text(time):
        whole_days = not any(":" in cell for cell in time.values)
    else:
        whole_days = not np.any(time.values.real % 1 > 0) and bool(_called(f"date|{_DAYS}", [time]))
    if whole_days:
        clocks = [a for a in others if _holds(f"{dates.CLOCK}.{{0,7}}", a)]
        clocks = _called(TIMES, clocks) or clocks or _called(f"time|{_CALENDAR[3]}", others)
        parts += [_only(clocks)] if clocks else []
    if any(_holds(dates.CLOCK, part, anywhere=True) for part in parts):
        for pattern in _MERIDIEM, _ZONE:
            parts += [a for a in others if _holds(pattern, a)][:1]
    return parts


def read(parts: list[Named], style: Style, notes: list[str]) -> tuple[np.ndarray, str]:
    """The times, and their unit if it is known. That of dates and durations is the second."""
    first = parts[0]
    if any(part.values.dtype.kind == "c" for part in parts):
        raise FileError(f"the times, {first}, are complex; choose others with --time")
    if style.format and "%" not in style.format:
        if style.format != "number" and not _unit(style.format):
            raise FileError(
                f"--time-format must be like '%d/%m/%Y %H:%M', or number, or one of "
                f"{', '.join(UNITS)}; got '{plain(style.format, 40)}'"
            )
        if is_text(first) or len(parts) > 1:
            raise FileError(
                f"the times, such as '{plain(first.values[0], 40)}', are not plain "
                "numbers; leave --time-format out, or give one like '%d/%m/%Y'"
            )
        return first.values, _unit(style.format)
    if style.format:
        cells = _joined(parts, style.format)
    elif len(parts) > 1 and _called(_CALENDAR[0], [first]):
        cells = _from_calendar(parts)
        if len(parts) == 2:
            return _in_years(np.array(cells, "M8[M]"))
    elif is_text(first) or len(parts) > 1:
        cells = [" ".join(row) for row in zip(_days(first), *map(_clocks, parts[1:]), strict=True)]
    else:
        return _from_numbers(first)
    times = dates.read(cells, f"{first.name} {first.unit}", *style, notes)
    monthly = times.dtype.kind == "M" and np.all(times == times.astype("M8[M]"))
    return (
        _in_years(times) if monthly and not re.search(r"\d\D+\d+\D+\d", cells[0]) else (times, "s")
    )


def _in_years(months: np.ndarray) -> tuple[np.ndarray, str]:
    """Months with no day are evenly spaced."""
    return 1970 + months.astype("M8[M]").astype(int) / 12, "year"


def _called(pattern: str, columns: list[Named]) -> list[Named]:
    return [a for a in columns if re.fullmatch(pattern, names.key(a.name))]


def _holds(pattern: str, column: Named, anywhere: bool = False) -> bool:
    """Whether most of its cells are such text."""
    cells = [cell for cell in column.values[:200] if cell] if is_text(column) else []
    test = re.search if anywhere else re.fullmatch
    return 2 * sum(bool(test(pattern, cell, re.IGNORECASE)) for cell in cells) > len(cells)


def _ordered(column: Named) -> bool:
    steps = np.diff(column.values.real)
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9) if len(steps) else False


def _only(candidates: list[Named]) -> Named:
    if len(candidates) != 1:
        listed = ", ".join(plain(a.name, 30) for a in candidates[:12])
        raise FileError(f"cannot tell which column is the time; give --time, one of {listed}")
    return candidates[0]


def _unnamed(columns: list[Named]) -> Named:
    """The first of a few columns, unless another looks more like times."""
    numeric = [a for a in columns if not is_text(a)]
    if is_text(columns[0]) and _holds(r"\d+\D+\d", columns[0], anywhere=True):
        return columns[0]  # whose cell is then quoted
    if not 1 < len(numeric) < 4:
        return _only(columns)
    first = numeric[0]
    rivals = [a for a in numeric[1:] if _ordered(a) and not counts(a)]
    if rivals and (not _ordered(first) or (counts(first) and len(numeric) == 3)):
        return _only([first, *rivals])
    return first


def _unit(text: str) -> str:
    """The first word that is a unit of time."""
    words = names.words(text)
    return next((u for w in words for u, pattern in UNITS.items() if re.fullmatch(pattern, w)), "")


def _joined(parts: list[Named], time_format: str) -> list[str]:
    """Cells for a format. Numbers get back the zeros that they may have begun with."""
    pieces = time_format.split() if len(parts) > 1 else [time_format]
    widths = [len(datetime(2000, 10, 10, 10).strftime(piece)) for piece in pieces]
    widths = widths if len(widths) == len(parts) else [0] * len(parts)
    columns = [
        part.values if is_text(part) else [f"{x:.15g}".zfill(width) for x in part.values]
        for part, width in zip(parts, widths, strict=True)
    ]
    return [" ".join(row) for row in zip(*columns, strict=True)]


def _from_calendar(parts: list[Named]) -> list[str]:
    """From columns for the year, the month, and so on."""
    form = ["{:04.0f}", "-{:02.0f}", "-{:02.0f}", " {:02.0f}", ":{:02.0f}", ":{:09.6f}"][
        : len(parts)
    ]
    for part in parts[:5]:
        if is_text(part) or np.any(part.values % 1) or parts[0].values.min() < 100:
            raise FileError(
                f"cannot make dates of {', '.join(a.name for a in parts)}; give --time one column, "
                "or add a format such as --time-format '%y %m %d'"
            )
    ending = ":00" * (len(parts) == 4)
    rows = zip(*(part.values for part in parts), strict=True)
    return ["".join(form).format(*row) + ending for row in rows]


def _days(column: Named) -> list[str]:
    if is_text(column):
        return list(column.values)
    times, _ = _from_numbers(column)
    if times.dtype.kind == "M":
        return list(times.astype("M8[D]").astype(str))
    return [f"{day:.0f} days" for day in times - times.min()]


def _clocks(column: Named) -> list[str]:
    if is_text(column):
        return list(column.values)
    hours = column.values
    if _unit(f"{column.unit} {column.name}") != "h" or not 0 <= hours.min() <= hours.max() <= 24:
        raise FileError(
            f"cannot tell how '{hours[-1]:g}' in {plain(column.name, 30)} gives the time of day; "
            "add the likes of --time-format '%Y-%m-%d %H%M', or name one column with --time"
        )
    seconds = np.rint(hours * 3600).astype(int)
    return [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds]


def _from_numbers(column: Named) -> tuple[np.ndarray, str]:
    """Times with the unit that their name gives, or dates that are written as numbers."""
    times = column.values
    unit = _unit(f"{column.unit} {column.name}")
    if not np.any(times % 1) and times.min() >= 0 and unit in ("", "day", "month", "h"):
        if (compact := _compact(times)) is not None:
            return compact
        _refuse_digits(column)
    if unit:
        return times, unit
    if "date" in names.words(column.name) and 1e4 < times.min() <= times.max() < 3e6:
        return times, "day"  # a spreadsheet's count, or a Julian date
    for scale in 1, 10**3, 10**6, 10**9:
        if _POSIX[0] * scale < times.min() <= times.max() < _POSIX[1] * scale:
            start = int(times.min() // scale)
            ticks = np.rint((times - start * scale) * (1e9 / scale)).astype("m8[ns]")
            return np.datetime64(start, "s") + ticks, "s"
    return times, ""


def _spelled(number: float, form: str) -> datetime | None:
    """The date that these digits are, in a format with no separators."""
    digits = f"{number:.0f}".zfill(len(datetime(2000, 1, 1).strftime(form)))
    try:
        moment = datetime.strptime(digits, form)
    except ValueError:
        return None
    return moment if moment.strftime(form) == digits and moment.year in _YEARS else None


def _suits(times: np.ndarray, form: str) -> float:
    """The share of some of the numbers that are dates in this format."""
    some = np.unique(times)
    return float(np.mean([bool(_spelled(x, form)) for x in some[:: 1 + len(some) // 200]]))


def _compact(times: np.ndarray) -> tuple[np.ndarray, str] | None:
    """The likes of 2024031018, if they can be nothing else."""
    form = _COMPACT.get(len(f"{np.median(times):.0f}"))
    if not form or _suits(times, form) < 0.9 or (form == "%Y%m" and _suits(times, "%y%m%d") == 1):
        return None
    moments = [_spelled(time, form) for time in times]
    if None in moments:
        raise FileError(
            f"the times look like dates, {form}, but '{times[moments.index(None)]:.0f}' is none; "
            "mend it, or add --time-format number"
        )
    found = np.array(moments, "M8[s]")
    return _in_years(found) if form == "%Y%m" else (found, "s")


def _refuse_digits(column: Named) -> None:
    """Raise if whole numbers skip as the digits of a date or a clock do, but in no sure order."""
    times = np.unique(column.values)
    # Counts that fit a format by chance are few, or round, or within one of its hundreds.
    if len(times) < 12 or np.ptp(times // 100) == 0:
        return
    forms = "%y%m%d", "%d%m%Y", "%m%d%Y", "%d%m%y", "%m%d%y", "%y%m%d%H", "%y%m%d%H%M"
    clocks = ("%H%M", "%H%M%S") if len(np.unique(times % 100)) > 3 else ()
    for form in forms + clocks:
        if _suits(times, form) == 1:
            raise FileError(
                f"a time such as '{times[-1]:.0f}' may be a date or a clock; add --time-format "
                f"{form} or the like, or --time-format number"
            )
