"""Find a text table's dialect, header and first row from its opening lines."""

import re
from collections import Counter
from dataclasses import dataclass

from jaxfcg.io import names
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret.cells import COMMENTS, DELIMITERS, Dialect

_MAX_COLUMNS = 4096
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 300, 50_000
_SPREADSHEET_ERROR = re.compile(r'"?#(?:N/A|[A-Z/0]{3,6}[!?]|#+(?="?[,;\t|]))"?(?:[,;|\s]|$)')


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


def sniff(lines: list[str]) -> Table | None:
    """Describe the table that begins in these lines, if any does."""
    sample, size = {}, 0
    for index, line in enumerate(lines):
        if is_row(line):
            sample[index], size = line, size + len(line)
            if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 2):
                break
    dialect = _dialect(list(sample.values()))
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
    at, labels = _header(lines[:first], dialect, width, row_names)
    indexed, remark = labels is not None and labels[0] == "-" and row_names, ""
    if labels is None:
        start = next(i for i in rows if counts[i] > (0 if len(rows[i]) == width else numbers / 2))
        top, rest = rows[start], [row for index, row in rows.items() if index > start]
        corner = int(top[0] == "")  # above the row numbers
        if rest and width > 1 and [*map(dialect.number, top[corner:])] == [*range(width - corner)]:
            heading = bool(corner) or ("".join(top).isdecimal() and not _could_begin(rest, dialect))
            remark = f"; took line {start + 1} as {'column numbers' if heading else 'a sample'}"
            start, indexed = start + heading, bool(corner)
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
        wanted = labels is not None and _known(labels[column])
        if indexed and column == 0:
            kinds.append(str)
        elif any(isinstance(value, complex) for value in values):
            kinds.append(complex)
        else:
            kinds.append(float if values or wanted else str)
    return Table(dialect, start, labels, kinds, indexed, remark)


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


def _dialect(lines: list[str]) -> Dialect:
    """The dialect that leaves the fewest digits outside numbers, then the least ragged one."""

    def misfit(dialect: Dialect) -> tuple[int, int]:
        rows = [dialect.split(line) for line in lines]
        stray = [cell for row in rows for cell in row if dialect.number(cell) is None]
        return sum(map(str.isdigit, "".join(stray))), len(set(map(len, rows)))

    lines = lines[:10] + lines[10 :: 1 + len(lines) // 30]
    text = "".join(lines)
    candidates = [
        Dialect(delimiter, comma)
        for comma in ([False, True] if re.search(r",\d", text) else [False])
        for delimiter in DELIMITERS
        if delimiter is None or delimiter in text
    ]
    return min(candidates, key=misfit)


def _known(label: str) -> bool:
    name = names.split_unit(label)[0]
    return names.role(name)[0] is not None or names.counter(name) in names.APART


def _header(
    lines: list[str], dialect: Dialect, width: int, row_names: bool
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
            fits = len(labels) == width or (own and known > 1 and delimiter and len(labels) > width)
            quoted = text.lstrip().startswith('"')
            if fits and (known >= min(2, width) or (own and (delimiter or known or quoted))):
                if best is None or (known, index) > best[0]:
                    best = (known, index), labels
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
