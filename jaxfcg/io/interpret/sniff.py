"""Find a text table's dialect, header and first row from its opening lines."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxfcg.io import names
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret.cells import COMMENTS, DELIMITERS, Dialect

_MAX_COLUMNS = 4096
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 50_000
_MARK_LINES = 20_000  # in which the decimal mark is looked for
_SPREADSHEET_ERROR = re.compile(r'"?#(?:N/A|[A-Z/0]{3,6}[!?]|#+(?="?[,;\t|]))"?(?:[,;|\s]|$)')
_QUANTITY = re.compile(r"[$€£]?[+-]?\d+(?:[.,]\d+)? ?[^\d\s,;|.+\"-]{1,8}")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


class Hints(NamedTuple):
    """For a table that is no scan, and whose columns of text matter too.

    Attributes:
        names: A pattern for the names that its columns are likely to have.
        decimal_comma: What the user says, if anything.
    """

    names: str
    decimal_comma: bool | None = None


@dataclass(frozen=True)
class Table:
    """The shape of a table.

    Attributes:
        start: The index of the line at which its rows begin.
        labels: A name for each column, or None.
        kinds: The type of each column: float, complex, or str for one that holds no numbers.
        indexed: Whether the first column only names the rows, as in R's and pandas's tables.
        remark: What the user should know of a close call.
    """

    dialect: Dialect
    start: int
    labels: list[str] | None
    kinds: list[type]
    indexed: bool
    remark: str


def is_row(line: str) -> bool:
    """Whether a line is neither blank nor a comment."""
    text = line.strip()
    if text.lstrip('"').startswith(COMMENTS):
        return bool(_SPREADSHEET_ERROR.match(text))
    return bool(text.strip(',;|"\t \x1a'))


def sniff(lines: list[str], hints: Hints | None = None, tabbed: bool = False) -> Table | None:
    """Describe the table that begins in these lines, if any does. `tabbed` if a workbook's are."""
    sample = {}
    size = 0
    for index, line in enumerate(lines):
        if is_row(line):
            sample[index] = line
            size += len(line)
            if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 2):
                break
    known = "\t" if tabbed else _headed(list(sample.values())) if hints else ""
    dialect = _dialect(list(sample.values()), known)
    if hints and hints.decimal_comma is not None:
        dialect = replace(dialect, decimal_comma=hints.decimal_comma)
        marks = ""
    else:
        dialect, marks = _with_mark(dialect, lines, hints is not None)
    rows = {index: dialect.split(line) for index, line in sample.items()}
    counts = {i: sum(dialect.number(c) is not None for c in row) for i, row in rows.items()}
    if not any(counts.values()):
        return None
    # Of equally common forms the later wins, since titles come first.
    forms = Counter((len(rows[i]), counts[i]) for i in reversed(rows) if counts[i])
    width, numbers = forms.most_common(1)[0][0]
    if width > _MAX_COLUMNS:
        raise FileError(f"has {width:,} columns, past the limit of {_MAX_COLUMNS}; transpose it")
    first = next(i for i in rows if (len(rows[i]), counts[i]) == (width, numbers))

    full = [i for i in rows if i >= first and len(rows[i]) == width]
    row_names = _names_rows([sample[i] for i in full], [rows[i][0] for i in full], dialect)
    at, labels = _header(lines[:first], dialect, width, row_names, hints)
    indexed = labels is not None and labels[0] == "-" and row_names
    remark = ""
    if labels is None:
        start = next(i for i in rows if counts[i] > (0 if len(rows[i]) == width else numbers / 2))
        top = rows[start]
        rest = [row for index, row in rows.items() if index > start]
        corner = int(top[0] == "")  # above the row numbers
        if rest and width > 1 and [*map(dialect.number, top[corner:])] == [*range(width - corner)]:
            heading = bool(corner) or ("".join(top).isdecimal() and not _could_begin(rest, dialect))
            remark = f"; took line {start + 1} as {'column numbers' if heading else 'a sample'}"
            start += heading
            indexed = bool(corner)
    else:
        start = next(i for i in rows if i > at and counts[i])
        under = [rows[i] for i in rows if at < i < start and len(rows[i]) <= len(labels)]
        labels = _with_units(labels, under[0]) if under else labels
        width = len(labels)
    body = [row for index, row in rows.items() if index >= start]
    kinds: list[type] = []
    for column in range(width):
        cells = [row[column] for row in body if column < len(row) and row[column]]
        values = [value for value in map(dialect.number, cells) if value is not None]
        wanted = labels is not None and _known(labels[column]) and not hints
        if indexed and column == 0:
            kinds.append(str)
        elif any(isinstance(value, complex) for value in values):
            kinds.append(complex)
        else:
            kinds.append(float if values or wanted else str)
    return Table(dialect, start, labels, kinds, indexed, marks + remark)


