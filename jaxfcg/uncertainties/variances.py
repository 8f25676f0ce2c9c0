"""From replicas to variances. The constants were set on `experiments/uncertainty/objects.py`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxfcg.uncertainties.bands import Bands
from jaxfcg.uncertainties.replicas import Round, ratio

_LOCAL = 1.3  # cells, over which squared errors are pooled
_EDGES = 0.1  # the share of the variance that is placed at the image's own finest detail
_CONTRAST = 0.6  # the power of the local variance: a few draws exaggerate its ups and downs
_LEVEL = 0.9
_STRUCTURE = 0.2  # the power of the noise's share by which the variance falls; see `of_truth`
_LEAST_SHARE = 0.05
_ENOUGH = 500  # samples held out, at which their evidence counts half


class Sums(NamedTuple):
    """Over the rounds.

    Attributes:
        squares: The mean square of the simulated magnitude's error, at each point.
        excess: The power of the measured changes over that of the simulated ones, in the object.
        held: The samples that were held out.
    """

    squares: np.ndarray
    excess: float
    held: int


def summed(image: np.ndarray, rounds: Iterable[Round]) -> Sums:
    """It holds one round at a time."""
    size = np.abs(image)
    squares = np.zeros(size.shape)
    measured = simulated = 0.0
    held = count = 0
    for each in rounds:
        squares += (np.abs(each.truth + each.error) - np.abs(each.truth)) ** 2
        measured += np.sum(size * np.abs(each.change) ** 2)
        simulated += np.sum(size * np.abs(each.simulated) ** 2)
        held += each.held
        count += 1
    return Sums(squares / count, float(ratio(measured, simulated)), held)


def of_truth(image: np.ndarray, sums: Sums, noise: np.ndarray, bands: Bands) -> np.ndarray:
    """The variance of the true magnitude about the image's, in which `noise` is the noise's.

    The simulation has the noise twice, since its object is made from the result. It also lacks the
    errors of estimated maps. So it errs upwards where noise is most of the error, else downwards.
    """
    size = np.abs(image)

    def like_squares(variance: np.ndarray) -> np.ndarray:
        return variance * ratio(np.sum(size * sums.squares), np.sum(size * variance))

    edges = like_squares(bands.local_mean((size - bands.local_mean(size, 1)) ** 2, 1))
    local = (1 - _EDGES) * bands.local_mean(sums.squares, _LOCAL) + _EDGES * edges
    share = min(float(ratio(np.sum(size * noise), np.sum(size * sums.squares))), 1)
    correction = sums.excess * (share + _LEAST_SHARE) ** -_STRUCTURE
    trust = sums.held / (sums.held + _ENOUGH)
    return _LEVEL * correction**trust * like_squares(local**_CONTRAST) * (sums.squares > 0)


def of_noise(
    values: np.ndarray, shifts: Iterable[np.ndarray], bands: Bands, circular: bool
) -> np.ndarray:
    """The variance of the shifts in the values' own phase, pooled less the more there are.

    If they are `circular`, the other phase has the same, and serves as a second draw.
    """
    phase = np.exp(-1j * np.angle(values))
    total: Any = 0.0
    count = 0
    for shift in shifts:
        total = total + (np.abs(shift) ** 2 / 2 if circular else (shift * phase).real ** 2)
        count += 1
    live = (total > 0).astype(float)
    cells = 3 / count ** (1 / 3)
    return live * ratio(bands.local_mean(total / count, cells), bands.local_mean(live, cells))
