"""Dynamic imaging: a series of frames, free or within a temporal subspace."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from jaxfcg.core import checks
from jaxfcg.core.runtime import times
from jaxfcg.models.base import Model, Transform
from jaxfcg.spaces import Problem


class Dynamic(Model):
    """Each frame has an image and frequencies of its own, and the frames are solved together.

    `freqs` has shape (frames, *samples, d), the data (*batch, frames, [coils,] *samples), and the
    result (*batch, frames, *pixels). Pad a frame that has fewer samples than others with any that
    lie in the band, and give those `sample_weights` of 0. Coils' maps and a field are the same in
    all frames. The default prior is `priors.Temporal()`.
    """

    depth: ClassVar[int] = 3

    def posed(self, problem: Problem) -> Problem:
        frames = _frames(self, problem)
        stack = problem.stack
        if stack is not None:  # it serves if it holds each frame's samples in the same places
            members = np.asarray(stack.members)
            each = len(problem.freqs) // frames
            first = members[:, : members.shape[1] // frames]
            if not np.array_equal(members, np.hstack([first + each * t for t in range(frames)])):
                stack = None
        return problem.replace(frames=(frames,), stack=stack)

    def forward(self, transform: Transform, image: Array) -> Array:
        return transform(image)

    @property
    def regularises(self) -> bool:
        return True


class Subspace(Model):
    """The frames are combinations of a few images, by a temporal basis. It replaces `Dynamic`.

    The frequencies, data and result have the shapes that they have under `Dynamic`. The unknowns
    are the images, and each costs one transform, however many frames there are (Liang,
    doi:10.1109/ISBI.2007.357020; Tamir and others, doi:10.1002/mrm.26102). The prior acts on each
    of them. `forward` projects a series onto the subspace.

    Attributes:
        basis: Shape (frames, rank), such as the leading singular vectors of simulated signals. Only
            its span matters.
    """

    basis: Inexact[Array, "frames rank"]

    depth: ClassVar[int] = 3

    def __post_init__(self) -> None:
        self.normalise(basis=checks.numbers("basis", self.basis))
        checks.finite("basis", self.basis)
        if self.basis.ndim != 2 or not 0 < self.basis.shape[1] <= len(self.basis):
            raise ValueError(
                f"basis has shape {self.basis.shape}, and must have (frames, rank), with a rank of "
                "at most the frames; transpose it, or add the axis"
            )

    def checked(self, problem: Problem) -> Self:
        if len(self.basis) != (frames := _frames(self, problem)):
            raise ValueError(
                f"basis has {len(self.basis)} rows, and freqs has {frames} frames along its first "
                "axis; give a row for each frame"
            )
        if not checks.is_traced(self.basis):
            rank = np.linalg.matrix_rank(np.asarray(self.basis, np.complex64))
            if rank < self.basis.shape[1]:
                raise ValueError(f"basis has only {rank} independent columns; drop the others")
        return self.replace(basis=_orthonormal(self.basis, checks.complex_dtype(problem.freqs)))

    def unknowns(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (self.basis.shape[1], *shape)

    def forward(self, transform: Transform, image: Array) -> Array:
        samples = jax.vmap(transform)(image)
        factors = self.basis.T.reshape(*samples.shape[:2], *[1] * (samples.ndim - 2))
        return times(samples, factors).sum(axis=0)

    @property
    def regularises(self) -> bool:
        return True


def _frames(model: Model, problem: Problem) -> int:
    name = type(model).__name__
    ndim = problem.space.ndim
    if not problem.space.periodic:
        raise ValueError(f"{name} needs a Grid; in 1D, give Grid((pixels,)) for the Interval")
    if len(problem.sample_shape) < 2:
        raise ValueError(
            f"under {name}, freqs must have shape (frames, *samples, {ndim}), got "
            f"{(*problem.sample_shape, ndim)}; reshape it, or broadcast a shared trajectory"
        )
    return problem.sample_shape[0]


def _orthonormal(basis: Array, dtype: np.dtype) -> Array:
    """By Gram and Schmidt, which has a derivative and leaves an orthonormal basis as it is."""
    xp = jnp if checks.is_traced(basis) else np
    columns: list = []
    for column in xp.asarray(basis, dtype if xp is jnp else complex).T:
        for earlier in columns:
            column = column - earlier * xp.vdot(earlier, column)
        columns.append(column / xp.sqrt(xp.vdot(column, column)))
    return jnp.asarray(xp.stack(columns, axis=1), dtype)
