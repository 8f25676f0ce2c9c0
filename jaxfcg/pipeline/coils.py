"""A file's coils as a model for each frame: with given maps, or those of reference lines."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfcg import planning
from jaxfcg.core import checks
from jaxfcg.io import reading
from jaxfcg.io.interpret import series
from jaxfcg.io.records import Samples
from jaxfcg.models import Coils

_CENTRE = 3  # cycles on either side of k = 0, from which maps are first found
_AS_GOOD = 0.9  # the share of all frames' modes there that one needs to calibrate itself


def wanted(combine: str | None, maps: Any, keep_coils: int | None) -> bool:
    """Whether these options ask for the coils to be solved together."""
    implied = maps is not None or keep_coils is not None
    if implied and combine == "rss":
        raise ValueError("--maps and --keep-coils are for --combine sense; leave out rss, or them")
    return implied or combine == "sense"


def coils_last(samples: Samples) -> Samples:
    """The samples with an axis of coils just before their own, as `Coils` wants."""
    if samples.real:
        raise ValueError("coils' images are not real; leave out --real, or --combine sense")
    last = len(samples.axes)
    if "coil" in samples.axes:
        data = np.moveaxis(samples.data, samples.axes.index("coil"), last - 1)
    else:
        data = np.expand_dims(samples.data, last)
    axes = (*(name for name in samples.axes if name != "coil"), "coil")
    reference = samples.reference and coils_last(samples.reference)
    return replace(samples, data=data, axes=axes, reference=reference)


def given_maps(samples: Samples, maps: Any) -> np.ndarray | None:
    """From an array or its file, as ([slices,] coils, *pixels). The pixels' axes may be first."""
    if maps is None:
        return None
    if isinstance(maps, str | os.PathLike):
        maps = reading.read_map(maps, "maps", samples)
    maps = np.squeeze(checks.numbers("maps", maps))
    ndim = samples.space.ndim
    shapes = [space.shape for space in (samples.space, samples.domain) if space is not None]
    if maps.shape[-ndim:] not in shapes and maps.shape[:ndim] in shapes:
        others = range(ndim, maps.ndim)
        maps = np.moveaxis(maps, others, range(len(others))[::-1])
    coils, slices = (series.length(samples, name) for name in ("coil", "slice"))
    if slices > 1 and maps.shape[:-ndim] in ((coils, slices), (slices,)) and coils != slices:
        maps = np.moveaxis(maps.reshape(-1, slices, *maps.shape[-ndim:]), 1, 0)
    if slices > 1 and maps.ndim <= ndim + 1:
        checks.warn(
            f"one set of maps is used for all {slices} slices, which is right only if the coils "
            "see them alike; give maps for each slice, or leave them out to have them found"
        )
    return maps[None] if maps.ndim == ndim else maps


def usable_covariance(samples: Samples) -> np.ndarray | None:
    """That of the noise scans, if there are any and they can whiten."""
    try:
        return Coils(covariance=samples.covariance).covariance  # type: ignore[return-value, arg-type]
    except ValueError:
        checks.warn(
            "the noise scans give no usable covariance, so the coils are not whitened; that takes "
            "many more noise samples than coils, from the same coils"
        )
        return None


def by_frame(
    samples: Samples, coils: Coils, maps: np.ndarray | None
) -> tuple[Samples, list[Coils]]:
    """The samples, split as far as their maps differ, and the model for each of their `frames`."""
    if maps is not None and maps.ndim == samples.space.ndim + 2 and "slice" in samples.axes:
        if len(maps) != series.length(samples, "slice"):
            raise ValueError(
                f"there are maps for {len(maps)} slices, and data for "
                f"{series.length(samples, 'slice')}; give one set for each slice"
            )
        samples = series.apart(samples, "slice")
        return samples, [coils.replace(maps=maps[number]) for number in _slices(samples)]
    if maps is not None or not (samples.reference or _lacks_centre(samples)):
        return samples, [coils.replace(maps=maps)] * len(_slices(samples))
    if len(samples.axes) > 1:
        samples = series.apart(samples, samples.axes[-2])
    frames = samples.frames()
    slices = _slices(samples)
    found = {}
    for number in set(slices):
        group = [frame for frame, own in zip(frames, slices, strict=True) if own == number]
        found[number] = _calibrated(group[0].reference or _best_centre(group), coils)
    return samples, [found[number] for number in slices]


def _slices(samples: Samples) -> list[int]:
    """Each frame's."""
    names = samples.axes[: samples.separate]
    indices = np.ndindex(samples.data.shape[: samples.separate])
    return [dict(zip(names, index, strict=True)).get("slice", 0) for index in indices]


def _central_modes(frames: list[Samples]) -> int:
    """How many of the modes about k = 0 have a sample in these frames."""
    whole: Any = _joined(frames)
    modes = np.rint((whole.freqs - whole.space.carrier) * whole.space.fov)
    return len(
        np.unique(modes[(np.abs(modes).max(axis=1) <= _CENTRE) & (whole.weights > 0)], axis=0)
    )


def _lacks_centre(samples: Samples) -> bool:
    """Whether some frame samples much less of the centre than all of them do."""
    if not samples.separate or samples.axes[: samples.separate] == ("slice",):
        return False
    frames = samples.frames()
    return min(_central_modes([frame]) for frame in frames) < _AS_GOOD * _central_modes(frames)


def _best_centre(frames: list[Samples]) -> Samples:
    """The frame that has the centre, or else all of them as one."""
    best = max(frames, key=lambda frame: _central_modes([frame]))
    return best if _central_modes([best]) >= _AS_GOOD * _central_modes(frames) else _joined(frames)


def _joined(frames: list[Samples]) -> Samples:
    first = frames[0]
    batch = first.data.shape[: len(first.axes)]
    freqs = [frame.freqs.reshape(-1, first.space.ndim) for frame in frames]
    weights = [np.ones(len(freqs[0])) if f.weights is None else f.weights.ravel() for f in frames]
    data = np.concatenate([frame.data.reshape(*batch, -1) for frame in frames], axis=-1)
    return replace(first, freqs=np.concatenate(freqs), data=data, weights=np.concatenate(weights))


def _calibrated(reference: Samples, coils: Coils) -> Any:
    """The model with the maps that these samples give."""
    options: Any = {
        "sign": reference.sign,
        "sample_weights": reference.weights,
        "dtype": np.float32,
    }
    with checks.ignoring(checks.SliverWarning):
        plan = planning.plan(
            reference.freqs, reference.domain or reference.space, model=coils, **options
        )
    return planning.calibrate(plan, reference.data).model
