"""Remedies in the words of whoever is calling: Python's arguments, or the command's options."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_OPTIONS: ContextVar[frozenset[str] | None] = ContextVar("options", default=None)


@contextmanager
def command_line(options: Iterable[str]) -> Iterator[None]:
    """Within the block, messages are for a command that has options of these names."""
    token = _OPTIONS.set(frozenset(options))
    try:
        yield
    finally:
        _OPTIONS.reset(token)


def either(python: str, command: str) -> str:
    """The wording for the caller."""
    return python if _OPTIONS.get() is None else command


def argument(name: str, option: str | None = None) -> str:
    """An argument's name, or its option if the command has one: by default, of the same name."""
    option = option or name
    return f"--{option.replace('_', '-')}" if option in (_OPTIONS.get() or ()) else name


def double_precision() -> str:
    """How to get it."""
    return either(
        'call jax.config.update("jax_enable_x64", True) first and pass float64 inputs',
        "use --precision double",
    )
