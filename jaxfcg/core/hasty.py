"""Compiling in haste, for code that runs too briefly to repay XLA's full optimisation."""

from collections.abc import Callable
from typing import Any

import jax

from jaxfcg.core import checks
from jaxfcg.core.runtime import on_cpu


def options() -> dict[str, Any]:
    """XLA's options on a CPU, which about halve the time to compile many small operations."""
    chosen: dict[str, Any] = {"xla_backend_optimization_level": 1}
    if jax.__version_info__ < (0, 11):  # later, XLA has lost its older, quicker code generator
        chosen["xla_cpu_use_fusion_emitters"] = False
    return chosen


class Hasty:
    """`jax.jit` with `options`, which JAX allows only outside every other transformation."""

    def __init__(self, function: Callable, **arguments: Any) -> None:
        self._inner: Any = jax.jit(function, **arguments)
        self._outermost: Any = jax.jit(function, compiler_options=options(), **arguments)

    def __call__(self, *arguments: Any) -> Any:
        # Inside `jit` even a constant becomes traced when it is put on a device.
        nested = checks.is_traced(arguments, jax.device_put(0))
        return (self._inner if nested or not on_cpu() else self._outermost)(*arguments)

    def clear_cache(self) -> None:
        """Let go of the compiled code."""
        self._inner.clear_cache()
        self._outermost.clear_cache()
