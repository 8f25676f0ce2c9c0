"""Test functions and images whose Fourier samples are known to rounding error."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxfcg.core import checks, loops
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import map_in_chunks, warn_if
from jaxfcg.special import chebyshev, panels
from jaxfcg.special.bessel import jinc
from jaxfcg.special.quadrature import cis, fourier_integrals

__all__ = [
    "Phantom",
    "Signal",
    "Smooth",
    "example1",
    "example2",
    "random_phantom",
    "random_piecewise",
    "random_smooth",
    "shepp_logan",
]

_IN_FLIGHT = 1 << 18  # partial sums of a `Smooth`'s series that are held at once
_NO_MESH = jax.sharding.AbstractMesh((), ())
_INEXACT = (
    "the signal's samples have a relative error of {}, as it jumps or oscillates within a "
    "quadrature panel; list every jump and kink in breaks, or raise panels"
)


class Signal(Pytree):
    """A function that is smooth between `breaks` and zero outside them.

    Attributes:
        function: Maps an array of points to values, in `jax.numpy`. A `jax.tree_util.Partial`
            keeps its arguments as leaves, so a family of signals can be vmapped.
        breaks: The interval's two ends, with every jump or kink between them, ascending.
        panels: Quadrature panels per piece. `samples` halves those that prove too coarse, at a
            jump left out of `breaks` or a fast oscillation. If it cannot, as when the signal's own
            numbers are traced, it warns. A spike that falls between all 40 points of a panel goes
            unseen.

    Examples:
        >>> ramp = Signal(lambda x: x)
        >>> round(float(ramp.samples([0.0])[0].real), 6)
        0.5
    """

    function: Callable[[Array], Array]
    breaks: tuple[float | Array, ...] = (0.0, 1.0)
    panels: int = static(default=16)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, got {self.function!r}")
        breaks = tuple(checks.scalar("breaks", b) for b in self.breaks)
        if len(breaks) < 2 or not (checks.is_traced(breaks) or np.all(np.diff(breaks) > 0)):
            raise ValueError(f"breaks must ascend and include the interval's ends, got {breaks}")
        self.normalise(breaks=breaks, panels=checks.count("panels", self.panels))

    def __call__(self, x: ArrayLike) -> Array:
        """The function's values at `x`."""
        return self.function(jnp.asarray(x))

    def samples(self, freqs: ArrayLike) -> Array:
        """∫ f(x) exp(−2πi·freqs·x) dx, in the shape of `freqs`."""
        array = checks.numbers("freqs", freqs, real=True)
        checks.finite("freqs", array)
        array = jnp.asarray(array, checks.real_dtype(array))
        finer = self._finer_panels()
        return _integrate(self, array) if finer is None else _by_panel(self, array, finer)

    def _finer_panels(self) -> np.ndarray | None:
        """The panels to use in place of its own, if those are too coarse and that can be known."""
        dtype = np.dtype(jax.dtypes.canonicalize_dtype(float))
        # The function may also close over traced numbers, which only its trace shows.
        if checks.is_traced(self, jax.make_jaxpr(self.__call__)(np.zeros(1, dtype)).consts):
            _check_panels(self, dtype)
            return None
        own = _panels(np, self, dtype)
        with jax.core.eval_context(), jax.sharding.use_abstract_mesh(_NO_MESH):
            finer, error = panels.refine(lambda x: np.asarray(_values(self, x)), own)
        if error > panels.tolerable(dtype):
            checks.warn(_INEXACT.format(f"about {error:.0e}"))
        return finer if len(finer) > len(own) else None

    def jumps(self) -> tuple[Array, Array]:
        """The interior breaks, and the height of the jump at each (zero at a kink)."""
        at = jnp.asarray(self.breaks)[1:-1]
        step = 4 * jnp.finfo(at.dtype).eps * jnp.maximum(jnp.abs(at), 1)
        return at, self(at + step) - self(at - step)


def _panels(xp: Any, signal: Signal, dtype: np.dtype) -> Any:
    breaks = xp.asarray(signal.breaks, dtype)
    edges = xp.linspace(breaks[:-1], breaks[1:], signal.panels + 1, axis=1, dtype=dtype)
    return xp.stack([edges[:, :-1], edges[:, 1:]], axis=-1).reshape(-1, 2)


@jax.jit
def _values(signal: Signal, x: Array) -> Array:
    return signal.function(x)


