"""A Fourier series divided by a window: what every method's result is."""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxfcg.core.pytree import Pytree, static
from jaxfcg.nufft import Direct, Nufft
from jaxfcg.nufft.transform import along_axes, crop, embed, middle
from jaxfcg.spaces.base import Space
from jaxfcg.windows import Window

_MOST_DIRECT = 1 << 22  # points × modes


class Series(Pytree):
    """g(s) = Σ_l c_l exp(2πi ν_l·s) / w(½ + s), with ν_l = l / period and l centred.

    Attributes:
        cells: The period along each axis, counted in the space's points.
    """

    space: Space
    window: Window
    cells: tuple[int, ...] = static()

    @classmethod
    def of(cls, space: Space, window: Window, oversampling: float = 1.0) -> Self:
        """The series whose period is about `oversampling` times the box."""
        return cls(space, window, tuple(math.ceil(oversampling * n - 1e-9) for n in space.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the coefficients."""
        return self.space.modes(self.cells)

    @property
    def periods(self) -> list[float]:
        """The period along each axis, in boxes."""
        return [f / n for f, n in zip(self.cells, self.space.shape, strict=True)]

    @property
    def modes(self) -> list[np.ndarray]:
        """The ν_l along each axis."""
        return [(np.arange(k) - k // 2) / p for k, p in zip(self.shape, self.periods, strict=True)]

    def windowed(self, values: Array, power: int) -> Array:
        """Values on the space's points times w^power."""
        points = [jnp.asarray(s + 0.5, values.real.dtype) for s in self.space.axes]
        return along_axes(values, [self.window.along(a)(x) ** power for a, x in enumerate(points)])

    def shifted(self, c: Array, by: list[float]) -> Array:
        """The coefficients of the series with its origin moved to s = `by`."""
        if not any(by):
            return c
        turns = [nu * s % 1 for nu, s in zip(self.modes, by, strict=True)]
        return along_axes(c, [np.exp(2j * np.pi * t) for t in turns])

    def values(self, c: Complex[Array, "*modes"]) -> Complex[Array, "*shape"]:
        """g on the space's points, by one FFT."""
        c = self.shifted(c, self._middle)
        if c.shape == self.cells and not any(n % 2 for n in c.shape + self.space.shape):
            # Alternating signs move the origin as `embed` and `crop` do, with no pass of their own.
            signs = [(-1.0) ** np.arange(n) for n in self.cells]
            series = along_axes(
                jnp.fft.ifftn(along_axes(c, signs)), [np.roll(s, len(s) // 2) for s in signs]
            )
            series = middle(series, self.space.shape)
        else:
            series = crop(jnp.fft.ifftn(embed(c, self.cells)), self.space.shape)
        return self.space.masked(self.windowed(series * float(math.prod(self.cells)), -1))

    def coefficients(self, values: Complex[Array, "*shape"]) -> Complex[Array, "*modes"]:
        """The inverse of `values`."""
        values = self.windowed(values, 1)
        if values.shape == self.shape == self.cells and not any(n % 2 for n in self.cells):
            signs = [(-1.0) ** np.arange(n) for n in self.cells]  # as in `values`
            c = jnp.fft.fftn(along_axes(values, signs))
            c = along_axes(c, [np.roll(s, len(s) // 2) for s in signs])
        else:
            c = crop(jnp.fft.fftn(embed(values, self.cells)), self.shape)
        return self.shifted(c * (1 / math.prod(self.cells)), [-s for s in self._middle])

    def at(self, c: Complex[Array, "*modes"], s: Float[Array, "n d"]) -> Complex[Array, " n"]:
        """g anywhere; zero outside the support."""
        limit = 0.5 + 8 * jnp.finfo(s.dtype).eps
        outside = jnp.any(jnp.abs(s) > limit, axis=1)
        if self.space.support == "disc":
            outside = jnp.sum(s**2, axis=1) > 0.25 + 1e-7
        s = jnp.where(outside[:, None], 0, s)
        freqs = -s * (np.array([self.shape]) / np.array([self.periods])).astype(s.dtype)
        if len(s) * c.size <= _MOST_DIRECT:
            series = Direct(freqs, self.shape).forward(c)
        else:
            tolerance = 1e-6 if s.dtype == np.float32 else 1e-13
            series = Nufft.of(freqs, self.shape, tolerance, tables=False).forward(c)
        window = jnp.stack([self.window.along(a)(x + 0.5) for a, x in enumerate(s.T)]).prod(axis=0)
        return jnp.where(outside, 0, series / window.astype(series.dtype))

    @property
    def _middle(self) -> list[float]:
        """The point that the FFT counts from."""
        return [float(s[len(s) // 2]) for s in self.space.axes]
