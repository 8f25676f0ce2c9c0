"""The band problem in linear time: each column is fitted on a patch of modes about its sample.

ΨΩ is sinc(u_i − u_j) whatever the window, so for a flat one the paper's T = Ψ*WΨΩ has entries

    T_li = Σ_k W_k sinc(l − u_k) sinc(u_k − u_i) = ½ Σ_n ρ_n sinc(l − n/2) sinc(n/2 − u_i).

The product of two sincs is band-limited, which lets nodes half a cycle apart stand in for the
samples, however those cluster. One transform of W gives the nodes' weights ρ. The sum is taken
over the patch, and beyond it in closed form, with ρ held at its level near the patch's edge.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxfcg._quadrature import cis
from jaxfcg._runtime import map_in_chunks, take
from jaxfcg.methods.banded.column import by_cholesky, by_lstsq
from jaxfcg.methods.compensation import Compensation
from jaxfcg.nufft.toeplitz import Lags
from jaxfcg.nufft.transform import embed
from jaxfcg.spaces import Problem

_MARGINS = (24, 2, 1.5)  # by dimension: the modes that a patch holds beyond the furthest neighbour
_IN_FLIGHT = 1 << 20  # neighbours × nodes that are worked on at once
_NUDGE = 0.0137  # keeps the jump from one patch to the next away from round frequencies
_SERIES = np.array([(-(np.pi**2)) ** k / math.factorial(2 * k + 1) for k in range(11, -1, -1)])


class _Axis(NamedTuple):
    """A patch's extent along one axis, and the number of pixels there if the space has pixels."""

    modes: int
    pixels: int | None

    def sincs(self, x: Float[Array, " k"]) -> Float[Array, "k modes"]:
        """sinc(x − l) at the patch's modes. For N pixels that is sin(πz) / (N sin(πz/N))."""
        whole = jnp.round(x)
        part = x - whole
        steps = whole.astype(np.int32)[:, None] - np.arange(self.modes, dtype=np.int32)[None, :]
        peak, hit, flips = _sinc(part), steps == 0, steps
        if self.pixels is not None:
            peak, hit = peak / _sinc(part / self.pixels), steps % self.pixels == 0
            flips = jnp.where(hit, steps + steps // self.pixels, steps)
        angle = np.pi * (part[:, None] + steps.astype(x.dtype))
        below = angle if self.pixels is None else self.pixels * jnp.sin(angle / self.pixels)
        size = jnp.where(
            hit, peak[:, None], jnp.sin(np.pi * part)[:, None] / jnp.where(hit, 1, below)
        )
        return jnp.where(flips & 1, -size, size)

    def summed(self, rho: Float[Array, "k ... nodes"], x: Float[Array, " k"]) -> Array:
        """½ Σ_n ρ_n sinc(l − n/2) sinc(n/2 − x) along the last axis. Far off, only odd n count."""
        inner = range(1, rho.ndim - 1)
        at_even, at_odd = (jnp.expand_dims(self.sincs(x - h), inner) for h in (0.0, 0.5))
        even, odd = rho[..., ::2], rho[..., 1::2]
        outward = (np.arange(self.modes) - (self.modes - 1) / 2) ** 2 + 0.25
        level = (odd @ (outward / outward.sum()).astype(x.dtype))[..., None]
        between = self.sincs(jnp.arange(self.modes, dtype=x.dtype) + 0.5)
        return ((even + level) * at_even + ((odd - level) * at_odd) @ between) / 2

    @property
    def whole(self) -> bool:
        """Whether the patch holds every mode, and so leaves nothing out."""
        return self.modes == self.pixels


@jax.jit(static_argnames=("weighted", "safe"))
def band(
    problem: Problem,
    weights: Float[Array, " M"],
    order: Int[Array, " M"],
    rows: Int[Array, "M k"],
    exist: Bool[Array, "M k"],
    ridge: float | Array,
    weighted: bool,
    safe: bool,
) -> Compensation:
    """Column j minimises ‖T[patch_j, rows_j] d − (Ψ*W)_j‖. `safe` allows normal equations."""
    (samples, ndim), dtype, count = problem.freqs.shape, weights.dtype, rows.shape[1]
    axes = _axes(problem, count)
    extent = np.array([axis.modes for axis in axes], np.int32)
    reach = np.array([[np.inf if a.whole else a.modes / 2 - _MARGINS[ndim - 1] / 2 for a in axes]])
    rho = jnp.pad(_node_weights(problem, weights), [(0, 2 * n) for n in extent], mode="wrap")
    freqs, ridge = problem.freqs[order], jnp.asarray(ridge, dtype)
    residue = None if problem.residue is None else problem.residue[order]
    metric = None
    if not problem.space._periodic:
        modes = jnp.arange(axes[0].modes, dtype=dtype)
        metric = problem.window.integrals(modes, modes, -1)
    # The pixels of an even axis lie half a step off centre, which turns each sample's phase.
    twist = np.array([0.5 / a.pixels if a.pixels and a.pixels % 2 == 0 else 0 for a in axes], dtype)
    own = count // 2 if ndim == 1 else 0

    def column(parts: tuple[Array, Array, Array]) -> Array:
        index, exist, weight = parts
        u = take(freqs, index)
        corner = jnp.round(u[own] + _NUDGE - (extent / 2 - 0.25).astype(dtype))
        x = u - corner[None, :] + (0 if residue is None else take(residue, index))
        offsets = x - x[own][None, :]
        inside = exist & jnp.all(jnp.abs(offsets) <= (reach + _NUDGE).astype(dtype), axis=1)
        start = 2 * (corner.astype(np.int32) % np.array(problem.lattice, np.int32))
        t, target = lax.dynamic_slice(rho, start, (2 * extent).tolist())[None], weight
        for axis, along in reversed(list(zip(axes, x.T, strict=True))):
            t = jnp.moveaxis(axis.summed(t, along), -1, 1)
            target = jnp.outer(axis.sincs(along[own][None]), target).ravel()
        t = t.reshape(count, -1)
        if metric is not None:
            t, target = (v.astype(metric.dtype) @ metric.conj() for v in (t, target))
        guess = jnp.where((np.arange(count) == own) & weighted, weight, 0).astype(t.dtype)
        if safe:
            d = by_cholesky(t.conj() @ t.T, t.conj() @ target, inside, guess, ridge)
        else:
            d = by_lstsq(t.T, target, inside, guess, ridge)
        d = jnp.where(inside, d, 0)
        return d * cis(offsets @ twist) if twist.any() else d

    most = _IN_FLIGHT // (count * math.prod(2 * axis.modes for axis in axes))
    return Compensation(map_in_chunks(column, (rows, exist, weights[order]), most), rows, order)


def _axes(problem: Problem, count: int) -> list[_Axis]:
    """Patches that hold `count` samples at the Nyquist rate, and a margin."""
    space = problem.space
    modes = math.ceil(count ** (1 / space.ndim) + 2 * _MARGINS[space.ndim - 1])
    return [_Axis(min(modes, n), n) if space._periodic else _Axis(modes, None) for n in space.shape]


def _node_weights(problem: Problem, weights: Array) -> Float[Array, "..."]:
    """ρ at every half cycle of the problem's periodic lattice."""
    lags = Lags.of(problem.freqs, problem.lattice, problem.tolerance, residue=problem.residue)
    size = tuple(2 * n for n in problem.lattice)
    spectrum = jnp.fft.fftn(embed(lags.sums(weights), size[1:]), size)
    return spectrum.real * (2 / math.prod(problem.lattice))


def _sinc(x: Float[Array, " k"]) -> Float[Array, " k"]:
    """`jnp.sinc` for |x| ≤ ½, by its series, whose derivatives lose nothing near zero."""
    return jnp.polyval(_SERIES.astype(x.dtype), x**2)
