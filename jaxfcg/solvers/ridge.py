"""Choosing a ridge from the data, by marginal likelihood.

In the SVD's basis, b = Ax + noise has components β_i with variance τ²(s_i² h_i + ρ² ν_i): signal
through the singular values s_i, and noise of variance ν_i. The likeliest ρ is the ridge.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact

from jaxfcg.core.pytree import Pytree
from jaxfcg.solvers.dense import Factored, matvec

_CANDIDATES = np.logspace(-6, 1.5, 76)
_BLOCK = 16  # components whose mean power bounds the noise
_HARMLESS = 4.0  # a mean gain in noise power up to which no ridge is needed


class RidgeChooser(Pytree):
    """What the choice needs beside the data. The last component stands for all outside A's range.

    Attributes:
        signal: s²h for two kinds of signal: x white, and x / `penalty` white.
        noise: ν.
        counts: How many dimensions each component stands for.
        harmless: Whether plain least squares barely amplifies noise.
    """

    signal: Float[Array, "2 R+1"]
    noise: Float[Array, " R+1"]
    counts: Float[Array, " R+1"]
    harmless: Bool[Array, ""]

    @classmethod
    def of(cls, a: Factored, variances: Float[Array, " M"], penalty: Float[Array, " K"]) -> Self:
        """For noise with these `variances` in b (0 where flagged), and a result x / `penalty`."""
        a, variances, penalty = lax.stop_gradient((a, variances, penalty))
        kept, square = a.singular > 0, a.singular**2
        noise = jnp.where(kept, variances @ jnp.abs(a.left) ** 2, 1)
        spare = (jnp.sum(variances > 0) - kept.sum()).astype(noise.dtype)
        rest = jnp.maximum(variances.sum() - jnp.sum(noise, where=kept), 0)
        spare = jnp.where(rest > 0, jnp.maximum(spare, 0), 0)

        right = jnp.abs(a.right) ** 2
        signal = jnp.stack([square, square * (penalty**2 @ right)])
        gains = jnp.where(kept, (penalty**-2 @ right) * noise / jnp.where(kept, square, 1), 0)
        return cls(
            jnp.pad(signal, [(0, 0), (0, 1)]),
            jnp.append(noise, jnp.where(spare > 0, rest / jnp.maximum(spare, 1), 1)),
            jnp.append(kept.astype(noise.dtype), spare),
            gains.sum() <= _HARMLESS * kept.sum(dtype=gains.dtype),
        )

    def __call__(self, a: Factored, b: Inexact[Array, " M"]) -> Float[Array, ""]:
        """The ridge for this b, whose size should be near one."""
        a, b = lax.stop_gradient((a, b))
        beta = jnp.where(a.singular > 0, matvec(a.left.conj().T, b), 0)
        outside = jnp.sum(jnp.abs(b - matvec(a.left, beta)) ** 2)
        power = jnp.where(self.counts > 0, jnp.append(jnp.abs(beta) ** 2, outside), 0)
        tiny = jnp.finfo(power.dtype).eps ** 2 * 1e-4

        ridges = jnp.maximum(_CANDIDATES.astype(power.dtype), a.cutoff)
        variance = self.signal[:, None, :] + jnp.outer(ridges**2, self.noise)[None]
        misfit, total = jnp.sum(power[None, None, :] / variance, axis=2) + tiny, self.counts.sum()
        scale = jnp.minimum(misfit / total, (self._most_noise(power) + tiny) / ridges[None, :] ** 2)
        cost = jnp.log(variance) @ self.counts + total * jnp.log(scale) + misfit / scale
        likeliest = ridges[jnp.argmin(jnp.min(cost, axis=0))]
        return jnp.where(self.harmless, ridges[0], likeliest)

    def _most_noise(self, power: Array) -> Array:
        """Signal only adds power, so the quietest block of components bounds the noise."""
        padding = (-len(power) % _BLOCK, 0)
        sums, counts = (
            jnp.pad(x, padding).reshape(-1, _BLOCK).sum(axis=1)
            for x in (power / self.noise, self.counts)
        )
        means = sums / jnp.maximum(counts, 1)
        return 3 * jnp.min(jnp.where(counts >= _BLOCK / 2, means, jnp.inf))
