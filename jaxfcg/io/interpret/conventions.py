"""Units, sign, dimension and axes: by the options, then the file, then the numbers themselves.

A file that contradicts its own numbers is overruled by them, with a note. A near tie is an error
that names the option which settles it.
"""

from dataclasses import replace

import numpy as np

from jaxfcg.io import units
from jaxfcg.io.guards import FileError
from jaxfcg.io.interpret.values import first, lengths, sizes
from jaxfcg.io.records import Box, Measurement, Options

_TRAJECTORY_UNITS = (  # the more usual first
    *("cycles/pixel", "cycles/fov", "radians/pixel"),
    *("cycles/m", "radians/m", "cycles/mm", "radians/mm", "cycles/cm", "nyquist"),
)


def settle(
    found: Measurement, options: Options, notes: list[str], unit: str | None = None
) -> Measurement:
    """The measurement with its dimension, sign and sky decided, and whether its image is real.

    `unit` is that of a space which is already fixed.
    """
    freqs = found.freqs
    sky = found.sky
    if freqs.shape[-1] == 3 and axes_asked(options) != 3 and not freqs[..., 2].any():
        freqs = freqs[..., :2]
        notes.append("the third coordinate is zero throughout, so this is 2D")
    if found.baselines is not None:
        if options.fov is not None:
            unit = lengths("--fov", options.fov)[1]
        stated = units.frequency(found.units or "") or units.Frequency()
        if units.in_base(found.unit(options).named or stated.named or unit, "rad"):
            given = found.unit(options)
            wavelengths = given.cycles / (units.in_base(given.named, "rad") or 1)
            sky = replace(found.baselines, depth=found.baselines.depth * wavelengths)
    sign = first(options.sign, found.sign, -1 if sky is None else 1)
    if np.size(sign) != 1 or np.ravel(sign)[0] not in (1, -1):
        raise FileError(f"the sign must be -1 or +1, got {sign}; give it with --sign")
    real = first(options.real, sky is not None)
    return replace(found, freqs=freqs, sign=int(np.ravel(sign)[0].real), sky=sky, real=real)


def axes_asked(options: Options) -> int:
    """The dimension that the options spell out, or else 1."""
    fov = () if options.fov is None else lengths("--fov", options.fov)[0]
    return max(1, len(fov), 0 if options.shape is None else len(sizes(options.shape)))


def depth(
    third: np.ndarray, partitions: bool, encoded: Box, options: Options, notes: list[str]
) -> tuple[int, bool]:
    """A scan's dimension, and whether its trajectory's `third` column is kz or density weights.

    `partitions` says whether the scan steps through kz by its counters.
    """
    asked = axes_asked(options)
    solid = encoded.shape[2] > 1
    low = third.min(initial=0)
    high = third.max(initial=0)
    signed = low < -0.1 * high
    varies = third.size > 0 and np.ptp(third) > 0
    if asked == 2 and not solid:
        ndim = 2
    else:
        ndim = 3 if solid or partitions or (varies and (signed or asked == 3)) else 2
    is_kz = ndim == 3 and bool(signed or (varies and not partitions))
    if ndim == 3 and not solid:
        notes.append("the header is flat but kz varies, so this is 3D (--shape NxN overrides)")
    if not is_kz and (low or high):
        notes.append("trajectory: column 3 taken as density weights, and not used")
    return ndim, is_kz


def planes(kz: np.ndarray | int, target: Box, options: Options) -> tuple[int, float]:
    """The planes that a volume under a flat header encodes, and their depth in metres.

    `kz` is its trajectory's third column, or else the number of its partitions.
    """
    if target.shape[2] > 1:
        return target.shape[2], target.fov[2]
    if not isinstance(kz, np.ndarray):
        return kz, target.fov[2]
    depth = target.fov[0]
    if options.fov is not None and len((fov := lengths("--fov", options.fov))[0]) == 3:
        depth = fov[0][2] * (units.in_base(fov[1], "m") or 1)
    heights = np.unique(kz)
    steps = np.diff(heights)
    counts = steps / steps.min()
    if len(heights) ** 2 < len(kz) and np.allclose(counts, counts.round(), rtol=0, atol=0.01):
        return round(max(-2 * heights[0], 2 * heights[-1] + steps.min()) / steps.min()), depth
    if options.shape is not None and len(shape := sizes(options.shape)) == 3:
        return round(shape[2] * target.shape[0] / shape[0]), depth
    return target.shape[0], depth


