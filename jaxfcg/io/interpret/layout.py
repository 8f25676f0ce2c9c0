"""Tell the axes of coordinates, samples and coils apart by their lengths."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from jaxfcg.io.guards import FileError
from jaxfcg.io.records import Named, Options

_MAX_AXES = 8


@dataclass(frozen=True)
class Pattern:
    """One way to read an array as frequencies.

    Attributes:
        freqs: Shape (*samples, d), with the sample axes in the file's order and none of length 1.
        names: For each sample axis, "" or the name of the frames along it.
    """

    array: Named
    freqs: np.ndarray
    names: tuple[str, ...]
    description: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.freqs.shape[:-1]


@dataclass(frozen=True)
class Fit:
    """An array as (*batch, *samples) for some pattern, with a name for each batch axis."""

    values: np.ndarray
    axes: tuple[str, ...]
    description: str


def patterns(array: Named, options: Options) -> list[list[Pattern]]:
    """The readings of an array as frequencies, in tiers with the more usual first."""
    values = array.values
    names = list(array.axes or [""] * values.ndim)
    if options.frame_axis is not None:
        names[checked_axis("--frame-axis", options.frame_axis, array)] = "frame"

    def reading(freqs: np.ndarray, axis: int | None, description: str) -> Pattern:
        rest = [name for i, name in enumerate(names) if i != axis]
        kept = [(n, name) for n, name in zip(freqs.shape[:-1], rest, strict=True) if n > 1]
        if not any(name == "" for _, name in kept):
            kept.append((1, ""))
        shape, labels = zip(*kept, strict=True)
        return Pattern(array, freqs.reshape(*shape, freqs.shape[-1]), labels, description)

    def along(axis: int) -> Pattern:
        text = "" if names[axis] == "coordinate" else f", coordinates along axis {axis}"
        return reading(np.moveaxis(values, axis, -1), axis, text)

    if "coordinate" in names:
        return [[along(names.index("coordinate"))]]
    if values.dtype.kind == "c":
        if values.imag.any():
            pairs = values[..., None].view(values.real.dtype)
            return [[reading(pairs, None, ", complex, read as kx + i ky")]]
        values = values.real
    if options.coordinate_axis is not None:
        axis = checked_axis("--coordinate-axis", options.coordinate_axis, array)
        if values.shape[axis] > 3:
            raise FileError(f"--coordinate-axis must have length 1, 2 or 3, but it is in {array}")
        return [[along(axis)]]
    long = [i for i, n in enumerate(values.shape) if n > 1]
    short = [i for i in long if values.shape[i] <= 3 and not names[i] and values.ndim > 1]
    return [
        [along(i) for i in short if i in (long[0], long[-1])],
        [along(i) for i in short if i not in (long[0], long[-1])],
        [reading(values[..., None], None, "")],
    ]


def fit(array: Named, pattern: Pattern, coil_axis: int | None = None) -> Fit | None:
    """Lay `array` out for `pattern`. None if it has no axes for those samples."""
    names = list(array.axes or [""] * array.values.ndim)
    if coil_axis is not None:
        names = ["" if name == "coil" else name for name in names]
        names[checked_axis("--coil-axis", coil_axis, array)] = "coil"
    places = [i for i, n in enumerate(array.values.shape) if n > 1]
    values = array.values.squeeze()
    names = [names[i] for i in places]
    wanted = [(n, name) for n, name in zip(pattern.shape, pattern.names, strict=True) if n > 1]
    if max(len(places), len(wanted)) > _MAX_AXES:
        return None

    matches = [
        [i for i, m in enumerate(values.shape) if m == n and names[i] in ("", name)]
        for n, name in wanted
    ]
    found = [axes for axes in itertools.product(*matches) if len(set(axes)) == len(axes)]
    ordered = [axes for axes in found if list(axes) == sorted(axes)]
    adjacent = [axes for axes in ordered if not axes or axes[-1] - axes[0] == len(axes) - 1]
    choices = adjacent or ordered or found
    how = "" if ordered else ", transposed"
    if not choices:  # one of the two may be flattened
        runs = [tuple(range(*ends)) for ends in itertools.combinations(range(len(names) + 1), 2)]
        choices = [
            run
            for run in runs
            if math.prod(values.shape[i] for i in run) == math.prod(pattern.shape)
            and 1 in (len(run), len(wanted))
            and not any(names[i] for i in run)
        ]
        how = f", matched in {'column' if array.order == 'F' else 'row'}-major order"
        if choices and array.order != pattern.array.order:
            raise FileError(
                f"only one of {pattern.array} and {array} is flattened, and their formats flatten "
                "in opposite orders; save both with the same sample axes"
            )
    if not choices:
        return None
    if len(choices) > 1:
        raise FileError(
            f"{array} holds the {pattern.shape} samples in more than one way; give the axis of the "
            "coils, as in --coil-axis 0 or --coil-axis -1"
        )
    batch = [i for i in range(values.ndim) if i not in choices[0]]
    values = values.transpose(*batch, *choices[0])
    values = values.reshape(*values.shape[: len(batch)], *pattern.shape, order=array.order)
    lone = sum(names[i] in ("", "coil") for i in batch) == 1
    axes = tuple(names[i] or ("coil" if lone else "batch") for i in batch)
    for name, i, n in zip(axes, batch, values.shape, strict=False):
        how += f", {n} {'items' if name == 'batch' else name + 's'} along axis {places[i]}"
    return Fit(values, axes, how)


def checked_axis(option: str, axis: int, array: Named) -> int:
    """The axis that an option names, counted from the front."""
    ndim = array.values.ndim
    if not -ndim <= axis < ndim:
        raise FileError(f"{option} must be from {-ndim} to {ndim - 1} for {array}, got {axis}")
    return axis % ndim
