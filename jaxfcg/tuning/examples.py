"""Training signals, stretched over a plan's space: their data, and the error in a result."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from jaxfcg import inputs, operators, planning, sampling
from jaxfcg import signals as library
from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree
from jaxfcg.planning import Plan
from jaxfcg.signals import Phantom, Signal, Smooth
from jaxfcg.solvers.scaling import relative_norm
from jaxfcg.spaces import Grid
from jaxfcg.special.quadrature import cis

Signals = Sequence[Signal] | Sequence[Smooth] | Sequence[Phantom] | ArrayLike

COUNT = 48  # of the signals that are drawn when none are given
_FINER = 4  # errors on an Interval are taken between its points too, where a window could hide them
_FEWEST = 48  # points along each axis of a Box, for the same reason


def concrete(plan: Any) -> Plan:
    """Return `plan`, if a tuner can start from it."""
    if checks.is_traced(planning.check_plan(plan)):
        raise TypeError("a ready tuner cannot run under jit, vmap or grad; minimize can")
    return plan


def replanned(plan: Plan, **changes: Any) -> Plan:
    """The plan made anew, with some arguments changed."""
    names = ("freqs", "space", "method", "window", "sign", "sample_weights", "dtype")
    return planning.plan(**{name: getattr(plan, name) for name in names} | changes)


def training_count(count: int) -> int:
    """How many of so many signals are trained on. The last quarter is kept for the report."""
    return count - max(count // 4, 1)


def mean_error(results: Array, truths: Array) -> Float[Array, ""]:
    """The root mean square over the first axis of ‖result − truth‖ / ‖truth‖."""
    errors = jax.vmap(relative_norm)(results - truths, truths)
    return relative_norm(errors, jnp.ones_like(errors))


class Examples(Pytree):
    """Signals whose samples can be taken anywhere, each with noise of its own.

    Attributes:
        signals: `Signal`s, `Smooth`s or `Phantom`s, or an array of values on the space's points.
        truth: Values where `error` takes them.
    """

    signals: Any
    truth: Complex[Array, "count ..."]
    noise: Complex[Array, "count *samples"]

    @classmethod
    def of(cls, plan: Plan, signals: Signals | None, snr: float | None) -> Self:
        """Check the signals, and draw noise whose norm is `snr` dB below that of their data."""
        signals = _checked(plan, signals)
        clean = np.asarray(_samples(plan, signals))
        checks.finite("the signals' samples", clean, "give signals that are finite")
        rng = np.random.default_rng(0)
        inverse_variances = np.asarray(plan.problem.inverse_variances).reshape(
            1, *plan.sample_shape
        )
        noise = rng.normal(size=(*clean.shape, 2)) @ [1, 1j] * (inverse_variances > 0)
        noise /= np.sqrt(np.where(inverse_variances > 0, inverse_variances, 1))
        signal_size, noise_size = (
            np.linalg.norm(x.reshape(len(x), -1).astype(complex), axis=1) for x in (clean, noise)
        )
        if not signal_size.all():
            raise ValueError(f"signal {signal_size.argmin()} is zero, and has no relative error")
        level = 0.0 if snr is None else 10 ** (-checks.size("snr", snr) / 20)
        noise = (noise.T * (level * signal_size / noise_size)).T
        return cls(signals, _truth(plan, signals), jnp.asarray(noise, clean.dtype))

    def split(self) -> tuple[Self, Self]:
        """Those to train on, and those to report on."""
        cut = training_count(len(self.truth))
        first, second = (
            type(self)(self.signals[part], self.truth[part], self.noise[part])
            for part in (slice(cut), slice(cut, None))
        )
        return first, second

    @property
    def description(self) -> str:
        """For `Tuned.tested_on`."""
        return f"{len(self.truth)} unseen signal{'s' * (len(self.truth) > 1)}"

    def data(self, plan: Plan) -> Complex[Array, "count *samples"]:
        """The noisy samples at the plan's frequencies."""
        return _samples(plan, self.signals) + self.noise

    def midpoints(self, plan: Plan) -> np.ndarray:
        """Values in 1D, at the middles of cells that are fine enough to integrate over."""
        count = 2 * _FINER * plan.space.shape[0]
        middles = (np.arange(count) + 0.5) / count
        if not isinstance(self.signals, list):
            return scipy.signal.resample(np.asarray(self.signals), 2 * count, axis=1)[:, 1::2]
        return np.asarray(_each(partial(_stretched, middles), self.signals))

    def error(self, plan: Plan, data: Array) -> Float[Array, ""]:
        """The `mean_error` of the plan's results from these data."""
        space = plan.space
        if isinstance(space, Grid) or not isinstance(self.signals, list):
            return mean_error(planning.reconstruct(plan, data), self.truth)
        x = np.array(space.centre) + np.array(space.fov) * (_fractions(plan) - 0.5)
        return mean_error(
            operators.evaluate(plan, planning.coefficients(plan, data), x), self.truth
        )


