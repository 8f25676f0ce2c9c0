"""A study's settings as JSON, and how two of them differ."""

import dataclasses
import hashlib
import math
import platform
from importlib import metadata
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfcg import registry, sampling, signals
from jaxfcg.core import memory
from jaxfcg.studies.cases import LOCATE, Axes, built_in
from jaxfcg.studies.chunks import BYTES_PER_SAMPLE
from jaxfcg.studies.trials import Imaging, Reconstruction, at_midpoints, midpoints


def of(axes: Axes, values: dict[str, np.ndarray], **more: Any) -> dict[str, Any]:
    """All that decides the results. A function is known by its values, which no renaming hides."""

    def pattern(function: Any) -> Any:
        if name := built_in(function):
            return name
        n = axes.n[-1]
        memory.require(BYTES_PER_SAMPLE * (2 * n + 1), f"one trial at n={n}", "lower n")
        jitter = jnp.asarray(max(axes.jitter))
        return _summary([function(jax.random.key(0), n, jitter) for n in (axes.n[0], axes.n[-1])])

    return {
        "study": more.pop("study"),
        "signal": {
            name: _quadrature(s) | _summary([values[name]]) for name, s in axes.signal.items()
        },
        "method": {
            name: _method(method, axes) if rule is None else _method(method, axes) | {"r": rule}
            for name, (method, rule) in axes.method.items()
        },
        "pattern": {name: pattern(function) for name, function in axes.pattern.items()},
        "jitter": axes.jitter,
        "snr": [None if snr == math.inf else snr for snr in axes.snr],
        "n": axes.n,
        **({"spokes": axes.spokes} if axes.spokes else {}),
        **{name: _described(value) for name, value in more.items()},
        "precision": jax.dtypes.canonicalize_dtype(float).name,
        "jax_threefry_partitionable": jax.config.values.get("jax_threefry_partitionable", True),
    }


def signal_values(axes: Axes) -> dict[str, np.ndarray]:
    """Each signal where its error is measured, if an error can be."""
    values = {}
    for name, signal in axes.signal.items():
        if axes.of_images:
            (values[name],) = jax.tree.leaves(signal)
            if not values[name].any():
                raise ValueError(f"signal {name!r} must not be zero throughout")
            continue
        try:
            values[name] = at_midpoints(signal)
        except jax.errors.JAXTypeError:
            raise TypeError(
                f"signal {name!r} cannot be compiled; write it with jax.numpy in place of numpy "
                "or math, and jnp.where in place of if"
            ) from None
        if values[name].shape not in ((), midpoints(signal).shape[: axes.ndim]):
            raise ValueError(f"signal {name!r} must return one value for each point")
        if not np.isfinite(values[name]).all() or not values[name].any():
            raise ValueError(f"signal {name!r} must be finite, and not zero throughout")
    return values


def versions() -> dict[str, str]:
    """Of the software that the results depend on."""
    packages = {name: metadata.version(name) for name in ("jaxfcg", "jax", "jaxlib", "numpy")}
    return packages | {"scipy": metadata.version("scipy"), "python": platform.python_version()}


def difference(old: Any, new: Any, tolerance: float, where: str = "") -> str | None:
    """The first setting that differs, in words."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return None if old == new else f"{where.strip()} was {old}, and is now {new}"
    if list(old) != list(new) and where:
        return f"{where.strip()} was {list(old)}, and is now {list(new)}"
    for name in new | old:
        if name == "fingerprint":
            a, b = np.array(old[name]), np.array(new[name])
            if a.shape != b.shape or np.abs(a - b).max() > tolerance * np.abs(b).max():
                return f"{where.strip()} has other values now"
        elif found := difference(old.get(name), new.get(name), tolerance, f"{where} {name}"):
            return found
    return None


def _quadrature(signal: Any) -> dict[str, Any]:
    if isinstance(signal, signals.Smooth):
        return {"bounds": signal.bounds.tolist(), "terms": signal.terms}
    if not isinstance(signal, signals.Signal):
        return {}
    return {"breaks": [float(b) for b in signal.breaks], "panels": signal.panels}


def _method(method: Any, axes: Axes) -> Any:
    """One of the user's own is known by its result too, since its code may change."""
    if method is LOCATE or registry.entry(type(method)):
        return _described(method)
    signal: Any = signals.shepp_logan if axes.of_images else signals.example1
    freqs = sampling.radial(8).reshape(-1, 2) if axes.of_images else sampling.jittered(8)
    if axes.ndim > 1 and not axes.of_images:
        signal = signals.random_smooth(0, axes.ndim)
        freqs = sampling.jittered((8,) * axes.ndim).reshape(-1, axes.ndim)
    score = (Imaging if axes.of_images else Reconstruction)(1.0, None)
    values = score.values(signal, method, 8, freqs, signal.samples(freqs))
    return (_described(method) if dataclasses.is_dataclass(method) else {}) | _summary([values])


def _described(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _described(item) for name, item in value.items()}
    if dataclasses.is_dataclass(value):
        fields = {name: _described(argument) for name, argument in registry.stored(value).items()}
        return {"kind": type(value).__name__} | fields
    if callable(value):
        return _summary([value(jnp.linspace(0, 1, 257))])
    if value is None or isinstance(value, str):
        return value
    array = np.asarray(value)
    return array.tolist() if array.size <= 32 else hashlib.sha256(array.tobytes()).hexdigest()


def _summary(arrays: list[Any]) -> dict[str, list[float]]:
    """A few weighted sums, which another machine reproduces to rounding."""
    flat = np.concatenate([np.ravel(np.asarray(array, complex)) for array in arrays])
    flat = np.nan_to_num(np.stack([flat.real, flat.imag], -1).ravel(), posinf=0, neginf=0)
    weights = np.cos(np.outer([0, 1, 2**0.5, 3**0.5], np.arange(len(flat)) ** 2))
    return {"fingerprint": [float(np.abs(flat).sum()), *(weights @ flat).tolist()]}
