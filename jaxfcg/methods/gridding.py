"""Convolutional gridding, the paper's Algorithm 1: c = σ · Ω diag(α) f̂."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jaxfcg.core import checks, memory
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import times
from jaxfcg.fourier import Operator, psi_omega
from jaxfcg.methods.base import Compensation, Estimate, Method, Solver, ascending
from jaxfcg.methods.exact import Inverse
from jaxfcg.models import Dynamic, Model
from jaxfcg.nufft.kernel import check_tolerance
from jaxfcg.nufft.stencil import Stencil, position
from jaxfcg.nufft.transform import along_axes
from jaxfcg.solvers.dense import matvec
from jaxfcg.spaces import Problem, Series, Space
from jaxfcg.weights import check_weights, density_weights
from jaxfcg.windows import Exponential, KaiserBessel, Separable, Window

FILTERS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda eta: jnp.exp(-36 * eta**8),
    "raised_cosine": lambda eta: (1 + jnp.cos(jnp.pi * eta)) / 2,
    "lanczos": jnp.sinc,
}


class Gridding(Method):
    """c_l = σ(|l|/m) Σ_j α_j f̂_j ŵ(l − λ_j), over the samples with |l − λ_j| ≤ q.

    Attributes:
        weights: The α_j: "optimal" (the sinc² weights), "frame" (the paper's lemma),
            "trapezoid", "voronoi", "pipe_menon", or an array in the units of the frequencies.
            "exact" brings a filter of its own, with which the one pass is Ψ⁻¹. It needs a flat
            window, and one sample within half a cycle of each mode, as jittered samples with m = n
            have; in 2D and 3D, a product of such axes.
        q: Where ŵ is cut off, in cycles per box. Left out, the sum is taken whole. A kernel four
            cells wide at twofold oversampling has q = 1.
        oversampling: Pads with zeros, so that the modes lie 1/`oversampling` apart and there are
            that many times more coefficients. Left out it is 1, or 2 where `q` truncates a
            Gaussian or Kaiser-Bessel window.
        filter: σ: "exponential", "raised_cosine", "lanczos", or a function on [0, 1].
        tolerance: The relative accuracy of the NUFFT, where one is used.

    The window is the paper's unless given, or unless `q` and `oversampling` > 1 are both given:
    then it is the Kaiser-Bessel window made for them.
    """

    weights: str | Array = "optimal"
    q: float | None = static(default=None)
    oversampling: float | None = static(default=None)
    filter: str | Callable[[Array], Array] | None = None
    tolerance: float | None = static(default=None)  # type: ignore[misc]

    def __post_init__(self) -> None:
        weights = check_weights(self.weights, "exact")
        self.normalise(weights=weights, tolerance=check_tolerance(self.tolerance))
        if self._exact and (self.q is not None or self.oversampling not in (None, 1)):
            raise ValueError("exact weights are for the whole sum; leave out q and oversampling")
        if self.q is not None:
            self.normalise(q=checks.size("q", self.q, above=0))
        if self.oversampling is not None:
            self.normalise(oversampling=checks.size("oversampling", self.oversampling, least=1))
        if self.filter is not None and not callable(self.filter):
            checks.choice("filter", self.filter, FILTERS)

    def choose_window(self, given: Window | None, space: Space, samples: int) -> Window:
        if self._exact:
            if given is not None and not _is_flat(given):
                raise ValueError("exact weights need a flat window; leave it out, or use Frame")
            return Exponential(0.0)
        if self.q is None:
            return super().choose_window(given, space, samples)
        if given is not None:
            return given.for_truncation(self.q)
        if (self.oversampling or 1) == 1:
            return Exponential()
        # The shape of Beatty, Nishimura and Pauly (2005).
        square = (2 * self.q * ((self.oversampling or 1) - 0.5)) ** 2 - 0.8
        return KaiserBessel(math.pi * math.sqrt(max(square, 0.01)), self.q)

    def takes(self, model: Model) -> bool:
        if self.filter is not None and isinstance(model, Dynamic):
            return False
        return self.spreads and self.oversampling is None and super().takes(model)

    @property
    def spreads(self) -> bool:
        return self.q is None and not self._exact

    @property
    def _exact(self) -> bool:
        return isinstance(self.weights, str) and self.weights == "exact"

    def prepare(self, problem: Problem, operator: Operator) -> Solver:
        padded = self.q is not None and problem.window.localised
        series = Series.of(problem.space, problem.window, self.oversampling or 1 + padded)
        sigma = self._sigma(series, problem.freqs.dtype)
        if self._exact:  # each sample stands for one mode
            ones = jnp.ones(len(problem.freqs), problem.freqs.dtype)
            return _Exact(operator, ones, series, sigma, Inverse.of(problem))
        weights = density_weights(problem, self.weights)
        if self.q is not None:
            return _Truncated(operator, weights, series, sigma, _patches(problem, series, self.q))
        if problem.space.periodic or series.shape == operator.basis.series.shape:
            return _Whole(operator, weights, series, sigma)
        return _Padded(operator, weights, series, sigma, _padded_omega(problem, series))

    def _sigma(self, series: Series, dtype: np.dtype) -> list[Array] | None:
        if self.filter is None:
            return None
        function = FILTERS[self.filter] if isinstance(self.filter, str) else self.filter
        etas = [jnp.asarray(np.abs(nu) / max(-nu[0], 1), dtype) for nu in series.modes]
        sigma = [jnp.broadcast_to(function(eta), eta.shape) for eta in etas]
        for values in sigma:
            checks.finite("filter", values, "it must be finite on [0, 1]")
        return sigma


def _is_flat(window: Window) -> bool:
    if isinstance(window, Exponential) and not checks.is_traced(window):
        return float(window.a) == 0
    if isinstance(window, Separable):
        return all(map(_is_flat, window.factors))
    values = window(jnp.linspace(0, 1, 33))
    return not checks.is_traced(values) and bool(np.ptp(np.asarray(values)) == 0)


class _Whole(Solver):
    own_series: Series
    sigma: list[Float[Array, " K"]] | None

    @property
    def series(self) -> Series:
        return self.own_series

    def __call__(self, y: Array) -> Estimate:
        estimate = self.regrid(times(y, self.weights))
        if self.sigma is None:
            return estimate
        return self.summed(along_axes(estimate.coefficients, self.sigma))

    def regrid(self, y: Array) -> Estimate:
        """Ωy, and its series."""
        z = self.operator.omega(y)
        if self.series.cells == self.operator.basis.series.cells:
            return self.estimate(z)
        values = self.operator.basis.values(z)
        return Estimate(values, self.series.coefficients(values))

    def summed(self, c: Array) -> Estimate:
        return Estimate(self.series.values(c), c)

    def compensation(self, problem: Problem) -> Compensation:
        order = ascending(problem)
        return Compensation(self.weights[order][:, None], jnp.arange(len(order))[:, None], order)


class _Exact(_Whole):
    inverse: Inverse

    def regrid(self, y: Array) -> Estimate:
        return self.summed(self.inverse(y))

    def compensation(self, problem: Problem) -> Compensation:
        alpha = self.inverse.alpha
        if not checks.all_finite(alpha):
            checks.warn("α is infinite where a sample lies on its mode; results do not suffer")
        return _Whole.compensation(self.replace(weights=alpha), problem)


class _Padded(_Whole):
    omega: Inexact[Array, "K M"]

    def regrid(self, y: Array) -> Estimate:
        return self.summed(matvec(self.omega, y).reshape(self.series.shape))


class _Truncated(_Whole):
    stencil: Stencil

    def regrid(self, y: Array) -> Estimate:
        return self.summed(jnp.fft.fftshift(self.stencil.spread(y)))


def _padded_omega(problem: Problem, series: Series) -> Array:
    remedy = "truncate it with q=, or leave out oversampling="
    memory.require(64 * len(problem.freqs) * math.prod(series.shape), "the padded Ω", remedy)
    integrals = psi_omega.integrals(problem.window, problem.freqs, series.modes, 1)
    return integrals.conj().T / math.prod(series.periods)


def _patches(problem: Problem, series: Series, q: float) -> Stencil:
    """ŵ at the modes within q of each sample."""
    widths = [math.floor(2 * q * period + 1e-9) + 1 for period in series.periods]
    if not problem.space.periodic:
        widths = list(map(min, widths, series.shape))
    size = 400 * len(problem.freqs) * sum(widths) + 64 * math.prod(widths)
    memory.require(size, f"a kernel of half-width q={q:g}", "lower q, or leave it out")
    return _stencil(problem, series, q, tuple(widths))


@jax.jit(static_argnums=(2, 3))
def _stencil(problem: Problem, series: Series, q: float, widths: tuple[int, ...]) -> Stencil:
    axes = []
    for axis, (period, width) in enumerate(zip(series.periods, widths, strict=True)):
        u = problem.freqs[:, axis]
        residue: Any = 0.0 if problem.residue is None else problem.residue[:, axis]
        first, offset = position(u, residue, period, 2 * q * period)
        if not problem.space.periodic:
            last = series.shape[axis] // 2
            inside = jnp.clip(first, -last, last - width + 1)
            first, offset = inside, offset + (inside - first).astype(u.dtype)
        nu = (offset[:, None] + jnp.arange(width, dtype=u.dtype)[None, :]) / period - q
        kernel = problem.window.along(axis).kernel(nu) / period
        kernel = kernel.astype(checks.complex_dtype(u) if jnp.iscomplexobj(kernel) else u.dtype)
        axes.append((first, jnp.where(jnp.abs(nu) <= q, kernel, 0)))
    return Stencil.of(axes, series.shape)
