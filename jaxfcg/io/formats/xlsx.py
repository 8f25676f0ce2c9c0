"""Excel workbooks, through openpyxl. Each sheet is read as a text table is."""

import itertools
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any

from jaxfcg.io.formats.text import Fetched, Sheets
from jaxfcg.io.guards import check_size, plain, require
from jaxfcg.io.records import Options

_BLOCK = 1 << 14  # rows


def read(path: Path, options: Options, notes: list[str]) -> Sheets:
    return Sheets("Excel", path.stem, _fetch(path, require("openpyxl", "xlsx")))


def _fetch(path: Path, openpyxl: Any) -> Fetched:
    with open(path, "rb") as file:
        with zipfile.ZipFile(file) as archive:
            check_size("the workbook", sum(member.file_size for member in archive.infolist()))
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            for sheet in book.worksheets:
                yield sheet.title, f"{path.name}, sheet {plain(sheet.title, 40)}", _lines(sheet)


def _lines(sheet: Any) -> Iterator[list[str]]:
    """Blocks of rows, with tabs between the cells."""
    sheet.reset_dimensions()  # some programs state them wrongly
    lines = ("\t".join(_text(cell) for cell in row) for row in sheet.iter_rows(values_only=True))
    while block := list(itertools.islice(lines, _BLOCK)):
        yield block


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta) and cell >= timedelta(0):
        return f"{cell.days} days {cell % timedelta(days=1)}"
    text = "" if cell is None else " ".join(str(cell).split())
    return text.replace('"', "'").replace(" # ", " ")  # which would quote cells, or end the row
