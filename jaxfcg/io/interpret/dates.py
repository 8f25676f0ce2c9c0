"""Dates and times of day in a table's lines, rewritten as numbers for the table's reader."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret.sniff import is_row

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_NUMERIC = r"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?:\d{4}|\d\d)"
_DAY = (
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:\d{{4}}(?:[-/.]\d\d?){{2}}|{_NUMERIC}"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[- ]{_MONTH}[- ,]+(?:\d{{4}}|\d\d)"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}|\d{{4}}-[01]\d|{_MONTH}[- ]\d{{4}})"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+|,\d+(?=[;\t\"]))?)?(?:\s?[ap]m)?"
_ZONE = r"(?:z| ?(?:utc|gmt)|[+-]\d\d(?::?\d\d)?| [+-]\d\d:?\d\d)?"
_MOMENT = re.compile(
    rf"(?<![\w.:/+-])(?:(?P<day>{_DAY})(?:(?:t| +|, ){_CLOCK}{_ZONE})?|{_CLOCK}z?)(?![\w.:/-])",
    re.IGNORECASE,
)
_EPOCH = datetime(1970, 1, 1)
_TICK = timedelta(microseconds=1)


class Dates:
    """Rewrites lines, and remembers which numbers stand for `days` and which for `clocks`.

    The numbers are microseconds since 1970, or since midnight, and one more: so none is a
    plain 0, and they need no decimal mark. Times with no zone are taken as they stand.
    """

    def __init__(self, day_first: bool | None) -> None:
        self.day_first, self.days, self.clocks = day_first, set[int](), set[int]()

    def rewritten(self, blocks: Iterator[list[str]]) -> Iterator[list[str]]:
        """One block of all the lines, since the last date may settle how the first is read."""
        lines = [line for block in blocks for line in block]
        if any(map(_MOMENT.search, lines[:500])):
            rows = filter(is_row, lines)
            order = self._order([m for row in rows for m in _MOMENT.finditer(row) if m["a"]])
            lines = [
                _MOMENT.sub(lambda m: self._number(m, order), line) if is_row(line) else line
                for line in lines
            ]
        yield lines

    def _order(self, numeric: list[re.Match]) -> bool:
        """Whether days come before months."""
        if self.day_first is not None or not numeric:
            return bool(self.day_first)
        first, second = (any(int(m[part]) > 12 for m in numeric) for part in "ab")
        if first != second or numeric[-1]["mark"] == "." or len({m["day"] for m in numeric}) == 1:
            return not second
        raise FileError(
            f"its dates, such as {numeric[-1]['day']}, do not show whether the day or the month "
            "comes first; add --day-first or --month-first"
        )

    def _number(self, match: re.Match, day_first: bool) -> str:
        from dateutil import parser

        try:
            moment = datetime.fromisoformat(match[0])
        except ValueError:
            try:
                moment = parser.parse(
                    match[0], default=_EPOCH, dayfirst=day_first and bool(match["a"])
                )
            except (ValueError, OverflowError):
                return match[0]
        if match["a"] and moment.day != int(match["a" if day_first else "b"]):
            return match[0]  # the parser swapped them
        if moment.tzinfo:
            moment = moment.astimezone(UTC).replace(tzinfo=None)
        number = (moment - _EPOCH) // _TICK + 1
        (self.days if match["day"] else self.clocks).add(number)
        return str(number)
