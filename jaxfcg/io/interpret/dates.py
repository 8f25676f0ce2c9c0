"""Read a column of dates, times of day or durations. All of its cells are read in one way.

What the column as a whole leaves in doubt is an error, which quotes a cell and names an option.
"""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NoReturn

import numpy as np

from jaxfcg.io.guards import FileError, plain

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
DAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:\d{4}(?:[-/.]\d\d?){2}"
    r"|(?:\d\d?-\d\d?-|\d\d?/\d\d?/|\d\d?\.\d\d?\.)(?:\d{4}|\d\d)"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/ ,]*(?:\d{{4}}|\d\d)|\d{{4}}[- ]{_MONTH}[- ]\d\d?"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}|\d{{4}}[-/][01]\d|{_MONTH}[- ]\d{{4}})"
)
CLOCK = r"\d{1,6}:\d\d(?::\d\d)?(?:\.\d+|,\d+(?=[;\t\"]))?(?:\s?[ap]\.?m\b\.?)?"
DURATION = rf"\d+ days?,? {CLOCK}"
ZONES = {  # hours east of Greenwich
    **{"UTC": 0, "UT": 0, "GMT": 0, "BST": 1, "WEST": 1, "WET": 0, "CEST": 2, "CET": 1},
    **{"MESZ": 2, "MEZ": 1, "EEST": 3, "EET": 2, "AEDT": 11, "AEST": 10, "NZDT": 13, "NZST": 12},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}

_NUMERIC = re.compile(r"(?<![\d:./-])(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?![\d:])")
_ELAPSED = re.compile(
    r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? ?(?:([ap])\.?m\.?|z)?"
)
_MIDNIGHT = re.compile(r"(?<![\d:+-])24(?=:00(?::00(?:\.0+)?)?(?![\d:.]))")
_ZONE_NAME = re.compile(r"(?<=[\dmM]) ?\b(?![AP]M\b)([A-Z]{2,5}|[A-Z]\w+/[\w/]+)(?=$| \d{4}$)")
_ORDERS = {"%d/%m/%y": (2, 1, 0), "%m/%d/%y": (2, 0, 1), "%y/%m/%d": (0, 1, 2)}
_EXAMPLE = "such as --time-format '%d/%m/%Y %H:%M'"
_DAY = 86_400


def read(
    cells: list[str], label: str, day_first: bool | None, time_format: str | None, notes: list[str]
) -> np.ndarray:
    """Dates, or durations. `label` is the column's name, which may say "mm:ss"."""
    elapsed = [_ELAPSED.fullmatch(cell.lower()) for cell in cells]
    if all(elapsed) and time_format in (None, "%H:%M", "%M:%S", "%H:%M:%S"):
        return _durations([match for match in elapsed if match], time_format or label)
    if time_format:
        moments = [_formatted(cell, time_format) for cell in cells]
        short = "%y" in time_format
    else:
        short = not any(re.search(r"(?<![.:+\d])(?<! -)\d{4}\b|\.\d+\.\d{4}", c) for c in cells)
        spelled = _year_first(cells, day_first)
        zones = _zones(cells)
        moments = [_parsed(text, cell, zones) for text, cell in zip(spelled, cells, strict=True)]
    if len({moment.tzinfo is None for moment in moments}) > 1:
        bare = next(cell for cell, moment in zip(cells, moments, strict=True) if not moment.tzinfo)
        raise FileError(f"'{plain(bare, 40)}' has no time zone, but other times do; give it one")
    moments = [m.astimezone(UTC).replace(tzinfo=None) if m.tzinfo else m for m in moments]
    return np.array(_with_centuries(moments, notes) if short else moments, "M8[us]")


def _formatted(cell: str, time_format: str) -> datetime:
    try:
        return datetime.strptime(cell, time_format)
    except (ValueError, re.error):
        raise FileError(
            f"the time '{plain(cell, 40)}' does not match --time-format '{time_format}'; mend "
            "the one or the other"
        ) from None


def _unreadable(cell: str) -> NoReturn:
    raise FileError(
        f"cannot read '{plain(cell, 40)}' as a time; mend it, or say how times are written, "
        + _EXAMPLE
    )


