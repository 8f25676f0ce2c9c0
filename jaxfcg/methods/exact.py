"""The weights α and filter β with which one pass of gridding is exact: Ψ⁻¹ = diag(β) Ω diag(α).

Let each mode j have one sample, λ_j = j + t_j, and let the window be flat. Then Ψ_jl is
sinc(λ_j − l), a scaled Cauchy matrix, and Lagrange's formula inverts it (Dutt and Rokhlin, 1995):

    G_j(z) = Π_{i≠j} (z − λ_i) / (z − i),   α_j = 1 / (G_j(λ_j) t_j sinc² t_j),   β_l = t_l G_l(l).

α grows as 1/t and β shrinks as t, so each sample's own mode is taken apart from the rest:

    c_l = G_l(l) [g_l + t_l Σ_{j≠l} (−1)^(j−l) g_j / (λ_j − l)],    g_j = f̂_j / (G_j(λ_j) sinc t_j).

That sum and log G are taken directly over the nearest modes. Over the rest they are expanded in
powers of t, each of which is a convolution, so all is O(n log n). On N pixels the same holds with
sin(κz)/κ for every difference z, where κ = π/N; an interval is the case κ = 0.
"""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int
from numpy.polynomial import Polynomial

from jaxfcg.core import checks, loops
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import take, times, warn_if
from jaxfcg.nufft.fft import fast_length
from jaxfcg.spaces import Problem
from jaxfcg.special.quadrature import cis, sinc

_NEAR = 12  # modes on each side that are summed directly
_NEEDS = "exact weights need one sample within half a cycle of each mode"
_OTHERWISE = "use Frame, which takes any pattern"


