"""Looking past a stall of conjugate gradients, which may be a plateau and not the noise floor.

A hole in the samples hides signal behind a few small eigenvalues, and the residual rests for ten
steps or so before it falls again. What gives such a rest away is that the steps are smoother than
noise would make them: at the noise floor they work on the rim of the samples.

The opposite happens on exact data whose samples fill a disc or a ball. Once the inside is right,
steps that are rougher than noise go on for long extrapolating past the rim, to little effect.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxfcg.core import loops
from jaxfcg.core.checks import is_traced
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import anywhere, by_numpy_if_concrete
from jaxfcg.solvers import conjugate as cg
from jaxfcg.solvers.conjugate import Normal, State
from jaxfcg.solvers.scaling import inner, squares

_SMOOTH = 0.6  # the roughness, relative to that of noise, below which steps are worth following
_INNER = 0.65  # the share of the samples' reach that such steps keep within
_SOLVED = 1e-4  # the share of ‖gradient‖² that is left once the steps have converged, not rested
_PATIENCE = 12  # steps without progress
_FUTILE = 3e-9  # a gain, relative to the data's energy, that pixels cannot be trusted to model
_CHANCE = 8  # the gain that noise may offer in one direction, in shares of one sample
_ROUGH = 1.2  # the roughness above which steps work mostly on the rim
_FILLED = 1.8  # the roughness of noise, for each axis, above which samples fill the band: no rim
_SLOW = 0.4  # the share of the residual that a step on the rim must remove,
_SLIGHT = {2: 2.5e-6, 3: 3e-5}  # or else the share of the data's energy, by dimension


class Lookout(Pytree):
    """What tells progress from the fitting of noise.

    Attributes:
        holes: Whether a mode has no sample, among those that smooth steps are made of.
        noise: The `roughness` of what white noise in the samples becomes.
        on_pixels: Whether x holds pixels, or else centred modes.
        rim: Whether nothing is known past the samples' rim. Coils and a support reach further.
    """

    holes: Bool[Array, ""]
    noise: Float[Array, ""]
    samples: int = static()
    on_pixels: bool = static()
    rim: bool = static(default=False)

    @classmethod
    def of(
        cls, freqs: Array, live: Array | None, weights: Array, shape: tuple, on_pixels: bool
    ) -> Self:
        """For unknowns of this shape, and samples that are flagged where `live` is 0.

        `holes` does not wait for the density weights, so compiling can go on meanwhile.
        """
        given = freqs, live
        holes, waves = _survey(shape, *lax.stop_gradient(given) if is_traced(given) else given)
        return cls(holes, _mean(waves, weights), len(freqs), on_pixels)

    def on_the_rim(self, state: State, residual: Array, energy: Array) -> Array | bool:
        """Whether the last step gained little, and the next would mostly work on the rim."""
        ndim = state.x.ndim
        if not self.rim or ndim == 1:
            return False
        little = state.gain < jnp.minimum(_SLOW * jnp.abs(residual), _SLIGHT[ndim] * energy)
        little &= self.noise < _FILLED * ndim

        def rough() -> Array:
            return little & (self.roughness(state.direction) > _ROUGH)

        return lax.cond(anywhere(little), rough, lambda: little)

    def roughness(self, x: Array) -> Float[Array, ""]:
        """The energy of the differences between neighbouring points, over that for noise."""
        if self.on_pixels:
            total = jnp.sum(reduce(jnp.add, (_squared_steps(x, axis) for axis in range(x.ndim))))
        else:
            cycles = ((jnp.arange(n, dtype=self.noise.dtype) - n // 2) / n for n in x.shape)
            total = jnp.sum(sum(_of_wave(c, jnp) for c in jnp.ix_(*cycles)) * squares(x))
        return total / (inner(x, x) * self.noise)


def _squared_steps(x: Array, axis: int) -> Array:
    """Padded to the shape of x, so that all axes are summed in one pass."""
    steps = jnp.diff(x, axis=axis)
    return jnp.pad((steps.conj() * steps).real, [(0, int(a == axis)) for a in range(x.ndim)])


@by_numpy_if_concrete
def _survey(xp: Any, shape: tuple[int, ...], freqs: Array, live: Array | None) -> tuple:
    """`Lookout.holes`, and the roughness of each sample's wave."""
    cells, waves, squares = xp.int32(0), xp.zeros((), freqs.dtype), []
    live = xp.ones(len(freqs), bool) if live is None else live > 0
    for u, n in zip(freqs.T, shape, strict=True):
        cells = cells * n + xp.clip(xp.round(u) + n // 2, 0, n - 1).astype(np.int32)
        waves = waves + _of_wave(u / n, xp)
        reach = xp.minimum(xp.max(xp.where(live, xp.abs(u), 0)), n / 2)
        squares.append(((np.arange(n, dtype=u.dtype) - n // 2) / (reach + 0.5)) ** 2)
    count = {"minlength" if xp is np else "length": math.prod(shape)}
    covered = xp.bincount(cells, live.astype(np.int32), **count).reshape(shape)
    return xp.any((covered == 0) & (sum(xp.ix_(*squares)) < _INNER**2)), waves


@jax.jit
def _mean(values: Array, weights: Array) -> Array:
    weights = lax.stop_gradient(weights)
    return jnp.sum(values * weights) / jnp.sum(weights)


def _of_wave(cycles_per_point: Array, xp: Any) -> Array:
    return 4 * xp.sin(np.pi * cycles_per_point) ** 2


class _Kept(NamedTuple):
    """The last estimate that was progress."""

    x: Array
    steps: Array
    residual: Array
    size: Array  # ‖gradient‖²


class _Search(NamedTuple):
    state: State
    kept: _Kept
    gain: Array  # since `kept`
    going: Array


def look_ahead(
    normal: Normal, stalled: State, lookout: Lookout, misfit: Callable, energy: Array, most: int
) -> tuple[Array, Array]:
    """The last estimate within `most` steps that noise does not account for, and its steps.

    `misfit` is the objective at x. Subtracting the gains from `energy` loses all below N's error.
    """
    going = (
        lookout.holes & (stalled.steps < most) & (lookout.roughness(stalled.direction) < _SMOOTH)
    )

    def advance(old: _Search) -> _Search:
        state = cg.step(normal, old.state)
        gain, roughness = old.gain + state.gain, lookout.roughness(state.x - old.kept.x)
        # Noise can give up no more of the residual than the share of modes that are this smooth.
        share = jnp.maximum(roughness**state.x.ndim / 2, _CHANCE / lookout.samples)
        progress = gain > jnp.maximum(share * (old.kept.residual - gain), _FUTILE * energy)
        here = _Kept(state.x, state.steps, old.kept.residual - gain, state.size)
        kept = jax.tree.map(lambda new, old: jnp.where(progress, new, old), here, old.kept)
        patient = (state.steps - kept.steps < _PATIENCE) & (state.steps < most) & (state.gain > 0)
        left = (kept.residual > _FUTILE * energy) & (state.size > _SOLVED * kept.size)
        going = patient & left & (roughness < _SMOOTH)
        return _Search(state, kept, jnp.where(progress, 0, gain), going)

    def search() -> tuple[Array, Array]:
        residual = misfit(stalled.x)
        kept = _Kept(stalled.x, stalled.steps, residual, stalled.size)
        start = _Search(stalled, kept, 0 * residual, going & (residual > _FUTILE * energy))
        return loops.while_loop(lambda search: search.going, advance, start).kept[:2]

    return lax.cond(anywhere(going), search, lambda: (stalled.x, stalled.steps))