def centre(
    steps: np.ndarray, stated: int | None, size: int, energy: np.ndarray, notes: list[str]
) -> int:
    """The phase-encoding step at k = 0, given each acquisition's step and energy."""

    def fits(step: int) -> bool:
        return np.abs(steps - step).max() <= size / 2 + 1

    if stated is not None and fits(stated):
        return stated
    usual = size // 2 if fits(size // 2) else (steps.min() + steps.max() + 1) // 2
    if stated is None:
        return int(usual)
    mean = np.bincount(steps, energy, usual + 1) / np.bincount(steps, None, usual + 1).clip(1)
    peak = int(mean.argmax())
    found = peak if fits(peak) and mean[peak] > 2 * mean[usual] else int(usual)
    if not fits(found):
        return stated
    notes.append(f"k = 0 is at step {found}: the header's {stated} would overrun its matrix")
    return found


def readout(
    centres: np.ndarray, stored: np.ndarray, encoded: Box, notes: list[str]
) -> tuple[np.ndarray, Box]:
    """Each Cartesian readout's sample at k = 0, and the space that the readouts truly encode."""
    size = encoded.shape[0]
    if not centres.any() and stored.max() > size / 2 + 1:
        centres = stored // 2
        notes.append("center_sample is not set, so k = 0 is taken at the middle of each readout")
    factor = round(2 * np.maximum(centres, stored - centres).max() / size)
    if factor < 2:
        return centres, encoded
    notes.append(f"the readouts are {factor} times the header's matrix, so taken as oversampled")
    return centres, Box(encoded.shape * [factor, 1, 1], encoded.fov * [factor, 1, 1])


def trajectory_scale(
    reach: np.ndarray, encoded: Box, target: Box, option: str | None, notes: list[str]
) -> np.ndarray:
    """What turns a trajectory of no stated unit into cycles per metre: it should fill the band."""
    axes = slice(len(reach))
    # Radial scans often state only the readout, and count spokes along y.
    spoke = Box(encoded.shape[[0, 0, 2]], encoded.fov[[0, 0, 2]])
    square = [np.isclose(box.pixel[0], box.pixel[1], rtol=0.02) for box in (encoded, target)]
    boxes = [spoke, target] if square[1] and not square[0] else [encoded, spoke, target]

    def reading(name: str) -> tuple[np.ndarray, float]:
        """The scale, and the share of the band that it fills, in the box that suits it best."""
        unit = units.required(name)
        metres = units.in_base(unit.named, "m") or (1.0 if unit.per is None else None)
        found = []
        for box in boxes:
            per = {"pixel": box.pixel, "fov": box.fov}.get(unit.per or "", metres)
            if per is None:
                raise FileError(f"a trajectory is not per {unit.per}; give other --units")
            scale = np.broadcast_to(unit.cycles / per, 3)[axes]
            found.append((scale, 2 * reach * scale * box.pixel[axes]))
        scale, fill = min(found, key=lambda pair: np.abs(pair[1] - 1).sum().round(6))
        return scale, fill.max()

    if option is not None:
        return reading(option)[0]
    readings = {name: reading(name) for name in _TRAJECTORY_UNITS}
    gaps = {name: abs(fill - 1) for name, (_, fill) in readings.items() if 0.8 <= fill <= 1.1}
    if not gaps:
        raise FileError(
            f"its trajectory reaches {reach.max():.4g}, which fills the encoded matrix in no usual "
            f"unit; give --units as {units.CHOICES}"
        )
    best, *rivals = (name for name, gap in gaps.items() if gap <= 3 * min(gaps.values()) + 0.002)
    for rival in rivals:
        if not np.allclose(readings[rival][0], readings[best][0], rtol=0.01, atol=0):
            raise FileError(
                f"its trajectory fills {readings[best][1]:.0%} of the band in {best}, and "
                f"{readings[rival][1]:.0%} in {rival}; give --units {best} or --units {rival}"
            )
    notes.append(f"trajectory: reaches {reach.max():.4g}, so in {best} (--units overrides)")
    return readings[best][0]