@jax.jit(static_argnums=1)
def _check_panels(signal: Signal, dtype: np.dtype) -> None:
    own = _panels(jnp, signal, dtype)
    x = panels.probes(jnp, own)
    values = (signal(x.ravel()) + jnp.zeros(x.size, dtype)).reshape(x.shape)
    error, size = jax.lax.stop_gradient(panels.errors(own, values))
    limit = panels.tolerable(dtype)
    message = _INEXACT.format(f"over {limit:.0e}")
    warn_if(error.sum() > limit * size.sum(), message, checks.SamplingWarning)


@jax.jit
def _by_panel(signal: Signal, freqs: Array, bounds: Array) -> Array:
    @jax.checkpoint
    def add(total: Array, ends: Array) -> tuple[Array, None]:
        return total + _piece(signal, freqs, 1, ends), None

    start = jnp.zeros_like(freqs, checks.complex_dtype(freqs))
    return loops.scan(add, start, bounds.astype(freqs.dtype))[0]


@jax.jit
def _integrate(signal: Signal, freqs: Array) -> Array:
    pieces = jnp.asarray(list(pairwise(signal.breaks)), freqs.dtype)
    return jax.vmap(Partial(_piece, signal, freqs, signal.panels))(pieces).sum(axis=0)


def _piece(signal: Signal, freqs: Array, panels: int, ends: Any) -> Array:
    flat = freqs.ravel()
    zero = jnp.zeros(1, freqs.dtype)
    return fourier_integrals(signal.function, flat, zero, ends, panels).reshape(freqs.shape)


def _example1(x: Array) -> Array:
    square = (x - 0.5) ** 2
    return jnp.cos(jnp.pi * square) ** 2 * jnp.sin(10 * square)


def _example2(x: Array) -> Array:
    def on(start: float, stop: float, value: Array | float) -> Array:
        return jnp.where((start <= x) & (x <= stop), value, jnp.zeros_like(x))

    return (
        on(1 / 8, 1 / 4, 3 / 2)
        + on(3 / 8, 9 / 16, 7 / 4 - x / 2 + jnp.sin(2 * jnp.pi * x - 1 / 4))
        + on(11 / 16, 7 / 8, 11 / 4 * x - 5)
    )


example1 = Signal(_example1)
"""The paper's smooth example, cos²(π(x − ½)²) sin(10(x − ½)²)."""

example2 = Signal(_example2, (0, 1 / 8, 1 / 4, 3 / 8, 9 / 16, 11 / 16, 7 / 8, 1))
"""The paper's piecewise smooth example, with six jumps."""


class Smooth(Pytree):
    """A function that is smooth on a rectangle or a cuboid, and zero outside it.

    Attributes:
        function: Maps points of shape (..., d) to values, in `jax.numpy`. It may be a `Partial`, as
            for a `Signal`.
        bounds: The two ends of each of two or three axes.
        terms: Along each axis, of the Chebyshev series that `samples` integrates. The default
            holds about five cycles, and `samples` warns if that is too few.

    Examples:
        >>> saddle = Smooth(lambda x: x[..., 0] * x[..., 1])
        >>> round(float(saddle.samples([0.0, 0.0]).real), 6)
        0.25
    """

    function: Callable[[Array], Array]
    bounds: Any = ((0.0, 1.0), (0.0, 1.0))
    terms: int = static(default=48)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, got {self.function!r}")
        bounds = checks.constants("bounds", self.bounds)
        if bounds.shape not in ((2, 2), (3, 2)) or np.any(np.diff(bounds) <= 0):
            raise ValueError(
                "bounds must be (start, stop), with start < stop, for each of 2 or 3 axes; got "
                f"{self.bounds}"
            )
        self.normalise(bounds=bounds, terms=checks.count("terms", self.terms, 4))

    def __call__(self, x: ArrayLike) -> Array:
        """The function's values at `x`."""
        points = jnp.asarray(x)
        return jnp.broadcast_to(self.function(points), points.shape[:-1])

    def samples(self, freqs: ArrayLike) -> Array:
        """∫ f(x) exp(−2πi·freqs·x) dx, at `freqs` of shape (..., d)."""
        array = _points("freqs", freqs, len(self.bounds))
        return _by_series(self, jnp.asarray(array, checks.real_dtype(array)))


