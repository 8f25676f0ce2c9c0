"""FFTs between an image and a larger grid, which skip the lines that hold only zeros.

That saves 5 lines in 12 in 3D at twice the size. It costs a transpose for each axis, since XLA
transforms the last axes only, so it pays on a CPU, where an FFT after any other work has one core.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jaxfcg.core.runtime import on_cpu


def fast_length(least: int) -> int:
    """The next product of 2s, 3s and 5s. SciPy knows too, but is slow to import."""
    powers = range(least.bit_length())
    odd = (3**a * 5**b for a in powers for b in powers)
    return min(n << (-(-least // n) - 1).bit_length() for n in odd) if least else 1


def padded_fft(image: Array, shape: Sequence[int], starts: Sequence[int]) -> Array:
    """The FFT of a grid of zeros that holds `image` from `starts` on."""
    padding = [(s, f - n - s) for s, n, f in zip(starts, image.shape, shape, strict=True)]
    if not _prunes(image):
        return jnp.fft.fftn(jnp.pad(image, padding))
    for ends in padding:
        lines = jnp.moveaxis(image, 0, -1)
        image = jnp.fft.fft(jnp.pad(lines, [(0, 0)] * (image.ndim - 1) + [ends]))
    return image


def cropped_ifft(grid: Array, shape: Sequence[int], starts: Sequence[int]) -> Array:
    """The part of the grid's inverse FFT that has this shape, from `starts` on."""
    parts = [slice(s, s + n) for s, n in zip(starts, shape, strict=True)]
    if not _prunes(grid):
        return jnp.fft.ifftn(grid)[tuple(parts)]
    for part in reversed(parts):
        grid = jnp.moveaxis(jnp.fft.ifft(grid)[..., part], -1, 0)
    return grid


def _prunes(array: Array) -> bool:
    return array.ndim > 2 and on_cpu()