def _names_rows(lines: list[str], cells: list[str], dialect: Dialect) -> bool:
    """Whether the lines' first cells could be row names: a count, words, or alone in quotes."""
    counted = any(cells == [str(i + one) for i in range(len(cells))] for one in (0, 1))
    quoted = all(line.lstrip().startswith('"') and line.rstrip()[-1] != '"' for line in lines)
    return counted or quoted or all(dialect.number(cell) is None for cell in cells)


def _could_begin(rows: list[list[str]], dialect: Dialect) -> bool:
    """Whether 0, 1, ... above these rows is likelier a sample at k = 0 than pandas's header."""
    if not all(row[0].isdecimal() for row in rows if row):
        return False
    k = [0, *(int(row[0]) for row in rows if row)]
    cells = [dialect.with_points(cell) for row in rows for cell in row]
    whole = len(rows[0]) == 2 or all(cell.lstrip("-").isdecimal() for cell in cells)
    return whole and k == sorted(set(k)) and not any(cell.endswith(".0") for cell in cells)


def _headed(lines: list[str]) -> str:
    """The separator, if a first line of words has it just as often as every other line."""
    if len(lines) < 3 or re.search(r"(?<![^\W_])\d", lines[0]):
        return ""
    steady = (d for d in "\t;|," if {line.count(d) for line in lines} == {lines[0].count(d) or -1})
    return next(steady, "")


