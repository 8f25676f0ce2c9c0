"""The NUFFT's spreading kernel, and the width that a tolerance needs.

The kernel is φ(z) ∝ I₀(β√(1 − z²)) − 1 on |z| ≤ 1. Kaiser and Bessel's is lowered by its edge
value so that the transform is continuous in the frequencies, also as a sample crosses a grid node.
"""

from dataclasses import dataclass
from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxfcg.core import checks, dialect

_WIDEST = 16


@dataclass(frozen=True)
class Kernel:
    """A kernel that covers `width` grid cells."""

    width: int
    beta: float

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        """Its values at distances in cells; 1 at the middle."""
        rho = self.beta * np.sqrt(np.maximum(1 - (2 * cells / self.width) ** 2, 0))
        return (np.i0(rho) - 1) / (np.i0(self.beta) - 1)

    def taper(self, cycles: np.ndarray) -> np.ndarray:
        """Its Fourier transform, at cycles per cell."""
        angle = np.pi * self.width * np.asarray(cycles, float)
        bessel = np.sinc(np.sqrt(angle**2 - self.beta**2 + 0j) / np.pi).real
        return self.width * (bessel - np.sinc(angle / np.pi)) / (np.i0(self.beta) - 1)

    def weights(self, offset: Float[Array, " M"]) -> Float[Array, "M width"]:
        """Its values at `width` nodes in a row, the first `offset` ∈ [0, 1] past its left edge."""
        x = 2 * offset[:, None] - 1
        total = jnp.zeros((1, self.width), offset.dtype)
        for row in _polynomials(self).astype(offset.dtype):
            total = total * x + row[None, :]
        return total

    def by_node(self, offset: Float[np.ndarray, " M"]) -> Float[np.ndarray, "width M"]:
        """The transpose of `weights`, by NumPy, which is quick only along long rows."""
        x = 2 * offset - 1
        total = np.zeros((self.width, len(offset)), offset.dtype)
        for row in _polynomials(self).astype(offset.dtype):
            total *= x
            total += row[:, None]
        return total

    def errors(self, oversampling: float) -> np.ndarray:
        """The relative error from aliasing, at pixels from the image's middle to its edge."""
        cycles = np.linspace(0, 0.5 / oversampling, 33)
        aliases = self.taper(cycles[:, None] + np.r_[-20:0, 1:21])
        return np.linalg.norm(aliases, axis=1) / np.abs(self.taper(cycles))


@cache
def _polynomials(kernel: Kernel) -> np.ndarray:
    """One interpolant a cell, highest power first. The nodes include the cell's two ends."""
    degree = kernel.width + 2
    x = np.cos(np.pi * np.arange(degree + 1) / degree)
    cells = (x[:, None] + 1) / 2 + np.arange(kernel.width) - kernel.width / 2
    return np.linalg.solve(np.vander(x), kernel(cells))


@cache
def choose_kernel(tolerance: float, oversampling: float, ndim: int) -> Kernel:
    """The narrowest kernel that errs by `tolerance` on average, and by 2.5 times it in a corner."""

    def excess(kernel: Kernel) -> float:
        errors = kernel.errors(oversampling) * np.sqrt(ndim) / tolerance
        return max(np.sqrt(np.mean(errors**2)), errors.max() / 2.5)

    for width in range(2, _WIDEST + 1):
        betas = np.pi * width * (1 - 0.5 / oversampling) * np.linspace(0.8, 1, 21)
        best = min((Kernel(width, float(beta)) for beta in betas), key=excess)
        if excess(best) <= 1:
            break
    return best


def resolve_tolerance(tolerance: float | None, dtype: np.dtype) -> float:
    """Return the default for this precision, or check that `tolerance` is within its reach."""
    single = dtype == np.float32
    if tolerance is None:
        return 1e-4 if single else 1e-8
    if single and tolerance < 1e-6:
        raise ValueError(
            f"tolerance={tolerance:g} is out of reach in single precision; "
            f"ask for 1e-6 or more, or {dialect.double_precision()}"
        )
    return tolerance


def check_tolerance(tolerance: float | None) -> float | None:
    """Return a method's `tolerance` argument as a float, if some precision can reach it."""
    if tolerance is None:
        return None
    value = checks.size("tolerance", tolerance)
    if not 1e-14 <= value < 1:
        raise ValueError(f"tolerance must be at least 1e-14 and less than 1, got {value:g}")
    return value
