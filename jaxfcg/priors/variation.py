"""Total variation."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxfcg.core import loops
from jaxfcg.core.runtime import times
from jaxfcg.priors.base import Prior

# By dimension: the variation's weight in units of sigma, and the steps, which reach a pixel each.
_SETTINGS = {1: (1.0, 64), 2: (0.45, 10), 3: (0.35, 6)}


class TV(Prior):
    """The image is constant in pieces: isotropic total variation."""

    def prox(self, image: Array, sigma: Array) -> Array:
        planes = _flattened(jnp.stack([image.real, image.imag]) * (1 / sigma))
        return times(lax.complex(planes[0], planes[1]), sigma)


def _flattened(planes: Float[Array, "2 *pixels"]) -> Array:
    """Accelerated projections on the dual: the flow between neighbours (Beck and Teboulle)."""
    axes = range(1, planes.ndim)
    weight, steps = _SETTINGS[min(len(axes), 3)]

    def after(flows: tuple[Array, ...]) -> Array:
        moved = (flow - _delayed(flow, a) for a, flow in zip(axes, flows, strict=True))
        return sum(moved, planes)

    def step(carry: tuple, momentum: Array) -> tuple[tuple, None]:
        flows, ahead = carry
        x = lax.optimization_barrier(after(ahead))
        slopes = (jnp.diff(x, axis=a, append=lax.index_in_dim(x, -1, a)) for a in axes)
        free = [flow + slope / (4 * len(axes)) for flow, slope in zip(ahead, slopes, strict=True)]
        square = sum(flow[:1] ** 2 + flow[1:] ** 2 for flow in free)
        new = tuple(flow * weight * lax.rsqrt(jnp.maximum(square, weight**2)) for flow in free)
        return (new, tuple(a + momentum * (a - b) for a, b in zip(new, flows, strict=True))), None

    turns = np.arange(steps, dtype=planes.dtype)
    zeros = (jnp.zeros_like(planes),) * len(axes)
    return after(loops.scan(step, (zeros, zeros), turns / (turns + 3))[0][0])


def _delayed(flow: Array, axis: int) -> Array:
    """Each pixel's flow from the one before it."""
    padding = [(1, -1, 0) if a == axis else (0, 0, 0) for a in range(flow.ndim)]
    return lax.pad(flow, np.zeros((), flow.dtype), padding)
