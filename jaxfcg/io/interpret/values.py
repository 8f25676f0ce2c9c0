"""Numbers as users give them in options: "192x192", "220x180mm", or Python's own."""

import re
from typing import Any

import numpy as np

from jaxfcg.io import units
from jaxfcg.io.guards import FileError, plain

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)")


def sizes(value: Any) -> tuple[int, ...]:
    """Numbers of pixels, from the likes of "192x192", (192, 192) or 192."""
    try:
        values, unit = lengths("--shape", value)
    except FileError:
        values, unit = np.zeros(1), None
    if unit or not np.all((values >= 1) & (values < 2**31) & (values == np.round(values))):
        raise FileError(
            f"the shape must be whole numbers of pixels, as in --shape 192x192; got "
            f"{plain(value, 40)}"
        )
    return tuple(int(n) for n in values)


def lengths(name: str, value: Any) -> tuple[np.ndarray, str | None]:
    """Numbers and their unit, from the likes of "220x180mm", "0,2ms", (0.2, 0.3) or 0.2."""
    unit = None
    fault = FileError(
        f"{name} must be one to three finite numbers, as in 0.25, 220x180mm or -1,1, with no unit "
        f"or one of {units.NAMES}; got {plain(value, 40)}"
    )
    if isinstance(value, str):
        pieces = re.split(r"[xX×,:]", value.strip("()[] "))
        matches = [m for piece in pieces if (m := _QUANTITY.fullmatch(piece.strip()))]
        named = {units.length(match[2]) for match in matches if match[2]}
        if len(matches) < len(pieces) or None in named or len(named) > 1:
            raise fault
        value, unit = [float(match[1]) for match in matches], next(iter(named), None)
    values = np.ravel(value)
    if values.dtype.kind not in "iuf" or not 1 <= len(values) <= 3 or not np.isfinite(values).all():
        raise fault
    return values.astype(float), unit


def by_axis(name: str, values: tuple, ndim: int) -> tuple:
    """One value for each axis, from that or from one for all."""
    if len(values) not in (1, ndim):
        raise FileError(
            f"{name} has {len(values)} axes but the frequencies have {ndim}; give {ndim} "
            "number(s), or choose other frequencies with --freqs or --coordinate-axis"
        )
    return values * (ndim // len(values))


def first(*values: Any) -> Any:
    """The first value that is not None."""
    return next((value for value in values if value is not None), None)


def spell(values: Any, between: str = " x ") -> str:
    """Numbers for a message."""
    return between.join(f"{value:.6g}" for value in values)
