"""Whether frequencies fit a grid's band, and what their range suggests if they do not."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.core import checks
from jaxfcg.core.runtime import warn_if
from jaxfcg.spaces.base import Space

_FAR = 1.5  # times the band's half-width: leaves room for the corners of a rotated square
_SLIVER = 1 / 8
_PLAUSIBLE = 50  # a larger factor on the band is a slip of units, not of the number of pixels


def check(space: Space, freqs: Array, live: Array | None) -> None:
    """Raise far beyond the band. Warn a little beyond it, or if only a sliver of it is filled."""
    half = np.array(space.shape) / 2
    if checks.is_traced(freqs, live):
        beyond = jnp.any(jnp.abs(freqs) > (half + 1)[None, :].astype(freqs.dtype), axis=1)
        message = (
            f"freqs reach beyond the band of a {_by(space.shape)} grid and wrap around; "
            "make the plan outside jit, vmap and grad to learn their range"
        )
        warn_if(beyond if live is None else beyond & live, message, checks.SamplingWarning)
        return
    u = np.asarray(freqs) if live is None else np.asarray(freqs)[np.asarray(live)]
    low, high = (np.array([end(axis) for axis in u.T], float) for end in (np.min, np.max))
    reach = np.maximum(-low, high)
    within = np.all(reach <= half + 1)
    if within and (len(u) < 3 or np.any(high - low >= _SLIVER * 2 * half)):
        return
    ranges = ", ".join(f"{a:.4g} to {b:.4g}" for a, b in zip(low, high, strict=True))
    found = (
        f"freqs span {ranges} cycles per field of view, and the band of a {_by(space.shape)} grid "
        f"is {', '.join(f'±{h:g}' for h in half)}"
    )
    if within:
        checks.warn(f"{found}, so they fill a sliver of it; {_suggest(space, low, high)}")
    elif np.any(reach > _FAR * half + 1):
        raise ValueError(f"{found}; {_suggest(space, low, high)}")
    else:
        checks.warn(f"{found}, so the outer ones wrap around; {_suggest(space, low, high)}")


def _suggest(space: Space, low: np.ndarray, high: np.ndarray) -> str:
    shape, fov = np.array(space.shape), np.array(space.fov)
    reach = np.maximum(np.maximum(-low, high), 1e-300)
    if not (low.any() or high.any()):
        return "they are all zero: check that the right array was given"
    if np.any((low > 0.2 * (high - low)) | (high < -0.2 * (high - low))):
        middle = np.abs(low + high) / 2 / fov
        return (
            f"they lie to one side of the band's middle, by {_numbers(middle)} in their own units: "
            "if that is a carrier, give the middle of their range as Grid(carrier=...)"
        )
    largest = np.max(reach / fov)
    if 0.4 <= largest <= 0.55:
        return f"they look like cycles per pixel: if so, use fov={_numbers(shape)}"
    if 0.8 * np.pi <= largest <= 1.1 * np.pi:
        return f"they look like radians per pixel: if so, use fov={_numbers(shape / (2 * np.pi))}"
    fill = np.max(reach / (shape / 2))
    if 0.8 <= fill / (2 * np.pi) <= 1.1:
        return "they look like radians, not cycles: if so, divide them by 2π"
    fitting = _numbers(fov / fill)
    remedy = f"freqs are in cycles per unit of fov: check their units, or use fov={fitting}"
    if not 1 / _PLAUSIBLE < fill < _PLAUSIBLE:
        return remedy
    return f"{remedy}, or {_by(2 * np.ceil(reach).astype(int))} pixels"


def _by(shape: Any) -> str:
    return "×".join(map(str, shape))


def _numbers(values: np.ndarray) -> str:
    texts = [f"{v:.4g}" for v in values]
    return texts[0] if len(set(texts)) == 1 else f"({', '.join(texts)})"