@jax.jit
def _by_series(signal: Smooth, freqs: Array) -> Array:
    starts, stops = jnp.asarray(signal.bounds, freqs.dtype).T
    lengths = stops - starts
    series = _series(signal, freqs.dtype)
    flat = freqs.reshape(-1, len(starts))
    zero = jnp.zeros(1, freqs.dtype)

    def transform(term: Array) -> Array:
        """Of one polynomial over the unit interval, at each sample's coordinate on each axis."""

        def polynomial(t: Array) -> Array:
            return chebyshev.polynomials(2 * t - 1, signal.terms)[term]

        u = (flat * lengths[None]).ravel()
        return fourier_integrals(polynomial, u, zero).reshape(flat.shape)

    def summed(factors: Array) -> Array:
        total = series.astype(factors.dtype)
        for factor in factors[::-1]:
            total = total @ factor
        return total

    transforms = jnp.moveaxis(jax.lax.map(transform, jnp.arange(signal.terms)), 0, -1)
    sums = map_in_chunks(summed, transforms, _IN_FLIGHT // series[0].size)
    return (sums * cis(-flat @ starts) * lengths.prod()).reshape(freqs.shape[:-1])


def _series(signal: Smooth, dtype: np.dtype) -> Array:
    """Its Chebyshev coefficients, by interpolation."""
    nodes = np.polynomial.chebyshev.chebpts1(signal.terms)
    inverse = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, signal.terms - 1))
    fractions = ((nodes + 1) / 2).astype(dtype)
    axes = [a + (b - a) * fractions for a, b in jnp.asarray(signal.bounds, dtype)]
    series = signal(jnp.stack(jnp.meshgrid(*axes, indexing="ij"), axis=-1)) + jnp.zeros((), dtype)
    for _ in axes:
        series = jnp.tensordot(series, inverse.astype(series.dtype), (0, 1))
    size = jnp.abs(jax.lax.stop_gradient(series))
    tail = size.at[(slice(-2),) * len(axes)].set(0).max()
    message = "the samples of a Smooth are inexact, as it jumps, kinks or oscillates; raise terms"
    warn_if(tail > panels.tolerable(dtype) * size.max(), message, checks.SamplingWarning)
    return series


class Phantom(Pytree):
    """A sum of uniform ellipses in the field of view [−½, ½)².

    Attributes:
        ellipses: One row each: value, two semi-axes, two coordinates of the centre, and the
            angle in degrees from axis 0 to the first semi-axis.
    """

    ellipses: np.ndarray | Array

    def __post_init__(self) -> None:
        ellipses = checks.numbers("ellipses", self.ellipses, real=True)
        if ellipses.ndim != 2 or ellipses.shape[1] != 6:
            raise ValueError(f"ellipses must have shape (count, 6), got {ellipses.shape}")
        checks.finite("ellipses", ellipses)
        if not checks.is_traced(ellipses):
            self.normalise(ellipses=np.asarray(ellipses, float))

    def __call__(self, x: ArrayLike) -> Array:
        """The image's values at points `x` of shape (..., 2)."""

        def inside(xp: Any, ellipse: Any, x0: Any, x1: Any) -> Any:
            value, a, b, c0, c1, degrees = ellipse
            along, across = _turned(xp, x0 - c0, x1 - c1, degrees)
            return value * (xp.hypot(along / a, across / b) <= 1)

        return jnp.asarray(self._sum(inside, _points("x", x, 2)))

    def samples(self, freqs: ArrayLike) -> Array:
        """The exact Fourier transform at `freqs` of shape (..., 2), differentiable in them."""

        def transform(xp: Any, ellipse: Any, k0: Any, k1: Any) -> Any:
            value, a, b, c0, c1, degrees = ellipse
            along, across = _turned(xp, k0, k1, degrees)
            square = (2 * np.pi) ** 2 * ((a * along) ** 2 + (b * across) ** 2)
            shift = xp.exp(-2j * np.pi * (k0 * c0 + k1 * c1))
            return value * np.pi * a * b * jinc(square) * shift

        array = _points("freqs", freqs, 2)
        return jnp.asarray(self._sum(transform, array), checks.complex_dtype(array))

    def _sum(self, term: Callable[..., Any], pairs: Any) -> Any:
        """Add `term` over the ellipses: on the host in double precision, unless traced."""
        if not checks.is_traced(self, pairs):
            first, second = np.moveaxis(np.asarray(pairs, float), -1, 0)
            terms = (term(np, ellipse, first, second) for ellipse in np.asarray(self.ellipses))
            return sum(terms, np.zeros(first.shape))
        pairs = jnp.asarray(pairs, checks.real_dtype(pairs))
        each = jax.vmap(lambda ellipse: term(jnp, ellipse, pairs[..., 0], pairs[..., 1]))
        return each(jnp.asarray(self.ellipses, pairs.dtype)).sum(axis=0)


def _points(name: str, points: ArrayLike, ndim: int) -> Any:
    array = checks.numbers(name, points, real=True)
    if array.shape[-1:] != (ndim,):
        raise ValueError(f"{name} must have shape (..., {ndim}), got {array.shape}")
    checks.finite(name, array)
    return array


