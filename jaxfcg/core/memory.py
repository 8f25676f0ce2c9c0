"""Refusing work that cannot fit, before anything is allocated, and giving memory back."""

import ctypes
import os
import sys
from pathlib import Path

import jax

_VARIABLE = "JAXFCG_MEMORY_GB"


def available() -> float:
    """The bytes that a plan may use: the device's memory within any limit, or JAXFCG_MEMORY_GB."""
    if _VARIABLE in os.environ:
        try:
            return float(os.environ[_VARIABLE]) * 1e9
        except ValueError:
            raise ValueError(
                f"{_VARIABLE} must be a number of gigabytes, got {os.environ[_VARIABLE]!r}"
            ) from None
    statistics = jax.local_devices()[0].memory_stats()
    if statistics and "bytes_limit" in statistics:
        return statistics["bytes_limit"]
    if not hasattr(os, "sysconf"):
        return float("inf")
    physical = min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), _under_rlimits())
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            return min(physical, int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return physical


def _under_rlimits() -> float:
    """What `ulimit -v` and `ulimit -d` leave. Both count memory that is merely reserved."""
    import resource  # not on Windows

    try:
        pages = Path("/proc/self/statm").read_text().split()
    except OSError:
        pages = ["0"] * 6
    left = float("inf")
    for kind, used in (resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5]):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left = min(left, max(limit - int(used) * resource.getpagesize(), 0))
    return left


def require(size: float, what: str, remedy: str) -> None:
    """Raise `MemoryError` if `what` needs more than is available."""
    limit = available()
    if size > limit:
        raise MemoryError(
            f"{what} would need about {size / 1e9:.3g} GB, and {limit / 1e9:.3g} GB is available "
            f"({_VARIABLE} sets that); {remedy}"
        )


def give_back() -> None:
    """Return freed memory to the system: glibc keeps blocks below 32 MB, and seldom reuses them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
