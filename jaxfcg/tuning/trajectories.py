"""Tuning where the samples are taken."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxfcg.core import checks
from jaxfcg.planning import Plan
from jaxfcg.tuning.constraints import Bounded
from jaxfcg.tuning.descent import compiled, minimize
from jaxfcg.tuning.examples import Examples, Signals, concrete, replanned
from jaxfcg.tuning.report import Tuned


def positions(
    plan: Plan,
    signals: Signals | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    *,
    snr: float | None = None,
    rate: float = 0.2,
    steps: int = 100,
    progress: bool = False,
) -> Tuned:
    """The frequencies from which this plan's method best reconstructs signals like these.

    Each sample moves freely: nothing keeps a spoke straight or a scanner within its limits. For
    that, write the trajectory as a function of a few parameters, and use `minimize`.

    Args:
        plan: Its frequencies are the start. Its space, method and window are kept.
        signals: As for `window`, whose loss this has too.
        bounds: The least and the greatest frequencies, each broadcast against `plan.freqs`, as in
            (freqs − 1, freqs + 1). Left out, they are the space's band, widened to hold the start.
        snr: How far the noise is below the starting data, in dB. Left out, there is none.
        rate: Adam's first steps, in cycles per field of view. Later ones are shorter.
        steps: How many to take.
        progress: Whether to show a bar.
    """
    import optax  # slow to import

    space, freqs = concrete(plan).space, np.asarray(plan.freqs)
    if bounds is not None and (not isinstance(bounds, tuple | list) or len(bounds) != 2):
        raise TypeError(f"bounds must be a pair (low, high), got {bounds!r}")
    start = Bounded(freqs, *(_band(plan) if bounds is None else bounds))
    rate, steps = checks.size("rate", rate, above=0), checks.count("steps", steps)
    train, test = Examples.of(plan, signals, snr).split()

    def error(examples: Examples, freqs: Any) -> Array:
        moved = replanned(plan, freqs=freqs)
        return examples.error(moved, examples.data(moved))

    cycle = np.broadcast_to(1 / np.array(space.fov, freqs.dtype), freqs.shape)
    adam = optax.adam(optax.cosine_decay_schedule(rate, steps), eps=1e-30)
    optimizer = optax.chain(adam, optax.stateless(lambda updates, _: updates * cycle))
    fit = minimize(lambda freqs: error(train, freqs), start, optimizer, steps, progress=progress)
    report = compiled(lambda freqs: error(test, freqs), fit.params)
    before, after = (float(report(jnp.asarray(k))) for k in (freqs, fit.params))
    return Tuned(fit.params, before, after, fit.history[: fit.steps + 1], test.description)


def _band(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    space, flat = plan.space, np.reshape(np.asarray(plan.freqs), (-1, plan.space.ndim))
    half = np.array(space.modes(space.shape)) / 2 / space.fov
    return np.minimum(space.carrier - half, flat.min(0)), np.maximum(
        space.carrier + half, flat.max(0)
    )
