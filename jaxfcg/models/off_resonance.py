"""A field that turns each pixel's phase during the readout."""

import dataclasses
import math
from functools import cache
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxfcg.core import checks, loops
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import times as product
from jaxfcg.core.runtime import warn_if
from jaxfcg.models.base import Model, Transform
from jaxfcg.spaces import Problem
from jaxfcg.special.quadrature import cis

# In cycles: the field's range times the readout's length.
_ASSUMED = 8.0  # where neither is known
_MANY, _MOST = 20.0, 100.0
_FEW, _WEAK = 0.15, 5.0  # with a field this weak in Hz, fewer cycles suggest another unit


class OffResonance(Model):
    """The sample taken at time t sees each pixel times exp(−2πi·field·t), whatever `sign` is.

    That factor is split into a sum of products, a function of time by one of the field, and each
    term costs a transform. There are as many as the method's tolerance needs: about `cycles` + 6.

    Attributes:
        field: In Hz, on the pixels.
        times: In seconds, broadcast to the samples. The image has the phase that it had at time 0.
        cycles: A bound on the field's range times that of the times. It is measured, except that
            under `jit` or `vmap` in the field or the times it is taken to be 8.
    """

    field: Float[Array, "*pixels"]
    times: Float[Array, "*samples"]
    cycles: float | None = static(default=None)
    terms: tuple[Complex[Array, "terms *pixels"], Complex[Array, "terms *samples"]] | None = (
        dataclasses.field(default=None, init=False, repr=False)
    )

    depth: ClassVar[int] = 2

    def __post_init__(self) -> None:
        if self.times is None:
            raise ValueError(
                "OffResonance needs each sample's time in seconds; for readouts along the last "
                "axis, that is dwell * np.arange(samples)"
            )
        for name in ("field", "times"):
            self.normalise(**{name: checks.numbers(name, getattr(self, name), real=True)})
        checks.finite("field", self.field, "set it to 0 where it is not known")
        checks.finite("times", self.times)
        if self.cycles is not None:
            self.normalise(cycles=checks.size("cycles", self.cycles, least=0))

    def checked(self, problem: Problem) -> Self:
        pixels, samples = problem.space.shape, problem.sample_shape
        if not problem.space.periodic:
            raise ValueError("OffResonance needs a Grid; in 1D, give Grid((pixels,))")
        if self.field.shape != pixels:
            remedy = "resample it to the image's pixels"
            if sorted(self.field.shape) == sorted(pixels):
                remedy = "transpose it to the order of the frequencies' axes"
            raise ValueError(
                f"field has shape {self.field.shape}, and must have {pixels}; {remedy}"
            )
        checks.per_sample("times", self.times, samples)
        shape = samples if self.times.size == math.prod(samples) else self.times.shape
        field, times = (jnp.asarray(v, problem.freqs.dtype) for v in (self.field, self.times))
        times = times.reshape((1,) * (len(samples) - len(shape)) + shape)
        cycles = self._cycles()
        made = self.replace(field=field, times=times)
        made.normalise(terms=_terms(field, times, cycles, *_expansion(cycles, problem.tolerance)))
        return made

    def _cycles(self) -> float:
        """The bound to expand for, once the units have been checked."""
        field, times = (lax.stop_gradient(v) if checks.is_traced(v) else v for v in self._given)
        if not checks.is_traced(times):
            _check_times(np.asarray(times))
        if checks.is_traced(field, times):
            bound = _ASSUMED if self.cycles is None else self.cycles
            message = (
                f"the field's range times the readout's length exceeds {bound:g} cycles, so the "
                "result is wrong; raise OffResonance's cycles, or check for Hz and seconds"
            )
            warn_if(jnp.ptp(field) * jnp.ptp(times) > 1.02 * bound, message, checks.SamplingWarning)
            return max(bound, 1e-6)
        cycles = _check_field(np.asarray(field, float), np.asarray(times, float))
        margin = 1.0 if checks.is_traced(self._given) else 1e-6  # derivatives need more terms
        return max(cycles + margin, self.cycles or 0)

    @property
    def _given(self) -> tuple[Array, Array]:
        return self.field, self.times

    def forward(self, transform: Transform, image: Array) -> Array:
        assert self.terms is not None

        def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
            return total + product(transform(product(image, term[0])), term[1]), None

        like = jax.eval_shape(transform, image)
        return loops.scan(add, jnp.zeros(like.shape, like.dtype), self.terms)[0]


