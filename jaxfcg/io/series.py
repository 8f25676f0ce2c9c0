"""Read a time series: which columns hold the times, the values, their errors and their groups."""

import re
import unicodedata
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.formats import table, text
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret import tables, timing
from jaxfcg.io.interpret.moments import Moments
from jaxfcg.io.interpret.sniff import Hints
from jaxfcg.io.interpret.timing import is_text
from jaxfcg.io.records import Named, Options

_ERRORS = r"\w*err(?:or)?s?|err\w*|sigmas?|σ|std(?:dev)?|stdev|sd|se|unc\w*|dy|e|\w+sigma"
_GROUPS = (
    r"(?:(?:pass)?band|filt(?:er)?|fid|tel(?:escope)?|inst?(?:r|rument)?|spectrograph|camera"
    r"|observatory|observer|site|station|sensor|device|detector|dataset|group)(?:id|name|code)?"
)
_MOST_GROUPS = 50
_FILLS = r"-?9{2,}(?:\.9+)?|-?3276[78]|65535|-?[\d.]+e\+[23]\d"
_QUANTITY = re.compile(r"([$€£]?) ?([+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?) ?([^\d\s.,]\D{0,9})?")


class Series(NamedTuple):
    """Arguments for `jaxfcg.spectrum`, with the times' unit, if known, and the values' name."""

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    unit: str
    label: str
    groups: np.ndarray | None = None


def read(
    path: Path,
    chosen: dict[str, str | None],
    day_first: bool | None,
    notes: list[str],
    time_format: str | None = None,
    decimal_comma: bool | None = None,
) -> Series:
    """`chosen` holds the columns that the user named as "time", "data", "errors" and "by"."""
    columns = _columns(path, time_format, decimal_comma, notes)
    given = {key: _named(key, name, columns) for key, name in chosen.items() if name}
    free = _without(columns, [a for each in given.values() for a in each])
    time = given.get("time") or timing.find(free)
    if "time" in given and len(time) == 1 and is_text(time[0]) and not time_format:
        time = timing.completed(time[0], [a for a in free if is_text(a)])
    free = _without(free, time)
    by = (
        given["by"]
        if "by" in given
        else _one("by", [a for a in free if _groups(a, free + given.get("data", []))])
    )
    free = _without(free, by)
    (data,) = given.get("data") or _data(free, columns, "errors" in given)
    free = _without(free, [data])
    errors = given["errors"] if "errors" in given else _errors(data, free, columns)
    unused = _without(free, errors)

    kept = _kept(data, [*time, *errors, *by], notes)
    time = [replace(a, values=a.values[kept]) for a in time]
    times, unit = timing.read(time, timing.Style(day_first, time_format), notes)
    values = data.values[kept]
    kind = "as dates" if times.dtype.kind == "M" else f"in {unit or 'its own unit'}"
    notes.append(
        f"time: {_listed(time, ' and ')}, {kind}; data: {data.name}; errors: "
        f"{_listed(errors) or 'none'} (--time, --data and --errors override)"
    )
    if not by and 2 * (distinct := len(np.unique(times))) <= len(times):
        notes.append(f"the {len(times):,} rows have only {distinct:,} different times")
    groups = _labels(by[0])[kept] if by else None
    if groups is not None:
        sizes = ", ".join(f"{name} ({n:,})" for name, n in list(Counter(groups).items())[:12])
        notes.append(f"each label in {by[0].name} has its own offset: {sizes}; --by overrides")
    elif "by" not in given:
        for column in unused:
            _refuse_offsets(column, kept, values)
    if unused:
        notes.append(f"not used: {_listed(unused)}")
    label = f"{data.name} ({data.unit})" if data.unit else data.name
    return Series(times, values, errors[0].values[kept] if errors else None, unit, label, groups)


def spell(period: float, unit: str, error: float | None = None) -> str:
    """A period in a handy unit, with as many digits as its error warrants."""
    for name, seconds in (("days", 86_400), ("h", 3600)):
        if unit == "s" and period > 2 * seconds:
            return spell(period / seconds, name, None if error is None else error / seconds)
    if error is None:
        return f"{period:.6g} {unit}".strip()
    digits = int(np.clip(np.floor(np.log10(period)) - np.floor(np.log10(error)) + 2, 2, 12))
    return f"{period:#.{digits}g} ± {error:.2g} {unit}".strip()


