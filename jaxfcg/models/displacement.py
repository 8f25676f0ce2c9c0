"""Models that move the samples in k-space and turn their phase: gradient delays, and motion."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxfcg.core import checks
from jaxfcg.models.base import Model, Transform
from jaxfcg.spaces import Space


class Displacement(Model):
    """`plan` folds such a model into its frequencies, so every method takes it, at no cost.

    Arrays may be NumPy's or JAX's, and NumPy's stay so.
    """

    def forward(self, transform: Transform, image: Array) -> Array:
        return transform(image)

    def labels(self, freqs: Float[Array, "*samples d"] | np.ndarray) -> Any:
        """What `displaced` must know of each sample, flattened. Raises on a misfit."""
        raise NotImplementedError

    def displaced(self, freqs: Any, labels: Any, space: Space, sign: int) -> tuple[Any, Any]:
        """Where these samples, of shape (n, d), were measured, and their extra phase in cycles."""
        raise NotImplementedError

    @property
    def adapts(self) -> bool:
        return False


class Delays(Displacement):
    """Gradient delays, and the phase of eddy currents, on spokes, spirals or echo-planar lines.

    Let v be the velocity in k-space: `np.gradient` of the frequencies along the last axis of the
    samples, over its greatest length in the scan. Samples lie at freqs + `matrix` @ v, and carry
    exp(i `phases`·v). The matrix is that of RING (Rosenzweig and others, doi:10.1002/mrm.27506).

    With both left out, both are estimated, outside `jit`. All of a batch shares them, and they are
    zero unless they clearly improve the fit. With one given, the other is zero.

    Attributes:
        matrix: In the unit of the frequencies. Its diagonal holds each axis's delay.
        phases: In radians, one for each axis.
    """

    matrix: Float[Array, "d d"] | None = None
    phases: Float[Array, " d"] | None = None

    depth: ClassVar[int] = 4

    def __post_init__(self) -> None:
        for name in ("matrix", "phases"):
            if getattr(self, name) is not None:
                self.normalise(**{name: _real(name, getattr(self, name))})

    @property
    def pending(self) -> bool:
        return self.matrix is None and self.phases is None

    def labels(self, freqs: Any) -> Any:
        ndim = freqs.shape[-1]
        if freqs.shape[-2] < 2:
            raise ValueError(
                f"Delays needs freqs of shape (..., samples, {ndim}), got {freqs.shape}; reshape "
                "freqs and data so that the readout is their last axis of samples"
            )
        for name, shape in (("matrix", (ndim, ndim)), ("phases", (ndim,))):
            if (given := getattr(self, name)) is not None and given.shape != shape:
                raise ValueError(
                    f"{name} has shape {given.shape}, and in {ndim}D must have {shape}"
                )
        xp = _module(freqs)
        velocity = xp.gradient(freqs, axis=-2).reshape(-1, ndim)
        greatest = xp.max(xp.sum(velocity**2, axis=1))
        return velocity / xp.sqrt(xp.where(greatest > 0, greatest, 1))

    def displaced(self, freqs: Any, labels: Any, space: Space, sign: int) -> tuple[Any, Any]:
        moved = freqs if self.matrix is None else freqs + _product(labels, self.matrix.T)
        if self.phases is None:
            return moved, 0 * freqs[:, 0]
        return moved, _product(labels, self.phases) / (2 * np.pi)


class Motion(Displacement):
    """Rigid motion between shots, which are the first axis of `freqs`.

    The object turns about the middle of the space, then shifts, and the result shows it at the
    pose of zero. The coils' sensitivities are taken to move with it, where aligned SENSE holds
    them still (Cordero-Grande and others, doi:10.1109/TCI.2016.2557069).

    Attributes:
        poses: A row for each shot. In 2D: a turn in radians from the first axis to the second,
            then a shift in fields of view. In 3D: a rotation vector in radians, then a shift.
            Left out, they are estimated outside `jit`, with a mean of zero. That needs each shot
            to pass near the centre of k-space, as spokes and spirals do. All of a batch shares
            them, and they are zero unless they clearly improve the fit.
    """

    poses: Float[Array, "shots numbers"] | None = None

    depth: ClassVar[int] = 5

    def __post_init__(self) -> None:
        if self.poses is not None:
            self.normalise(poses=_real("poses", self.poses))

    @property
    def pending(self) -> bool:
        return self.poses is None

    def labels(self, freqs: Any) -> Any:
        ndim = freqs.shape[-1]
        if freqs.ndim < 3 or ndim < 2:
            raise ValueError(
                f"Motion needs freqs of shape (shots, *samples, 2 or 3), got {freqs.shape}; "
                "reshape freqs and data so that the first axis of the samples runs over the shots"
            )
        wanted = len(freqs), 3 * (ndim - 1)
        if self.poses is not None and self.poses.shape != wanted:
            raise ValueError(
                f"poses have shape {self.poses.shape}, and must have {wanted}: for each shot, "
                f"{'a turn' if ndim == 2 else 'a rotation vector'} and then a shift"
            )
        return np.arange(len(freqs), dtype=np.int32).repeat(freqs[0].size // ndim)

    def displaced(self, freqs: Any, labels: Any, space: Space, sign: int) -> tuple[Any, Any]:
        assert self.poses is not None
        xp = _module(freqs, self.poses)
        poses = xp.asarray(self.poses, freqs.dtype)[labels]
        centre, fov = (np.array([v], freqs.dtype) for v in (space.centre, space.fov))
        moved = _turned_back(xp, freqs, poses[:, : -space.ndim])
        shift = poses[:, -space.ndim :] * fov
        return moved, sign * xp.sum(freqs * shift + (freqs - moved) * centre, axis=1)


def _turned_back(xp: Any, k: Any, turns: Any) -> Any:
    """Each k, turned against its own angle or rotation vector, by Rodrigues' formula."""
    if k.shape[1] == 2:
        return xp.cos(turns) * k + xp.sin(turns) * xp.stack([k[:, 1], -k[:, 0]], axis=1)
    angle = xp.sqrt(xp.sum(turns**2, axis=1, keepdims=True) + 1e-12)
    across = xp.cross(k, turns)
    bend = 2 * (xp.sin(angle / 2) / angle) ** 2
    return k + xp.sin(angle) / angle * across + bend * xp.cross(across, turns)


def _product(left: Any, right: Any) -> Any:
    if _module(left, right) is np:
        return left @ np.asarray(right, left.dtype)
    return jnp.matmul(left, right.astype(left.dtype), precision="highest")


def _module(*arrays: Any) -> Any:
    return jnp if checks.is_traced(arrays) else np


def _real(name: str, value: Any) -> Any:
    array = checks.numbers(name, value, real=True)
    checks.finite(name, array)
    return array if checks.is_traced(array) else np.asarray(array, float)
