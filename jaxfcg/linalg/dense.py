"""Ridge-regularised least squares by the SVD, differentiated at its solution.

The SVD's own derivative is NaN at zero or tied singular values, which uniform samples and padded
bands both produce. Here it only serves as a solver, inside `lax.custom_linear_solve`.
"""

from typing import Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from jaxfcg._pytree import Pytree


def matvec(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, without promoting a real matrix to complex."""
    if jnp.iscomplexobj(vector) and not jnp.iscomplexobj(matrix):
        parts = matrix @ jnp.stack([vector.real, vector.imag], axis=-1)
        return lax.complex(parts[..., 0], parts[..., 1])
    return matrix @ vector.astype(matrix.dtype)


class Factored(Pytree):
    """A matrix A with its thin SVD. Singular values lost in rounding are stored as zero."""

    matrix: Inexact[Array, "M K"]
    left: Inexact[Array, "M R"]
    singular: Float[Array, " R"]
    right: Inexact[Array, "K R"]
    cutoff: Float[Array, ""]

    @classmethod
    def of(cls, matrix: Inexact[Array, "M K"]) -> Self:
        """Factor `matrix`."""
        left, singular, right = jnp.linalg.svd(lax.stop_gradient(matrix), full_matrices=False)
        rounding = jnp.finfo(matrix.dtype).eps * max(matrix.shape) ** 0.5
        cutoff = rounding * jnp.where(singular[0] > 0, singular[0], 1)
        return cls(matrix, left, jnp.where(singular > cutoff, singular, 0), right.conj().T, cutoff)

    def solve(self, b: Inexact[Array, " M"], ridge: Array | float) -> Inexact[Array, " K"]:
        """The x that minimises ‖Ax − b‖² + ridge²‖x‖²; at ridge = 0, A†b.

        It solves the augmented system r + Ax = b, A*r − ridge²x = 0, which unlike the normal
        equations does not square the condition number, in the solution or in its derivatives.
        """
        rows, columns = self.matrix.shape
        b = b.astype(jnp.result_type(b, self.matrix))
        square = jnp.asarray(ridge, self.singular.dtype) ** 2
        left, s, right = self.left, self.singular, self.right

        def apply(pair: tuple[Array, Array]) -> tuple[Array, Array]:
            r, x = pair
            return r + matvec(self.matrix, x), matvec(self.matrix.conj().T, r) - square * x

        def invert(_: object, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            f, g = pair
            shift = jnp.maximum(lax.stop_gradient(square), (1e-4 * self.cutoff) ** 2)
            f_in, g_in = matvec(left.conj().T, f), matvec(right.conj().T, g)
            inverse = 1 / (s**2 + shift)
            r = matvec(left, (shift * f_in + s * g_in) * inverse)
            x = matvec(right, (s * f_in - g_in) * inverse)
            if rows > columns:
                r += f - matvec(left, f_in)
            if columns > rows:
                x -= (g - matvec(right, g_in)) * (1 / shift)
            return r, x

        def invert_transposed(_: object, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            return jax.tree.map(jnp.conj, invert(_, jax.tree.map(jnp.conj, pair)))

        rhs = (b, jnp.zeros(columns, b.dtype))
        return lax.custom_linear_solve(apply, rhs, invert, invert_transposed)[1]


def lstsq(matrix: Array, b: Array, ridge: Array | float = 0.0) -> Array:
    """The x that minimises ‖matrix·x − b‖² + ridge²‖x‖², of least norm if there are several."""
    return Factored.of(matrix).solve(b, ridge)
