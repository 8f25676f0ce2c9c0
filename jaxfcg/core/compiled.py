"""Bounding the compiled code that a long-lived process keeps.

JAX keeps what it compiled for every shape, at about 200 memory maps for each plan's, and a process
dies at 65,530. So the package lets go of its own code when it has met too many shapes.
"""

import sys
from collections.abc import Hashable
from typing import Any

import jax
import jax.extend

from jaxfcg.core.hasty import Hasty

_FEWEST, _MOST = 16, 128  # kinds of plan whose code is kept
_LAST_RESORT = 3000  # compiled programs in the process, above which all of them go
_JITTED: Any = type(jax.jit(lambda: None))

_kept: set[Hashable] = set()
_dropped: set[int] = set()  # hashes, which keep nothing alive
_limit = _FEWEST


def make_room(kind: Hashable) -> None:
    """Note that a plan of this kind is about to be made, and drop the code of others if need be.

    Each kind that returns after it was dropped raises the limit, so that a program which cycles
    through a few dozen kinds compiles each at most twice.
    """
    global _limit
    if kind in _kept:
        return
    if hash(kind) in _dropped:
        _limit = min(_limit + 2, _MOST)
    if len(_kept) >= _limit:
        _dropped.update(map(hash, _kept))
        _kept.clear()
        _release()
    _kept.add(kind)


def _release() -> None:
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "jaxfcg":
            for value in list(vars(module).values()):
                if isinstance(value, _JITTED | Hasty):
                    value.clear_cache()
    # Operations run outside `jit` are compiled too, and cannot be told from the user's.
    if len(jax.extend.backend.get_backend().live_executables()) > _LAST_RESORT:
        jax.clear_caches()