def _columns(
    path: Path, time_format: str | None, decimal_comma: bool | None, notes: list[str]
) -> list[Named]:
    """Each vector of the file, and each column of an array that is all it holds."""
    reader = table.find(path, "read").read
    assert reader is not None
    moments = Moments(time_format)
    try:
        held = reader(path, Options(), notes)
        if isinstance(held, text.Sheets):
            sheets = ((title, at, moments.rewritten(lines)) for title, at, lines in held.sheets)
            hints = Hints(f"{timing.TIMES}|{_ERRORS}|{_GROUPS}|flux|rv|y", decimal_comma)
            held = tables.arrays(held._replace(sheets=sheets), Options(), notes, hints)
    except FileError as error:
        raise FileError(f"{path}: {moments.restored(plain(error))}") from error.__cause__
    arrays = [replace(a, values=np.squeeze(a.values)) for a in held] if type(held) is list else []
    if len(arrays) == 1 and (whole := arrays[0]).values.ndim == 2:
        rows = min(whole.values, whole.values.T, key=len)
        arrays = [replace(whole, name=f"column {i}", values=v) for i, v in enumerate(rows, 1)]
    columns = [_restored(a, moments) for a in arrays if a.values.ndim == 1 and len(a.values)]
    if len(columns) < 2:
        raise FileError(f"{path} needs a column of times and one of values, with several rows")
    return columns


def _restored(column: Named, moments: Moments) -> Named:
    """With dates as text, and with cells like "23.5 °C" as numbers if all have the one unit."""
    column = replace(
        column, name=moments.restored(column.name), fault=moments.restored(column.fault)
    )
    if moments.among(column.values):
        return replace(column, values=moments.cells(column.values))
    if column.values.dtype.kind not in "OUS":
        return column
    cells = [moments.restored(cell).strip() for cell in column.values.astype(str).tolist()]
    matches = [_QUANTITY.fullmatch(cell) for cell in cells if re.search(r"\d", cell)]
    units = {match and (match[1] or match[3]) for match in matches}
    grouped = all(re.fullmatch(r"-?[1-9]\d*(,\d{3})?", match[2]) for match in matches if match)
    grouped = grouped and any("," in cell for cell in cells)
    if len(units) == 1 and (unit := units.pop()) and 2 * len(matches) > len(cells) and not grouped:
        found = map(_QUANTITY.fullmatch, cells)
        values = [float(match[2].replace(",", ".")) if match else np.nan for match in found]
        return replace(column, values=np.array(values), unit=unit)
    return replace(column, values=np.array(cells, object))


def _named(key: str, name: str, columns: list[Named]) -> list[Named]:
    """The column that an option names. The time may be in several, and some may be "none"."""
    wanted = names.key(names.split_unit(name)[0])
    found = [a for a in columns if a.name == name]
    if not found and key == "time" and "," in name:
        return [a for part in name.split(",") for a in _named(key, part.strip(), columns)]
    found = found or [a for a in columns if names.key(a.name) in (wanted, f"column{wanted}")]
    if len(found) != 1 and (wanted != "none" or key in ("time", "data")):
        raise FileError(
            f"--{key} {plain(name, 30)} does not name one column; there are {_listed(columns)}"
        )
    if key in ("data", "errors") and found and is_text(found[0]):
        _refuse_text(found[0])
    return found[:1]


def _refuse_text(column: Named) -> None:
    cells = [cell for cell in column.values if re.search(r"\d", cell)] or list(column.values)
    shapes = [re.sub(r"[\d.+-]+", "0", cell) for cell in cells]
    odd = min(set(shapes[:1000]), key=shapes.count)
    raise FileError(
        f"{plain(column.name, 30)} holds '{plain(cells[shapes.index(odd)], 40)}', which is not a "
        "number; write plain numbers in one unit, or choose another column"
    )


def _without(columns: list[Named], taken: list[Named]) -> list[Named]:
    return [a for a in columns if all(a is not other for other in taken)]


def _listed(columns: list[Named], between: str = ", ") -> str:
    return between.join(plain(a.name, 30) for a in columns[:12])


def _one(key: str, candidates: list[Named]) -> list[Named]:
    """The candidates, if there is one at most."""
    if len(candidates) > 1:
        role = "holds the groups" if key == "by" else f"is the {key}"
        raise FileError(
            f"cannot tell which column {role}; give --{key}, one of {_listed(candidates)}"
        )
    return candidates


def _matching(pattern: str, columns: list[Named]) -> list[Named]:
    """Those whose whole name matches, or one of its words."""
    return [
        a
        for a in columns
        if any(re.fullmatch(pattern, word) for word in [names.key(a.name), *names.words(a.name)])
    ]


def _numbered(columns: list[Named]) -> bool:
    return all(a.name.startswith("column ") for a in columns)


