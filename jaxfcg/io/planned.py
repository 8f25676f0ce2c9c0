"""Read data for a saved plan. Frequencies and weights that come with them must be the plan's."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxfcg.core import checks
from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret import readouts, resolving, series
from jaxfcg.io.interpret.values import spell
from jaxfcg.io.reading import every_part, load, locate_all, measure
from jaxfcg.io.records import Measurement, Options, Samples
from jaxfcg.io.saved import Opened
from jaxfcg.io.targets import PathLike
from jaxfcg.io.units import conversion, length, ratio

_GEOMETRY = ("shape", "fov", "bounds", "modes", "centre", "carrier", "sign", "real", "crop")
_SETTLED = (*_GEOMETRY, "field", "dwell")
_KEPT = (
    "weighting",
    "beam",
    "taper",
    "spokes_per_frame",
)  # with the plan; all but the first may be given anew
_SAME = 1e-5  # of the largest value: what two exports in single precision may differ by


def record(samples: Samples, options: Options) -> dict[str, Any]:
    """What `read_for` must know of how a plan's frequencies were read."""
    said = {"units": options.units, "crop": options.crop, "shape": samples.space.shape}
    said |= {name: getattr(options, name) for name in _KEPT if getattr(options, name) is not None}
    return {**said, "unit": samples.unit, "real": samples.real}


def check_unsettled(given: list[str]) -> None:
    """Refuse these options, for which a plan leaves no room."""
    if given:
        raise ValueError(
            f"--{given[0]} is settled by the saved plan; leave it out, or give it to `jaxfcg plan`"
        )


def check_undelayed(options: Options) -> None:
    """Refuse delays beside a plan, which holds the frequencies."""
    if options.delays not in (None, "off"):
        raise ValueError(
            "--delays changes the frequencies for each scan, and a saved plan holds them; "
            "reconstruct without a plan, or leave it out"
        )


def read_for(opened: Opened, paths: Iterable[PathLike], options: Options) -> Samples:
    """Samples whose data have the plan's layout."""
    check_unsettled([name for name in (*_SETTLED, _KEPT[0]) if getattr(options, name) is not None])
    check_undelayed(options)
    plan = opened.plan
    reading = opened.reading
    notes = list[str]()
    space: Any = plan.space
    if (kept := tuple(reading.get("shape", space.shape))) != space.shape:
        space = space.replace(shape=kept, fov=np.multiply(space.fov, kept) / space.shape)
    real = bool(reading.get("real"))
    shape = plan.sample_shape
    freqs = np.asarray(plan.freqs).reshape(*shape, space.ndim)
    measured = slice(shape[0] // 2 if real else None)  # the rest are mirror images
    weights = None if plan.sample_weights is None else np.asarray(plan.sample_weights)[measured]
    units = options.units or reading.get("units")
    options = dataclasses.replace(options, shape=space.shape, units=units, real=real)
    unsaid: Any = {name: reading.get(name) for name in _KEPT[1:] if getattr(options, name) is None}
    if options.beam is None:
        unsaid["beam"] = getattr(plan.method, "beam", None)
    options = dataclasses.replace(options, **unsaid)
    if options.calibration is None:
        options = dataclasses.replace(options, calibration=plan.model is not None)

    files = locate_all(paths)
    known = freqs[measured]
    contents = [load(path, options, notes) for path in files]
    found = measure(contents, options, notes, known=known)
    del contents
    if not np.may_share_memory(found.freqs, known):
        found = readouts.laid_out(found, options, notes)
    if plan.frames and series.axis(found) is not None:
        found = series.folded(found)
    unit = length(str(reading.get("unit")))
    scale = np.ones(1)
    if not np.may_share_memory(found.freqs, known):
        scale, unit = conversion(found.unit(options), unit, space.shape, space.fov)
        _check_frequencies(found, scale, known, weights)
    if found.weights is None or "weighting" in reading or (options.weights or "").lower() == "none":
        found.weights = weights
    else:
        found.weights = found.weights.reshape(known.shape[:-1])
        if reading.get("crop") and weights is not None:
            found.weights = found.weights * (weights > 0)
        _check_weights(found.weights, weights)
    _compare(found, plan.sign, space, unit)

    # From here on the samples are in the plan's layout, in which the mirror images follow them.
    found.freqs, found.sign, found.times = known, plan.sign, None
    found.data = found.data.reshape(*found.data.shape[: len(found.axes)], *known.shape[:-1])
    found = series.unfolded(found) if plan.frames else found
    samples = resolving.resolve(found, options, notes, (space, 1, unit))
    domain: Any = None if space is plan.space else plan.space
    return dataclasses.replace(samples, files=every_part(files), domain=domain)


def _compare(found: Measurement, sign: int, space: Any, unit: str | None) -> None:
    """Warn of each setting of the file's own that the plan overrules."""
    if found.distance:  # a phase history only suggests a grid
        return
    size = ratio(found.length, unit) if found.length and unit else None
    for name, own, used in (
        ("sign", found.sign, [sign]),
        ("shape", found.shape, space.shape),
        ("field of view", None if found.fov is None else found.fov * (size or 1), space.fov),
        ("interval", found.bounds, getattr(space, "bounds", None)),
    ):
        if own is not None and used is not None:
            own = np.ravel(own)[: len(used)].real
            if len(own) not in (1, len(used)) or not np.allclose(own, used, rtol=1e-4, atol=0):
                checks.warn(
                    f"the plan's {name}, {spell(used)}, is used, and the file's is {spell(own)}; "
                    "if the file is right, make a plan for it"
                )


def _check_frequencies(
    found: Measurement, scale: np.ndarray, known: np.ndarray, weights: np.ndarray | None
) -> None:
    ndim = known.shape[-1]
    freqs = found.freqs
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
