"""The exact twin of `Nufft`: the sums as they are written, one axis at a time."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxfcg.core.pytree import Pytree, static
from jaxfcg.special.quadrature import cis


class Direct(Pytree):
    """Direct sums, at a cost of samples × pixels."""

    freqs: Float[Array, "M d"]
    shape: tuple[int, ...] = static()

    def factors(self) -> list[Complex[Array, "M N"]]:
        """exp(−2πi u_j (p − N//2)/N) for each axis."""
        pixels = [(jnp.arange(n, dtype=self.freqs.dtype) - n // 2) / n for n in self.shape]
        return [cis(-jnp.outer(u, s)) for u, s in zip(self.freqs.T, pixels, strict=True)]

    def matrix(self) -> Complex[Array, "M *shape"]:
        """The matrix of `forward`."""
        return jnp.einsum(*self._operands(), list(range(len(self.shape) + 1)))

    def forward(self, image: Complex[Array, "*shape"]) -> Complex[Array, " M"]:
        """Pixels to samples."""
        axes = list(range(1, len(self.shape) + 1))
        return jnp.einsum(image, axes, *self._operands(), [0])

    def adjoint(self, samples: Complex[Array, " M"]) -> Complex[Array, "*shape"]:
        """The conjugate transpose of `forward`."""
        axes = list(range(1, len(self.shape) + 1))
        return jnp.einsum(samples.conj(), [0], *self._operands(), axes).conj()

    def _operands(self) -> list:
        return [part for axis, f in enumerate(self.factors(), 1) for part in (f, [0, axis])]
