"""Excel workbooks, through openpyxl. Each sheet is read as a text table is."""

import itertools
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxfcg.io.formats import text
from jaxfcg.io.formats.sniff import NoNumbersError
from jaxfcg.io.guards import check_size, parsing, plain, require
from jaxfcg.io.records import Named, Options

_BLOCK = 1 << 14  # rows


def read(path: Path, options: Options, notes: list[str]) -> list[Named]:
    openpyxl = require("openpyxl", "xlsx")
    tables = {}
    with parsing("Excel"), open(path, "rb") as file:
        with zipfile.ZipFile(file) as archive:
            check_size("the workbook", sum(member.file_size for member in archive.infolist()))
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            for sheet in book.worksheets:
                where = f"{path.name}, sheet {plain(sheet.title, 40)}"
                try:
                    tables[sheet.title] = text.columns(_lines(sheet), where, options, notes)
                except NoNumbersError:
                    notes.append(f"{where}: no numbers")
    if not tables:
        raise NoNumbersError
    if len(tables) == 1:
        return [replace(a, name=path.stem) if a.bare else a for a in tables.popitem()[1]]
    return [
        replace(array, name=title if array.bare else f"{title}.{array.name}")
        for title, arrays in tables.items()
        for array in arrays
    ]


def _lines(sheet: Any) -> Iterator[list[str]]:
    """Blocks of rows, with tabs between the cells."""
    sheet.reset_dimensions()  # some programs state them wrongly
    lines = (
        "\t".join("" if cell is None else " ".join(str(cell).split()) for cell in row)
        for row in sheet.iter_rows(values_only=True)
    )
    while block := list(itertools.islice(lines, _BLOCK)):
        yield block
