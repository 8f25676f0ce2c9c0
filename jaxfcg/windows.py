"""Windows: the paper's w, a positive function on [0, 1].

A reconstruction is a Fourier series divided by w. Any callable that maps an array of points in
[0, 1] to positive values is a window. Make it a pytree and its leaves can be tuned; subclass
`Window` to say more about it. In 2D and 3D w is a product over the axes, and a tuple of windows
gives each axis its own.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import i0e
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Inexact

from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree
from jaxfcg.special import chebyshev
from jaxfcg.special.quadrature import cis, fourier_integrals

__all__ = ["Exponential", "FreeForm", "Gaussian", "KaiserBessel", "Separable", "Window"]

_MOST_TERMS = 32  # of a `FreeForm`; the quadrature would not resolve many more


class Window(Pytree):
    """Base class of windows. Annotated attributes of a subclass become its arguments and leaves.

    Only `__call__` must be defined. It has to be smooth except at multiples of 1/16.

    Attributes:
        symmetric: Whether w(1 − x) = w(x). If so, plans use real arithmetic.
        localised: Whether `kernel` is a transform over the whole line that decays quickly, as
            truncated gridding wants.
    """

    symmetric: ClassVar[bool] = False
    localised: ClassVar[bool] = False

    def __call__(self, x: Array) -> Array:
        """w(x), for x in [0, 1]."""
        raise NotImplementedError(f"{type(self).__name__} must define __call__(self, x)")

    def integrals(
        self, freqs: Float[Array, " M"], modes: Float[Array, " K"], power: int
    ) -> Inexact[Array, "M K"]:
        """∫ w(½ + s)^power exp(−2πi (freqs_j − modes_l) s) ds over |s| ≤ ½, by quadrature."""
        result = fourier_integrals(lambda s: self(s + 0.5) ** power, freqs, modes, (-0.5, 0.5))
        return result.real if self.symmetric else result

    def kernel(self, nu: Array) -> Array:
        """ŵ(ν) with the origin at the window's middle: what truncated gridding spreads with."""
        return self.integrals(nu.ravel(), jnp.zeros(1, nu.dtype), 1).reshape(nu.shape)

    def for_truncation(self, q: float) -> Self:
        """The window to use when `kernel` is cut off at ±q."""
        return self

    def along(self, axis: int) -> "Window":
        """The factor of w along this axis."""
        return self


class Exponential(Window):
    """The paper's window, w(x) = exp(−a |x − ½|). `a` may have either sign.

    Examples:
        >>> round(float(Exponential(a=2.0)(jnp.array(0.0))), 4)
        0.3679
    """

    a: float | Array = 5e-5
    symmetric: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.normalise(a=checks.scalar("a", self.a))

    def __call__(self, x: Array) -> Array:
        return jnp.exp(-self.a * jnp.abs(x - 0.5))

    def integrals(self, freqs: Array, modes: Array, power: int) -> Array:
        """In closed form: Re (e^z − 1)/z, where z = b + iθ = −power·a/2 + iπ(freqs_j − modes_l)."""
        b = jnp.asarray(-power * self.a / 2, freqs.dtype)
        theta = jnp.pi * (freqs[:, None] - modes[None, :])
        turn = cis(freqs / 2)[:, None] * cis(-modes / 2)[None, :]
        size = b**2 + theta**2
        small = size < 0.25
        grown = jnp.exp(b) * (b * turn.real + theta * turn.imag)
        closed = (grown - b) / jnp.where(small, 1, size)
        # Near z = 0 the quotient cancels, so sum its series, Σ z^k / (k + 1)!.
        b = jnp.where(small, b, 0)
        theta = jnp.where(small, theta, 0)
        re = jnp.ones_like(theta)
        im = jnp.zeros_like(theta)
        for k in range(14, 1, -1):
            re, im = 1 + (re * b - im * theta) * (1 / k), (re * theta + im * b) * (1 / k)
        return jnp.where(small, re, closed)


class Gaussian(Window):
    """w(x) = exp(−(x − ½)² / 2σ²)."""

    sigma: float | Array = 0.5
    symmetric: ClassVar[bool] = True
    localised: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.normalise(sigma=checks.scalar("sigma", self.sigma, above=0))

    def __call__(self, x: Array) -> Array:
        return jnp.exp(-(((x - 0.5) / self.sigma) ** 2) / 2)

    def kernel(self, nu: Array) -> Array:
        return (2 * np.pi) ** 0.5 * self.sigma * jnp.exp(-2 * (jnp.pi * self.sigma * nu) ** 2)


