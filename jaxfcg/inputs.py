"""From what users pass to what plans work with."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.core import checks, dialect
from jaxfcg.nufft.kernel import resolve_tolerance
from jaxfcg.spaces import Problem, Space, Units
from jaxfcg.spaces.problem import unit_frequencies
from jaxfcg.spaces.stack import Stack
from jaxfcg.windows import Exponential, Separable, Window


def coordinates(name: str, value: Any, space: Space) -> tuple[Any, tuple[int, ...]]:
    """Return points or frequencies with shape (count, d), and the shape of their layout."""
    array = checks.numbers(name, value)
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} must be real; split a complex trajectory with np.stack([k.real, k.imag], -1)"
        )
    checks.finite(name, array)
    if not checks.is_traced(array):
        array = np.asarray(array)
    if space.ndim == 1 and (array.ndim <= 1 or (name == "x" and array.shape[-1] != 1)):
        return array.reshape(-1, 1), array.shape
    if array.shape[-1:] != (space.ndim,):
        wanted = "(M,) or (*samples, 1)" if space.ndim == 1 else f"(..., {space.ndim})"
        first = "; move the first axis to the end" if array.shape[:1] == (space.ndim,) else ""
        raise ValueError(
            f"{name} must have shape {wanted} in a {space.ndim}D space, got {array.shape}{first}"
        )
    return array.reshape(-1, space.ndim), array.shape[:-1]


def pose(
    freqs: Any,
    space: Space,
    window: Window,
    *,
    sign: int = -1,
    sample_weights: Any = None,
    tolerance: float | None = None,
    dtype: Any = None,
    check_band: bool = True,
) -> tuple[Problem, Units]:
    """Check everything that defines a problem, and bring it to the unit box."""
    if checks.is_traced(sign) or np.ndim(sign) != 0 or sign not in (-1, 1):
        raise ValueError(f"sign must be -1 or +1, got {sign!r}")
    flat, shape = coordinates("freqs", freqs, space)
    if len(flat) == 0:
        raise ValueError(f"freqs is empty (shape {np.shape(freqs)}); give at least one sample")
    real = checks.real_dtype(flat) if dtype is None else _precision(dtype)
    tolerance = resolve_tolerance(tolerance, real)
    inverse_variances = (
        None if sample_weights is None else _inverse_variances(sample_weights, shape, real)
    )
    u, residue, units = unit_frequencies(flat, space, int(sign), real)
    if check_band:
        live: Any = (
            inverse_variances
            if inverse_variances is None or checks.is_traced(inverse_variances)
            else np.asarray(inverse_variances)
        )
        as_given: Any = u if sign < 0 or checks.is_traced(u) else -np.asarray(u)
        space.check_band(as_given, None if live is None else live > 0)
    _check_window(window, space, real)
    lattice = space.lattice(u)
    stack = Stack.find(u, space.shape) if space.periodic else None
    return Problem(
        space, u, residue, window, inverse_variances, shape, lattice, tolerance, stack
    ), units


def batch_of(name: str, value: Any, shape: tuple[int, ...], dtype: np.dtype, what: str) -> Any:
    """Return `value`, whose last axes must be `shape`, in a form that `jit` takes without loss."""
    array = checks.numbers(name, value)
    if array.shape[array.ndim - len(shape) :] != shape or array.ndim < len(shape):
        last = "; move the batch axes to the front" if array.shape[: len(shape)] == shape else ""
        raise ValueError(
            f"{name} has shape {array.shape}, but must end in {shape}, the shape of {what}{last}"
        )
    inexact = array.dtype.kind in "fc"
    ready = inexact and checks.real_dtype(array) == np.finfo(array.dtype).dtype == dtype
    if checks.on_host(array) or not (ready or checks.is_traced(array)):
        _check_range(name, np.asarray(array).reshape(-1, math.prod(shape)), dtype, ready)
        array = array if ready else np.asarray(array)
    return array if ready else array.astype(np.result_type(dtype, np.complex64))


def _check_range(name: str, items: np.ndarray, dtype: np.dtype, ready: bool) -> None:
    """Each item by itself: XLA takes numbers below the normal range for zeros."""
    limits = np.finfo(dtype)
    least = float(limits.tiny / limits.eps)
    if ready:  # nothing can be too large, and a few entries clear nearly every item
        items = items[~np.any(np.abs(items[:, :: items.shape[1] // 64 + 1]) >= least, axis=1)]
    largest = np.max(np.abs(items), axis=1, initial=0, where=np.isfinite(items)).astype(float)
    for size in largest[(largest > float(limits.max)) | ((largest > 0) & (largest < least))]:
        remedy = f", or {dialect.double_precision()}" if dtype == np.float32 else ""
        raise ValueError(
            f"{name} reaches {size:.3g} in an item, "
            f"which the plan's precision ({dtype}) cannot hold; scale it{remedy}"
        )


def _precision(dtype: Any) -> np.dtype:
    try:
        real = np.finfo(dtype).dtype
    except (TypeError, ValueError):
        real = None
    if real is None or real not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, got {dtype!r}")
    if jax.dtypes.canonicalize_dtype(real) != real:
        raise ValueError(f"dtype={real} is out of reach; {dialect.double_precision()}")
    return real


def _inverse_variances(sample_weights: Any, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Inverse variances, with a mean of one over those that are not zero."""
    array = checks.numbers("sample_weights", sample_weights, real=True)
    checks.finite("sample_weights", array, "use 0 to flag a sample")
    flat = checks.per_sample("sample_weights", array, shape)
    if checks.is_traced(flat):
        flat = flat.astype(dtype)
        return flat / (flat.sum() / jnp.sum(flat > 0).astype(dtype))
    flat = np.asarray(flat, float)
    if flat.min() < 0:
        raise ValueError("sample_weights are inverse variances and cannot be negative; 0 flags")
    if flat.max() == 0:
        raise ValueError("sample_weights flags every sample; at least one must be positive")
    flat = flat / flat.max()
    with jax.ensure_compile_time_eval():
        return jax.device_put((flat / flat[flat > 0].mean()).astype(dtype))


def _check_window(window: Window, space: Space, dtype: np.dtype) -> None:
    if isinstance(window, Separable) and len(window.factors) != space.ndim:
        raise ValueError(
            f"there are windows for {len(window.factors)} axes, and the space has {space.ndim}; "
            "give one window, or one for each axis"
        )
    if checks.is_traced(window) or (type(window) is Exponential and abs(float(window.a)) < 1):
        return  # the default needs no check, which would have to be compiled
    profiles = [_profile(window.along(axis)) for axis in range(space.ndim)]
    if checks.is_traced(profiles):
        return
    values = np.stack(profiles)
    if values.dtype.kind == "c" or not np.all(np.isfinite(values) & (values > 0)):
        raise ValueError(
            "window must be real, finite and positive on all of [0, 1], ends included, since the "
            "result is divided by it; make it wider or flatter"
        )
    ratio = math.prod(float(row.max()) / float(row.min()) for row in values)
    if ratio * np.finfo(dtype).eps > 0.01:
        remedy = f", or {dialect.double_precision()}" if dtype == np.float32 else ""
        raise ValueError(
            f"window falls by a factor of {ratio:.3g}, so dividing by it would leave only rounding "
            f"error in {dtype}; make it flatter{remedy}"
        )


@jax.jit
def _profile(window: Callable[[Array], Array]) -> Array:
    return window(jnp.linspace(0, 1, 257))
