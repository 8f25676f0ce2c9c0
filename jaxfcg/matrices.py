"""Ψ, Ω and density weights on their own, in the user's units. `fourier.psi_omega` defines them."""

from collections.abc import Callable
from typing import Any

import jax
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from jaxfcg import inputs
from jaxfcg.core import checks
from jaxfcg.fourier import psi_omega
from jaxfcg.nufft.kernel import check_tolerance
from jaxfcg.spaces import Series, Space, as_space
from jaxfcg.weights import KINDS, density_weights
from jaxfcg.windows import Exponential, as_window

_Window = Callable[[Array], Array] | None
_Space = Space | tuple[int, ...]


def psi(
    freqs: ArrayLike, space: _Space, window: _Window = None, *, sign: int = -1
) -> Complex[Array, "M K"]:
    """Ψ, which takes coefficients to samples: Ψ_jl = ∫₀¹ exp(−2πi (λ_j − l) x) / w(x) dx.

    Samples and modes are flattened in row-major order. The window is the paper's unless given.
    On a `Grid` the integral is a sum over the pixels, and large sizes are refused.

    Examples:
        >>> abs(psi([0.0, 0.5], Interval(m=1), windows.Exponential(0.0))).round(3).tolist()
        [[0.0, 1.0, 0.0], [0.212, 0.637, 0.637]]
    """
    return _matrix(freqs, space, window, sign, psi_omega.psi) * as_space(space, freqs).volume


def omega(
    freqs: ArrayLike, space: _Space, window: _Window = None, *, sign: int = -1
) -> Complex[Array, "K M"]:
    """Ω, which regrids weighted samples: Ω_lj = ∫₀¹ w(x) exp(−2πi (l − λ_j) x) dx. See `psi`."""
    return _matrix(freqs, space, window, sign, lambda p: psi_omega.omega(p).conj().T).conj().T


def density(
    freqs: ArrayLike,
    space: _Space,
    kind: str = "optimal",
    window: _Window = None,
    *,
    sample_weights: ArrayLike | None = None,
    tolerance: float | None = None,
    dtype: Any = None,
) -> Float[Array, "*samples"]:
    """The volume of frequency space that each sample stands for, in the units of `freqs`.

    Σ_j α_j f̂_j exp(2πi k_j·x) then approximates f(x) at its true scale, with any NUFFT.

    Args:
        freqs: As for `plan`.
        space: As for `plan`.
        kind: "optimal" solves Σ_j sinc²(k_i − k_j) α_j = 1. The others are "pipe_menon",
            "voronoi" (not under `jit` in 2D and 3D), "trapezoid" (1D) and "frame" (the paper's
            lemma, for small sizes).
        window: Matters to "frame" alone.
        sample_weights: As for `plan`. Neighbours share their volume in proportion to them.
        tolerance: The relative accuracy of the NUFFT, where one is used.
        dtype: As for `plan`.

    Examples:
        >>> density([0.0, 1.0, 3.0, 3.0], Interval(m=3), "trapezoid").tolist()
        [1.0, 1.5, 1.0, 1.0]
    """
    checks.choice("kind", kind, KINDS)
    problem, _ = inputs.pose(
        freqs,
        as_space(space, freqs, sample_weights),
        Exponential() if window is None else as_window(window),
        sample_weights=sample_weights,
        tolerance=check_tolerance(tolerance),
        dtype=dtype,
    )
    weights = density_weights(problem, kind).reshape(problem.sample_shape)
    return weights * (1 / problem.space.volume)


def _matrix(
    freqs: ArrayLike, space: _Space, window: _Window, sign: int, rows_of: Callable
) -> Array:
    """A matrix with a row for each sample, with the phases of the user's origin."""
    space, window = as_space(space, freqs), Exponential() if window is None else as_window(window)
    problem, units = inputs.pose(freqs, space, window, sign=sign, check_band=False)
    series, origin = Series.of(space, window), [-space.origin] * space.ndim
    rows = rows_of(problem).astype(checks.complex_dtype(problem.freqs))
    rows = jax.vmap(lambda row: series.shifted(row.reshape(series.shape), origin).ravel())(rows)
    return rows if units.phase is None else units.phase[:, None] * rows
