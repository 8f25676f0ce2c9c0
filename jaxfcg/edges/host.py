"""Run the search for jumps on the host, from eager and from compiled code alike."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxfcg.core import checks
from jaxfcg.core.threads import one_thread


def on_host(function: Callable[..., Any], inputs: tuple, template: Callable[[], Any]) -> Any:
    """Apply a NumPy function: directly, or by a callback whose result is like `template()`."""

    def on_arrays(*inputs: Any) -> Any:
        arrays = [np.asarray(array) for array in inputs]
        with one_thread():
            return function(*arrays)

    if not checks.is_traced(inputs):
        return jax.device_put(on_arrays(*inputs))
    like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), template())

    @jax.custom_jvp
    def call(*inputs: Any) -> Any:
        return jax.pure_callback(on_arrays, like, *inputs, vmap_method="sequential")

    @call.defjvp
    def no_derivative(primals: Any, tangents: Any) -> Any:
        raise TypeError(
            "the search for jumps has no derivative here: only locate has one, and only a first; "
            "pass jax.lax.stop_gradient of the inputs, or differentiate jump_function instead"
        )

    return call(*inputs)
