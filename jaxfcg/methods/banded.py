"""The paper's frame-theoretic gridding: c = Ω D f̂, with D banded."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Inexact

from jaxfcg import _checks
from jaxfcg._pytree import static
from jaxfcg.linalg.dense import lstsq
from jaxfcg.methods.base import Compensation, Estimate, Method, Solver, ascending
from jaxfcg.nufft.kernel import check_tolerance
from jaxfcg.spaces import Problem
from jaxfcg.spaces.interval_model import Dense
from jaxfcg.weights import density_weights

_IN_FLIGHT = 1 << 22  # matrix entries of the columns' problems that are solved at once


class Banded(Method):
    """D has 2r − 1 diagonals, and minimises ‖Ψ*W(ΨΩD − I)‖_F one column at a time.

    `Banded(r, weighted=False, ridge=0.0)` is the method as published, which can blow up where
    samples cluster.

    Attributes:
        r: The half-bandwidth, counting the diagonal. 1 makes D diagonal.
        weighted: Whether W holds the optimal density weights, so that clusters do not drown the
            other samples. If not, W = I.
        ridge: μ. Under each column's matrix A of k columns goes a block μ‖A‖_F/√k · I, which
            pulls D towards W if `weighted`, and otherwise towards zero.
        tolerance: The relative accuracy of the NUFFT, where one is used.
    """

    r: int = static(default=7)
    weighted: bool = static(default=True)
    ridge: float | Array = 0.05
    tolerance: float | None = static(default=None)  # type: ignore[misc]

    def __post_init__(self) -> None:
        self._normalise(
            r=_checks.count("r", self.r),
            weighted=bool(self.weighted),
            ridge=_checks.scalar("ridge", self.ridge, least=0),
            tolerance=check_tolerance(self.tolerance),
        )

    def _prepare(self, problem: Problem) -> Solver:
        model = problem.model()
        if not isinstance(model, Dense):
            raise ValueError("Banded needs an Interval of moderate size; use Frame or Gridding")
        weights = density_weights(problem) if self.weighted else problem.trust
        # Normal equations lose ε/μ² of accuracy, which is only safe for a ridge known to be large.
        rounding = jnp.finfo(weights.dtype).eps
        shared = not _checks.is_traced(self.ridge) and bool(self.ridge**2 >= 1e4 * rounding)
        return _Solver(model, weights, _band(self, model, weights, ascending(problem), shared))


class _Solver(Solver):
    matrix: Compensation

    def __call__(self, y: Array) -> Estimate:
        return self.estimate(self.model.omega(self.matrix(y)))

    def compensation(self, problem: Problem) -> Compensation:
        return self.matrix


@jax.jit(static_argnums=4)
def _band(method: Banded, model: Dense, weights: Array, order: Array, shared: bool) -> Compensation:
    psi, omega, weights = model.psi_matrix[order], model.omega_matrix[:, order], weights[order]
    targets = psi.conj().T * weights[None, :]
    t = jnp.linalg.multi_dot([targets, psi, omega])

    samples, r = len(order), min(method.r, len(order))
    width, column = min(2 * r - 1, samples), jnp.arange(samples)[:, None]
    # At the two ends the window of rows stays inside the matrix, and the surplus is masked.
    start = jnp.clip(column - (r - 1), 0, samples - width)
    rows = start + jnp.arange(width)[None, :]
    inside = jnp.abs(rows - column) < r
    guess = jnp.where((rows == column) & method.weighted, weights[:, None], 0).astype(t.dtype)
    ridge = jnp.asarray(method.ridge, weights.dtype)
    solve = _by_shared_gram if shared and samples <= 4 * len(t) else _by_lstsq
    solved = solve(t, targets, rows, inside, guess, ridge)

    rows = column - (r - 1) + jnp.arange(2 * r - 1)[None, :]
    band = jnp.take_along_axis(solved, jnp.clip(rows - start, 0, width - 1), axis=1)
    kept = jnp.clip(rows, 0, samples - 1)
    return Compensation(jnp.where(rows == kept, band, 0), kept, order)


def _by_lstsq(
    t: Inexact[Array, "K M"],
    targets: Inexact[Array, "K M"],
    rows: Array,
    inside: Bool[Array, "M k"],
    guess: Array,
    ridge: Array,
) -> Array:
    """Column j minimises ‖T[:, rows_j] d − targets_j‖, by a vmapped least-squares solve."""

    def column(parts: tuple[Array, Array, Array, Array]) -> Array:
        target, rows, inside, guess = parts
        a = t[:, rows] * inside[None, :]
        size = jnp.sum(a.real**2 + a.imag**2) / inside.sum().astype(ridge.dtype)
        return guess + lstsq(a, target - a @ guess, ridge * jnp.sqrt(jnp.where(size > 0, size, 1)))

    batch = max(1, _IN_FLIGHT // (len(t) * rows.shape[1]))
    return lax.map(column, (targets.T, rows, inside, guess), batch_size=batch)


def _by_shared_gram(
    t: Array, targets: Array, rows: Array, inside: Array, guess: Array, ridge: Array
) -> Array:
    """The same solutions, from small blocks of one Gram matrix T*T."""
    gram, products = t.conj().T @ t, targets.T @ t.conj()

    def column(parts: tuple[Array, Array, Array, Array]) -> Array:
        product, rows, inside, guess = parts
        block = lax.dynamic_slice(gram, (rows[0], rows[0]), (len(rows),) * 2)
        block = jnp.where(inside[:, None] & inside[None, :], block, 0)
        size = jnp.trace(block).real / inside.sum().astype(ridge.dtype)
        shift = ridge**2 * jnp.where(size > 0, size, 1)
        factor = jnp.linalg.cholesky(block + shift * jnp.eye(len(rows), dtype=ridge.dtype))
        return cho_solve((factor, True), jnp.where(inside, product[rows], 0) + shift * guess)

    batch = max(1, _IN_FLIGHT // rows.shape[1] ** 2)
    return lax.map(column, (products, rows, inside, guess), batch_size=batch)
