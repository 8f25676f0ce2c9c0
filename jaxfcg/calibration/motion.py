"""Each shot's rigid pose, by variable projection on the samples about the centre of k-space.

There a small image explains each coil's samples, but only if they are put where they were measured.
The radius grows in stages, since a wide one has a narrow minimum.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxfcg.calibration.channels import principal
from jaxfcg.calibration.projection import Fit, Linear, Projection
from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.models import Motion
from jaxfcg.nufft import Nufft
from jaxfcg.nufft.fft import fast_length
from jaxfcg.spaces import Grid, Problem

_RADII = {2: (6.0, 12.0, 20.0), 3: (3.0, 6.0, 10.0)}  # in cycles, by dimension
_WIDER = 1.25  # fields of view that the small images span, since an object may overfill its own
_CHANNELS = 4  # principal combinations of the coils, and of whatever else shares the poses
_SAMPLES = 40_000  # at most
_CALLS = 12  # of the loss, in each round
_CLEAR = 1.15  # the factor by which poses must lower the misfit to be believed
_POOR = 0.3  # the share of the data's energy, over that of noise, that a good fit leaves at most


class _Shots(Pytree):
    """The samples compared. Called with poses, it gives the map from a small image to them."""

    freqs: Float[Array, "n d"]
    shots: Int[Array, " n"]
    space: Grid
    shape: tuple[int, ...] = static()

    def __call__(self, poses: Array) -> Linear:
        freqs, turns = Motion(poses).displaced(self.freqs, self.shots, self.space, -1)
        u = freqs * np.array([self.space.fov], freqs.dtype) * _WIDER
        transform = Nufft.of(u, self.shape, 1e-3, oversampling=1.5, tables=False)
        factors = jnp.exp(lax.complex(0 * turns, 2 * np.pi * turns))
        return lambda image: transform.forward(image) * factors / math.sqrt(image.size)


def fitted(
    problem: Problem, y: Complex[np.ndarray, "channels M"], weights: Float[np.ndarray, " M"]
) -> Motion:
    """Poses with a mean of zero, and all zero unless the data clearly call for others.

    `y` holds the problem's samples, and `weights` their density compensation.
    """
    space = Grid(problem.space.shape, problem.space.fov)
    u = np.asarray(problem.freqs, np.float32)
    count = problem.sample_shape[0]
    radii = np.where(np.asarray(problem.unflagged), np.linalg.norm(u, axis=1), np.inf)
    stages = _RADII[space.ndim]
    nearest = radii.reshape(count, -1).min(axis=1)
    if far := np.sum(np.isfinite(nearest) & (nearest > stages[1])):
        raise ValueError(
            f"{far} of the {count} shots stay over {stages[1]:g} cycles from the centre of "
            "k-space, where motion is estimated; group them into fewer shots, or give the poses"
        )
    chosen = np.sort(np.argsort(radii)[: min(np.sum(radii <= stages[-1] + 0.5), _SAMPLES)])
    if not y[:, chosen].any():
        raise ValueError("the data are zero near the centre, so they show no motion; check them")

    shape = tuple(fast_length(math.ceil(2 * _WIDER * (r + 2))) for r in abs(u[chosen]).max(axis=0))
    freqs = u[chosen] / np.float32(space.fov)
    shots: Any = _Shots(freqs, np.int32(chosen * count // len(u)), space, shape)  # type: ignore[arg-type]
    data = principal(y[:, chosen], _CHANNELS).astype(np.complex64)
    none = np.zeros((count, 3 * (space.ndim - 1)), np.float32)
    ones = np.ones(none.size, np.float32)

    fit = None
    for stage in stages:
        shares = np.clip(stage + 0.5 - radii[chosen], 0, 1) * weights[chosen]
        projection = Projection.of(shots, none, data, shares.astype(np.float32))
        fit = fit or _descend(projection, projection.begin(np.ones(shape, np.float32)), ones, 1)
        for _ in range(2):
            fit = _reweighted(_descend(projection, fit, ones, 1))
            fit = _descend(projection, fit, _scales(projection, fit), _CALLS)
    assert fit is not None
    still = fit._replace(numbers=0 * ones)  # type: ignore[arg-type]
    for _ in range(2):
        still = _descend(projection, still, ones, 1)

    if float(fit.loss) > math.log(_POOR):
        checks.warn(
            "the shots disagree near the centre of k-space whatever their poses, so the estimate "
            "is poor; the motion may be too large or not rigid, or the contrast may change"
        )
    poses = np.asarray(fit.numbers, float).reshape(none.shape)
    clear = float(still.loss) - float(fit.loss) > math.log(_CLEAR)
    return Motion((poses - poses.mean(axis=0)) * clear)


def _descend(projection: Projection, fit: Fit, scales: Any, calls: int) -> Fit:
    """Arrays of one kind, so that one compiled program serves every call."""
    return _compiled(*jax.device_put((projection, fit, scales, np.int32(calls))))


_compiled = jax.jit(Projection.descend)
_scales = jax.jit(Projection.scales)
_reweighted = jax.jit(Fit.reweighted)
