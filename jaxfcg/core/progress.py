"""A progress bar for loops in compiled code."""

import sys
from functools import partial
from typing import Any

import jax
from jaxtyping import Array

_BARS: dict[str, Any] = {}


def wanted() -> bool:
    """Whether someone is watching. Code that reports cannot be kept in the compilation cache."""
    return sys.stderr is not None and sys.stderr.isatty()


def show(label: str, total: int, steps: Array, going: Array) -> None:
    """Move the bar of this label when the compiled code runs, and remove it at the last step."""
    jax.debug.callback(partial(_move, label, total), steps, going)


def _move(label: str, total: int, steps: Array, going: Array) -> None:
    from tqdm import tqdm

    if label not in _BARS:
        _BARS[label] = tqdm(desc=label, total=total, unit="step", leave=False)
    _BARS[label].update(int(steps) - _BARS[label].n)
    if not going:
        _BARS.pop(label).close()
