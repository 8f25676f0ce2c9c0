"""A series of images."""

from typing import ClassVar

import numpy as np
from jaxtyping import Array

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
        if not problem.space.periodic:
            raise ValueError("Dynamic needs a Grid; in 1D, give Grid((pixels,)) for the Interval")
        if len(problem.sample_shape) < 2:
            ndim = problem.space.ndim
            raise ValueError(
                f"under Dynamic, freqs must have shape (frames, *samples, {ndim}), got "
                f"{(*problem.sample_shape, ndim)}; reshape it, or broadcast a shared trajectory"
            )
        frames, stack = problem.sample_shape[0], problem.stack
        if stack is not None:  # it serves if it holds each frame's samples in the same places
            members, each = np.asarray(stack.members), len(problem.freqs) // frames
            first = members[:, : members.shape[1] // frames]
            if not np.array_equal(members, np.hstack([first + each * t for t in range(frames)])):
                stack = None
        return problem.replace(frames=(frames,), stack=stack)

    def forward(self, transform: Transform, image: Array) -> Array:
        return transform(image)

    @property
    def regularises(self) -> bool:
        return True
