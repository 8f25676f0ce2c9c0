"""A smooth field from a single-echo scan itself, by bringing its image into focus.

An object's phase changes slowly, and the blur of off-resonance makes it change quickly, as
Noll's autofocus supposes. So the loss is the part of each pixel that is out of phase with its
neighbourhood. The data's residual cannot serve: a blurred image explains a spiral almost as well.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from jaxfcg import planning
from jaxfcg.assessment import undersampled
from jaxfcg.core import checks
from jaxfcg.core.runtime import separable
from jaxfcg.core.runtime import times as product
from jaxfcg.core.threads import one_thread
from jaxfcg.methods import Gridding
from jaxfcg.models import OffResonance
from jaxfcg.solvers.scaling import squares
from jaxfcg.spaces import Space
from jaxfcg.special.quadrature import cis

# Times are in readouts from the centre's, and so the field is in cycles per readout.
_SEGMENTS = 25  # of the readout, which tell apart fields within ±12 cycles
_STAGES = 0.15, 0.35, 1.0, 9.0  # the times used in turn: short ones give the loss fewer minima
_STARTS = 0.0, -1.0, 1.0, -2.0, 2.0  # constant fields to descend from
_CALLS = 30  # of the loss, in each stage
_COSINES, _KNEE, _SIZE = 20, 5, 0.2  # the field's: along an axis; where they fade; the first's size
_SMOOTH = 1e-5  # the weight of the field's prior
_MAPS = 6  # cycles: the resolution of the coils' maps
_NEAR = 0.75  # a neighbourhood's width, in periods of the highest frequency
_SOFT = 0.02  # of the image's rms: where the loss turns from a square to a magnitude
_LEAST = 0.1  # the rms of a field that is larger than the estimate's own error
_OFF_CENTRE = 0.2  # the share of a readout that may lie on the other side of the centre


def field(
    freqs: ArrayLike,
    space: Space | tuple[int, ...],
    data: ArrayLike,
    times: ArrayLike,
    *,
    sign: int = -1,
    sample_weights: ArrayLike | None = None,
) -> Float[np.ndarray, "*pixels"]:
    """Estimate a smooth field in Hz, for `models.OffResonance`, from the scan that it blurs.

    The readouts must start or end at the centre, as spirals do, and should cover the band. A field
    too weak to tell from none is returned as zero, and so, with a warning, is one that does not
    sharpen the image. It runs on the host, and has no derivative.

    Args:
        freqs: As for `plan`.
        space: A `Grid`, or its shape.
        data: Of one image, with shape ([coils,] *samples).
        times: As for `models.OffResonance`.
        sign: As for `plan`.
        sample_weights: As for `plan`.
    """
    if checks.is_traced(freqs, data, times, sample_weights):
        raise TypeError("field works on the host; call it outside jit, vmap and grad")
    plan = planning.plan(freqs, space, Gridding(), sign=sign, sample_weights=sample_weights)
    shape = plan.space.shape
    problem = plan.problem
    none: Any = np.zeros(shape)
    t: Any = OffResonance(none, times).checked(problem).times  # type: ignore[arg-type]
    t = np.asarray(t, float)
    live = np.asarray(problem.unflagged)
    t = checks.per_sample("times", t, plan.sample_shape)
    u = np.asarray(problem.freqs)[live]
    span = np.ptp(t[live])
    t = t - t[live][np.linalg.norm(u, axis=1).argmin()]
    if min(-t[live].min(), t[live].max()) >= _OFF_CENTRE * span:
        raise ValueError(
            "a field can be estimated only from readouts that start or end at the centre of "
            "k-space, as spirals do, with each sample's own time; give a measured field map"
        )
    t, y = t / span, np.asarray(planning.check_data(plan, data)).reshape(-1, len(t))
    y = np.where(live, y, 0)
    checks.finite("data", y, "remove those samples, or flag them with sample_weights=0")
    nodes = np.linspace(t[live].min(), t[live].max(), _SEGMENTS, dtype=np.float32)
    images = _segments(plan, y, t, nodes)
    reach = np.abs(u).max(axis=0, initial=1)
    cycles = _descend(
        images, nodes, [_blur(n, _NEAR / r) for n, r in zip(shape, reach, strict=True)]
    )
    power = np.abs(np.asarray(images).sum(axis=0)) ** 2
    weak = np.average(cycles**2, weights=power) <= _LEAST**2
    blurs = bool(
        not weak and _blurriness(images, nodes, cycles) >= _blurriness(images, nodes, none)
    )
    verdict = "the field found blurs the image's magnitude, so none is returned"
    if undersampled(plan):
        checks.warn(
            "the scan is undersampled, so a field estimated from it may be wrong and still look "
            "sharp, with its contrast inverted; compare with the uncorrected image, or give a "
            f"measured field map{f'. Here {verdict}' * blurs}"
        )
    elif blurs:
        checks.warn(
            f"{verdict}; the object's own phase may change too quickly to tell a field by, so give "
            "a measured field map"
        )
    return none if weak or blurs else cycles / span


def _blurriness(images: Array, nodes: np.ndarray, cycles: np.ndarray) -> float:
    """Of the magnitude, which the descent never saw: its gradient's 1-norm over its 2-norm."""
    turned = np.asarray(images) * np.exp(2j * np.pi * np.multiply.outer(nodes, cycles))
    slopes = np.linalg.norm(np.atleast_2d(np.gradient(np.abs(turned.sum(axis=0)))), axis=0)
    return slopes.sum() / np.linalg.norm(slopes)


