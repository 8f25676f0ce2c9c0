"""A prior on how a series changes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from jaxfcg.core import linalg
from jaxfcg.core.runtime import times
from jaxfcg.priors.base import Prior
from jaxfcg.priors.haar import Wavelet

_IN_TIME, _IN_SPACE = 0.4, 0.8  # the error's variance in the first filter; its size in the second


class Temporal(Prior):
    """The pixels of a series lie near a small temporal subspace. The default under `Dynamic`.

    A Wiener filter keeps the subspace that the series' own covariance in time shows, so periodic
    and sudden changes stay. Then `Wavelet` shrinks the image that goes with each cosine in time.
    The result is cut off at the highest frequency sampled.
    """

    def apply(self, images: Array, sigma: Array, ndim: int) -> Array:
        if images.ndim == ndim:
            raise ValueError(
                "Temporal is for a series; plan with model=Dynamic(), or choose another prior"
            )
        count = len(images)
        cosines = np.cos(np.pi * np.outer(np.arange(count), np.arange(count) + 0.5) / count)
        basis = (cosines / np.linalg.norm(cosines, axis=1, keepdims=True)).astype(images.dtype)
        analysis = basis @ _wiener(times(images.reshape(count, -1), 1 / sigma))
        parts = jnp.tensordot(analysis, images, 1, precision="highest")
        parts = Wavelet().apply(parts, _IN_SPACE * sigma, ndim)
        return jnp.tensordot(basis.T, parts, 1, precision="highest")

    @property
    def extrapolates(self) -> bool:
        return False


def _wiener(series: Complex[Array, "frames pixels"]) -> Complex[Array, "frames frames"]:
    """C(C + v)⁻¹. Principal components would do as well, but have no derivative where they tie."""
    covariance = jnp.matmul(series, series.conj().T, precision="highest") / series.shape[1]
    eye = jnp.eye(len(series), dtype=series.dtype)
    variance = _IN_TIME + 100 * jnp.finfo(series.dtype).eps * jnp.trace(covariance).real
    matrix = eye + times(covariance, 1 / variance)
    fixed = linalg.inverse_positive(matrix)
    # A Newton step from the inverse has its derivative.
    return eye - fixed - fixed @ (eye - jnp.matmul(matrix, fixed, precision="highest"))
