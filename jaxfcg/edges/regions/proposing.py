"""Guesses at further curves: level lines of the misfit's image, moved to where it is steepest."""

from collections.abc import Iterator
from dataclasses import replace

import contourpy
import numpy as np
import scipy

from jaxfcg.edges.regions.curves import Curve, area, evenly
from jaxfcg.edges.regions.fitting import Fit
from jaxfcg.edges.regions.parts import Part
from jaxfcg.edges.regions.transforms import Region

_LEVELS = np.array([0.05, 0.15, 0.3, 0.5, 0.7])  # of the way from an image's median to an extreme
_LEAST_GAIN = 36.0  # in χ²: a guess that explains less could not pay for a curve


def new_parts(fit: Fit) -> Iterator[list[Part]]:
    """Distinct guesses that explain some of the misfit, from the most promising.

    Each is one curve, or the two sides of a ring.
    """
    transform = fit.samples.transform
    whole = _image(transform.freqs, fit.misfit + transform(fit.parts[0].region))
    sharp = _image(transform.freqs, fit.misfit * (fit.noise.min() / fit.noise) ** 0.25)
    steepness = np.hypot(*np.abs(np.gradient(sharp)))
    steepness /= steepness.max() or 1
    guesses: list[list[Region]] = []
    for lines in (*_level_sets(whole), *_level_sets(sharp)):
        regions = [Region.inside(_snapped(line, steepness, transform.band), 1) for line in lines]
        guesses += [[region] for region in regions]
        guesses += [regions] if len(regions) > 1 else []
    terms = {guess[0]: transform.terms(guess[0]) for guess in guesses if len(guess) == 1}
    scores = fit.scores([np.vstack([terms[region] for region in guess]) for guess in guesses])
    merits = [
        gain * min(_evenness(region.curve, steepness) for region in guess)
        for (gain, _), guess in zip(scores, guesses, strict=True)
    ]
    made: list[list[Region]] = []
    for index in np.argsort(merits)[::-1]:
        gain, values = scores[index]
        guess = guesses[index]
        if gain > _LEAST_GAIN and not any(_alike(guess, old, transform.band) for old in made):
            made.append(guess)
            pairs = zip(guess, np.split(values, len(guess)), strict=True)
            yield [Part.around(replace(region, coefficients=own)) for region, own in pairs]


def _image(freqs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A slightly blurred least-squares image of samples, three times finer than they resolve."""
    count = int(6 * np.abs(freqs).max()) + 8
    crowd = scipy.spatial.KDTree(freqs).query_ball_point(freqs, 0.7, return_length=True)
    across, along = (np.exp(-2j * np.pi * np.outer(k, _centres(count))) for k in freqs.T)
    across /= count * np.sqrt(crowd)[:, None]
    operator = scipy.sparse.linalg.LinearOperator(
        (len(freqs), count**2),
        matvec=lambda pixels: np.sum(across @ pixels.reshape(count, count) * along, axis=1),
        rmatvec=lambda y: (across.T * y.conj() @ along).conj().ravel(),
        dtype=complex,
    )
    pixels = scipy.sparse.linalg.lsqr(operator, values / np.sqrt(crowd), damp=0.1, iter_lim=15)[0]
    return scipy.ndimage.gaussian_filter(pixels.reshape(count, count), 1.2)


def _level_sets(pixels: np.ndarray) -> Iterator[list[np.ndarray]]:
    """The largest patches above or below some levels, each as its outline and its largest hole."""
    turned = pixels * np.exp(-0.5j * np.angle(np.sum(pixels**2)))
    views = [turned.real]
    if np.abs(turned.imag).max() > 0.3 * np.abs(turned.real).max():
        views += [turned.imag, np.abs(pixels)]
    axis = np.r_[-0.5, _centres(len(pixels)), 0.5]
    for view in (sign * (view - np.median(view)) for view in views for sign in (1, -1)):
        padded = np.pad(view.T, 1, "edge")
        tracer = contourpy.contour_generator(axis, axis, padded, fill_type="OuterOffset")
        levels = _LEVELS * view.max()
        for level in levels[levels > 0.02 * np.ptp(view)]:
            patches = zip(*tracer.filled(level, np.inf), strict=True)
            for points, starts in sorted(patches, key=lambda patch: len(patch[0]))[-3:]:
                lines = sorted(np.split(points @ [1, 1j], starts[1:-1]), key=len)[-2:]
                yield [line for line in lines if len(line) > 6 and abs(area(line)) < 0.95]


def _snapped(line: np.ndarray, steepness: np.ndarray, band: float) -> Curve:
    """A curve on the steepest places near a closed polygon, with no more detail than the band's."""
    length = np.abs(np.diff(line)).sum()
    order = int(band * length / 5)
    points = evenly(line, 8 * order + 16)
    normals = 1j * np.exp(1j * np.angle(np.roll(points, -2) - np.roll(points, 2)))
    offsets = np.linspace(-0.5, 0.5, 15) * min(1 / band, length / 8)
    nearby = points + np.outer(offsets, normals * _within(points, 0.499))
    weights = _at(steepness, nearby) ** 6 + 1e-300
    return Curve.through(np.average(nearby, axis=0, weights=weights), order)


def _evenness(curve: Curve, steepness: np.ndarray) -> float:
    """Near 1 for an edge all the way round, and near 0 for a line that leaves the edges."""
    points = curve.polygon[_within(curve.polygon, 0.49)]
    if not len(points):
        return 0.0
    low, high = np.quantile(_at(steepness, points), [0.1, 0.7])
    return low / (high + 1e-300)


def _alike(one: list[Region], other: list[Region], band: float) -> bool:
    """Whether two guesses are within the resolution of each other, by Hausdorff's distance."""
    gaps = np.abs(one[0].curve.polygon[:, None] - other[0].curve.polygon)
    distance = max(gaps.min(axis=0).max(), gaps.min(axis=1).max())
    return len(one) == len(other) and distance < 0.7 / band


def _centres(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count - 0.5


def _within(points: np.ndarray, half: float) -> np.ndarray:
    return np.maximum(np.abs(points.real), np.abs(points.imag)) < half


def _at(pixels: np.ndarray, points: np.ndarray) -> np.ndarray:
    indices = (np.array([points.real, points.imag]) + 0.5) * len(pixels) - 0.5
    return scipy.ndimage.map_coordinates(pixels, indices, order=1, mode="nearest")