def _parsed(text: str, cell: str, zones: dict[str, tzinfo]) -> datetime:
    """`text` is the cell, with a numeric date in ISO 8601's order."""
    from dateutil import parser

    name = _ZONE_NAME.search(text)
    text, late = _MIDNIGHT.subn("00", _ZONE_NAME.sub("", text))
    text = re.sub(r" ?(?:UTC|GMT)(?=[+-])", "", text)  # which dateutil would take in POSIX's sense
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        if not re.search(rf"{DAY}|{_MONTH} +\d\d? .* \d{{4}}", text, re.IGNORECASE):
            _unreadable(cell)
        try:
            moment = parser.parse(text.replace("_", " "), default=datetime(2000, 1, 1))
        except (ValueError, OverflowError):
            _unreadable(cell)
    if name and not moment.tzinfo:
        moment = moment.replace(tzinfo=zones[name[1]])
    return moment + timedelta(days=late)


def _zones(cells: list[str]) -> dict[str, tzinfo]:
    """The zones that are named. One alone shifts every time alike, so it need not be known."""
    from dateutil import tz

    named = {match[1]: cell for cell in cells if (match := _ZONE_NAME.search(cell))}
    zones: dict[str, tzinfo] = {}
    for name, cell in named.items():
        zone = tz.gettz(name) if "/" in name else None
        if not zone and name not in ZONES and (len(named) > 1 or "/" in name):
            raise FileError(
                f"the time zone of '{plain(cell, 40)}' is unknown; write offsets, as in +02:00"
            )
        zones[name] = zone or timezone(timedelta(hours=ZONES.get(name, 0)))
    return zones


def _year_first(cells: list[str], day_first: bool | None) -> list[str]:
    """With dates like 01/02/03 in ISO 8601's order, if only one reading suits them all."""
    matches = [match for cell in cells if (match := _NUMERIC.search(cell))]
    if not matches:
        return cells
    formats = list(_ORDERS) if day_first is None else [list(_ORDERS)[not day_first]]
    readings = {f: [_iso(m[1], m[3], m[4], f) for m in matches] for f in formats}
    valid = {f: days for f, days in readings.items() if all(days)}
    if not valid:
        nearest = min(readings.values(), key=lambda days: days.count(""))
        _unreadable(matches[nearest.index("")].string)
    if matches[0][2] == "." and "%d/%m/%y" in valid:
        valid.pop("%m/%d/%y", None)
    if "%y/%m/%d" in valid:  # the rows' order can tell where the year is
        likely = {f for f, days in valid.items() if _plausible(days)}
        if likely == {"%y/%m/%d"}:
            valid = {"%y/%m/%d": valid["%y/%m/%d"]}
        elif "%y/%m/%d" not in likely and len(valid) > 1 and (likely or _one_year(matches)):
            del valid["%y/%m/%d"]
    if len({tuple(days) for days in valid.values()}) > 1 and len({m[0] for m in matches}) > 1:
        last = matches[-1]
        clock = " %H:%M:%S"[: 3 * last.string.count(":") + 3] if ":" in last.string else ""
        other = "%y/%m/%d".replace("/", last[2]) + clock
        raise FileError(
            f"its dates, such as '{plain(last.string, 40)}', can be read in more than one order; "
            "add --day-first or --month-first"
            + (f", or --time-format '{other}'" if "%y/%m/%d" in valid else "")
        )
    spelled = dict(zip((match[0] for match in matches), next(iter(valid.values())), strict=True))
    return [_NUMERIC.sub(lambda match: spelled.get(match[0], match[0]), cell) for cell in cells]


@cache
def _iso(first: str, second: str, third: str, order: str) -> str:
    """The date, or nothing if there is none such."""
    year, month, day = ((first, second, third)[index] for index in _ORDERS[order])
    try:
        form = "%Y %m %d" if len(year) == 4 else "%y %m %d"
        return datetime.strptime(f"{year} {month} {day}", form).date().isoformat()
    except ValueError:
        return ""


