"""Find dates and times of day in a table's lines, and stand a number in for each.

They hold blanks, commas and points, so the table's dialect cannot be found with them in place.
"""

import re
from collections.abc import Iterator

import numpy as np

from jaxfcg.io.interpret.dates import CLOCK, DAY, DURATION, ZONES
from jaxfcg.io.interpret.sniff import is_row

_FIRST = 8_100_000_000_000_000  # exact in double precision, and no POSIX time in any unit
_STAND_IN = re.compile(r"81\d{14}")
_SAMPLE = 500  # lines
_ZONE = rf"z|[+-]\d\d(?::?\d\d)?| ?(?-i:{'|'.join(ZONES)})(?:[+-]\d\d?(?::?\d\d)?)?"
_LOOSE_OFFSET = r" [+-]\d\d:?\d\d"
_CTIME = rf"(?:[a-z]{{3}} +){{1,2}}\d\d? {CLOCK}(?: [a-z]{{3,5}})? \d{{4}}"
_DIRECTIVES = {"Y": r"\d{4}", "f": r"\d+", "j": r"\d{1,3}", "z": r"(?:Z|[+-][\d:]+)", "%": "%"}
_DIRECTIVES |= dict.fromkeys("aAbBpZ", r"[^\W\d]+")


class Moments:
    """Rewrites lines, and gives back the text that its numbers stand for."""

    def __init__(self, time_format: str | None) -> None:
        self.texts: list[str] = []
        spaced = time_format and re.search(r"[ ,]", time_format)
        self.own = _pattern(time_format) + "|" if time_format and spaced else ""

    def rewritten(self, blocks: Iterator[list[str]]) -> Iterator[list[str]]:
        """One block of all the lines."""
        lines = [line for block in blocks for line in block]
        moment = self._moment(_ZONE)
        if any(map(moment.search, lines[:_SAMPLE])):
            offsets = set(re.findall(rf"{CLOCK}({_LOOSE_OFFSET})(?![\d.])", "\n".join(lines)))
            # After a blank, -1217 may as well be the next cell. A place has two offsets at most.
            if len(offsets) < 3 and all(re.search("(00|30|45)$", each) for each in offsets):
                moment = self._moment(f"{_ZONE}|{_LOOSE_OFFSET}")
            lines = [moment.sub(self._number, line) if is_row(line) else line for line in lines]
            if any(re.search(r"\d +\d\d?:", text) for text in self.texts[:_SAMPLE]):
                lines[:_SAMPLE] = map(_joined_header, lines[:_SAMPLE])
        yield lines

    def restored(self, text: str) -> str:
        """Text as the file has it."""
        return _STAND_IN.sub(lambda match: self._text(int(match[0])) or match[0], text)

    def among(self, values: np.ndarray) -> bool:
        """Whether most of a column's numbers stand for moments."""
        if values.dtype.kind != "f" or not (values := values[~np.isnan(values)]).size:
            return False
        return bool(np.mean((values >= _FIRST) & (values < _FIRST + len(self.texts))) > 0.5)

    def cells(self, values: np.ndarray) -> np.ndarray:
        """Such a column as text, which is empty where the number is NaN."""
        texts = [self._text(x) or ("" if np.isnan(x) else f"{x:.15g}") for x in values.tolist()]
        return np.array(texts, object)

    def _moment(self, zone: str) -> re.Pattern:
        timed = rf"{CLOCK}(?:{zone})?"
        forms = rf"{self.own}{_CTIME}|{DURATION}|(?:{DAY})(?:(?:t| +|, |_){timed})?|{CLOCK}z?"
        return re.compile(rf"(?<![\w.:/+-])(?:{forms})(?![\w.:/-])", re.IGNORECASE)

    def _number(self, match: re.Match) -> str:
        self.texts.append(match[0])
        return str(_FIRST + len(self.texts) - 1)

    def _text(self, number: float) -> str:
        return self.texts[int(number) - _FIRST] if 0 <= number - _FIRST < len(self.texts) else ""


def _pattern(time_format: str) -> str:
    """What matches the times that `strptime` reads with this format."""
    pieces = re.findall(r"%.|.", time_format)
    return "".join(
        _DIRECTIVES.get(piece[1], r"\d\d?") if len(piece) == 2 else re.escape(piece)
        for piece in pieces
    )


def _joined_header(line: str) -> str:
    """Between blanks, a date and its time of day have become one cell. So must their names."""
    if re.search(r"[,;|\t]", line):
        return line
    return re.sub(r"(?i)\b(date|day|datum) +(time|zeit|uhrzeit|utc?)\b", r"\1_\2", line)