def _check_times(times: np.ndarray) -> None:
    if times.size > 1 and (span := np.ptp(times)) > 1:
        raise ValueError(
            f"times span {span:.4g} s, which is too long for a readout; they must be in seconds "
            "from each excitation, so divide milliseconds by 1e3 and microseconds by 1e6"
        )


def _check_field(field: np.ndarray, times: np.ndarray) -> float:
    cycles = float(np.ptp(field) * np.ptp(times))
    found = (
        f"the field spans {field.min():.3g} to {field.max():.3g} Hz, which makes {cycles:.3g} "
        f"cycles in a readout of {1e3 * np.ptp(times):.3g} ms"
    )
    if cycles > _MANY:
        message = (
            f"{found}, {'too' if cycles > _MOST else 'unusually'} many; the field must be in Hz "
            "(divide rad/s by 2π) and times in seconds. Set the field to 0 where it is only noise"
        )
        if cycles > _MOST:
            raise ValueError(message)
        checks.warn(message)
    elif np.ptp(field) > 0 and cycles < _FEW and np.abs(field).max() < _WEAK:
        checks.warn(
            f"{found}, too few to matter; the field must be in Hz: multiply kHz by 1e3, ppm by the "
            "scanner's MHz and tesla by 42.58e6, or divide radians by 2π times the echo spacing"
        )
    elif np.ptp(field) > 0 and np.ptp(times) == 0:
        checks.warn("times are all the same, so the field blurs nothing; give each sample's own")
    return cycles


@cache
def _expansion(cycles: float, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes x and matrices G and H, such that exp(−2πi·cycles·uv) ≈ Σ_l g_l(u) h_l(v).

    Here |u|, |v| ≤ ½, g_l(u) = Σ_q G_lq exp(−2πi·cycles·u·x_q), and h likewise. These are the
    kernel's leading singular functions, so no fewer terms have this mean square error.
    """
    x, weights = np.polynomial.legendre.leggauss(int(1.6 * cycles + 4 - math.log10(tolerance)))
    x, root = x / 2, np.sqrt(weights / 2)
    u, values, vh = np.linalg.svd(
        np.outer(root, root) * np.exp(-2j * np.pi * cycles * np.outer(x, x))
    )
    kept = np.cumsum(values[::-1] ** 2)[::-1] > tolerance**2
    scale = np.outer(values[kept] ** -0.5, root)
    return x, vh[kept].conj() * scale, u.T[kept].conj() * scale


@jax.jit
def _terms(field: Array, times: Array, cycles: float, x: Array, g: Array, h: Array) -> tuple:
    """The factors on the pixels and on the samples."""
    f, t = lax.stop_gradient((field, times))
    middle, half_time = (f.max() + f.min()) / 2, (t.max() + t.min()) / 2
    length = jnp.where(jnp.ptp(t) > 0, jnp.ptp(t), cycles / (jnp.ptp(f) + 1))

    def functions(matrix: Array, turns: Array, common: Array) -> Array:
        waves = cis(-jnp.tensordot(x.astype(field.dtype), turns, 0))
        sums = jnp.tensordot(matrix.astype(waves.dtype), waves, 1, precision="highest")
        return product(sums, cis(-common))

    return (
        functions(g, (field - middle) * length, field * half_time),
        functions(h, (times - half_time) * (cycles / length), (times - half_time) * middle),
    )
