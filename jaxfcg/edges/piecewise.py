"""Find a function's jumps, and reconstruct it with them.

The search changes the size of its problem at every step, so it runs on the host, in NumPy and in
double precision. Under `jit` and `vmap` it is reached through a callback, one item at a time.
"""

from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Int

from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree
from jaxfcg.edges import derivatives, planar, posing, pruning, samples, search
from jaxfcg.edges.fitting import Fit
from jaxfcg.edges.host import on_host
from jaxfcg.spaces import Space


class Jumps(Pytree):
    """What `locate` returns. Each field has the data's batch axes first.

    Errors are standard errors: the truth lies within 1.96 of them 95 times in 100. Slots beyond
    `count` hold the interval's upper end as their location, and zero for the rest.

    Attributes:
        locations: Ascending, in the space's unit of length.
        heights: f(ξ+) − f(ξ−). The imaginary parts are zero if the function was found to be real.
            A kink's height and its error are exactly zero.
        location_errors: Of `locations`.
        height_errors: Of the real and of the imaginary part of `heights`.
        count: How many jumps were found. If that exceeds the capacity, the highest were kept.
    """

    locations: Float[Array, "*batch K"]
    heights: Complex[Array, "*batch K"]
    location_errors: Float[Array, "*batch K"]
    height_errors: Float[Array, "*batch K"]
    count: Int[Array, "*batch"]


def locate(
    freqs: ArrayLike,
    data: ArrayLike,
    *,
    space: Space | None = None,
    sign: int = -1,
    sample_weights: ArrayLike | None = None,
    capacity: int | None = None,
    kinks: bool = False,
) -> Any:
    """Where a function jumps and by how much, from its Fourier samples alone.

    The result is `Jumps` in 1D, and `Edges`, a set of closed curves, in 2D. In 2D it takes one
    image at a time, outside `jit`, `vmap` and `grad`.

    The function may be complex, may have kinks, and need not vanish at the interval's ends, which
    are not reported. The noise, taken to be independent between samples, is estimated.

    In 1D, locations and heights have first derivatives in `data` and `freqs`: those of the final
    fit, with what the search chose held fixed: the number of jumps, the levels of noise and
    smoothness, and whether the function is real.

    Args:
        freqs: Shape (M,) or (*samples, d), in cycles per unit of length, in any order.
        data: Shape (*batch, *samples).
        space: An `Interval`, `Box` or `Grid` outside which the function is zero, if not (0, 1).
            Its number of modes or pixels plays no part.
        sign: The sign in the exponent of the forward transform.
        sample_weights: Inverse variances, up to a factor; 0 flags a sample.
        capacity: In 1D, the number of slots in the result, which `jit` and `vmap` need to know.
            Left out, it is the largest count in the batch.
        kinks: In 1D, whether to report also the places where only a derivative jumps. An edge that
            is blurred or rounded, as measured ones often are, may show as nothing more.

    Examples:
        >>> freqs = sampling.jittered(64)
        >>> jumps = locate(freqs, signals.example2.samples(freqs))
        >>> [round(x, 4) for x in jumps.locations.tolist()]
        [0.125, 0.25, 0.375, 0.5625, 0.6875, 0.875]
    """
    if _is_planar(space):
        if capacity is not None or kinks:
            raise ValueError("capacity and kinks are for functions in 1D; leave them out in 2D")
        return planar.locate(freqs, data, space, sign, sample_weights)
    task, inputs = _Task.pose(freqs, data, space, sign, sample_weights)
    slots = None if capacity is None else checks.count("capacity", capacity)

    def found(linearised: bool, *inputs: Any) -> tuple[Jumps, Any]:
        if slots is None and checks.is_traced(inputs):
            raise TypeError(
                "under jit and vmap the result's size cannot depend on the data; pass capacity=, "
                "the most jumps to report, and read how many were found from .count"
            )
        width = 4 + 6 * len(inputs[0]) * linearised

        def run(freqs: np.ndarray, data: np.ndarray, weights: np.ndarray) -> Any:
            fits = task.fits(freqs, data, weights)
            rows = [
                task.jumps(fit, kinks, (freqs, weights) if linearised else None) for fit in fits
            ]
            return task.padded(rows, slots or max(map(len, rows), default=0), width)

        return on_host(run, inputs, lambda: task.padded([], slots or 0, width))

    @jax.custom_jvp
    def traced(*inputs: Any) -> Jumps:
        return found(False, *inputs)[0]

    @partial(traced.defjvp, symbolic_zeros=True)
    def at_the_solution(inputs: tuple, changes: tuple) -> tuple[Jumps, Jumps]:
        if not isinstance(changes[2], SymbolicZero):
            raise TypeError("jumps have no derivative in sample_weights; pass them stop_gradient")
        jumps, slopes = found(True, *inputs)
        slopes = slopes.reshape(*jumps.locations.shape, 2, 3, len(inputs[0]))
        total = jnp.zeros((*jumps.locations.shape, 3), task.real)
        for slope, change in zip(jnp.moveaxis(slopes, -3, 0), changes[:2], strict=True):
            if not isinstance(change, SymbolicZero):
                total += jnp.einsum("...kpj,...j->...kp", slope, change.astype(slope.dtype)).real
        place, real, imaginary = jnp.moveaxis(total, -1, 0)
        still = jnp.zeros_like(place)
        none = np.zeros(task.batch, jax.dtypes.float0)
        return jumps, Jumps(place, jax.lax.complex(real, imaginary), still, still, cast(Any, none))

    return traced(*inputs) if checks.is_traced(inputs) else found(False, *inputs)[0]