class _Lags(Pytree):
    """The differences k between one axis's modes, as a circular convolution sees them."""

    modes: int = static()
    periodic: bool = static()
    terms: int = static()

    @property
    def kappa(self) -> float:
        return np.pi / self.modes if self.periodic else 0.0

    @property
    def length(self) -> int:
        return self.modes if self.periodic else fast_length(2 * self.modes)

    @property
    def near(self) -> np.ndarray:
        k = np.arange(max(-_NEAR, -((self.length - 1) // 2)), min(_NEAR, self.length // 2) + 1)
        return k[k != 0]

    def sin(self, z: Array) -> Array:
        return jnp.sin(self.kappa * z) / self.kappa if self.periodic else z

    def tan(self, z: Array) -> Array:
        return jnp.tan(self.kappa * z) / self.kappa if self.periodic else z

    def padded(self, v: Array) -> Array:
        """`v` continued by `_NEAR` at each end."""
        return jnp.pad(v, _NEAR, mode="wrap" if self.periodic else "constant")

    def far(self, dtype: np.dtype) -> Float[Array, "terms length"]:
        """The derivatives of 1/tan, from the zeroth, at each lag that is not near."""
        k = (jnp.arange(self.length) + self.length // 2) % self.length - self.length // 2
        cot = 1 / self.tan(jnp.where(k == 0, 1, k).astype(dtype))
        rows = [Polynomial([0, 1])]
        for _ in range(self.terms - 1):
            rows.append(-rows[-1].deriv() * Polynomial([self.kappa**2, 0, 1]))
        values = jnp.stack([jnp.polyval(row.coef[::-1].astype(dtype), cot) for row in rows])
        return jnp.where(jnp.abs(k)[None, :] > _NEAR, values, 0)

    def powers(self, t: Array) -> Float[Array, "terms+1 K"]:
        """t^p / p!, from p = 0."""
        return jnp.stack([t**p / math.factorial(p) for p in range(self.terms + 1)])

    def log_g(self, t: Float[Array, " K"]) -> tuple[Array, Array]:
        """log G_j(j) and log G_j(λ_j): the sums over k = i − j of log (k + t_i − s) / (k − s)."""
        s, others = jnp.stack([jnp.zeros_like(t), t]), self.padded(t)

        @jax.checkpoint
        def add(total: Array, k: Array) -> tuple[Array, None]:
            other, z = lax.dynamic_slice(others, (_NEAR + k,), t.shape)[None], k.astype(t.dtype) - s
            return total + jnp.log(self.sin(z + other) / self.sin(z)), None

        near = loops.scan(add, jnp.zeros_like(s), self.near)[0]
        # Far off, a term is Σ t_i^a/a! (−s)^b/b! times the (a + b)th derivative of log at k.
        kernels = jnp.fft.rfft(self.far(t.dtype)).conj()
        moments = jnp.fft.rfft(self.powers(t)[1:], self.length)
        spectra = [jnp.sum(moments[: self.terms - b] * kernels[b:], 0) for b in range(self.terms)]
        far = jnp.fft.irfft(jnp.stack(spectra), self.length)[:, : self.modes]
        return near[0] + far[0], near[1] + jnp.sum(self.powers(-t)[:-1] * far, axis=0)


class _Axis(Pytree):
    """Ψ⁻¹ along one axis, for samples in the order of their modes."""

    lags: _Lags
    t: Float[Array, " K"]
    before: Float[Array, " K"]  # 1 / (G_j(λ_j) sinc t_j)
    after: Float[Array, " K"]  # G_l(l)
    kernels: Complex[Array, "terms length"]

    @classmethod
    def of(cls, t: Float[Array, " K"], lags: _Lags) -> Self:
        at_mode, at_sample = lags.log_g(t)
        before = jnp.exp(-at_sample) / _sinc(t, lags)
        return cls(lags, t, before, jnp.exp(at_mode), jnp.fft.fft(lags.far(t.dtype)).conj())

    @property
    def alpha(self) -> Float[Array, " K"]:
        return self.before / (_sinc(self.t, self.lags) * self.lags.sin(self.t))

    def __call__(self, y: Complex[Array, " K"]) -> Complex[Array, " K"]:
        lags, t, kappa, count = self.lags, self.t, self.lags.kappa, len(y)
        turn = 1 - 2 * (jnp.arange(count) % 2).astype(t.dtype)  # (−1)^j
        g, slant = times(y, self.before), jnp.ones_like(t)
        if lags.periodic:  # κ/sin(κz) = exp(iκz) (κ/tan(κz) − iκ), whose second factor has period N
            slant = cis(t / (2 * count))
            if count % 2:
                turn = times(cis(jnp.arange(count, dtype=t.dtype) / (2 * count)), turn)
            else:  # the pixels lie half a step off centre, which gives Ψ the opposite phase
                g *= slant.conj()
        q = times(times(g, slant), turn)
        moments = jnp.fft.fft(times(q[None], lags.powers(t)[:-1]), lags.length)
        total = jnp.fft.ifft(jnp.sum(moments * self.kernels, axis=0))[:count]
        others, tangents = lags.padded(q), lags.padded(lags.tan(t))
        for k in lags.near.tolist():
            at = slice(_NEAR + k, _NEAR + k + count)
            cot = kappa / math.tan(kappa * k) if kappa else 1 / k
            total += times(others[at], (cot - kappa**2 * tangents[at]) / (1 + cot * tangents[at]))
        if lags.periodic:
            total -= 1j * kappa * (q.sum() - q)
        return times(g + times(times(total, turn.conj()), lags.sin(t)), self.after)


class Inverse(Pytree):
    """Ψ⁻¹, from the flattened samples to the coefficients.

    Attributes:
        samples: The index of each mode's sample.
    """

    samples: Int[Array, "*modes"]
    axes: list[_Axis]

    @classmethod
    def of(cls, problem: Problem) -> "Inverse":
        """Raise for a pattern that has no such inverse; if it is traced, warn and give NaN."""
        shape, count = problem.space.modes(problem.space.shape), len(problem.freqs)
        if count != math.prod(shape):
            raise ValueError(
                f"{_NEEDS}, but there are {count:,} samples and {math.prod(shape):,} modes; for "
                f"2n + 1 jittered samples take m = n, or {_OTHERWISE}"
            )
        inverse, faults = _inverse(problem)
        causes = [
            "some modes have none, or only a flagged one",
            "two samples all but coincide",
            "these are not a product of one row of frequencies for each axis",
        ]
        if checks.is_traced(faults):
            message = f"{_NEEDS}, in a product of axes, so the result is NaN; {_OTHERWISE}"
            warn_if(faults, message, checks.SamplingWarning)
        elif np.any(faults):
            raise ValueError(f"{_NEEDS}, but {causes[np.argmax(faults)]}; {_OTHERWISE}")
        return inverse

    @property
    def alpha(self) -> Float[Array, " M"]:
        """α, which is infinite for a sample that lies on its mode."""
        product = math.prod(jnp.ix_(*(axis.alpha for axis in self.axes)))
        return jnp.zeros_like(product, shape=self.samples.size).at[self.samples].set(product)

    def __call__(self, y: Complex[Array, " M"]) -> Complex[Array, "*modes"]:
        c = take(y, self.samples)
        for index, axis in enumerate(self.axes):
            c = jnp.apply_along_axis(axis, index, c)
        return c


@jax.jit
def _inverse(problem: Problem) -> tuple[Inverse, Bool[Array, " 3"]]:
    space, u = problem.space, problem.freqs
    shape = space.modes(space.shape)
    residue = jnp.zeros_like(u) if problem.residue is None else problem.residue
    whole = jnp.round(u)
    whole += jnp.floor(u - whole + residue + 0.5)
    sizes = np.array([shape], np.int32)
    place = whole.astype(np.int32) + sizes // 2
    place = place % sizes if space.periodic else place
    index = jnp.where(problem.unflagged, jnp.arange(len(u), dtype=np.int32), -1)
    samples = jnp.full(shape, -1, np.int32)
    samples = samples.at[tuple(place.T)].set(index, mode="drop", wrap_negative_indices=False)
    offsets = (u - whole + residue)[samples]

    # Far terms fall by 2·_NEAR or more with each power, and the larger of them cancel.
    eps = float(jnp.finfo(u.dtype).eps)
    terms = math.ceil(math.log(max(problem.tolerance / 100, eps)) / -math.log(2 * _NEAR))
    rows, touching, crooked = [], [], []
    for axis, size in enumerate(shape):
        along = jnp.moveaxis(offsets[..., axis], axis, 0).reshape(size, -1)
        rows.append(along.mean(axis=1))
        touching.append(jnp.any(1 + jnp.diff(rows[-1]) < 100 * eps))
        crooked.append(jnp.any(jnp.abs(along - along[:, :1]) > 8 * eps * size))
    faults = jnp.stack([jnp.any(f) for f in (samples < 0, jnp.stack(touching), jnp.stack(crooked))])
    axes = [
        _Axis.of(jnp.where(faults.any(), jnp.nan, t), _Lags(len(t), space.periodic, terms))
        for t in rows
    ]
    return Inverse(jnp.maximum(samples, 0), axes), faults


def _sinc(t: Array, lags: _Lags) -> Array:
    """sinc t; on pixels, sin(πt) / (N sin(πt/N))."""
    return sinc(t) / sinc(t * (lags.kappa / np.pi))
