"""One trial: draw a pattern, sample the signal, add noise, reconstruct, and score."""

import dataclasses
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxfcg import edges, planning
from jaxfcg.core import checks
from jaxfcg.methods import Method
from jaxfcg.signals import Signal, Smooth
from jaxfcg.spaces import Box, Grid, Interval
from jaxfcg.studies.cases import LOCATE, Pattern, dimensions
from jaxfcg.studies.images import band_limited, spectral_error
from jaxfcg.uncertainties import uncertainty

_CELLS = 2048, 256, 32  # by dimension: the fewest along an axis, at whose middles errors are taken


def streams(seed: int, n: int) -> np.ndarray:
    """Two 32-bit words, which start the keys of a size's patterns and of its noise."""
    return np.random.SeedSequence([seed, n]).generate_state(2)


def draw(
    signal: Any, pattern: Pattern, n: int, words: Array, jitter: Array, noise: Array | None
) -> tuple[Float[Array, " M"], Complex[Array, " M"]]:
    """Frequencies and data, with white noise whose expected norm is `noise` times the data's.

    `words` are the two `streams` and the trial's number, so nothing depends on who runs a trial,
    or when. Any two words are a sound key, and each `fold_in` would be one more loop to compile.
    """
    for_pattern, for_noise = (
        jax.random.wrap_key_data(pair, impl="threefry2x32") for pair in (words[::2], words[1:])
    )
    cycles = jnp.asarray(pattern(for_pattern, n, jitter))
    ndim = dimensions(signal)
    if jnp.iscomplexobj(cycles) or (cycles.shape[-1:] != (ndim,) if ndim > 1 else cycles.ndim != 1):
        wanted = ("one row", "pairs", "triples")[ndim - 1]
        raise ValueError(
            f"a pattern must return {wanted} of real frequencies, got {cycles.dtype} of shape "
            f"{cycles.shape}"
        )
    freqs = cycles.astype(jitter.dtype)
    freqs = freqs.reshape(-1, ndim) if ndim > 1 else freqs / np.ptp(_bounds(signal)).item()
    if isinstance(signal, Smooth):
        freqs /= np.diff(signal.bounds).T.astype(freqs.dtype)
    data = signal.samples(freqs)
    if noise is None:
        return freqs, data
    size = noise * _norm(data) / (2 * len(data)) ** 0.5
    return freqs, data + size * jax.lax.complex(*jax.random.normal(for_noise, (2, len(data))))


def midpoints(signal: Signal | Smooth, count: int | None = None) -> np.ndarray:
    """The middles of `count` equal cells along each axis of the signal's domain."""
    count = count or _CELLS[dimensions(signal) - 1]
    sides = signal.bounds if isinstance(signal, Smooth) else [_bounds(signal)]
    axes = [start + (stop - start) * (np.arange(count) + 0.5) / count for start, stop in sides]
    return axes[0] if len(axes) == 1 else np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def at_midpoints(signal: Signal | Smooth, count: int | None = None) -> np.ndarray:
    """The signal's values there, taken at once even while tracing: XLA folds constants slowly."""
    with jax.core.eval_context(), jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        return np.asarray(_values(signal, midpoints(signal, count)))


@jax.jit
def _values(signal: Signal | Smooth, x: Array) -> Array:
    return signal.function(x)


