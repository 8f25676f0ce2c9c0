"""A prior on small patches, in a learned tight frame whose coefficients a small network shrinks.

Images are mirrored at their edges. The work is on real and imaginary planes, in units of sigma,
with one patch a column. `experiments/priors/train.py` makes the weights.
"""

import functools
from importlib import resources
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxfcg.core.runtime import times
from jaxfcg.priors.base import Prior
from jaxfcg.priors.haar import Wavelet

CELL = 3  # the side of a cell, in pixels. Every 2 × 2 cells make a patch.
# Of sigma. Training leaves the step too strong for a NUFFT's faintest directions, which then take
# too many steps to fill. On 256² mosaics of random scenes, 0.6 to 0.8 did best.
_SHARE = 0.7
_FLOOR = 0.01  # added to each energy, so that its logarithm is smooth
_CEILING = 1e3  # the energy above which all coefficients are alike to the network
_STEEPEST = 12.0  # the bound on the logarithm of a variance
_LARGEST = 1e8  # a bound on pixels that keeps their squares finite


class Level(NamedTuple):
    """The weights at one scale. The last column of each layer is its bias."""

    filters: Float[Array, "36 36"]  # a tight frame, in which only the first row has a mean
    first: Float[Array, "hidden 73"]
    second: Float[Array, "hidden hidden+1"]
    last: Float[Array, "72 hidden+1"]


class Learned(Prior):
    """Images are made of curved edges, thin lines and texture, with a phase that is mostly smooth.

    Overlapping patches of 6 × 6 pixels are expanded in a tight frame, on two levels. Each
    coefficient is multiplied by e / (e + v), where e is its energy and v a variance that a small
    network predicts from the energies around it. So it can only shrink what is there. The frame
    and the network were trained on random shapes, and have seen no anatomy.

    In one and three dimensions this is `Wavelet`. The result is cut off at the highest frequency
    sampled.
    """

    def prox(self, image: Array, sigma: Array) -> Array:
        plane = jnp.squeeze(image)
        if plane.ndim != 2:
            return Wavelet().prox(image, sigma)
        return shrink(_trained(), plane, _SHARE * sigma).reshape(image.shape)

    @property
    def extrapolates(self) -> bool:
        return False


def shrink(levels: tuple[Level, ...], image: Complex[Array, "rows columns"], sigma: Array) -> Array:
    """The step that is trained, with these weights. The finest level comes first."""
    planes = jnp.stack([image.real, image.imag])
    levels = jax.tree.map(lambda weights: weights.astype(planes.dtype), levels)
    errors = _errors(levels, jnp.clip(planes * (1 / sigma), -_LARGEST, _LARGEST))
    return image - times(lax.complex(errors[0], errors[1]), sigma)


