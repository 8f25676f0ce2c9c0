"""Guesses at further curves, from level lines of the misfit's image, and at corners."""

from collections.abc import Iterator
from dataclasses import replace

import contourpy
import numpy as np
import scipy

from jaxfcg.edges.regions.curves import Curve
from jaxfcg.edges.regions.fitting import Fit
from jaxfcg.edges.regions.parts import Part
from jaxfcg.edges.regions.transforms import Region

_LEVELS = np.array([0.05, 0.15, 0.3, 0.5, 0.7])  # of the image's peak


def image(freqs: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels' places along an axis, and a slightly blurred least-squares image of the samples."""
    count = int(6 * np.abs(freqs).max()) + 8
    axis = (np.arange(count) + 0.5) / count - 0.5
    crowd = scipy.spatial.KDTree(freqs).query_ball_point(freqs, 0.7, return_length=True)
    across = np.exp(-2j * np.pi * np.outer(freqs[:, 0], axis)) / (count * np.sqrt(crowd))[:, None]
    along = np.exp(-2j * np.pi * np.outer(freqs[:, 1], axis))
    operator = scipy.sparse.linalg.LinearOperator(
        (len(freqs), count**2),
        matvec=lambda pixels: np.sum(across @ pixels.reshape(count, count) * along, axis=1),
        rmatvec=lambda y: (across.T * y.conj() @ along).conj().ravel(),
        dtype=complex,
    )
    pixels = scipy.sparse.linalg.lsqr(operator, values / np.sqrt(crowd), damp=0.1, iter_lim=15)[0]
    return axis, scipy.ndimage.gaussian_filter(count * pixels.reshape(count, count), 1.2)


def new_parts(fit: Fit) -> Iterator[list[Part]]:
    """Sets of regions that explain some of the misfit, the most promising first."""
    transform = fit.samples.transform
    background = transform(fit.parts[0].region)
    sharpened = fit.misfit * (fit.noise.min() / fit.noise) ** 0.25
    axis, whole = image(transform.freqs, fit.misfit + background)
    _, sharp = image(transform.freqs, sharpened)
    steepness = np.hypot(*np.abs(np.gradient(sharp)))
    steepness /= steepness.max() or 1
    candidates: list[list[Curve]] = []
    for lines in (*_level_sets(axis, whole), *_level_sets(axis, sharp)):
        curves = [_snapped(line, steepness, transform.band) for line in lines]
        candidates += [[curve] for curve in curves] + [curves] * (len(curves) > 1)
    regions = {curve: Region.inside(curve, 1) for curves in candidates for curve in curves}
    terms = {curve: transform.terms(region) for curve, region in regions.items()}
    scores = fit.scores([np.vstack([terms[curve] for curve in curves]) for curves in candidates])
    chosen: list[list[Curve]] = []
    merits = [
        gain * min(_evenness(curve, steepness) for curve in curves)
        for (gain, _), curves in zip(scores, candidates, strict=True)
    ]
    for index in np.argsort(merits)[::-1]:
        gain, values = scores[index]
        curves = candidates[index]
        if gain > 36 and not any(len(other) == len(curves) and _distance(curves[0], other[0]) < 0.7 / transform.band for other in chosen):
            chosen.append(curves)
            yield [
                Part.around(replace(regions[curve], coefficients=own))
                for curve, own in zip(curves, np.split(values, len(curves)), strict=True)
            ]


def _level_sets(axis: np.ndarray, pixels: np.ndarray) -> Iterator[list[np.ndarray]]:
    """The largest patches above or below some levels, each as its outline and its largest hole."""
    turned = pixels * np.exp(-0.5j * np.angle(np.sum(pixels**2)))
    views = [turned.real]
    if np.abs(turned.imag).max() > 0.3 * np.abs(turned.real).max():
        views += [turned.imag, np.abs(pixels)]
    axis = np.r_[-0.5, axis, 0.5]
    for view in views:
        tracer = contourpy.contour_generator(axis, axis, np.pad(view.T, 1, "edge"), fill_type="OuterOffset")
        middle = np.median(view)
        for extreme in (view.min(), view.max()):
            for level in middle + _LEVELS * (extreme - middle):
                if abs(level - middle) < 0.02 * np.ptp(view):
                    continue
                beyond = sorted([level, 2 * extreme - middle])
                patches = sorted(zip(*tracer.filled(*beyond), strict=True), key=lambda patch: len(patch[0]))
                for points, starts in patches[-3:]:
                    lines = sorted(np.split(points @ [1, 1j], starts[1:-1]), key=len)[-2:]
                    yield [line for line in lines if len(line) > 6 and abs(_area(line)) < 0.95]


def _area(line: np.ndarray) -> float:
    return np.sum(line[:-1].conj() * line[1:]).imag / 2


def _snapped(line: np.ndarray, steepness: np.ndarray, band: float) -> Curve:
    """An anticlockwise curve on the steepest places near a closed polygon."""
    t, points, order = _evenly(line, band)
    normals = 1j * np.exp(1j * np.angle(np.roll(points, -2) - np.roll(points, 2)))
    free = np.maximum(np.abs(points.real), np.abs(points.imag)) < 0.499
    offsets = np.linspace(-0.5, 0.5, 15) * min(1 / band, np.abs(np.diff(line)).sum() / 8)
    nearby = points + np.outer(offsets, normals * free)
    heights = _at(steepness, nearby) ** 6 + 1e-300
    return Curve.through(t, np.sum(nearby * heights, axis=0) / heights.sum(axis=0), order)


def _evenness(curve: Curve, steepness: np.ndarray) -> float:
    """Near 1 for an edge all the way round, and near 0 for a line that also cuts across country."""
    points = curve.polygon
    inner = np.maximum(np.abs(points.real), np.abs(points.imag)) < 0.49
    if not inner.any():
        return 0.0
    low, high = np.quantile(_at(steepness, points[inner]), [0.1, 0.7])
    return low / (high + 1e-300)


def _at(pixels: np.ndarray, points: np.ndarray) -> np.ndarray:
    indices = (np.array([points.real, points.imag]) + 0.5) * len(pixels) - 0.5
    return scipy.ndimage.map_coordinates(pixels, indices, order=1, mode="nearest")


def _distance(one: Curve, other: Curve) -> float:
    """Hausdorff's."""
    gaps = np.abs(one.polygon[:, None] - other.polygon)
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


def untangled(part: Part, band: float) -> list[Part]:
    """The part's region outlined afresh, if its curve has spikes, loops or bridges of no width."""
    curve = part.region.curve
    count = int(16 * band)
    axis = np.linspace(-0.55, 0.55, count)
    turns = curve.winding((axis + 1j * axis[:, None]).ravel()).reshape(count, count)
    blurred = scipy.ndimage.gaussian_filter(np.pad(turns[1:-1, 1:-1], 1).astype(float), 1.0)
    tracer = contourpy.contour_generator(axis, axis, blurred)
    lines = [np.asarray(line) @ [1, 1j] for level in (-0.5, 0.5, 1.5) for line in tracer.lines(level)]
    lines = [line for line in lines if len(line) > 12]
    if len(lines) == 1 and np.abs(curve.polygon[:, None] - lines[0]).min(axis=1).max() < 0.3 / band:
        return []
    parts = []
    for line in lines:
        values = part.region.coefficients * np.sign(_area(line))
        fresh = Part.around(replace(part.region, curve=Curve.through(*_evenly(line, 2 * band)), coefficients=values))
        parts.append(replace(fresh, variances=(fresh.variances[0], *part.variances[1:])))
    return parts


def rounded(parts: list[Part], band: float) -> list[Part] | None:
    """The parts with an ellipse for each curve that touches another, and is not yet one.

    Where regions overlap, a level line takes a bite out of one of them, which small steps keep.
    """
    polygons = [part.region.curve.polygon for part in parts]
    result = parts[:1]
    for part, own in zip(parts[1:], polygons[1:], strict=True):
        gaps = [np.abs(own[:, None] - other).min() for other in polygons[1:] if other is not own]
        ellipse = Curve.through(*_evenly(np.append(own, own[0]), band)[:2], 0)
        if min(gaps, default=1) < 0.3 / band and part.region.curve.orders[-1] > 6:
            part = Part.around(replace(part.region, curve=ellipse, coefficients=part.region.coefficients[:1]))
        result.append(part)
    return None if result == parts else result


def _evenly(line: np.ndarray, band: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Equal steps of t, points anticlockwise round a closed polygon, and an order to suit."""
    line = line if _area(line) > 0 else line[::-1]
    arc = np.r_[0, np.cumsum(np.abs(np.diff(line)))]
    order = int(band * arc[-1] / 5)
    t = np.arange(8 * order + 16) / (8 * order + 16)
    return t, np.interp(t * arc[-1], arc, line), order


def with_corners(part: Part, band: float) -> Part | None:
    """The part with a corner wherever its curve turns sharply within the resolution."""
    curve = part.region.curve
    fine = curve(np.linspace(0, 1, 2049))
    arc = np.r_[0, np.cumsum(np.abs(np.diff(fine)))]
    count = 512
    points = np.interp(np.arange(count) / count * arc[-1], arc, fine)
    reach = int(np.clip(0.5 / band / arc[-1] * count, 1, count // 12))
    turn = np.abs(np.angle((np.roll(points, -reach) - points) / (points - np.roll(points, reach))))
    peaks = turn == scipy.ndimage.maximum_filter1d(turn, 3 * reach, mode="wrap")
    beside = (np.roll(turn, 2 * reach) + np.roll(turn, -2 * reach)) / 2
    at = np.flatnonzero(peaks & (turn > 0.25 + 2 * beside))
    if len(at) in (0, curve.corners):
        return None
    t = np.interp(np.arange(count) + at[0], np.r_[at, at[0] + count], np.linspace(0, 1, len(at) + 1))
    order = 1 + int(band * arc[-1] / 5 / len(at))
    cornered = Curve.through(t, np.roll(points, -at[0]), order, len(at))
    fresh = Part.around(replace(part.region, curve=cornered))
    return replace(fresh, variances=(fresh.variances[0], *part.variances[1:]))
