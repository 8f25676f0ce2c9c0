"""Ridge-regularised least squares by the SVD, differentiated at its solution.

The SVD's own derivative is NaN at zero or tied singular values, which uniform samples and padded
bands both produce. Here it only serves as a solver, inside `lax.custom_linear_solve`.
"""

from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from jaxfcg.core.linalg import svd
from jaxfcg.core.loops import alike
from jaxfcg.core.pytree import Pytree
from jaxfcg.core.runtime import common_dtype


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
        left, singular, right = svd(matrix)
        rounding = jnp.finfo(matrix.dtype).eps * max(matrix.shape) ** 0.5
        cutoff = rounding * jnp.where(singular[0] > 0, singular[0], 1)
        return cls(matrix, left, jnp.where(singular > cutoff, singular, 0), right.conj().T, cutoff)

    def solve(self, b: Inexact[Array, " M"], ridge: Array | float) -> Inexact[Array, " K"]:
        """The x that minimises ‖Ax − b‖² + ridge²‖x‖²; at ridge = 0, A†b.

        Where the ridge is too small to lift A's null space clear of rounding error, derivatives
        hold A's rank fixed.
        """
        square = jnp.asarray(ridge, self.singular.dtype) ** 2
        least = jnp.finfo(square.dtype).eps ** (2 / 3) * self.singular[0] ** 2
        lifted = square > least
        _, x = self._augmented(b.astype(common_dtype(b, self.matrix)), square, lifted)
        deficient = jnp.sum(self.singular > 0) < self.matrix.shape[1]
        return _of_least_norm(self, x, deficient & ~lifted)

    def _augmented(self, b: Array, square: Array, lifted: Array | bool) -> tuple[Array, Array]:
        """Solve r + Ax = b, A*r − square·x = 0; unless `lifted`, for x in the SVD's row space.

        Unlike the normal equations this does not square the condition number, in the solution or
        in its derivatives.
        """
        rows, columns = self.matrix.shape
        left, s, right = self.left, self.singular, self.right
        shift = lax.stop_gradient(square)
        on_null = jnp.where(lifted, 1 / jnp.where(lifted, shift, 1), 0)
        inverse = jnp.where(s > 0, 1 / jnp.where(s > 0, s**2 + shift, 1), on_null)
        unfitted = jnp.where(s > 0, shift * inverse, 1).astype(b.dtype)
        s, square, inverse, on_null = (x.astype(b.dtype) for x in (s, square, inverse, on_null))

        # r and x travel as one vector: JAX cannot transpose a solve with an output left unused.
        def apply(pair: Array) -> Array:
            r, x = pair[:rows], pair[rows:]
            return jnp.append(
                r + matvec(self.matrix, x), matvec(self.matrix.conj().T, r) - square * x
            )

        def invert(_: object, pair: Array) -> Array:
            f, g = pair[:rows], pair[rows:]
            f_in, g_in = matvec(left.conj().T, f), matvec(right.conj().T, g)
            r = matvec(left, unfitted * f_in + s * inverse * g_in)
            x = matvec(right, (s * f_in - g_in) * inverse)
            if rows > columns:
                r += f - matvec(left, f_in)
            if columns > rows:
                x -= (g - matvec(right, g_in)) * on_null
            return jnp.append(r, x)

        rhs = alike(jnp.pad(b, (0, columns)), self, square, constants=True)
        pair = lax.custom_linear_solve(apply, rhs, invert, lambda _, v: invert(_, v.conj()).conj())
        return pair[:rows], pair[rows:]


@jax.custom_jvp
def _of_least_norm(a: Factored, x: Array, needed: Array) -> Array:
    """x's projection on A's row space. x lies there already, but the space turns as A changes."""
    return x


@partial(_of_least_norm.defjvp, symbolic_zeros=True)
def _of_least_norm_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    a, x, needed = primals

    def project(matrix: Array, x: Array) -> Array:
        adjoint = Factored(matrix.conj().T, a.right, a.singular, a.left, a.cutoff)
        outside, _ = adjoint._augmented(jnp.where(needed, x, 0), jnp.zeros_like(a.cutoff), False)
        return x - outside

    if isinstance(tangents[0].matrix, jax.custom_derivatives.SymbolicZero):
        return jax.jvp(partial(project, a.matrix), (x,), (tangents[1],))
    return jax.jvp(project, (a.matrix, x), (tangents[0].matrix, tangents[1]))


def lstsq(matrix: Array, b: Array, ridge: Array | float = 0.0) -> Array:
    """The x that minimises ‖matrix·x − b‖² + ridge²‖x‖², of least norm if there are several."""
    return Factored.of(matrix).solve(b, ridge)