def _dialect(lines: list[str], known: str) -> Dialect:
    """The dialect that leaves the fewest digits outside numbers, then the least ragged one."""

    def misfit(dialect: Dialect) -> tuple[int, int]:
        rows = [dialect.split(line) for line in lines]
        stray = [cell for row in rows for cell in row if dialect.number(cell) is None]
        stray = [cell for cell in stray if not _QUANTITY.fullmatch(cell)]
        return sum(map(str.isdigit, "".join(stray))), len(set(map(len, rows)))

    lines = lines[:10] + lines[10 :: 1 + len(lines) // 30]
    text = "".join(lines)
    candidates = [
        Dialect(delimiter, comma)
        for comma in ([False, True] if re.search(r",\d", text) else [False])
        for delimiter in DELIMITERS
        if delimiter is None or delimiter in text
        if delimiter == known or not known or known not in text
    ]
    return min(candidates, key=misfit)


def _with_mark(dialect: Dialect, lines: list[str], optional: bool) -> tuple[Dialect, str]:
    """Settle whether 1,152 and 1.152 are near one or a thousand, and remark on it.

    `optional` says that the user has an option for it.
    """
    point = replace(dialect, decimal_comma=False)
    comma = replace(dialect, decimal_comma=True)
    marked: dict[int, list[str]] = {}
    whole: dict[int, set[int]] = {}
    settled: Counter[Dialect] = Counter()
    for line in filter(is_row, lines[:_MARK_LINES]):
        for column, cell in enumerate(dialect.split(line)):
            if _THOUSANDS.fullmatch(cell):
                marked.setdefault(column, []).append(cell)
            elif re.fullmatch(r"[+-]?\d+", cell):
                whole.setdefault(column, set()).add(abs(int(cell[:20])))
            elif (point.number(cell) is None) != (comma.number(cell) is None):
                settled[comma if point.number(cell) is None else point] += 1
        if settled.total() > _SAMPLE_LINES / 10:
            break
    if settled or not marked:
        return dialect if settled[dialect] or not settled else settled.most_common(1)[0][0], ""

    for column, cells in marked.items():
        # Whoever writes three decimals each time writes them for whole numbers too.
        others = whole.get(column, set()) - {999, 9999}
        if 100 <= max(others, default=0) < 1000 and len(others) > 2 and len(cells) > 1:
            grouping = point if "," in cells[0] else comma
            return grouping, f"; took {cells[0]} for {grouping.number(cells[0]):.0f}"
    for column, cells in marked.items():
        large = any(100 <= number < 999 for number in whole.get(column, ()))
        if large or (dialect.delimiter == "," and "," in cells[0]):
            remedy = "add --decimal-comma or --decimal-point" if optional else "write it plainly"
            raise FileError(f"'{cells[0]}' may have three decimals, or be in thousands; {remedy}")
    first = next(iter(marked.values()))[0]
    return comma if "," in first else point, ""


def _known(label: str) -> bool:
    name = names.split_unit(label)[0]
    return names.role(name)[0] is not None or names.counter(name) in names.APART


def _hinted(label: str, hints: Hints | None) -> bool:
    return bool(hints and re.fullmatch(hints.names, names.key(names.split_unit(label)[0])))


def _header(
    lines: list[str], dialect: Dialect, width: int, row_names: bool, hints: Hints | None
) -> tuple[int, list[str] | None]:
    """The line that names most columns in terms that we know, be it in a comment."""
    best: tuple[tuple[int, int], list[str]] | None = None
    misfit = None
    for index in range(max(len(lines) - 200, 0), len(lines)):
        text = re.sub(r"(?i)^(?:columns?|fields)\s*[:=]", "", lines[index].strip().lstrip("#%!/ "))
        text = lines[index] if is_row(lines[index]) else text
        for delimiter in dict.fromkeys([dialect.delimiter, *DELIMITERS]):
            spaced = re.sub(r"\s+(?=[(\[])", "", text) if delimiter is None else text
            labels = Dialect(delimiter).split(spaced)
            if len(labels) > _MAX_COLUMNS or any(dialect.number(c) is not None for c in labels):
                continue
            known = sum(map(_known, labels))
            own = is_row(lines[index]) and delimiter == dialect.delimiter
            if own and row_names and len(labels) == width - 1 and (known or width > 2):
                labels = ["-", *labels]
            # Rows may leave their last cells empty.
            likely = sum(_known(label) or _hinted(label, hints) for label in labels)
            longer = own and delimiter and len(labels) > width and likely > (not hints)
            fits = len(labels) == width or longer
            quoted = text.lstrip().startswith('"')
            if fits and (
                likely >= min(2, width) or (own and (delimiter or likely or quoted or hints))
            ):
                if best is None or (likely, index) > best[0]:
                    best = (likely, index), labels
            elif own and known > 1 and 2 * known >= len(labels):
                misfit = index, len(labels)
    if misfit and (best is None or best[0][0] < 2):
        raise FileError(
            f"line {misfit[0] + 1}, '{plain(lines[misfit[0]], 60)}', names {misfit[1]} columns, "
            f"but the rows have {width} when {dialect}; name every column, and do not use the "
            "separator as a decimal mark"
        )
    return (best[0][1], best[1]) if best else (-1, None)


def _with_units(labels: list[str], units: list[str]) -> list[str]:
    """Join a row of units to the names above it."""
    units = [unit.strip("()[]-=: ") for unit in units] + [""] * (len(labels) - len(units))
    return [
        f"{label}({unit})" if unit and unit != label and not names.split_unit(label)[1] else label
        for label, unit in zip(labels, units, strict=True)
    ]