def _data(free: list[Named], columns: list[Named], errors_given: bool) -> list[Named]:
    """The one column of numbers that is left, or the only one ahead of the errors."""
    numeric = [a for a in free if not is_text(a)]
    if _numbered(columns) and len(numeric) == 2 and not errors_given:
        return numeric[:1]
    spreads = _matching(_ERRORS, numeric)
    rest = _without(numeric, spreads) or numeric
    rest = [a for a in rest if not timing.counts(a)] or rest
    numerals = [a for a in free if is_text(a) and _QUANTITY.match(a.values[0])]
    if not rest or (numerals and all(map(timing.counts, rest))):
        if not free:
            raise FileError(f"it has no column of values beside {_listed(columns)}; add one")
        _refuse_text((numerals or free)[0])
    if len(spreads) == 1:
        ahead = numeric[: [a is spreads[0] for a in numeric].index(True)]
        if len(ahead := _without(ahead, _without(ahead, rest))) == 1:
            return ahead
    return _one("data", rest)


def _errors(data: Named, free: list[Named], columns: list[Named]) -> list[Named]:
    """The third of three unnamed columns, or one named like errors that are not another's."""
    numeric = [a for a in free if not is_text(a)]
    if _numbered(columns):
        last = [a for a in columns if not is_text(a)][-1]
        return numeric if len(numeric) == 1 and numeric[0] is last else []
    spreads = _matching(_ERRORS, numeric)

    def owners(spread: Named) -> list[Named]:
        stem = re.sub(r"err(?:or)?s?|sigma|std|unc\w*|^e(?=_)", "", spread.name.lower())
        return [a for a in columns if names.key(a.name) == names.key(stem) != ""]

    own = [a for a in spreads if any(owner is data for owner in owners(a))]
    return _one("errors", own or [a for a in spreads if not owners(a)])


def _labels(column: Named) -> np.ndarray:
    """Case counts, since R and r are different bands."""
    cells = column.values if is_text(column) else [f"{cell:.15g}" for cell in column.values]
    return np.array([unicodedata.normalize("NFKC", cell) for cell in cells])


def _is_few(column: Named) -> bool:
    """Whether it sorts the rows into a few groups."""
    if not is_text(column) and np.any(column.values.real % 1 != 0):
        return False
    return 1 < len(set(column.values)) <= min(_MOST_GROUPS, len(column.values) / 3)


def _groups(column: Named, free: list[Named]) -> bool:
    """Whether it names the instrument or the band. Numbers may, if others are left as the data."""
    if not is_text(column):
        others = _without([a for a in free if not is_text(a)], [column, *_matching(_ERRORS, free)])
        return bool(others and re.fullmatch(_GROUPS, names.key(column.name))) and _is_few(column)
    unnamed = _numbered([column]) and all(column.values)
    return (unnamed or bool(_matching(_GROUPS, [column]))) and _is_few(column)


def _refuse_offsets(column: Named, kept: np.ndarray, values: np.ndarray) -> None:
    """Raise if labels explain most of the variance. They may be instruments, or day and night."""
    if not is_text(column) or len(column.values) != len(kept) or not _is_few(column):
        return
    labels, index = np.unique(_labels(column)[kept], return_inverse=True)
    means = np.bincount(index, values.real) / np.bincount(index)
    if np.var(means[index]) > 0.5 * np.var(values):
        name = plain(column.name, 30)
        raise FileError(
            f"the values depend on {name}, which holds '{plain(labels[0], 20)}' and the like; "
            f"--by '{name}' gives each its own offset, and --by none does not"
        )


def _kept(data: Named, others: list[Named], notes: list[str]) -> np.ndarray:
    """The rows that have a value. Each must have its other cells."""
    if any(len(a.values) != len(data.values) for a in others):
        raise FileError(
            f"{' and '.join(map(str, [data, *others]))} differ in length; choose others"
        )
    kept = ~np.isnan(data.values)
    if not kept.all():
        if not kept.any():
            raise FileError(f"{data} has no value; choose another with --data. {data.fault}")
        if re.search(r"holds '[^']*\d", data.fault):
            raise FileError(f"{data.fault}; mend it, or leave it empty")
        notes.append(f"left out {np.sum(~kept):,} row(s) with no value. {data.fault}".strip())
    while (fill := _fill(data.values[kept])) is not None:
        kept &= data.values != fill
        count = np.sum(data.values == fill)
        notes.append(f"left out {count:,} row(s) with the value {fill:g}, which marks a gap")
    for column in others:
        cells = column.values[kept]
        if not (all(cells) if is_text(column) else np.isfinite(cells).all()):
            fault = column.fault.replace(", which is not a finite number", ", which cannot be read")
            raise FileError(f"{fault or f'{column} lacks a cell'}; mend or remove that row")
    return kept


def _fill(values: np.ndarray) -> float | None:
    """A value like -999 that lies far from all the others."""
    for extreme in () if values.dtype.kind == "c" else (values.min(), values.max()):
        rest = values[values != extreme]
        if len(rest) and re.fullmatch(_FILLS, f"{extreme:.7g}"):
            spread = np.ptp(np.quantile(rest, [0.1, 0.9]))
            if np.abs(rest - extreme).min() > 2 * spread > 0:
                return float(extreme)
    return None
