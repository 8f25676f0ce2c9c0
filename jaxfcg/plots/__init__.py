"""Figures for the command line: one module for each, which builds a `matplotlib.figure.Figure`.

No module uses pyplot, so none needs a display or changes a user's settings.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfcg.io.guards import plain
from jaxfcg.io.targets import PathLike, atomic, check_target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg")


def check(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise now whatever would stop `save`."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise ValueError(f"cannot draw in {path}: its suffix must be one of {', '.join(_SUFFIXES)}")
    check_target(path, inputs)


def save(figure: "Figure", path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Write a figure whole or not at all, and never over one of `inputs`."""
    check(path, inputs)
    with atomic(path) as draft:
        figure.savefig(draft)


def literal(text: object, limit: int = 90) -> str:
    """Text from a user's file, which Matplotlib then does not take for mathematics."""
    return plain(text, limit).replace("$", r"\$")