def smooth_piece(seed: int, ndim: int = 1) -> Any:
    """`random_smooth` with its ends cut off. A window tuned on zero ends fails on any others."""
    bounds = np.random.default_rng(seed).uniform(0, 0.15, (ndim, 2)) * [1, -1] + [0, 1]
    whole = library.random_smooth(seed, ndim)
    return whole.replace(breaks=tuple(bounds[0])) if ndim == 1 else whole.replace(bounds=bounds)


def _checked(plan: Plan, signals: Any) -> Any:
    ndim = plan.space.ndim
    if signals is None:
        if ndim == 1 or not isinstance(plan.space, Grid):
            return [smooth_piece(seed, ndim) for seed in range(COUNT)]
        if ndim == 3:
            raise ValueError("there are no ready signals in 3D; give an array of training volumes")
        return [library.random_phantom(seed) for seed in range(COUNT)]
    signals = [signals] if isinstance(signals, Signal | Smooth | Phantom) else signals
    if isinstance(signals, list | tuple) and any(map(callable, signals)):
        if any(_dimensions(signal) != ndim for signal in signals):
            raise TypeError(
                "signals must be Signals in 1D, Phantoms in 2D, Smooths in 2D or 3D, or an array "
                f"of values on the space's points, and this space is {ndim}D; wrap a function in "
                "signals.Signal or signals.Smooth"
            )
        signals = list(signals)
    else:
        values = inputs.batch_of("signals", signals, plan.space.shape, plan.dtype, "the space")
        checks.finite("signals", values)
        signals = jnp.asarray(values).reshape(-1, *plan.space.shape)
    if len(signals) < 2:
        raise ValueError(
            "it takes two or more signals, since some are kept back to test on; to tune for one "
            "under noise, repeat it, as in [signal] * 32"
        )
    return signals


def _dimensions(signal: Any) -> int | None:
    if isinstance(signal, Smooth):
        return len(signal.bounds)
    return 1 if isinstance(signal, Signal) else 2 if isinstance(signal, Phantom) else None


def _fractions(plan: Plan) -> np.ndarray:
    """Where errors are taken, in the unit interval, square or cube."""
    if plan.space.ndim == 1:
        count = _FINER * plan.space.shape[0]
        return np.arange(count) / count
    counts = np.maximum(2 * np.array(plan.space.shape), _FEWEST)
    return (np.moveaxis(np.indices(counts), 0, -1) + 0.5) / counts


def _stretched(fractions: np.ndarray, signal: Any) -> Array:
    if isinstance(signal, Phantom):
        return signal(fractions - 0.5)
    if isinstance(signal, Smooth):
        starts, stops = jnp.expand_dims(signal.bounds.T, range(1, fractions.ndim))
        return signal(starts + (stops - starts) * fractions)
    return signal(signal.breaks[0] + (signal.breaks[-1] - signal.breaks[0]) * fractions)


def _each(function: Callable[[Any], Array], signals: list) -> Array:
    """Stack `function` over the signals, by one `vmap` for all that have the same structure."""
    groups: dict[Any, list[int]] = {}
    for index, signal in enumerate(signals):
        leaves, tree = jax.tree.flatten(signal)
        groups.setdefault((tree, *map(np.shape, leaves)), []).append(index)
    parts = []
    for group in groups.values():
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(signals[i] for i in group))
        parts.append(jax.jit(jax.vmap(function))(stacked))
    return jnp.concatenate(parts)[np.argsort(np.concatenate(list(groups.values())))]


def _spectrum(signal: Signal | Smooth | Phantom, u: Float[Array, "M d"]) -> Array:
    """The transform of the signal stretched over the unit box."""
    if isinstance(signal, Phantom):
        return signal.samples(u)
    if isinstance(signal, Smooth):
        starts, stops = signal.bounds.T
        k = u / (stops - starts)[None]
        return signal.samples(k) * cis(k @ (starts + stops) / 2) / (stops - starts).prod()
    start = signal.breaks[0]
    length = signal.breaks[-1] - signal.breaks[0]
    return signal.samples(u[:, 0] / length) * cis(u[:, 0] * (start / length + 0.5)) / length


def _samples(plan: Plan, signals: Any) -> Array:
    if not isinstance(signals, list):
        return operators.forward(plan, signals)

    def one(signal: Signal | Phantom) -> Array:
        y = plan.units.rotate(_spectrum(signal, plan.problem.freqs)) * plan.space.volume
        return y.reshape(plan.sample_shape).astype(np.result_type(plan.dtype, np.complex64))

    return _each(one, signals)


def _truth(plan: Plan, signals: Any) -> Array:
    if not isinstance(signals, list):
        return signals
    space = plan.space

    def values(signal: Any) -> Array:
        return _stretched(_fractions(plan), signal)

    def image(signal: Signal | Phantom) -> Array:
        """What a full Cartesian scan would give: point values hold more than the band can."""
        u = sampling.cartesian(space.shape).reshape(-1, space.ndim)
        spectrum = jnp.fft.ifftshift(_spectrum(signal, u).reshape(space.shape))
        pixels = jnp.fft.fftshift(jnp.fft.ifftn(spectrum, norm="forward"))
        return plan.units.modulate(space.masked(pixels))

    truth = _each(image if isinstance(space, Grid) else values, signals)
    return truth.astype(np.result_type(plan.dtype, np.complex64))
