"""The Fourier transform of a disc, in a form that JAX can differentiate everywhere."""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from numpy.polynomial import Chebyshev

from jaxfcg.core import checks
from jaxfcg.special import chebyshev

_SPLIT = 12.0  # the ρ at which one interpolant takes over from the other


def jinc(square: Any) -> Any:
    """2 J₁(ρ)/ρ as a function of ρ², in which it is smooth at the origin too."""
    if not checks.is_traced(square):
        rho = np.maximum(np.sqrt(square), 1e-30)
        return 2 * scipy.special.j1(rho) / rho
    inner, outer = _interpolants()
    near = square < _SPLIT**2
    close = chebyshev.series(inner, 2 * jnp.where(near, square, 0) / _SPLIT**2 - 1)
    rho = jnp.sqrt(jnp.where(near, _SPLIT**2, square))
    real, imaginary = (chebyshev.series(c, 2 * _SPLIT / rho - 1) for c in (outer.real, outer.imag))
    far = 2 * (real * jnp.cos(rho) - imaginary * jnp.sin(rho)) / rho**1.5
    return jnp.where(near, close, far)


@cache
def _interpolants() -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev series of `jinc` in ρ², and of the Hankel function's slow envelope in 1/ρ."""

    def envelope(t: np.ndarray) -> np.ndarray:
        rho = 2 * _SPLIT / (t + 1)
        return scipy.special.hankel1e(1, rho) * np.sqrt(rho)

    inner = Chebyshev.interpolate(lambda t: jinc((t + 1) / 2 * _SPLIT**2), 18)
    return inner.coef, Chebyshev.interpolate(envelope, 10).coef
