"""Test functions and images whose Fourier samples are known to rounding error."""

from collections.abc import Callable
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxfcg import _checks
from jaxfcg._pytree import Pytree, static
from jaxfcg._quadrature import fourier_integrals

__all__ = ["Phantom", "Signal", "example1", "example2", "shepp_logan"]


class Signal(Pytree):
    """A function that is smooth between `breaks` and zero outside them.

    Attributes:
        function: Maps an array of points to values, in `jax.numpy`. A `jax.tree_util.Partial`
            keeps its arguments as leaves, so a family of signals can be vmapped.
        breaks: The interval's two ends, with every jump or kink between them, ascending.
        panels: Quadrature panels per piece. Raise it to half the number of oscillations in a
            piece if there are more than 32.

    >>> ramp = Signal(lambda x: x)
    >>> round(float(ramp.samples([0.0])[0].real), 6)
    0.5
    """

    function: Callable[[Array], Array]
    breaks: tuple[float | Array, ...] = (0.0, 1.0)
    panels: int = static(default=16)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, got {self.function!r}")
        breaks = tuple(_checks.scalar("breaks", b) for b in self.breaks)
        if len(breaks) < 2 or not (_checks.is_traced(breaks) or np.all(np.diff(breaks) > 0)):
            raise ValueError(f"breaks must ascend and include the interval's ends, got {breaks}")
        self._normalise(breaks=breaks, panels=_checks.count("panels", self.panels))

    def __call__(self, x: ArrayLike) -> Array:
        """The function's values at `x`."""
        return self.function(jnp.asarray(x))

    def samples(self, freqs: ArrayLike) -> Array:
        """∫ f(x) exp(−2πi·freqs·x) dx, in the shape of `freqs`."""
        array = _checks.numbers("freqs", freqs, real=True)
        _checks.finite("freqs", array)
        return _integrate(self, jnp.asarray(array, _checks.real_dtype(array)))

    def jumps(self) -> tuple[Array, Array]:
        """The interior breaks, and the height of the jump at each (zero at a kink)."""
        at = jnp.asarray(self.breaks)[1:-1]
        step = 4 * jnp.finfo(at.dtype).eps * jnp.maximum(jnp.abs(at), 1)
        return at, self(at + step) - self(at - step)


@jax.jit
def _integrate(signal: Signal, freqs: Array) -> Array:
    def piece(bounds: Array) -> Array:
        zero = jnp.zeros(1, freqs.dtype)
        limits = (bounds[0], bounds[1])
        return fourier_integrals(signal.function, freqs.ravel(), zero, limits, signal.panels)

    pieces = jnp.asarray(list(pairwise(signal.breaks)), freqs.dtype)
    return jax.vmap(piece)(pieces).sum(axis=0).reshape(freqs.shape)


def _example1(x: Array) -> Array:
    square = (x - 0.5) ** 2
    return jnp.cos(jnp.pi * square) ** 2 * jnp.sin(10 * square)


def _example2(x: Array) -> Array:
    def on(start: float, stop: float, value: Array | float) -> Array:
        return jnp.where((start <= x) & (x <= stop), value, jnp.zeros_like(x))

    return (
        on(1 / 8, 1 / 4, 3 / 2)
        + on(3 / 8, 9 / 16, 7 / 4 - x / 2 + jnp.sin(2 * jnp.pi * x - 1 / 4))
        + on(11 / 16, 7 / 8, 11 / 4 * x - 5)
    )


example1 = Signal(_example1)
"""The paper's smooth example, cos²(π(x − ½)²) sin(10(x − ½)²)."""

example2 = Signal(_example2, (0, 1 / 8, 1 / 4, 3 / 8, 9 / 16, 11 / 16, 7 / 8, 1))
"""The paper's piecewise smooth example, with six jumps."""


class Phantom(Pytree):
    """A sum of uniform ellipses in the field of view [−½, ½)².

    Attributes:
        ellipses: One row each: value, two semi-axes, two coordinates of the centre, and the
            angle in degrees from axis 0 to the first semi-axis.
    """

    ellipses: np.ndarray

    def __post_init__(self) -> None:
        ellipses = np.asarray(_checks.numbers("ellipses", self.ellipses, real=True), float)
        if ellipses.ndim != 2 or ellipses.shape[1] != 6:
            raise ValueError(f"ellipses must have shape (count, 6), got {ellipses.shape}")
        self._normalise(ellipses=ellipses)

    def __call__(self, x: ArrayLike) -> Array:
        """The image's values at points `x` of shape (..., 2)."""
        z = _as_complex("x", x)
        total = np.zeros(z.shape)
        for value, a, b, x0, x1, degrees in self.ellipses:
            turned = (z - complex(x0, x1)) * np.exp(-1j * np.radians(degrees))
            total += value * (np.hypot(turned.real / a, turned.imag / b) <= 1)
        return jnp.asarray(total)

    def samples(self, freqs: ArrayLike) -> Array:
        """The exact Fourier transform at concrete `freqs` of shape (..., 2)."""
        z = _as_complex("freqs", freqs)
        total = np.zeros(z.shape, complex)
        for value, a, b, x0, x1, degrees in self.ellipses:
            turned = z * np.exp(-1j * np.radians(degrees))
            rho = np.maximum(2 * np.pi * np.hypot(a * turned.real, b * turned.imag), 1e-30)
            shift = np.exp(-2j * np.pi * (z.real * x0 + z.imag * x1))
            total += value * np.pi * a * b * 2 * scipy.special.j1(rho) / rho * shift
        return jnp.asarray(total, _checks.complex_dtype(np.asarray(freqs)))


def _as_complex(name: str, pairs: ArrayLike) -> np.ndarray:
    array = _checks.numbers(name, pairs, real=True)
    if _checks.is_traced(array):
        raise TypeError(f"a Phantom needs concrete {name}; evaluate it outside jit, vmap and grad")
    if array.shape[-1:] != (2,):
        raise ValueError(f"{name} must have shape (..., 2), got {array.shape}")
    return np.asarray(array, float) @ np.array([1, 1j])


shepp_logan = Phantom(
    np.array(
        [
            [1.0, 0.345, 0.46, 0.0, 0.0, 0.0],
            [-0.8, 0.3312, 0.437, 0.0, -0.0092, 0.0],
            [-0.2, 0.055, 0.155, 0.11, 0.0, -18.0],
            [-0.2, 0.08, 0.205, -0.11, 0.0, 18.0],
            [0.1, 0.105, 0.125, 0.0, 0.175, 0.0],
            [0.1, 0.023, 0.023, 0.0, 0.05, 0.0],
            [0.1, 0.023, 0.023, 0.0, -0.05, 0.0],
            [0.1, 0.023, 0.0115, -0.04, -0.3025, 0.0],
            [0.1, 0.0115, 0.0115, 0.0, -0.303, 0.0],
            [0.1, 0.0115, 0.023, 0.03, -0.3025, 0.0],
        ]
    )
)
"""Shepp and Logan's head phantom, with the usual raised contrast."""
