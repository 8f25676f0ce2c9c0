"""Changes of shape that small steps cannot make. Each returns parts to replace those given."""

from dataclasses import replace

import contourpy
import numpy as np
import scipy

from jaxfcg.edges.regions.curves import Curve, area, evenly
from jaxfcg.edges.regions.parts import Part
from jaxfcg.edges.regions.transforms import Region

_TOUCHING = 0.3  # in periods of the highest frequency
_POINTS = 512


def untangled(part: Part, band: float) -> list[Part]:
    """The region outlined afresh, if its curve has spikes, loops or bridges of no width."""
    curve = part.region.curve
    lines = _outlines([curve], band, 1.0)
    if not lines or (len(lines) == 1 and _gaps(curve.polygon, lines[0]).max() < _TOUCHING / band):
        return [part]
    return [_inside(_traced(line, band), part, np.sign(area(line))) for line in lines]


def merged(parts: list[Part], band: float) -> list[Part]:
    """The parts, with one region for those that touch the first to touch any.

    Level lines cut a region in two where its polynomial changes sign.
    """
    for part in parts:
        group = [other for other in parts if _touch(part, other, band)]
        if len(group) > 1 and (lines := _outlines([one.region.curve for one in group], band, 5.0)):
            region = Region.inside(_traced(max(lines, key=len), band), 2)
            size = max(np.abs(one.region.coefficients[0]) for one in group)
            fresh = Part.around(replace(region, coefficients=region.coefficients + size / 100))
            return [*(one for one in parts if one not in group), fresh.freed(4, size**2)]
    return parts


def rounded(part: Part, others: list[Part], band: float) -> list[Part]:
    """An ellipse, if the curve is intricate and touches another.

    Where regions overlap, a level line takes a bite out of one of them.
    """
    curve = part.region.curve
    if curve.orders[-1] <= 6 or sum(_touch(part, other, band) for other in others) < 2:
        return [part]
    ellipse = Curve.through(_points(curve), 0)
    constant = part.region.coefficients[:1]
    return [Part.around(replace(part.region, curve=ellipse, coefficients=constant))]


def cornered(part: Part, band: float) -> list[Part]:
    """A corner wherever the curve turns within the resolution, and much less on either side."""
    curve = part.region.curve
    points = _points(curve)
    reach = int(np.clip(0.5 / band / curve.length * _POINTS, 1, _POINTS // 12))
    chords = np.roll(points, -reach) - points
    turn = np.abs(np.angle(chords * np.roll(chords, reach).conj()))
    peaks = turn == scipy.ndimage.maximum_filter1d(turn, 3 * reach, mode="wrap")
    beside = np.roll(turn, 2 * reach) + np.roll(turn, -2 * reach)
    at = np.flatnonzero(peaks & (turn > 0.25 + beside))
    if len(at) in (0, curve.corners):
        return [part]
    order = 1 + int(band * curve.length / 5 / len(at))
    outline = Curve.through(np.roll(points, -at[0]), order, at - at[0])
    return [_inside(outline, part, np.sign(area(curve.polygon)))]


def _outlines(curves: list[Curve], band: float, blur: float) -> list[np.ndarray]:
    """Level lines of a winding number, or of a union, blurred by sixteenths of a period."""
    axis = np.linspace(-0.55, 0.55, int(16 * band))
    turns = [curve.winding((axis + 1j * axis[:, None]).ravel()) for curve in curves]
    total = np.reshape(np.any(turns, axis=0) if curves[1:] else turns, (len(axis), -1))
    blurred = scipy.ndimage.gaussian_filter(total.astype(float), blur)
    tracer = contourpy.contour_generator(axis, axis, np.pad(blurred[1:-1, 1:-1], 1))
    lines = [np.asarray(line) for level in (-0.5, 0.5, 1.5) for line in tracer.lines(level)]
    return [line @ [1, 1j] for line in lines if len(line) > 12]


def _traced(line: np.ndarray, band: float) -> Curve:
    order = int(0.4 * band * np.abs(np.diff(line)).sum())
    return Curve.through(evenly(line, 8 * order + 16), order)


def _gaps(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(points[:, None] - others).min(axis=1)


def _touch(one: Part, other: Part, band: float) -> bool:
    return _gaps(one.region.curve.polygon, other.region.curve.polygon).min() < _TOUCHING / band


def _points(curve: Curve) -> np.ndarray:
    return evenly(curve(np.linspace(0, 1, 4 * _POINTS + 1)), _POINTS)


def _inside(curve: Curve, part: Part, sign: float) -> Part:
    """The part's polynomial, with its prior, inside another curve."""
    region = replace(part.region, curve=curve, coefficients=sign * part.region.coefficients)
    return Part(region, (Part.around(region).variances[0], *part.variances[1:]))
