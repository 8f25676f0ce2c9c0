"""Keep compiled code between runs, in JAX's persistent compilation cache."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

VARIABLE = "JAXFCG_CACHE"
_MOST_BYTES = 256 << 20


@contextmanager
def kept() -> Iterator[None]:
    """Use the cache within the block, unless it is turned off or JAX was given one already.

    A fault in the cache costs time and nothing else, so none is reported.
    """
    folder = None if jax.config.values["jax_compilation_cache_dir"] else _folder()
    if folder is None:
        yield
        return
    _trim(folder, _MOST_BYTES)
    settings = {
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {name: jax.config.values[name] for name in settings}
    with warnings.catch_warnings():
        show = warnings.showwarning

        def mend(message: Warning | str, *where: Any, **more: Any) -> None:
            if "persistent compilation cache" not in str(message):
                show(message, *where, **more)
            else:  # JAX never replaces an entry, such as one that an interrupted run cut short
                _trim(folder, 0)

        warnings.showwarning = mend
        _configure(settings)
        try:
            yield
        finally:
            _configure(before)


def _folder() -> Path | None:
    given = os.environ.get(VARIABLE)
    if given is not None and given.lower() in ("off", "0", "false", "no", ""):
        return None
    try:
        base = Path(given).expanduser() if given else platformdirs.user_cache_path("jaxfcg", False)
        (folder := base / "compiled").mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def _trim(folder: Path, room: int) -> None:
    """Delete the oldest entries until the rest fit. Another run may be doing the same."""
    with suppress(OSError):
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            room -= status.st_size
            if room <= 0:
                path.unlink()
