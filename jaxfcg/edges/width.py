"""The width ε of the jump function's bumps, when none is given."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxfcg.planning import Plan

SCALE, RATE = 0.6, 5 / 6


def default_epsilon(plan: Plan) -> Float[Array, ""]:
    """ε_n = 0.6 n^(−5/6), fitted to what `tuning.epsilon` finds at 40 dB for n from 32 to 256."""
    return SCALE * highest_frequency(plan) ** -RATE


def highest_frequency(plan: Plan) -> Float[Array, ""]:
    """n: how far both samples and modes reach along every axis, in cycles per longest side."""
    space, problem = plan.space, plan.problem
    sampled = jnp.max(jnp.where(problem.unflagged[:, None], jnp.abs(problem.freqs), 0), axis=0)
    modes = np.array(space.modes(space.shape), plan.dtype) / 2
    stretch = (max(space.fov) / np.array(space.fov)).astype(plan.dtype)
    return jax.lax.stop_gradient(jnp.min(jnp.minimum(sampled, modes) * stretch))