class KaiserBessel(Window):
    """The window whose transform is proportional to I₀(β √(1 − ν²/q²)) on |ν| ≤ q.

    That is w(x) ∝ sinh(ρ)/ρ with ρ² = β² − (2πq(x − ½))², scaled so that w(½) = 1.

    Attributes:
        beta: The shape, β.
        q: The transform's half-width in cycles. Left out, it is that of `Gridding(q=...)`, or 1.
    """

    beta: float | Array = 9.0
    q: float | Array | None = None
    symmetric: ClassVar[bool] = True
    localised: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self.normalise(beta=checks.scalar("beta", self.beta, above=0))
        if self.q is not None:
            self.normalise(q=checks.scalar("q", self.q, above=0))

    def __call__(self, x: Array) -> Array:
        square = self.beta**2 - (2 * jnp.pi * self._half_width * (x - 0.5)) ** 2
        small = jnp.abs(square) < 0.01
        rho = jnp.sqrt(jnp.abs(jnp.where(small, 1, square)))
        above = jnp.where(square > 0, rho, 0)
        series = 1 + square / 6 * (1 + square / 20 * (1 + square / 42 * (1 + square / 72)))
        hyperbolic = -jnp.expm1(-2 * above) * jnp.exp(above - self.beta) / (2 * rho)
        other = jnp.where(small, series, jnp.sin(rho) / rho) * jnp.exp(-self.beta)
        return jnp.where(small | (square < 0), other, hyperbolic) / self._peak

    def kernel(self, nu: Array) -> Array:
        square = self.beta**2 * (1 - (nu / self._half_width) ** 2)
        small = square < 0.01
        rho = jnp.sqrt(jnp.where(small, 1, square))
        series = 1 + square / 4 * (1 + square / 16 * (1 + square / 36 * (1 + square / 64)))
        bessel = jnp.where(small, series * jnp.exp(-self.beta), i0e(rho) * jnp.exp(rho - self.beta))
        inside = jnp.abs(nu) <= self._half_width
        return jnp.where(inside, bessel, 0) / (2 * self._half_width * self._peak)

    def for_truncation(self, q: float) -> Self:
        return self.replace(q=q) if self.q is None else self

    @property
    def _half_width(self) -> float | Array:
        return 1.0 if self.q is None else self.q

    @property
    def _peak(self) -> Array:
        """sinh(β)/β. Like every term above, it carries a factor e^−β against overflow."""
        return -jnp.expm1(-2 * self.beta) / (2 * self.beta)


class FreeForm(Window):
    """A window of any symmetric shape: log w is a Chebyshev series in the distance from the middle.

    log w(x) = Σ_k c_k (T_k(4|x − ½| − 1) − T_k(−1)) / k for k ≥ 1, so w is positive whatever the
    c_k, and w(½) = 1. One term gives every `Exponential`, and two every `Gaussian`.

    Attributes:
        coefficients: The c_k. Left out, sixteen zeros: a flat window to start tuning from.

    Examples:
        >>> round(float(FreeForm([-0.5])(jnp.array(0.0))), 4)
        0.3679
    """

    coefficients: ArrayLike | Sequence[float] = (0.0,) * 16
    symmetric: ClassVar[bool] = True

    def __post_init__(self) -> None:
        c = checks.numbers("coefficients", self.coefficients, real=True)
        if c.ndim != 1 or not 1 <= len(c) <= _MOST_TERMS:
            raise ValueError(
                f"coefficients must be a row of 1 to {_MOST_TERMS} numbers, got shape {c.shape}"
            )
        checks.finite("coefficients", c)
        self.normalise(coefficients=c if c.dtype.kind == "f" else c.astype(float))

    def __call__(self, x: Array) -> Array:
        t = 4 * jnp.abs(x - 0.5) - 1
        k = np.arange(1, np.shape(self.coefficients)[0] + 1)
        c = jnp.asarray(self.coefficients, t.dtype) / k.astype(t.dtype)
        at_middle = c @ ((-1) ** k).astype(t.dtype)
        return jnp.exp(chebyshev.series(jnp.append(-at_middle, c), t))


class Separable(Window):
    """A window for each axis: w(x) = Π_a w_a(x_a). `plan` reads a tuple of windows as one of these.

    Examples:
        >>> Separable((Exponential(1.0), Gaussian(0.4))).along(1)
        Gaussian(sigma=0.4)
    """

    factors: tuple[Window, ...]

    def __post_init__(self) -> None:
        if not isinstance(self.factors, tuple | list) or len(self.factors) not in (2, 3):
            raise ValueError(
                f"factors must be a window for each of 2 or 3 axes, got {self.factors!r}"
            )
        factors = tuple(as_window(factor) for factor in self.factors)
        if any(isinstance(factor, Separable) for factor in factors):
            raise TypeError("each factor must be the window of one axis")
        self.normalise(factors=factors)

    def __call__(self, x: Array) -> Array:
        """w at points of shape (..., d)."""
        pairs = zip(self.factors, jnp.unstack(x, axis=-1), strict=True)
        return jnp.stack([w(along) for w, along in pairs]).prod(axis=0)

    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        return all(factor.symmetric for factor in self.factors)

    @property
    def localised(self) -> bool:  # type: ignore[override]
        return any(factor.localised for factor in self.factors)

    def for_truncation(self, q: float) -> Self:
        return self.replace(factors=tuple(factor.for_truncation(q) for factor in self.factors))

    def along(self, axis: int) -> Window:
        return self.factors[axis]


class _Wrapped(Window):
    """A user's callable, given the rest of the interface."""

    function: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return jnp.broadcast_to(self.function(x), x.shape)


def as_window(window: Callable[[Array], Array] | Sequence[Callable[[Array], Array]]) -> Window:
    """Return `window`, or a tuple with one for each axis, as a `Window`."""
    if isinstance(window, tuple | list) and window and all(map(callable, window)):
        return Separable(tuple(window)) if len(window) > 1 else as_window(window[0])
    if isinstance(window, type) or not callable(window):
        raise TypeError(
            f"window must be a function on [0, 1], such as windows.Exponential(); got {window!r}"
        )
    return window if isinstance(window, Window) else _Wrapped(window)
