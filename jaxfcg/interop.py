"""Adapters for other libraries: SciPy's solvers, and mri-nufft."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfcg.core import checks
from jaxfcg.matrices import density
from jaxfcg.operators import adjoint, forward
from jaxfcg.planning import Plan, check_plan
from jaxfcg.spaces import Grid

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

__all__ = ["linear_operator", "register_with_mrinufft"]


def linear_operator(plan: Plan) -> "LinearOperator":
    """`forward` as a SciPy `LinearOperator`, with `adjoint` as its conjugate transpose.

    It has a row for each sample and a column for each point, both in row-major order. It holds no
    weights: scale its rows by the root of `plan.weights` for quick convergence.

    Examples:
        >>> interop.linear_operator(plan(sampling.cartesian((4, 6)), (4, 6))).shape
        (24, 24)
    """
    from scipy.sparse.linalg import LinearOperator

    samples, points = check_plan(plan).sample_shape, plan.space.shape

    def apply(function: Any, shape: tuple[int, ...], columns: Any) -> np.ndarray:
        items = np.asarray(columns).T.reshape(-1, *shape)
        return np.array(function(plan, items)).reshape(len(items), -1).T

    times, adjoint_times = partial(apply, forward, points), partial(apply, adjoint, samples)
    return LinearOperator(
        (math.prod(samples), math.prod(points)),
        matvec=times,
        rmatvec=adjoint_times,
        matmat=times,
        rmatmat=adjoint_times,
        dtype=np.result_type(plan.dtype, np.complex64),
    )


def register_with_mrinufft() -> None:
    """Let mri-nufft's operators take `density="jaxfcg"`.

    `density={"name": "jaxfcg", "kind": "voronoi"}` picks another of `jaxfcg.density`'s kinds. The
    weights are scaled for mri-nufft, so that `adj_op(op(image))` returns the image at its scale.
    """
    try:
        from mrinufft.density.utils import register_density
    except ImportError as error:
        raise ImportError("this needs mri-nufft; run `python -m pip install mri-nufft`") from error
    register_density("jaxfcg")(_mrinufft_density)


def _mrinufft_density(traj: Any, shape: tuple[int, ...], **options: Any) -> np.ndarray:
    """One weight a sample, for a trajectory in cycles or radians per pixel."""
    traj = np.asarray(checks.numbers("traj", traj, real=True))
    # This is mri-nufft's own rule. Its `flat_traj` would also warn, and move +½ to −½.
    in_radians = np.abs(traj).max(initial=0) > 0.5 + 1e-4
    per_pixel = traj.reshape(-1, traj.shape[-1]) / (2 * np.pi if in_radians else 1)
    weights = np.asarray(density(per_pixel, Grid(shape, fov=shape), **options))
    # Each of its two transforms is divided by the root of this.
    return (weights * (math.prod(shape) * 2 ** len(shape))).astype(per_pixel.dtype)
