"""Gradient delays of a radial scan, from where its spokes cross."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from jaxfcg import inputs
from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree
from jaxfcg.core.threads import one_thread

# Lengths are in steps of the readout, so that the unit of the frequencies does not matter.
_NEAR = 4  # how far from the middle of a spoke samples are compared
_MISS = 3  # how far from the centre a spoke may pass
_PEAK = 12  # how far along a spoke its peak is looked for
_MOST = 250  # samples compared
_FLOOR = 1e-3  # the least noise assumed, over the signal's variance: it keeps the loss smooth
_NOISY = 0.3  # the noise above which the spokes do not agree
_BOUNDS = [(-4.0, 0.5), (-12.0, 5.0)]  # on the logarithms of the object's size and of the noise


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

    Spokes crowd near the centre, and agree there only if they are put where they were measured.
    This descends on the negative likelihood that those samples are the transform of one object of
    limited size. The descent runs on the host, also under `jit`, `vmap` and `grad` in the data.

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
    dtype, shape = checks.real_dtype(given), given.shape[:-1]
    y = inputs.batch_of("data", data, shape, dtype, "the samples in freqs")
    k = np.asarray(given).reshape(-1, *given.shape[-2:])
    live = np.ones(k.shape[:2], bool)
    if sample_weights is not None:
        trust = checks.numbers("sample_weights", sample_weights, real=True)
        live = np.asarray(checks.per_sample("sample_weights", trust, shape)).reshape(live.shape) > 0

    directions = _unit((k[:, -1] - k[:, 0]).astype(float))
    flat = np.abs(directions).max(axis=0) < 1e-6
    chosen, points = _central(k, directions, flat, live)
    step = float(np.median(np.linalg.norm(np.diff(points, axis=1), axis=-1).max(axis=1)))
    points, n, live = points / step, directions[chosen], live[chosen]
    along = _along(points, n, live)
    y = y.reshape(-1, *k.shape[:2])[:, chosen]
    y = (jnp if checks.is_traced(y) else np).where(live[None], y, 0)
    y = y.astype(np.result_type(dtype, np.complex64))
    checks.finite("data", y, "remove those samples, or flag them with sample_weights=0")

    near = tuple(index[:_MOST] for index in np.nonzero(live & (np.abs(along) <= _NEAR + 0.01)))
    fit = partial(_fit, points, n, along, near, checks.is_traced(y))
    matrix = (_traced(fit, y, near, k.shape[-1]) if checks.is_traced(y) else fit(y)[0]) * step
    matrix = matrix * np.outer(~flat, ~flat).astype(dtype)  # so that a stack stays exactly one
    shift = jnp.matmul(directions.astype(dtype), matrix, precision="highest")
    freqs = jnp.asarray(given, dtype) + shift.reshape(*shape[:-1], 1, -1)
    return Delays(jnp.asarray(matrix), freqs)


def _traced(fit: Callable[[Any], Any], y: Array, near: tuple, ndim: int) -> Array:
    """The host's result, with its first derivative."""
    fixed = lax.stop_gradient(y)
    change = (y - fixed)[:, *near].T
    matrix = jax.ShapeDtypeStruct((ndim, ndim), y.real.dtype)
    response = jax.ShapeDtypeStruct((ndim, ndim, *change.shape), y.dtype)
    matrix, response = jax.pure_callback(fit, (matrix, response), fixed, vmap_method="sequential")
    return matrix + jnp.tensordot(response.conj(), change, 2).real


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _central(k: np.ndarray, directions: np.ndarray, flat: np.ndarray, live: np.ndarray) -> tuple:
    """Some spokes at random, of the middle plane if they form a stack, and their frequencies."""
    spokes = np.flatnonzero(directions.any(axis=1) & live.any(axis=1))
    if len(spokes) < 3 or np.linalg.matrix_rank(directions[spokes], 1e-3) < 2:
        raise ValueError(
            "delays need at least three spokes, in different directions; if the readout is not "
            "the last axis of the samples, move it there"
        )
    heights = k[spokes, 0][:, flat].sum(axis=1)
    spokes = spokes[heights == heights[np.argmin(np.abs(heights))]]
    chosen = np.random.default_rng(0).permutation(spokes)[:_MOST]
    return chosen, k[chosen].astype(float) * ~flat


