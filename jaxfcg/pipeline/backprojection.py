"""A radar's image for the curved wavefront, at the cost of a few transforms.

Backprojection sums each sample y times exp(2πi κ (|a − x| − |a|)), for the antenna at a and
κ = 2f/c. The polar format takes |a − x| − |a| for −x·a/|a|, which makes that sum a Fourier
transform. Over a short aperture the curvature only moves a target, to a point x' for which the
polar format is right. So the aperture is halved until that holds, and each part's transform is
read at its own x'.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxfcg.core import memory
from jaxfcg.io import units
from jaxfcg.io.records import Samples
from jaxfcg.nufft import Nufft

_PHASE = 0.03  # radians: the most that a pulse's phase may be off, anywhere in the scene
_FITTED = 12  # pulses of a part that x' is fitted to
_PROBES = 9  # points along each axis, at which the phase is checked
_FINER = 2.5  # nodes for each resolution cell: quintic splines then err by 5e-4 at the band's edge
_RIM = 14  # nodes beyond the scene, over which the splines' ends die away
_BLOCK = 1 << 17  # pixels read at a time
_BYTES = 64  # for each node


class _Part(NamedTuple):
    """Some of the pulses, and the map from their ranges to x'."""

    pulses: np.ndarray
    antennas: Float[np.ndarray, "fitted 3"]
    inverse: Float[np.ndarray, "fitted d"]

    def moved(self, points: np.ndarray) -> np.ndarray:
        return _further(points, self.antennas) @ self.inverse


class _Lattice(NamedTuple):
    """The nodes of a part's transform, along the principal axes of its frequencies."""

    samples: np.ndarray
    carrier: np.ndarray
    axes: np.ndarray  # a column for each, in nodes per metre
    centre: np.ndarray
    reach: np.ndarray  # nodes on either side of it


def image(samples: Samples, dtype: Any) -> np.ndarray:
    """The weighted mean of the samples' matched filters, at each of the space's points."""
    from scipy import ndimage

    aperture: Any = samples.aperture
    space = samples.space
    metres = units.in_base(samples.unit, "m") or 1.0
    unit = np.stack(np.meshgrid(*space.axes, indexing="ij"), axis=-1).reshape(-1, space.ndim)
    points = (unit * space.fov + space.centre) * metres
    spans = np.linspace(points.min(axis=0), points.max(axis=0), _PROBES).T
    probes = np.stack(np.meshgrid(*spans), axis=-1).reshape(-1, space.ndim)
    weights = np.ones(len(samples.data)) if samples.weights is None else samples.weights
    y = samples.data * (weights / weights.sum())
    y = y.conj() if samples.sign > 0 else y
    k = aperture.freqs(space.ndim)

    pulses = np.arange(len(aperture.antennas))
    parts = list(_parts(aperture.antennas, pulses, probes, aperture.wavenumbers.max()))
    members = [np.flatnonzero(np.isin(aperture.pulse, part.pulses)) for part in parts]
    lattices = [_lattice(k, m, part.moved(probes)) for m, part in zip(members, parts, strict=True)]
    # All parts take the largest one's sizes, so that one compiled transform serves.
    count = max(map(len, members))
    middle = np.max([lattice.reach for lattice in lattices], axis=0) + _RIM
    shape = tuple((2 * middle).tolist())
    memory.require(
        _BYTES * math.prod(shape),
        "imaging this scene at the radar's resolution",
        "choose a part of it with --fov and --centre",
    )

    total = np.zeros(len(points), np.result_type(dtype, np.complex64))
    for part, lattice in zip(parts, lattices, strict=True):
        offsets = k[lattice.samples] - lattice.carrier
        cycles: Any = np.zeros((count, space.ndim), dtype)
        cycles[: len(offsets)] = np.linalg.solve(lattice.axes, offsets.T).T * shape
        shifted = np.zeros(count, total.dtype)
        shifted[: len(offsets)] = y[lattice.samples] * _wave(offsets @ lattice.centre)
        transform = Nufft.of(cycles, shape, 1e-4, oversampling=1.5, tables=False)
        nodes = np.asarray(_adjoint(transform, shifted))
        spline = ndimage.spline_filter(nodes, 5, output=complex)
        for start in range(0, len(points), _BLOCK):
            moved = part.moved(points[start : start + _BLOCK])
            places = (moved - lattice.centre) @ lattice.axes + middle
            values = ndimage.map_coordinates(spline, places.T, order=5, prefilter=False)
            total[start : start + _BLOCK] += values * _wave(moved @ lattice.carrier)
    return (total.conj() if samples.sign > 0 else total).reshape(space.shape)


def _parts(
    antennas: np.ndarray, pulses: np.ndarray, probes: np.ndarray, wavenumber: float
) -> Iterator[_Part]:
    """These pulses as one part, or else the parts of each half of them."""
    own = antennas[pulses]
    offsets = own - own.mean(axis=0)
    order = np.argsort(offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1])
    fitted = order[np.unique(np.linspace(0, len(own) - 1, _FITTED).round().astype(int))]
    looks = -own[:, : probes.shape[1]] / np.linalg.norm(own, axis=1, keepdims=True)
    part = _Part(pulses, own[fitted], np.linalg.pinv(looks[fitted], 1e-6).T)
    missed = np.abs(part.moved(probes) @ looks.T - _further(probes, own)).max()
    if 2 * np.pi * wavenumber * missed <= _PHASE:
        yield part
    elif len(pulses) == 1:
        raise ValueError("the antenna is straight above the scene; give three numbers as --shape")
    else:
        for half in np.array_split(pulses[order], 2):
            yield from _parts(antennas, half, probes, wavenumber)


def _lattice(k: np.ndarray, members: np.ndarray, moved: np.ndarray) -> _Lattice:
    """For these of the frequencies, and wide enough for these points."""
    offsets = k[members] - k[members].mean(axis=0)
    turn = np.linalg.eigh(offsets.T @ offsets)[1]
    along = k[members] @ turn
    places = moved @ turn
    extent = np.ptp(places, axis=0)
    density = np.maximum(_FINER * np.ptp(along, axis=0), 1 / np.maximum(extent, 1e-3))
    carrier = turn @ (along.min(axis=0) + along.max(axis=0)) / 2
    centre = turn @ (places.min(axis=0) + places.max(axis=0)) / 2
    reach = np.ceil(0.52 * extent * density).astype(int)  # the scene may bulge between the probes
    return _Lattice(members, carrier, turn * density, centre, reach)


def _further(points: np.ndarray, antennas: np.ndarray) -> Float[np.ndarray, "points antennas"]:
    """|a − x| − |a|, without cancellation."""
    ranges = np.linalg.norm(antennas, axis=1)
    excess = np.sum(points**2, axis=1)[:, None] - 2 * points @ antennas[:, : points.shape[1]].T
    return excess / (np.sqrt(np.maximum(ranges**2 + excess, 0)) + ranges)


def _wave(turns: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * turns)


@jax.jit
def _adjoint(transform: Nufft, y: jax.Array) -> jax.Array:
    return transform.adjoint(y)