@functools.cache
def _trained() -> tuple[Level, ...]:
    with (resources.files(__package__) / "learned.npz").open("rb") as file, np.load(file) as saved:
        return tuple(
            Level(*(saved[f"{name}{index}"] for name in Level._fields))
            for index in range(len(saved) // len(Level._fields))
        )


def _errors(levels: tuple[Level, ...], planes: Float[Array, "2 rows columns"]) -> Array:
    """What to take from the image. The patches' means are the image of the next level."""
    level = levels[0]
    patches = _patches(planes)
    count, *grid = patches.shape[1:]
    real, imag = (_dot(level.filters, plane.reshape(count, -1)) for plane in patches)
    means = jnp.stack([real[0], imag[0]]).reshape(2, *grid)
    coarse = _errors(levels[1:], means) if levels[1:] else jnp.zeros_like(means)
    is_mean = (np.arange(count) == 0)[:, None]
    errors = []
    for of_means, of_bands in zip(coarse, _in_bands(level, real, imag, grid), strict=True):
        bands = jnp.where(is_mean, of_means.reshape(1, -1), of_bands)
        errors.append(_overlap(_dot(level.filters.T, bands).reshape(count, *grid)))
    return jnp.stack(errors)[:, : planes.shape[1], : planes.shape[2]]


def _in_bands(level: Level, real: Array, imag: Array, grid: list[int]) -> tuple[Array, Array]:
    """The errors of the coefficients: of their part in phase with the patch's mean, and the rest.

    A mean that is fainter than sigma has no phase to speak of, and leaves everything to the rest.
    """
    scale = lax.rsqrt(real[:1] ** 2 + imag[:1] ** 2 + 1)
    cosine, sine = lax.optimization_barrier((real[:1] * scale, imag[:1] * scale))
    along = real * cosine + imag * sine
    rest = (real - along * cosine) ** 2 + (imag - along * sine) ** 2
    of_along, of_rest = _shares(level, [along**2 + _FLOOR, rest + _FLOOR], grid)
    extra = (of_along - of_rest) * along
    return of_rest * real + extra * cosine, of_rest * imag + extra * sine


def _shares(level: Level, energies: list[Array], grid: list[int]) -> list[Array]:
    """v / (e + v), the share of each coefficient that is error."""
    hidden = level.first[:, -1:]
    for weights, energy in zip(jnp.hsplit(level.first[:, :-1], 2), energies, strict=True):
        hidden += _dot(weights, 0.4 * jnp.log(jnp.minimum(energy, _CEILING)) + 1)
    hidden = _with_neighbours(jax.nn.relu(hidden), grid)
    hidden = jax.nn.relu(_layer(level.second, hidden))
    return [
        1 / (1 + energy * jnp.exp(jnp.clip(_layer(weights, hidden), -_STEEPEST, _STEEPEST)))
        for weights, energy in zip(jnp.vsplit(level.last, 2), energies, strict=True)
    ]


def _with_neighbours(features: Float[Array, "hidden patches"], grid: list[int]) -> Array:
    """Replace a third of the features by their means over the four nearest patches."""
    count = len(features) // 3
    near = jnp.pad(features[:count].reshape(count, *grid), [(0, 0), (1, 1), (1, 1)])
    near = near[:, 2:, 1:-1] + near[:, :-2, 1:-1] + near[:, 1:-1, 2:] + near[:, 1:-1, :-2]
    return jnp.concatenate([0.25 * near.reshape(count, -1), features[count:]])


def _dot(matrix: Array, columns: Array) -> Array:
    return jnp.matmul(matrix, columns, precision="highest")


def _layer(weights: Array, inputs: Array) -> Array:
    return _dot(weights[:, :-1], inputs) + weights[:, -1:]


def _patches(planes: Array) -> Float[Array, "2 36 down across"]:
    """Every patch that touches the image. Its pixels are ordered by cell, then within the cell."""
    margins = [(CELL, CELL + -n % CELL) for n in planes.shape[1:]]
    padded = jnp.pad(planes, [(0, 0), *margins], "symmetric")
    rows, columns = (n // CELL for n in padded.shape[1:])
    cells = padded.reshape(2, rows, CELL, columns, CELL).transpose(0, 2, 4, 1, 3)
    # Without the barriers XLA fuses the stages, and repeats each for every use by the next.
    cells = lax.optimization_barrier(cells.reshape(2, CELL**2, rows, columns))
    corners = [cells[..., i : i + rows - 1, j : j + columns - 1] for i, j in np.ndindex(2, 2)]
    return jnp.concatenate(corners, axis=1)


def _overlap(patches: Float[Array, "36 down across"]) -> Float[Array, "rows columns"]:
    """Add the patches up where they lie, and leave out the margin."""
    parts = patches.reshape(2, 2, CELL, CELL, *patches.shape[1:])
    rows, columns = (n - 1 for n in patches.shape[1:])
    corners = [parts[1 - i, 1 - j, ..., i : i + rows, j : j + columns] for i, j in np.ndindex(2, 2)]
    cells = lax.optimization_barrier(functools.reduce(jnp.add, corners))
    return cells.transpose(2, 0, 3, 1).reshape(CELL * rows, CELL * columns)