@dataclasses.dataclass(frozen=True)
class Reconstruction:
    """Scores a trial by its relative L² error."""

    modes: float
    window: Any
    measures: ClassVar[tuple[str, ...]] = ("error",)
    on_host: ClassVar[bool] = False  # whether it cannot be compiled

    def __call__(self, signal: Signal, method: Any, n: int, freqs: Array, data: Array) -> Array:
        values = self.values(signal, method, n, freqs, data)
        truth = np.broadcast_to(at_midpoints(signal, len(values)), values.shape)
        error = _error(values, truth)
        return jnp.where(jnp.isfinite(error), error, jnp.nan)[None]

    def values(self, signal: Signal, method: Any, n: int, freqs: Array, data: Array) -> Array:
        """The result at `midpoints`."""
        ndim = dimensions(signal)
        if isinstance(method, Method):
            values = planning.reconstruct(self.plan(signal, method, n, freqs), data)
            return values[(slice(1, None, 2),) * ndim]
        x = midpoints(signal, self._cells(n, ndim))
        return self._called(method, freqs, data, x, x.shape[:ndim])

    @staticmethod
    def _called(method: Any, freqs: Array, data: Array, x: Any, shape: tuple[int, ...]) -> Array:
        """The values of a user's function. One that JAX cannot trace is run on the host."""

        def at_points(xp: Any, *samples: Array) -> Array:
            values = xp.asarray(method(*map(xp.asarray, (*samples, x))), data.dtype)
            if values.shape != shape:
                raise ValueError(f"a method must return one value for each x, got {values.shape}")
            return values

        try:
            return jax.jit(partial(at_points, jnp))(freqs, data)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            if not checks.is_traced(freqs, data):
                return at_points(np, freqs, data)
        like = jax.ShapeDtypeStruct(shape, data.dtype)
        return jax.pure_callback(
            partial(at_points, np), like, freqs, data, vmap_method="sequential"
        )

    def _cells(self, n: int, ndim: int) -> int:
        return max(_CELLS[ndim - 1], 1 << (4 * round(self.modes * n) - 1).bit_length())

    def plan(self, signal: Any, method: Any, n: int, freqs: Array) -> planning.Plan:
        """A plan whose odd points are `midpoints`, at least four for each cycle."""
        m, ndim = round(self.modes * n), dimensions(signal)
        size = 2 * self._cells(n, ndim)
        if isinstance(signal, Smooth):
            return planning.plan(freqs, Box((m,) * ndim, signal.bounds, size), method, self.window)
        return planning.plan(freqs, Interval(m, _bounds(signal), size), method, self.window)


@dataclasses.dataclass(frozen=True)
class Imaging(Reconstruction):
    """Scores an image of n × n pixels by the error of its spectrum."""

    def __call__(self, signal: Any, method: Any, n: int, freqs: Array, data: Array) -> Array:
        error = spectral_error(self.values(signal, method, n, freqs, data), signal.samples)
        return jnp.where(jnp.isfinite(error), error, jnp.nan)[None]

    def values(self, signal: Any, method: Any, n: int, freqs: Array, data: Array) -> Array:
        space = Grid((n, n))
        if isinstance(method, Method):
            return planning.reconstruct(planning.plan(freqs, space, method, self.window), data)
        x = np.stack(np.meshgrid(*space.axes, indexing="ij"), axis=-1)
        return self._called(method, freqs, data, x, space.shape)


@dataclasses.dataclass(frozen=True)
class Coverage(Reconstruction):
    """Scores a trial by its error, and by the share of the object that its intervals hold."""

    probability: float
    measures: ClassVar[tuple[str, ...]] = ("error", "coverage")
    on_host: ClassVar[bool] = True

    def __call__(self, signal: Any, method: Any, n: int, freqs: Array, data: Array) -> Array:
        if isinstance(signal, Signal | Smooth):
            bars = uncertainty(self.plan(signal, method, n, freqs), data)
            bars = bars.mapped(lambda field: field[(slice(1, None, 2),) * field.ndim])
            truth = np.broadcast_to(at_midpoints(signal, len(bars.values)), bars.values.shape)
            error = _error(jnp.asarray(bars.values), truth)
        else:
            bars = uncertainty(planning.plan(freqs, Grid((n, n)), method, self.window), data)
            truth = band_limited(signal.samples, n, freqs)
            error = spectral_error(jnp.asarray(bars.values), signal.samples)
        return jnp.array([error, bars.coverage(truth, self.probability)])


