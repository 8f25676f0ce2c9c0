"""The same transform by FINUFFT, through jax-finufft, which the extra `fast` installs."""

import math
from contextlib import nullcontext
from functools import reduce
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxfcg.core import checks
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import take
from jaxfcg.nufft.derivatives import Transform

_ROUNDING = 2e-7  # what FINUFFT's angles lose in single precision, for each pixel along an axis
_BIN = 4, 16  # pixels' worth of frequencies that are sorted together: last axis 16, others 4
_FEW = 1 << 15  # samples and pixels, for which a second thread costs more than it gains


class Finufft(Transform):
    """jax-finufft plans anew at each call, and half of that is sorting: here it is done once.

    Attributes:
        points: The frequencies, in `order` if there is one. With them, where FINUFFT must work in
            double precision to meet the tolerance, what rounding took from them.
        places: The inverse of `order`.
    """

    points: tuple[Float[Array, "d M"], ...]
    order: Int[Array, " M"] | None
    places: Int[Array, " M"] | None
    tolerance: float = static()
    oversampling: float = static()

    @classmethod
    def of(
        cls,
        freqs: Float[Array, "M d"],
        shape: tuple[int, ...],
        tolerance: float,
        *,
        residue: Float[Array, "M d"] | None = None,
        oversampling: float = 2.0,
        tables: bool = True,
    ) -> Self:
        """As `Nufft.of`."""
        kept = residue is not None and _needs_double(shape, tolerance)
        parts = (freqs, residue) if kept else (freqs,)
        if not tables or checks.is_traced(parts):
            points = tuple(jnp.asarray(jax.lax.stop_gradient(part)).T for part in parts)
            return cls(freqs, shape, points, None, None, tolerance, oversampling)
        widths = np.array([[_BIN[0]] * (len(shape) - 1) + [_BIN[1]]]) / oversampling
        bins = np.floor(np.asarray(freqs) / widths).astype(np.intp)
        counts = np.ceil(shape / widths[0]).astype(np.intp) + 1
        keys = np.ravel_multi_index(tuple((bins + counts // 2).T), tuple(counts), mode="wrap")
        order = np.argsort(keys, kind="stable").astype(np.int32)
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        ordered = tuple(np.asarray(part).T.take(order, axis=1) for part in parts)
        points, there, back = jax.device_put((ordered, order, places))
        return cls(freqs, shape, points, there, back, tolerance, oversampling)

    def run(self, x: Array, *, adjoint: bool) -> Array:
        from jax_finufft import nufft1, nufft2
        from jax_finufft.options import Opts, SpreadSort

        options = Opts(
            upsampfac=self.oversampling,
            spread_sort=SpreadSort.Heuristic if self.order is None else SpreadSort.NoSort,
            nthreads=int(len(self.freqs) + math.prod(self.shape) < _FEW),
        )
        double = _needs_double(self.shape, self.tolerance)
        with jax.enable_x64(True) if double else nullcontext():
            source = x.astype(np.complex128) if double else x
            cycles = reduce(jnp.add, (part.astype(source.real.dtype) for part in self.points))
            angles = [u * (2 * np.pi / n) for u, n in zip(cycles, self.shape, strict=True)]
            # FINUFFT would index its grid with a NaN, so it gets a zero, and the result the NaN.
            angles, spoilt = [jnp.where(jnp.isfinite(a), a, 0) for a in angles], 0 * jnp.sum(cycles)
            if adjoint:
                source = source if self.order is None else take(source, self.order)
                result = nufft1(self.shape, source, *angles, eps=self.tolerance, opts=options)
            else:
                result = nufft2(source, *angles, eps=self.tolerance, opts=options)
                result = result if self.places is None else take(result, self.places)
            return result.astype(x.dtype) + spoilt.astype(x.dtype)


def _needs_double(shape: tuple[int, ...], tolerance: float) -> bool:
    return tolerance < _ROUNDING * max(*shape, 32)
