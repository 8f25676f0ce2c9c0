"""Whether frequencies fit a grid's band, and what their range suggests if they do not."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.core import checks, dialect
from jaxfcg.core.runtime import warn_if
from jaxfcg.spaces.base import Space

_FAR = 1.5  # times the band's half-width: leaves room for the corners of a rotated square
_SLIVER = 1 / 8
_PLAUSIBLE = 50  # a larger factor on the band is a slip of units, not of the number of pixels
_STRAY = 4  # times the reach of all but a few samples


def check(space: Space, freqs: Array, live: Array | None) -> None:
    """Raise far beyond the band. Warn a little beyond it, or if only a sliver of it is filled.

    `freqs` are in cycles per field of view from the carrier, with the signs that the user gave.
    """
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
    radians = abs(np.max(reach / space.fov) / np.pi - 1) < 0.02 and np.all(reach < half / 2)
    if within and not radians and (len(u) < 3 or np.any(high - low >= _SLIVER * 2 * half)):
        return
    outside = np.any(np.abs(np.asarray(freqs)) > half + 1, axis=1)
    wild = np.flatnonzero(outside if live is None else outside & np.asarray(live))
    if 0 < len(wild) <= len(u) / 200 and np.any(reach > _FAR * half + 1):
        given = np.asarray(freqs) / space.fov + space.carrier
        raise ValueError(
            f"{name_strays(wild, given)} outside the band of a {_by(space.shape)} grid, which "
            f"holds the other {len(u) - len(wild):,}; mend that, or {_leave_out()}"
        )
    ranges = ", ".join(f"{a:.4g} to {b:.4g}" for a, b in zip(low, high, strict=True))
    origin = " from the carrier" if any(space.carrier) else ""
    found = (
        f"freqs span {ranges} cycles per field of view{origin}, "
        f"and the band of a {_by(space.shape)} grid is {', '.join(f'±{h:g}' for h in half)}"
    )
    if within:
        checks.warn(
            f"{found}, so they fill a sliver of it; {_suggest(space, low, high)}",
            checks.SliverWarning,
        )
    elif np.any(reach > _FAR * half + 1):
        raise ValueError(f"{found}; {_suggest(space, low, high)}")
    else:
        checks.warn(f"{found}, so the outer ones wrap around; {_suggest(space, low, high)}")


def strays(radius: np.ndarray) -> np.ndarray:
    """The indices of a few samples, one in 200 at most, whose radius is far beyond all others."""
    few = min(len(radius) // 200, 10)
    wild = np.flatnonzero(radius > radius.max() / _STRAY)
    if len(wild) > few + 100:  # the usual case, without a sort
        return wild[:0]
    top = np.argpartition(radius, -few - 1)[-few - 1 :]
    top = top[np.argsort(radius[top])]
    gaps = np.flatnonzero((radius[top[1:]] > _STRAY * radius[top[:-1]]) & (radius[top[:-1]] > 0))
    return np.sort(top[gaps[0] + 1 :]) if len(gaps) else wild[:0]


def name_strays(indices: np.ndarray, freqs: np.ndarray) -> str:
    """The start of a sentence about these few of `freqs`, which have shape (M, d)."""
    first = f"index {indices[0]} (from 0, flattened) at {_numbers(freqs[indices[0]])}"
    if len(indices) == 1:
        return f"one sample, {first}, is"
    return f"{len(indices)} samples, the first being {first}, are"


def _suggest(space: Space, low: np.ndarray, high: np.ndarray) -> str:
    shape = np.array(space.shape)
    fov = np.array(space.fov)
    reach = np.maximum(np.maximum(-low, high), 1e-300)
    if not (low.any() or high.any()):
        return "they are all zero: check that the right array was given"
    middle = (low + high) / 2 / fov + space.carrier
    carrier = dialect.either(f"Grid(carrier={_numbers(middle)})", f"--carrier {_word(middle, ',')}")
    if np.any((low > 0.2 * (high - low)) | (high < -0.2 * (high - low))):
        return f"they lie to one side of the band's middle: if that is a carrier, use {carrier}"
    lopsided = np.abs(low + high) > 0.5 * (high - low)
    if np.any(lopsided & (reach > shape / 2 + 1)):
        other = _rescale(space, reach)
        return f"they lie mostly to one side, so centre the band with {carrier}; or else {other}"
    return _rescale(space, reach)


def _rescale(space: Space, reach: np.ndarray) -> str:
    shape = np.array(space.shape)
    fov = np.array(space.fov)
    largest = np.max(reach / fov)
    if 0.4 <= largest <= 0.55:
        remedy = dialect.either(f"fov={_numbers(shape)}", "--units cycles/pixel")
        return f"they look like cycles per pixel: if so, use {remedy}"
    if 0.8 * np.pi <= largest <= 1.1 * np.pi:
        remedy = dialect.either(f"fov={_numbers(shape / (2 * np.pi))}", "--units radians/pixel")
        return f"they look like radians per pixel: if so, use {remedy}"
    fill = np.max(reach / (shape / 2))
    if 0.8 <= fill / (2 * np.pi) <= 1.1:
        remedy = dialect.either("divide them by 2π", "add --units radians")
        return f"they look like radians, not cycles: if so, {remedy}"
    fitting = dialect.either(f"fov={_numbers(fov / fill)}", f"--fov {_word(fov / fill, 'x')}")
    remedy = f"freqs are in cycles per unit of fov: check their units, or use {fitting}"
    if not 1 / _PLAUSIBLE < fill < _PLAUSIBLE:
        return remedy
    remedy = f"{remedy}, or {_by(2 * np.ceil(reach).astype(int))} pixels"
    return remedy if fill < 1 else f"{remedy}; for a preview, {_leave_out()}"


def _leave_out() -> str:
    return (
        f"leave out what lies beyond the band with {dialect.either('sample_weights=0', '--crop')}"
    )


def _word(values: np.ndarray, between: str) -> str:
    return _numbers(values).strip("()").replace(", ", between)


def _by(shape: Any) -> str:
    return "×".join(map(str, shape))


def _numbers(values: np.ndarray) -> str:
    texts = [f"{v:.4g}" for v in values]
    return texts[0] if len(set(texts)) == 1 else f"({', '.join(texts)})"