def _plausible(days: list[str]) -> bool:
    """Whether dates are nearly in order, and are not many readings on one day of each year."""
    steps = np.diff(np.array(days, "M8[D]").astype(int))
    anniversaries = len({day[5:] for day in days}) == 1 and np.mean(steps == 0) > 0.3
    forward = np.sum(steps[steps > 0])
    back = -np.sum(steps[steps < 0])
    return min(forward, back) <= 0.05 * max(forward, back) and not anniversaries


def _one_year(matches: list[re.Match]) -> bool:
    """Whether the last field takes far fewer values than the first, as years do beside days."""
    return 3 * len({match[4] for match in matches}) <= len({match[1] for match in matches})


def _with_centuries(moments: list[datetime], notes: list[str]) -> list[datetime]:
    """Years of two digits, in the centuries that bring them closest together."""
    years = np.unique([moment.year % 100 for moment in moments])
    gaps = np.diff(years, prepend=years[-1] - 100)
    if gaps.max() < 1.5 * np.median(gaps) and len(years) > 2:
        raise FileError("its years have two digits and fill a century; write them with four")
    first = int(years[gaps.argmax()])
    start = first + (2000 if first == years[0] and years[-1] < 50 else 1900)
    moments = [m.replace(year=start + (m.year - first) % 100) for m in moments]
    notes.append(f"took the years of two digits for {start} to {max(moments).year}")
    return moments


def _durations(matches: list[re.Match], hint: str) -> np.ndarray:
    """Elapsed times, or a clock that may pass midnight."""
    fields = np.array([[float(m[i] or 0) for i in (1, 2, 3, 4)] for m in matches])
    fractions = np.array([float((m[5] or "0").replace(",", ".")) for m in matches])
    halves = np.array([m[6] or "" for m in matches])
    if (wrong := fields[:, 2:].max(axis=1) > 59).any():
        _unreadable(matches[wrong.argmax()].string)
    fields[:, 1] = np.where(halves == "", fields[:, 1], fields[:, 1] % 12 + 12 * (halves == "p"))
    seconds = fields @ [_DAY, 3600, 60, 1]
    turn = _DAY
    short = np.array([not (m[1] or m[4] or m[6]) for m in matches])
    if short.any() and _in_minutes(matches, fields[:, 1], short, hint):
        seconds[short] /= 60
        turn = 3600
    seconds += fractions
    if seconds.max() <= turn and not any(match[1] for match in matches):
        seconds = _unwrapped(seconds, turn, matches)
    return np.rint(seconds * 1e6).astype("m8[us]")


def _in_minutes(matches: list[re.Match], first: np.ndarray, short: np.ndarray, hint: str) -> bool:
    """Whether the likes of 12:30 are minutes and seconds."""
    if re.search(r"(?i)h:%?m|hour", hint):
        return False
    if re.search(r"(?i)m(?:in)?:%?s", hint):
        return True
    if not short.all():  # a stopwatch gains a field at one hour; a clock may drop its :00
        return bool(first[short].max() > 24 or first[~short].min() == 1 > first[0])
    drops = np.diff(first)
    if any(match[5] for match in matches) or (first.max() < 60 and drops.min(initial=0) < -40):
        return True
    if first.max() <= 24 and (first[0] > 0 < first[-1] or drops.min(initial=0) < -12):
        return False
    raise FileError(
        f"a time such as '{matches[-1].string}' may be hours and minutes, or minutes and seconds; "
        "add --time-format %H:%M or --time-format %M:%S"
    )


def _unwrapped(seconds: np.ndarray, turn: float, matches: list[re.Match]) -> np.ndarray:
    """A clock's readings, counted on through each turn, unless the rows are in no order."""
    steps = np.diff(seconds, prepend=seconds[0])
    rising = np.sum(steps > 0) / max(np.sum(steps != 0), 1)
    if 0.3 < rising < 0.7:
        return seconds
    sense = 1 if rising > 0.5 else -1
    back = -sense * steps / turn
    if (doubtful := (back > 0.1) & (back < 0.5)).any():
        raise FileError(
            f"the clock goes back at '{matches[doubtful.argmax()].string}', so its day is unknown; "
            "add a column of dates, or sort the rows"
        )
    return seconds + sense * turn * np.cumsum(back >= 0.5)
