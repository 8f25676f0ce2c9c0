"""Check the structure of a level-5 MAT-file.

SciPy trusts the type codes and sizes in a file, and a damaged one can crash the interpreter or
exhaust memory. This walks the same elements first, without keeping their values.
"""

import math
import struct
import zlib
from typing import IO

from jaxfcg.io.guards import MAX_DEFLATE, FileError, check_size

_MATRIX, _COMPRESSED = 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_BLOCK = 1 << 20


def check(file: IO[bytes], size: int) -> None:
    """Raise unless every variable is well formed and within the size limit."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    position, total = 128, 0
    while position < size:
        file.seek(position)
        kind, count = _Walker(file, order, False).tag()
        check_size("a variable", count, size - position - 8)
        position += 8 + count
        walker = _Walker(file, order, kind == _COMPRESSED)
        if kind == _COMPRESSED:
            held = count * MAX_DEFLATE
            kind, count = walker.tag()
            check_size("a compressed variable", count, held)
        _expect(kind == _MATRIX)
        total += count
        check_size("the file", total)
        walker.matrix(count)
    file.seek(0)


def _expect(condition: bool) -> None:
    if not condition:
        raise FileError("a variable in it is damaged or cut short; copy or save the file again")


class _Walker:
    def __init__(self, file: IO[bytes], order: str, compressed: bool) -> None:
        self.file, self.order, self.position = file, order, 0
        self.inflater = zlib.decompressobj() if compressed else None

    def take(self, count: int) -> bytes:
        self.position += count
        if self.inflater is None:
            found = self.file.read(count)
        else:
            found = b""
            while len(found) < count and not self.inflater.eof:
                source = self.inflater.unconsumed_tail or self.file.read(1 << 14)
                more = self.inflater.decompress(source, count - len(found))
                _expect(bool(source or more))
                found += more
        _expect(len(found) == count)
        return found

    def tag(self) -> tuple[int, int]:
        return struct.unpack(self.order + "II", self.take(8))

    def element(self, end: int, keep: bool = False) -> tuple[int, bytes]:
        """Pass an element of numbers or text. Return its count of items, and its last bytes."""
        raw = self.take(8)
        kind, count = struct.unpack(self.order + "II", raw)
        if kind >> 16:
            kind, count = kind & 0xFFFF, kind >> 16
            _expect(kind in _ITEM_BYTES and count <= 4)
            return count // _ITEM_BYTES[kind], raw[4 : 4 + count]
        _expect(kind in _ITEM_BYTES and not (keep and count > _BLOCK))
        check_size("a variable", count, end - self.position)
        padded = min(count + -count % 8, end - self.position)
        for start in range(0, padded, _BLOCK):
            raw = self.take(min(_BLOCK, padded - start))
        return count // _ITEM_BYTES[kind], raw[:count]

    def integers(self, end: int) -> tuple[int, ...]:
        raw = self.element(end, keep=True)[1]
        return struct.unpack(f"{self.order}{len(raw) // 4}i", raw)

    def matrix(self, count: int) -> None:
        if count == 0:
            return
        end = self.position + count
        flags = struct.unpack(self.order + "4I", self.take(16))[2]
        kind, parts = flags & 0xFF, 2 if flags & 0x800 else 1
        items = 1
        if kind != _OPAQUE:
            shape = self.integers(end)
            _expect(all(n >= 0 for n in shape))
            items = math.prod(shape)
        self.element(end)
        if kind in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
            for _ in range({_OBJECT: 1, _OPAQUE: 2}.get(kind, 0)):
                self.element(end)
            if kind in (_STRUCT, _OBJECT):
                width = self.integers(end)[0]
                _expect(width > 0 and items <= max(count, _BLOCK))
                items *= self.element(end)[0] // width
            check_size("a cell or struct", 8 * items, end - self.position)
            for _ in range(1 if kind == _FUNCTION else items):
                inner, size = self.tag()
                _expect(inner == _MATRIX and size <= end - self.position)
                self.matrix(size)
        elif kind == _SPARSE:
            for _ in range(2 + parts):
                self.element(end)
        elif kind == _CHAR:
            _expect(items <= max(self.element(end)[0], _BLOCK))
        else:
            _expect(_SPARSE < kind < _FUNCTION)
            for _ in range(parts):
                check_size("a variable", items, self.element(end)[0])