def _turned(xp: Any, first: Any, second: Any, degrees: Any) -> tuple[Any, Any]:
    cos = xp.cos(xp.radians(degrees))
    sin = xp.sin(xp.radians(degrees))
    return cos * first + sin * second, cos * second - sin * first


shepp_logan = Phantom(
    np.array(
        [
            [1.0, 0.345, 0.46, 0.0, 0.0, 0.0],
            [-0.8, 0.3312, 0.437, 0.0, -0.0092, 0.0],
            [-0.2, 0.055, 0.155, 0.11, 0.0, -18.0],
            [-0.2, 0.08, 0.205, -0.11, 0.0, 18.0],
            [0.1, 0.105, 0.125, 0.0, 0.175, 0.0],
            [0.1, 0.023, 0.023, 0.0, 0.05, 0.0],
            [0.1, 0.023, 0.023, 0.0, -0.05, 0.0],
            [0.1, 0.023, 0.0115, -0.04, -0.3025, 0.0],
            [0.1, 0.0115, 0.0115, 0.0, -0.303, 0.0],
            [0.1, 0.0115, 0.023, 0.03, -0.3025, 0.0],
        ]
    )
)
"""Shepp and Logan's head phantom, with the usual raised contrast."""


def random_smooth(seed: int = 0, ndim: int = 1) -> Any:
    """sin(πx) times six random waves of up to four cycles: smooth, and zero at both ends.

    It is a `Signal`; with `ndim` 2 or 3, a `Smooth` with plane waves and a sine along each axis.
    """
    rng = _generator(seed)
    if checks.count("ndim", ndim) > 1:
        cycles = rng.uniform(-4, 4, (ndim, 6)) / ndim**0.5
        function = Partial(_plane_waves, rng.normal(size=6) / 2, cycles, rng.uniform(0, 1, 6))
        return Smooth(function, [(0, 1)] * ndim)
    waves = np.stack([rng.normal(size=6) / 2, rng.uniform(0, 4, 6), rng.uniform(0, 1, 6)])
    return Signal(Partial(_smooth, waves))


def random_piecewise(seed: int = 0, jumps: int = 4) -> Signal:
    """A slow `random_smooth` curve plus `jumps` steps, zero at both ends.

    The steps are 0.5 to 1.5 high, of either sign, and at least 0.4/(`jumps` + 1) apart.
    """
    rng = _generator(seed)
    jumps = checks.count("jumps", jumps)
    gaps = 0.4 / (jumps + 1) + 0.6 * rng.dirichlet(np.ones(jumps + 1))
    at = np.cumsum(gaps)[:-1]
    heights = rng.uniform(0.5, 1.5, jumps) * rng.choice([-1, 1], jumps)
    waves = np.stack([rng.normal(size=6) / 4, rng.uniform(0, 1.5, 6), rng.uniform(0, 1, 6)])
    return Signal(Partial(_piecewise, waves, at, heights), (0.0, *at, 1.0))


def random_phantom(seed: int = 0) -> Phantom:
    """A head like `shepp_logan`: a bright rim of random size and tilt, and eight random spots."""
    rng = _generator(seed)
    axes = rng.uniform(0.3, 0.45, 2)
    centre = rng.uniform(-0.03, 0.03, 2)
    tilt = rng.uniform(0, 180)
    rim = rng.uniform(0.015, 0.04)
    head = [[1.0, *axes, *centre, tilt], [-rng.uniform(0.5, 0.8), *(axes - rim), *centre, tilt]]
    spots = rng.uniform(
        [-0.2, 0.02, 0.02, -0.15, -0.15, 0], [0.3, 0.12, 0.12, 0.15, 0.15, 180], (8, 6)
    )
    return Phantom(np.concatenate([head, spots]))


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(checks.count("seed", seed, 0))


def _smooth(waves: Array, x: Array) -> Array:
    height, cycles, phase = jnp.expand_dims(jnp.asarray(waves), range(2, 2 + x.ndim))
    return jnp.sin(jnp.pi * x) * jnp.sum(
        height * jnp.cos(2 * jnp.pi * (cycles * x[None] + phase)), 0
    )


def _plane_waves(heights: Array, cycles: Array, phases: Array, x: Array) -> Array:
    turns = x @ cycles + jnp.expand_dims(phases, range(x.ndim - 1))
    return jnp.sin(jnp.pi * x).prod(axis=-1) * (jnp.cos(2 * jnp.pi * turns) @ heights)


def _piecewise(waves: Array, at: Array, heights: Array, x: Array) -> Array:
    at, heights = jnp.expand_dims(jnp.stack([at, heights]), range(2, 2 + x.ndim))
    return _smooth(waves, x) + jnp.sum(heights * (jnp.where(x[None] >= at, 1, 0) - x[None]), 0)
