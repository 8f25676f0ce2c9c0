"""Split a line of a text table into cells, and read a cell as a number."""

import csv
import re
import unicodedata
from dataclasses import dataclass

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", None: "spaces"}
COMMENTS = ("#", "%", "//", "!")

_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_SPELLING = str.maketrans({"−": "-", "–": "-", "d": "e", "i": "j", "*": None})
_SWAP = str.maketrans({",": ".", ".": "?"})
_SPACED_IMAGINARY = re.compile(r"(?<=[\d.])\s{1,8}([+-])\s{1,8}(?=[\d.,]+(?:[eEdD][+-]?\d+)?[ij])")
_TOKEN = re.compile(r'"[^"]*"|\([^()]*\)(?!\S)|\S+')
_FORTRAN_PAIR = re.compile(r"\(([^,()]+),([^,()]+)\)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,?'’\xa0\u2009\u202f])\d{3}(?:\1\d{3})*(?:\.\d*)?")
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")


@dataclass(frozen=True)
class Dialect:
    """How a table is written. A `delimiter` of None stands for any run of blanks."""

    delimiter: str | None
    decimal_comma: bool = False

    def __str__(self) -> str:
        commas = ", with decimal commas" if self.decimal_comma else ""
        return f"separated by {DELIMITERS[self.delimiter]}{commas}"

    def split(self, line: str) -> list[str]:
        """The cells of a line, less a comment at its end and empty cells at its end."""
        if '"' not in line:
            line = line.partition(" # ")[0]
        if self.delimiter is None:
            cells = [c.strip('"') for c in _TOKEN.findall(_SPACED_IMAGINARY.sub(r"\1", line))]
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def with_points(self, text: str) -> str:
        """Text with decimal points. Beside decimal commas, a point becomes "?"."""
        return text.translate(_SWAP) if self.decimal_comma else text

    def number(self, cell: str) -> float | complex | None:
        """The value of a cell, or None if it is not a number."""
        if "_" in cell or (self.decimal_comma and cell.endswith(",")):
            return None
        # Programs that write decimal commas often leave the points in complex numbers.
        cell = (
            cell if "," not in cell and cell.endswith(("i", "j", "j)")) else self.with_points(cell)
        )
        try:
            return float(cell)
        except ValueError:
            if match := _GROUPED.fullmatch(cell.replace("−", "-")):
                return float(match[0].replace(match[1], ""))
            cell = unicodedata.normalize("NFKC", cell).strip("'\u200b\ufeff").lower()
        if cell in _WORDS:
            return _WORDS[cell]
        if not any(map(str.isdigit, cell)):
            return None
        cell = re.sub(r"\s*([+-])\s*", r"\1", cell.translate(_SPELLING)).replace("+-", "-")
        try:
            if match := _FORTRAN_PAIR.fullmatch(cell):
                return complex(float(match[1]), float(match[2]))
            if match := _BARE_EXPONENT.fullmatch(cell):
                return float(f"{match[1]}e{match[2]}")
            return complex(cell) if "j" in cell else float(cell)
        except ValueError:
            return None
