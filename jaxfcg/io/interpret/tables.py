"""From lines of text to columns of numbers."""

import itertools
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.formats.text import Sheets
from jaxfcg.io.guards import FileError, check_size, parsing, plain
from jaxfcg.io.interpret.sniff import Hints, Table, is_row, sniff
from jaxfcg.io.records import Named, Options

_TOTALS = r"(?:(?:grand |sub)?totals?|sum|mean|average|median|m(?:in|ax)(?:imum)?)\b"
_SUMMARY = re.compile(rf'\s*"?{_TOTALS}', re.IGNORECASE)
_UNUSUAL_START = re.compile(rf'\n[ \t"]*(?:[#%/!]|{_TOTALS})')


def arrays(
    held: Sheets, options: Options, notes: list[str], hints: Hints | None = None
) -> list[Named]:
    """The columns of every sheet, which lends them its title if there are several.

    With `hints`, columns of text are among them, and each column is an array of its own.
    """
    tables = {}
    with parsing(held.kind), closing(held.sheets) as sheets:
        for title, where, blocks in sheets:
            if (found := _columns(blocks, held, where, options, notes, hints)) is not None:
                tables[title] = found
    if not tables:
        raise FileError("has no rows of numbers; a table needs one sample a row")
    if len(tables) == 1:
        return tables.popitem()[1]
    return [
        replace(array, name=title if array.bare else f"{title}.{array.name}")
        for title, found in tables.items()
        for array in found
    ]


def _columns(
    blocks: Iterator[list[str]],
    held: Sheets,
    where: str,
    options: Options,
    notes: list[str],
    hints: Hints | None,
) -> list[Named] | None:
    """The columns of numbers in blocks of lines, or one array if they have no names."""
    opening = next(blocks, [])
    if (table := sniff(opening, hints, held.kind == "Excel")) is None:
        notes.append(f"{where}: no numbers")
        return None
    rows = _Rows(table, hints is not None)
    for lines in itertools.chain([opening[table.start :]], blocks):
        rows.add(lines)
    skipped = f"; skipped {rows.skipped} line(s) of text or totals" if rows.skipped else ""
    notes.append(f"{where}: {rows.count:,} rows, {table.dialect}{skipped}{table.remark}")

    found = {index: np.concatenate(rows.parts.pop(index)) for index in list(rows.parts)}
    faults = {index: f"{where}, {fault}" for index, fault in rows.faults.items()}
    if table.labels is None and options.columns is None and not hints:
        values = np.stack(list(found.values()), axis=1)
        return [Named(held.stem, values, fault=next(iter(faults.values()), ""), bare=True)]
    labels = table.labels or ["-" * table.indexed] + [""] * (len(table.kinds) - 1)
    if options.columns is not None:
        unnamed = table.indexed and options.columns.count(",") == len(table.kinds) - 2
        labels = names.columns("-," * unnamed + options.columns, len(table.kinds))
    named = []
    for index, values in found.items():
        name, unit = names.split_unit(labels[index] or f"column {index + 1}")
        if name != "-":
            named.append(Named(name, values, unit, fault=faults.get(index, "")))
    return named


class _Rows:
    """Gathers columns of numbers, block by block. An unreadable cell becomes NaN and a fault."""

    def __init__(self, table: Table, with_text: bool) -> None:
        self.table = table
        self.line = table.start + 1
        self.text = "O" if with_text else "U1"
        self.count = self.skipped = self.bytes = 0
        self.faults: dict[int, str] = {}
        self.parts: dict[int, list[np.ndarray]] = {
            index: [] for index, kind in enumerate(table.kinds) if with_text or kind is not str
        }

    def add(self, lines: list[str]) -> None:
        columns = self._plain(lines) or self._cell_by_cell(lines)
        for part, column in zip(self.parts.values(), columns, strict=True):
            part.append(column)
            self.bytes += column.nbytes
        check_size("the table", self.bytes)
        self.line += len(lines)
        self.count += len(columns[0])

    def _plain(self, lines: list[str]) -> list[np.ndarray] | None:
        """NumPy's parser, which is ten times faster, if the block holds nothing unusual."""
        dialect = self.table.dialect
        kinds = self.table.kinds
        if self.text == "O" and str in kinds and dialect.decimal_comma:
            return None  # the text would be changed with the numbers
        if kinds[0] is str:  # NumPy would pass a comment or a total as a row's name
            odd = _UNUSUAL_START.search("\n" + "\n".join(lines).lower())
            lines = list(filter(is_row, lines)) if odd else lines
            if odd and any(map(_SUMMARY.match, lines)):
                return None
        delimiter = dialect.delimiter
        if dialect.decimal_comma:
            text = "\n".join(lines)
            if delimiter == ",":  # so that the cells are quoted
                text = text.replace('","', '";"')
                delimiter = ";"
            lines = dialect.with_points(text).split("\n")
        dtype = [(str(i), self.text if kind is str else kind) for i, kind in enumerate(kinds)]
        try:
            rows = np.loadtxt(lines, dtype, None, delimiter, ndmin=1, quotechar='"')
        except ValueError:
            return None
        if len(rows) < len(lines) and len(rows) < sum(map(bool, map(str.strip, lines))):
            return None  # a stray quotation mark joined lines
        columns = [rows[str(index)].copy() for index in self.parts]
        numeric = [column for column in columns if column.dtype != object]
        return columns if all(np.isfinite(column).all() for column in numeric) else None

    def _cell_by_cell(self, lines: list[str]) -> list[np.ndarray]:
        dialect = self.table.dialect
        kinds = self.table.kinds
        width = len(kinds)
        columns: list[list[complex | str]] = [[] for _ in self.parts]
        for number, line in enumerate(lines, self.line):
            if not is_row(line):
                continue
            cells = dialect.split(line)
            values = [dialect.number(cells[i]) if i < len(cells) else None for i in self.parts]
            if self._is_remark(cells, values):
                self.skipped += 1
                continue
            if len(cells) > width or (len(cells) < width and dialect.delimiter is None):
                raise FileError(
                    f"line {number}, '{plain(line, 60)}', has {len(cells)} cells where the table "
                    f"has {width} columns, {dialect}; mend the line, or start it with #"
                )
            for index, column, value in zip(self.parts, columns, values, strict=True):
                if kinds[index] is str:
                    column.append(cells[index] if index < len(cells) else "")
                    continue
                column.append(np.nan if value is None else value)
                if (value is None or value - value != 0) and index not in self.faults:
                    cell = plain(cells[index], 40) if index < len(cells) else ""
                    found = f"holds '{cell}', which is not a finite number" if cell else "is empty"
                    self.faults[index] = f"line {number}, column {index + 1} {found}"
        types = [object if kinds[index] is str else None for index in self.parts]
        return [np.array(column, kind) for column, kind in zip(columns, types, strict=True)]

    def _is_remark(self, cells: list[str], values: list[complex | None]) -> bool:
        """Whether a line is a total, a repeated header or prose, as opposed to a damaged row."""
        if not cells or _SUMMARY.match(cells[0]):
            return True
        if any(value is not None for value in values):
            return False
        prose = len(cells) == 1 < len(self.table.kinds) and cells[0][0].isalpha()
        return prose or cells == self.table.labels or not any(map(str.isdigit, "".join(cells)))
