"""Columns of the paper's T = Ψ*WΨΩ on a patch of nearby modes, at a cost that ignores the rest.

ΨΩ is sinc(u_i − u_j) whatever the window, so for a flat one

    T_li = Σ_k W_k sinc(l − u_k) sinc(u_k − u_i) = ½ Σ_n ρ_n sinc(l − n/2) sinc(n/2 − u_i).

The product of two sincs is band-limited, which lets nodes half a cycle apart stand in for the
samples, however those cluster. One transform of W gives the nodes' weights ρ. The sum is taken
over the patch, and beyond it in closed form, with ρ held at its level near the patch's edge.
"""

import itertools
import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact

from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import times
from jaxfcg.fourier import psi_omega
from jaxfcg.nufft.toeplitz import Lags
from jaxfcg.nufft.transform import embed
from jaxfcg.spaces import Problem
from jaxfcg.special.quadrature import cis, sinc

_MARGINS = (96, 1.5, 1.5)  # by dimension: the modes that a patch holds beyond the neighbours
_CORNERS = 0.03  # the weight of an image's corners in the misfit
_NUDGE = 0.0137  # keeps the jump from one patch to the next away from round frequencies


class _Axis(NamedTuple):
    """A patch's extent along one axis, and the number of pixels there if the space has pixels."""

    modes: int
    pixels: int | None

    def sincs(self, x: Float[Array, " k"]) -> Float[Array, "k modes"]:
        """sinc(x − l) at the patch's modes. For N pixels that is sin(πz) / (N sin(πz/N))."""
        whole = jnp.round(x)
        part = x - whole
        steps = whole.astype(np.int32)[:, None] - np.arange(self.modes, dtype=np.int32)[None, :]
        peak = sinc(part)
        hit = steps == 0
        flips = steps
        # Without the barrier XLA takes the sine anew for every mode.
        above, peak = lax.optimization_barrier((np.pi * part * peak, peak))
        below = np.pi * (part[:, None] + steps.astype(x.dtype))
        if self.pixels is not None:
            peak = peak / sinc(part / self.pixels)
            hit = steps % self.pixels == 0
            flips = jnp.where(hit, steps + steps // self.pixels, steps)
            below = self.pixels * jnp.sin(below / self.pixels)
        size = jnp.where(hit, peak[:, None], above[:, None] / jnp.where(hit, 1, below))
        return jnp.where(flips & 1, -size, size)

    def summed(self, rho: Float[Array, "k ... nodes"], x: Float[Array, " k"]) -> Array:
        """½ Σ_n ρ_n sinc(l − n/2) sinc(n/2 − x) along the last axis. Far off, only odd n count."""
        sincs = lax.optimization_barrier([self.sincs(x), self.sincs(x - 0.5)])
        at_even, at_odd = (jnp.expand_dims(s, range(1, rho.ndim - 1)) for s in sincs)
        even = rho[..., ::2]
        odd = rho[..., 1::2]
        outward = (np.arange(self.modes) - (self.modes - 1) / 2) ** 2 + 0.25
        level = (odd @ (outward / outward.sum()).astype(x.dtype))[..., None]
        z = np.arange(self.modes)[:, None] + 0.5 - np.arange(self.modes)
        between = np.sinc(z) / np.sinc(z / (self.pixels or np.inf))
        return ((even + level) * at_even + ((odd - level) * at_odd) @ between.astype(x.dtype)) / 2


class Patches(Pytree):
    """What all patches share.

    Attributes:
        rho: ρ on the problem's periodic lattice, continued by a patch's length.
        metric: Multiplies a row of modes from the right, to give what the misfit is judged on.
    """

    rho: Float[Array, "..."]
    metric: Inexact[Array, "K K"] | None
    axes: tuple[_Axis, ...] = static()
    lattice: tuple[int, ...] = static()

    @classmethod
    def of(cls, problem: Problem, weights: Float[Array, " M"], count: int, tapered: bool) -> Self:
        """Patches that hold `count` samples at the Nyquist rate, and a margin."""
        space = problem.space
        lattice = problem.lattice
        width = math.ceil(count ** (1 / space.ndim) + 2 * _MARGINS[space.ndim - 1])
        axes = tuple(_Axis(min(width, n), n if space.periodic else None) for n in lattice)

        lags = Lags.of(problem.freqs, lattice, problem.tolerance, residue=problem.residue)
        size = tuple(2 * n for n in lattice)
        rho = jnp.fft.fftn(embed(lags.sums(weights), size[1:]), size).real * (
            2 / math.prod(lattice)
        )
        rho = jnp.pad(rho, [(0, 2 * axis.modes) for axis in axes], mode="wrap")

        metric = None
        if not space.periodic:
            modes = [np.arange(axis.modes) for axis in axes]
            each = jnp.asarray(list(itertools.product(*modes)), rho.dtype)
            metric = psi_omega.integrals(problem.window, each, modes, -1).conj()
        elif tapered:
            metric = jnp.asarray(_taper(axes), rho.dtype)
        return cls(rho, metric, axes, lattice)

    @property
    def extent(self) -> np.ndarray:
        """The number of modes along each axis."""
        return np.array([axis.modes for axis in self.axes], np.int32)

    def corner(self, u: Float[Array, " d"]) -> Float[Array, " d"]:
        """The first mode of the patch about `u`."""
        return jnp.round(u + (_NUDGE + 0.25 - self.extent / 2).astype(u.dtype))

    def holds(self, offsets: Float[Array, "k d"]) -> Bool[Array, " k"]:
        """Whether samples so far from the patch's middle show on it with more than their tails."""
        clear = _MARGINS[len(self.axes) - 1] / 2 - _NUDGE
        reach = [
            np.inf if a.modes == a.pixels else max(a.modes / 2 - clear, a.modes / 4)
            for a in self.axes
        ]
        return jnp.all(jnp.abs(offsets) <= np.array([reach], offsets.dtype), axis=1)

    def columns(
        self, corner: Float[Array, " d"], x: Float[Array, "k d"]
    ) -> tuple[Inexact[Array, "k K"], Inexact[Array, " K"]]:
        """The columns of T for samples at `corner` + x, and that of Ψ* for the first of them."""
        start = 2 * (corner.astype(np.int32) % np.array(self.lattice, np.int32))
        t = lax.dynamic_slice(self.rho, start, (2 * self.extent).tolist())[None]
        wave = jnp.ones(1, x.dtype)
        for axis, along in reversed(list(zip(self.axes, x.T, strict=True))):
            t = jnp.moveaxis(axis.summed(t, along), -1, 1)
            wave = jnp.outer(axis.sincs(along)[0], wave).ravel()
        t = t.reshape(len(x), -1)
        if self.metric is None:
            return t, wave
        return t.astype(self.metric.dtype) @ self.metric, wave.astype(
            self.metric.dtype
        ) @ self.metric

    def turned(self, d: Inexact[Array, " k"], offsets: Float[Array, "k d"]) -> Inexact[Array, " k"]:
        """Restore what `columns` leaves out: an even axis lies half a pixel off centre."""
        shift = [0.5 / a.pixels if a.pixels and a.pixels % 2 == 0 else 0 for a in self.axes]
        return times(d, cis(offsets @ np.array(shift, offsets.dtype))) if any(shift) else d


def _taper(axes: tuple[_Axis, ...]) -> np.ndarray:
    """What plays down an image outside its inscribed disc, as a matrix on a patch of its modes.

    Round patterns alias one corner of an image onto another. Without the taper, the few entries of
    a column go to mend that, and spoil the middle.
    """
    counts = [min(axis.pixels or 0, 8 * axis.modes) for axis in axes]
    points = [(np.arange(n) + 0.5) / n - 0.5 for n in counts]
    lags = np.where(sum(s**2 for s in np.ix_(*points)) <= 0.25, 1, _CORNERS)
    for axis, s in zip(axes, points, strict=True):
        waves = np.cos(2 * np.pi * np.outer(s, np.arange(axis.modes)))
        lags = np.tensordot(lags, waves / len(s), (0, 0))
    modes = np.indices(lags.shape).reshape(len(axes), -1)
    return np.linalg.cholesky(lags[tuple(np.abs(modes[:, :, None] - modes[:, None, :]))])
