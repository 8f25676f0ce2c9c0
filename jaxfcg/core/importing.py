"""Importing without the garbage collector's passes, which take long and find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the collector within the block, unless the program has taken charge of it."""
    if not gc.isenabled() or gc.get_freeze_count():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # and thaw, which leaves the new objects among the old, seldom looked at
        gc.unfreeze()
        gc.enable()
