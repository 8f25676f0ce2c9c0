"""BLAS on one thread, for searches on the host: on small matrices its threads only fight."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_ALONE = threading.Lock()  # so that each caller restores the number of threads that it found


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # whose BLAS must be loaded to be found

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Also a decorator."""
    with _ALONE, _pools().limit(limits=1, user_api="blas"):
        yield