def _along(points: np.ndarray, directions: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Each sample's position along its spoke, if these are spokes through the centre."""
    along = np.einsum("snd,sd->sn", points, directions)
    across = points - along[..., None] * directions[:, None]
    if np.median(np.linalg.norm(np.ptp(across, axis=1), axis=1)) > 1:
        raise ValueError(
            "delays need straight spokes, and these readouts are not: correct a spiral by its "
            "measured trajectory, or else make the readout the last axis of the samples"
        )
    distances = np.where(live, np.linalg.norm(points, axis=-1), np.inf).min(axis=1)
    if (miss := np.median(distances)) > _MISS:
        raise ValueError(
            f"the spokes miss the centre of k-space, typically by {miss:.3g} samples, so they do "
            "not cross and show no delays; give the nominal spokes, centred on zero, with their "
            "central samples, or reconstruct without estimating delays"
        )
    return along


def _guess(y: np.ndarray, along: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The matrix D for which each spoke's peak is at −n·Dn. One that starts there tells nothing."""
    reach = np.minimum(np.minimum(-along.min(axis=1), along.max(axis=1)), _PEAK)[:, None]
    window = (np.abs(along) <= reach + 0.01) & (reach >= _NEAR)
    sharpened = window * np.sum(np.abs(y) ** 2, axis=0) ** 2
    totals = sharpened.sum(axis=1)
    peaks = np.sum(sharpened * along, axis=1) / np.where(totals > 0, totals, 1)
    terms = np.einsum("sa,sb,s->sab", n, n, totals > 0).reshape(len(n), -1)
    ridge = 1e-3 * len(n) * np.eye(terms.shape[1])
    return -np.linalg.solve(terms.T @ terms + ridge, terms.T @ peaks)


class _Crossing(NamedTuple):
    """The samples compared, as Gaussian: the transform of white noise in a cube, plus noise.

    The parameters x are the matrix, then the logarithms of the cube's side and of the noise.
    """

    freqs: Float[np.ndarray, "n d"]
    directions: Float[np.ndarray, "n d"]
    y: Complex[np.ndarray, "n items"]

    def matrix(self, x: np.ndarray) -> np.ndarray:
        square = x[:-2].reshape(self.freqs.shape[1], -1)
        return (square + square.T) / 2

    def loss(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The negative log likelihood at the best scale, and its gradients in x and in y."""
        side, noise = np.exp(x[-2:])
        k = side * (self.freqs + self.directions @ self.matrix(x))
        gaps = k.T[:, :, None] - k.T[:, None]
        gaps[np.abs(gaps) < 1e-8] = 1e-8
        sincs = np.sinc(gaps)
        signal = sincs.prod(axis=0)
        factor = scipy.linalg.cho_factor(signal + (_FLOOR + noise) * np.eye(len(k)))
        inverse = scipy.linalg.cho_solve(factor, np.eye(len(k)))
        whitened = inverse @ self.y
        energy = np.vdot(self.y, whitened).real
        value = np.log(energy) + 2 * np.log(np.diag(factor[0])).mean()

        in_covariance = inverse / len(k) - (whitened @ whitened.conj().T).real / energy
        slopes = (np.cos(np.pi * gaps) / sincs - 1) / gaps
        in_k = 2 * np.einsum("ij,aij->ia", in_covariance * signal, slopes)
        in_matrix = side * self.directions.T @ in_k
        in_logs = np.sum(in_k * k), noise * np.trace(in_covariance)
        return value, np.append((in_matrix + in_matrix.T) / 2, in_logs), 2 * whitened / energy

    def response(self, x: np.ndarray) -> Complex[np.ndarray, "d d n items"]:
        """The gradient of the matrix in y: the minimum moves so that the slope stays zero."""
        pairs = [(self.loss(x + h), self.loss(x - h)) for h in 1e-4 * np.eye(len(x))]
        hessian, mixed = (np.array([(a[i] - b[i]) / 2e-4 for a, b in pairs]) for i in (1, 2))
        free = np.append(np.ones(len(x) - 1, bool), x[-1] > _BOUNDS[1][0])
        change = -np.linalg.pinv(hessian[free][:, free], 1e-7) @ mixed[free].reshape(free.sum(), -1)
        ndim = self.freqs.shape[1]
        return change[: ndim**2].reshape(ndim, ndim, *self.y.shape)


@one_thread()
def _fit(
    points: np.ndarray, n: np.ndarray, along: np.ndarray, near: tuple, respond: bool, y: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix, and if asked its gradient in y[:, *near]."""
    y, dtype = np.asarray(y, complex), y.dtype
    scale = np.abs(y[:, *near]).max()
    if not scale > 0:
        raise ValueError("the data are zero near the centre, so they show no delays; check them")
    crossing = _Crossing(points[near], n[near[0]], y[:, *near].T / scale)
    start = np.append(_guess(y / scale, along, n), [0, np.log(_FLOOR)])
    x = scipy.optimize.minimize(
        lambda x: crossing.loss(x)[:2],
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, None)] * (len(start) - 2) + _BOUNDS,
        options={"maxfun": 80, "ftol": 1e-11 if respond else 1e-7},
    ).x
    if np.exp(x[-1]) > _NOISY:
        checks.warn(
            "the spokes disagree near the centre whatever the delays, so the estimate is poor; "
            "check that the data belong to these spokes, in this order, and are more than noise"
        )
    response = crossing.response(x) / scale if respond else np.zeros(0)
    return crossing.matrix(x).astype(np.finfo(dtype).dtype), response.astype(dtype)