def _segments(plan: planning.Plan, y: np.ndarray, t: np.ndarray, nodes: np.ndarray) -> Array:
    """The coils' combined image of the samples about each node. Their sum has an rms of one."""

    def gridded(share: np.ndarray) -> np.ndarray:
        data = (y * share).reshape(-1, *plan.sample_shape)
        return np.asarray(planning.reconstruct(plan, data), complex)

    maps = gridded(np.exp(-np.sum((np.asarray(plan.problem.freqs) / _MAPS) ** 2, axis=1) / 2))
    if not maps.any():
        raise ValueError("the data are zero near the centre, so they show no field; check them")
    maps = maps.conj() / np.maximum(np.linalg.norm(maps, axis=0), 1e-300)
    shares = (np.interp(t, nodes, hat) for hat in np.eye(len(nodes)))
    images = np.stack([np.sum(maps * gridded(share), axis=0) for share in shares])
    return jnp.asarray(images / np.sqrt(np.mean(np.abs(images.sum(axis=0)) ** 2)), np.complex64)


def _blur(pixels: int, width: float) -> np.ndarray:
    gaps = (np.arange(pixels)[:, None] - np.arange(pixels)) / (pixels * width)
    bells = np.where(np.abs(gaps) < 5, np.exp(-(gaps**2) / 2), 0)
    return (bells / bells.sum(axis=0)).astype(np.float32)


def _cycles(c: Any, shape: tuple[int, ...]) -> Array:
    """The field that has these coefficients, which are of order one for a smooth one."""
    orders = np.linalg.norm(np.indices(c.shape), axis=0)
    sizes = (_SIZE / (1 + (orders / _KNEE) ** 2) ** 1.5).astype(c.dtype)
    sides = zip(c.shape, shape, strict=True)
    turns = [np.outer(np.arange(m), np.arange(n) + 0.5) / n for m, n in sides]
    return separable(c * sizes, [np.cos(np.pi * x).astype(c.dtype) for x in turns])


@jax.jit
@jax.value_and_grad
def _loss(
    c: Array,
    offset: float,
    length: float,
    images: Complex[Array, "segments *pixels"],
    nodes: Float[Array, " segments"],
    blurs: list[np.ndarray],
) -> Array:
    cycles = offset + _cycles(c, images.shape[1:])
    x = jnp.zeros_like(images[0])
    turn = cis(cycles * (nodes[1] - nodes[0]))
    tapers = jnp.exp(-((nodes / length) ** 2) / 2)
    for index in reversed(range(len(nodes))):  # Horner's rule turns each segment back
        x = x * turn + product(images[index], tapers[index])
    x = x * cis(cycles * nodes[0])
    near = separable(x, blurs)
    across = (x * near.conj()).imag ** 2 / (squares(near) + 1e-3)
    return jnp.sqrt(across + _SOFT**2).mean() + _SMOOTH * jnp.sum(c**2)


@one_thread()
def _descend(images: Array, nodes: np.ndarray, blurs: list[np.ndarray]) -> np.ndarray:
    from scipy.optimize import minimize  # slow to import

    shape = images.shape[1:]
    zeros = np.zeros([min(_COSINES, -(-n // 4)) for n in shape], np.float32)

    def loss(x: np.ndarray, offset: float, length: float) -> tuple[float, np.ndarray]:
        c = x.astype(zeros.dtype).reshape(zeros.shape)
        value, slope = _loss(c, offset, length, images, nodes, blurs)
        return 100 * float(value), 100 * np.asarray(slope, float).ravel()

    def end(offset: float) -> tuple[float, Array]:
        x = zeros.ravel()
        options = {"maxfun": _CALLS}
        for length in _STAGES:
            found = minimize(loss, x, (offset, length), "L-BFGS-B", True, options=options)
            x = found.x
        return found.fun, offset + _cycles(x.astype(zeros.dtype).reshape(zeros.shape), shape)

    return np.asarray(min(map(end, _STARTS), key=lambda pair: pair[0])[1], float)