def reconstruct(
    freqs: ArrayLike,
    data: ArrayLike,
    x: ArrayLike,
    *,
    space: Space | None = None,
    sign: int = -1,
    sample_weights: ArrayLike | None = None,
) -> Complex[Array, "..."]:
    """A piecewise smooth function at the points `x`, without Gibbs ringing.

    Modes, ramps and steps at the breaks that `locate` finds are solved for together, in numbers
    that the data choose. The other arguments are those of `locate`. The result has shape
    (*batch, *x.shape), and is zero outside the space. It runs under `jit` and `vmap`.

    In 2D, `x` has shape (..., 2) and the result (*batch, ...). It is a sum of polynomials, each
    inside one curve. If they leave more than noise, it warns, and adds `Frame`'s image of the rest
    on `space`. If they miss much of the detail, as in anatomy, the result is `Frame`'s alone.

    Examples:
        >>> freqs = sampling.jittered(64)
        >>> values = reconstruct(freqs, signals.example2.samples(freqs), [0.126, 0.249])
        >>> [round(v, 3) for v in values.real.tolist()]
        [1.5, 1.5]
    """
    if _is_planar(space):
        return planar.reconstruct(x, freqs, data, space, sign, sample_weights)
    task, inputs = _Task.pose(freqs, data, space, sign, sample_weights)
    points = checks.numbers("x", x, real=True)
    checks.finite("x", points)
    shape = task.batch + points.shape

    def run(x: np.ndarray, *inputs: np.ndarray) -> np.ndarray:
        values = [task.values(search.with_all_modes(fit), x) for fit in task.fits(*inputs)]
        return np.array(values, task.complex).reshape(shape)

    return on_host(run, (points, *inputs), lambda: np.empty(shape, task.complex))


def _is_planar(space: Any) -> bool:
    return isinstance(space, Space) and space.ndim == 2


class _Task(posing.Task):
    def check_coverage(self, cycles: np.ndarray) -> None:
        samples.check_coverage(cycles)

    def fits(self, freqs: np.ndarray, data: np.ndarray, weights: np.ndarray) -> Any:
        """Yield the best fit to each item."""
        eps = posing.precision(freqs, data)
        data = data.reshape(-1, len(freqs)).astype(complex)
        self.check(freqs, data.reshape(*self.batch, len(freqs)), weights)
        u = self.cycles(freqs)
        weights = weights.astype(float)
        for item in data:
            centre = self.space.centre[0] / self.space.fov[0]
            yield search.search(samples.prepare(u, item, weights, centre, eps))

    def jumps(self, fit: Fit, kinks: bool, sampled: tuple | None) -> np.ndarray:
        """A row for each jump: the fields of `Jumps`, then any slopes in the `sampled` values."""
        length = self.space.fov[0]
        place = pruning.place_errors(fit)
        height = fit.errors[1]
        x = self.space.centre[0] + length * fit.model.breaks
        unit = fit.samples.unit / length
        is_jump, is_kink = pruning.findings(fit)
        factor = np.where(is_jump, self._wave(x) * unit, 0)
        heights = fit.heights * factor
        height = np.where(is_jump, height * unit, 0)
        rows = np.stack([x, heights, place * length, height], axis=1)
        if sampled is not None:
            rows = np.hstack([rows, self._slopes(fit, factor, *sampled)])
        return rows[is_jump | (is_kink & kinks)]

    def _slopes(
        self, fit: Fit, factor: np.ndarray, freqs: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """In the frequencies and the data, of each location and each part of a height."""
        length = self.space.fov[0]
        cycles = self.cycles(freqs)
        w, v = derivatives.of_breaks(fit, cycles, weights, self.space.centre[0] / length)
        slopes = np.stack([v * (-self.sign * length), w.conj()], axis=1)
        turning = -2j * np.pi * self.sign * self.space.carrier[0] * length * fit.heights
        height = factor[:, None] * np.stack(np.broadcast_arrays(turning, 1, 1j), axis=1)
        mixing = np.stack(np.broadcast_arrays([length, 0, 0], height.real, height.imag), axis=1)
        return np.einsum("kpq,kiqj->kipj", mixing, slopes).reshape(len(factor), 6 * len(freqs))

    def padded(self, found: list[np.ndarray], slots: int, width: int) -> tuple[Jumps, np.ndarray]:
        """The items' jumps in arrays of one size, and the rest of their rows."""
        table = np.zeros((int(np.prod(self.batch)), slots, width), complex)
        table[..., 0] = self.space.centre[0] + self.space.fov[0] / 2
        counts = np.zeros(len(table), np.int32)
        for item, rows in enumerate(found):
            kept = np.sort(np.lexsort([rows[:, 2].real, -np.abs(rows[:, 1])])[:slots])
            table[item, : len(kept)], counts[item] = rows[kept], len(rows)
        table = table.reshape(*self.batch, slots, width)
        x, heights, *errors = np.moveaxis(table[..., :4], -1, 0)
        x, place, height = (column.real.astype(self.real) for column in (x, *errors))
        fields: Any = (x, heights.astype(self.complex), place, height, counts.reshape(self.batch))
        return Jumps(*fields), table[..., 4:].astype(self.complex)

    def values(self, fit: Fit, x: np.ndarray) -> np.ndarray:
        """The fitted function at the user's points."""
        slack = 4 * posing.precision(x)
        x = x.astype(float).ravel()
        centre = self.space.centre[0]
        length = self.space.fov[0]
        inside = np.abs(x - centre) <= length / 2 + slack * (abs(centre) + length)
        values = fit.values(np.clip((x - centre) / length, -0.5, 0.5))
        return np.where(inside, values * (fit.samples.unit / length) * self._wave(x), 0)

    def _wave(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * self.sign * self.space.carrier[0] * x)
