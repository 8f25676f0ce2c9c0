"""Read data for a saved plan. Frequencies and weights that come with them must be the plan's."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxfcg.core import checks
from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret import resolving
from jaxfcg.io.reading import every_part, load, locate_all, measure
from jaxfcg.io.records import Measurement, Options, Samples
from jaxfcg.io.saved import Opened
from jaxfcg.io.targets import PathLike
from jaxfcg.io.units import conversion, length

SETTLED = ("shape", "fov", "bounds", "modes", "centre", "carrier", "sign", "real")
"""The options that a plan leaves no room for."""

_SAME = 1e-5  # of the largest value: what two exports in single precision may differ by


def record(samples: Samples, options: Options) -> dict[str, Any]:
    """What `read_for` must know of how a plan's frequencies were read."""
    return {"units": options.units, "unit": samples.unit, "real": samples.real}


def read_for(opened: Opened, paths: Iterable[PathLike], options: Options) -> Samples:
    """Samples whose data have the plan's layout."""
    plan, reading, notes = opened.plan, opened.reading, list[str]()
    space: Any = plan.space
    real, shape = bool(reading.get("real")), plan.sample_shape
    freqs = np.asarray(plan.freqs).reshape(*shape, space.ndim)
    weights = None if plan.sample_weights is None else np.asarray(plan.sample_weights)
    measured = slice(shape[0] // 2 if real else None)  # the rest are mirror images
    units = options.units or reading.get("units")
    options = dataclasses.replace(options, shape=space.shape, units=units, real=real)

    files, known = locate_all(paths), freqs[measured]
    contents = [load(path, options, notes) for path in files]
    found = measure(contents, options, notes, known=known)
    del contents
    unit = length(str(reading.get("unit")))
    scale = np.ones(1)
    if not np.may_share_memory(found.freqs, known):
        scale, unit = conversion(found.unit(options), unit, space.shape, space.fov)
        _check_frequencies(found, scale, known, None if weights is None else weights[measured])
    if found.weights is None or (options.weights or "").lower() == "none":
        layout = found.freqs.shape[:-1]
        found.weights = None if weights is None else weights[measured].reshape(layout)
    else:
        _check_weights(found.weights, None if weights is None else weights[measured])
    if found.sign is not None and np.any(found.sign != plan.sign):
        checks.warn(f"the plan's sign, {plan.sign:+d}, is used, and it is not the file's")

    # From here on the samples are in the plan's layout, in which the mirror images follow them.
    found.freqs, found.sign = known, plan.sign
    found.data = found.data.reshape(*found.data.shape[: len(found.axes)], *known.shape[:-1])
    found.weights = None if found.weights is None else found.weights.reshape(known.shape[:-1])
    return resolving.resolve(found, options, notes, every_part(files), (space, 1, unit))


def _check_frequencies(
    found: Measurement, scale: np.ndarray, known: np.ndarray, weights: np.ndarray | None
) -> None:
    ndim, freqs = known.shape[-1], found.freqs
    remedy = "make a plan for these files, or leave out --plan"
    if found.separate:
        raise FileError(f"each {found.axes[0]} has frequencies of its own; leave out --plan")
    if freqs.shape[-1] > ndim and not freqs[..., ndim:].any():
        freqs = freqs[..., :ndim]
    if freqs.shape[-1] != ndim or freqs.size != known.size:
        raise FileError(
            f"the files have {math.prod(freqs.shape[:-1]):,} samples in {freqs.shape[-1]}D, and "
            f"the plan is for {known.size // ndim:,} in {ndim}D; {remedy}"
        )
    live = True if weights is None else weights[..., None] > 0
    gap = np.abs((freqs * scale).reshape(known.shape) - known).max(where=live, initial=0)
    if not gap <= _SAME * np.abs(known).max():
        raise FileError(
            f"the files' frequencies differ from the plan's by up to {gap:.3g}; they need its "
            f"order and --units, or else {remedy}"
        )


def _check_weights(given: np.ndarray, planned: np.ndarray | None) -> None:
    given = given.ravel() / (given.max() or 1)
    wanted = np.ones(len(given)) if planned is None else planned.ravel() / planned.max()
    if not np.allclose(given, wanted, rtol=100 * _SAME, atol=0):
        raise FileError(
            "the files' weights or flags are not those of the plan; make a plan for these files, "
            "or use the plan's with --weights none"
        )
