"""What every format needs against damaged files, huge claims and missing libraries."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

MAX_BYTES = 8 << 30
"""The most that one file's arrays may take in memory."""

MAX_DEFLATE = 1040
"""No deflate stream expands by more than this factor."""


class FileError(ValueError):
    """A fault in a file, already put in words for the user."""


def check_size(what: str, claimed: int, held: float | None = None) -> None:
    """Refuse `claimed` bytes, before they are allocated, if the file or the limit is smaller."""
    if held is not None and claimed > held:
        raise FileError(
            f"{what} claims {claimed:,} bytes, more than the file holds; it is cut short or "
            "damaged, so copy or export it again"
        )
    if claimed > MAX_BYTES:
        raise FileError(
            f"{what} needs {claimed / 2**30:,.1f} GiB, past the limit of {MAX_BYTES >> 30} GiB a "
            "file; split it, by coil or by frame"
        )


@contextmanager
def parsing(kind: str, remedy: str = "check its suffix, or export it again") -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one `FileError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (FileError, ImportError, PermissionError):
        raise
    except Exception as error:
        reason = plain(str(error), 120) or type(error).__name__
        raise FileError(f"not a readable {kind} file ({reason}); {remedy}") from error


def require(module: str, extra: str) -> ModuleType:
    """Import the library behind an optional format."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this format needs the {package} package; run `python -m pip install {package}`, "
            f"or `python -m pip install '.[{extra}]'` in jaxfcg's folder"
        ) from error


def plain(text: object, limit: int | None = None) -> str:
    """Text from a file as one line without control characters."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    return line if limit is None or len(line) <= limit else line[: limit - 3] + "..."