@dataclasses.dataclass(frozen=True)
class Detection(Reconstruction):
    """Scores a trial by how the jumps found match the signal's own."""

    within: float
    epsilon: float | None
    jumps: dict[int, tuple[np.ndarray, np.ndarray]]  # locations and heights, by the signal's id
    measures: ClassVar[tuple[str, ...]] = ("error", "detected", "false_alarms")

    def __call__(self, signal: Signal, method: Any, n: int, freqs: Array, data: Array) -> Array:
        (start, stop), (true, heights) = _bounds(signal), self.jumps[id(signal)]
        reach = self.within * (stop - start)
        if isinstance(method, str) and method == LOCATE:
            found, valid, count = _located(freqs, data, Interval(0, (start, stop)), len(true))
        else:
            plan = self.plan(signal, method, n, freqs)
            profile = jnp.abs(edges.jump_function(plan, data, self.epsilon))
            found, valid = _peaks(profile, start, stop, float(np.abs(heights).min()) / 2)
            # The function's ends are jumps to the jump function, but not to `Signal.jumps`.
            margin = min(reach, (true[0] - start) / 2, (stop - true[-1]) / 2)
            valid &= (found > start + margin) & (found < stop - margin)
            count = jnp.where(jnp.isfinite(profile).all(), valid.sum(), -1)

        # Each find may stand only for the jump nearest to it.
        distance = jnp.abs(found[:, None] - true[None, :].astype(found.dtype))
        own = jnp.argmin(distance, axis=1)[:, None] == jnp.arange(len(true))[None, :]
        miss = jnp.min(jnp.where(own & valid[:, None], distance, jnp.inf), axis=0)
        hits = jnp.sum(miss <= reach)
        square = jnp.sum(jnp.where(miss <= reach, miss, 0) ** 2) / jnp.maximum(hits, 1)
        error = jnp.where(hits > 0, jnp.sqrt(square), jnp.inf)
        scores = jnp.stack([error, hits.astype(error.dtype) / len(true), count - hits])
        return jnp.where(count >= 0, scores, jnp.nan)


def _located(freqs: Array, data: Array, space: Interval, expected: int) -> tuple[Array, ...]:
    """What `edges.locate` finds, which slots it fills, and their count: −1 if it fails."""
    slots = 4 * expected + 16

    def on_host(*inputs: Any) -> tuple[np.ndarray, np.ndarray]:
        u, y = map(np.asarray, inputs)
        try:
            jumps = edges.locate(u, y, space=space, capacity=slots)
        except (ValueError, ArithmeticError):
            return np.zeros(slots, u.dtype), np.array(-1, np.int32)
        return np.asarray(jumps.locations, u.dtype), np.asarray(jumps.count, np.int32)

    like = jax.ShapeDtypeStruct((slots,), freqs.dtype), jax.ShapeDtypeStruct((), np.int32)
    found, count = jax.pure_callback(on_host, like, freqs, data, vmap_method="sequential")
    return found, jnp.arange(slots) < count, count


def _peaks(profile: Array, start: float, stop: float, least: float) -> tuple[Array, Array]:
    """The vertex of the parabola through each point, and whether it is a peak above `least`."""
    left, middle, right = profile[:-2], profile[1:-1], profile[2:]
    peak = (middle > left) & (middle >= right) & (middle > least)
    offset = jnp.where(peak, (left - right) / (2 * (left - 2 * middle + right)), 0)
    cell = jnp.arange(1, len(profile) - 1, dtype=profile.dtype) + offset
    return start + (stop - start) / len(profile) * cell, peak


def _bounds(signal: Signal) -> tuple[float, float]:
    return float(signal.breaks[0]), float(signal.breaks[-1])


def _error(values: Array, truth: np.ndarray) -> Array:
    peak = np.abs(truth).max()
    return _norm(values - truth) / float(peak * np.linalg.norm(truth / peak))


def _norm(values: Array) -> Array:
    size = jnp.abs(values)
    unit = jnp.where(size.max() > 0, size.max(), 1)
    return unit * jnp.sqrt(jnp.sum((size / unit) ** 2))
