"""Gradient delays of a radial scan, from where its spokes cross."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxfcg import inputs
from jaxfcg.calibration.delays import Centre
from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree

_FIELD = 2 / 3  # the field of view to assume, times the step
_COSINES = 3  # spokes cross, so the object's size is all that they need of its shape


class Delays(Pytree):
    """What `delays` returns: a spoke that runs along the unit vector n lies `matrix @ n` further.

    Attributes:
        matrix: Symmetric, in the unit of the frequencies. Its diagonal holds each axis's delay.
        freqs: The corrected frequencies, for `plan`.
    """

    matrix: Float[Array, "d d"]
    freqs: Float[Array, "..."]

    def __str__(self) -> str:
        return f"Delays(matrix={np.round(np.asarray(self.matrix, float), 4).tolist()})"


def delays(freqs: ArrayLike, data: ArrayLike, *, sample_weights: ArrayLike | None = None) -> Delays:
    """Estimate the gradient delays of a radial scan in 2D or 3D, from the scan alone.

    This is the estimate of `models.Delays`, for spokes alone and with no need of a grid. It runs on
    the host, also under `jit`, `vmap` and `grad` in the data. The model also corrects the phases.

    Args:
        freqs: The nominal spokes, of shape (*spokes, samples, d), in any unit. They may start at
            the centre, or form a stack of stars.
        data: Of shape (*batch, *spokes, samples). All of the batch shares the delays.
        sample_weights: As for `plan`. Only the flags, where it is 0, are used.

    Examples:
        >>> freqs = sampling.radial(16)
        >>> late = freqs + 0.25 * (freqs[:, 1:2] - freqs[:, :1]) * 2
        >>> found = tuning.delays(freqs, signals.shepp_logan.samples(late))
        >>> bool(abs(found.freqs - late).max() < 0.01)
        True
    """
    given = checks.numbers("freqs", freqs, real=True)
    if checks.is_traced(given, sample_weights):
        raise TypeError("delays needs concrete freqs and sample_weights; close over them")
    if given.ndim < 3 or given.shape[-1] not in (2, 3) or given.shape[-2] < 4:
        raise ValueError(
            f"delays need freqs of shape (spokes, samples, 2 or 3), got {given.shape}; reshape "
            "freqs and data so that the readout is their last axis of samples"
        )
    checks.finite("freqs", given)
    dtype = checks.real_dtype(given)
    shape = given.shape[:-1]
    y = inputs.batch_of("data", data, shape, dtype, "the samples in freqs")
    k = np.asarray(given).reshape(-1, *given.shape[-2:])
    live = np.ones(k.shape[:2], bool)
    if sample_weights is not None:
        weights = checks.numbers("sample_weights", sample_weights, real=True)
        live = (
            np.asarray(checks.per_sample("sample_weights", weights, shape)).reshape(live.shape) > 0
        )

    directions = _directions(k.astype(float), live)
    velocities = np.repeat(directions, k.shape[1], axis=0)
    # No object is wider than one over the readout's step, and most readouts are oversampled.
    step = np.median(np.linalg.norm(np.diff(k, axis=1), axis=-1).max(axis=1))
    flat = k.reshape(live.size, -1).astype(float)
    centre = Centre.of(flat, velocities, live.ravel(), np.full(k.shape[-1], _FIELD / step))
    centre = centre._replace(cosines=_COSINES)
    y = y.reshape(-1, live.size)[:, centre.chosen].astype(np.result_type(dtype, np.complex64))
    checks.finite("data", y, "remove those samples, or flag them with sample_weights=0")
    matrix = _traced(centre, y) if checks.is_traced(y) else _fit(centre, False, y)[0]
    shift = jnp.matmul(directions.astype(dtype), matrix, precision="highest")
    freqs = jnp.asarray(given, dtype) + shift.reshape(*shape[:-1], 1, -1)
    return Delays(jnp.asarray(matrix), freqs)


def _directions(k: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Each spoke's unit vector, if these are spokes."""
    spans = k[:, -1] - k[:, 0]
    lengths = np.linalg.norm(spans, axis=-1, keepdims=True)
    directions = spans / np.where(lengths > 0, lengths, 1)
    used = directions.any(axis=1) & live.any(axis=1)
    if used.sum() < 3 or np.linalg.matrix_rank(directions[used], 1e-3) < 2:
        raise ValueError(
            "delays need at least three spokes, in different directions; if the readout is not "
            "the last axis of the samples, move it there"
        )
    across = k - np.einsum("snd,sd,se->sne", k, directions, directions)
    if np.median(np.linalg.norm(np.ptp(across, axis=1), axis=1)) > np.median(lengths) / k.shape[1]:
        raise ValueError(
            "delays need straight spokes, and these readouts are not: use models.Delays for a "
            "spiral, or else make the readout the last axis of the samples"
        )
    return directions


def _traced(centre: Centre, y: Array) -> Array:
    """The host's result, with its first derivative."""
    fixed = lax.stop_gradient(y)
    matrix = jax.ShapeDtypeStruct((len(centre.scale),) * 2, y.real.dtype)
    response = jax.ShapeDtypeStruct(matrix.shape + y.shape, y.dtype)
    fit = partial(_fit, centre, True)
    matrix, response = jax.pure_callback(fit, (matrix, response), fixed, vmap_method="sequential")
    return matrix + jnp.tensordot(response.conj(), y - fixed, 2).real


def _fit(centre: Centre, respond: bool, y: Any) -> tuple[Any, np.ndarray]:
    """The matrix, and if asked its gradient in y."""
    y = np.asarray(y)
    found = centre.fit(y, exactly=respond)
    found.warn_if_poor()
    response = centre.response(found.x, y.astype(complex)) if respond else np.zeros(0)
    return np.asarray(found.best.matrix, y.real.dtype), response.astype(y.dtype)
