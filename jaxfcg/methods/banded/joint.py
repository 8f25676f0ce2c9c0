"""The band fitted as a whole, for smooth functions in noise.

The paper fits each column of D alone, as if the samples were white. Let the coefficients c have
covariance C = diag((1 + |l|)^(−2s)), and let f̂ = Ψc + noise of covariance N. Then

    D = argmin E‖ΩDf̂ − c‖² over the (2r − 1)-banded matrices

solves (Ω*Ω) D (ΨCΨ* + N) = Ω*CΨ* on the band. The normal matrix between its entries (i, j) and
(i′, j′) is G_ii′ R_j′j, with G = Ω*Ω and R = ΨCΨ* + N. Given examples, their own moments E[f̂f̂*]
and E[cf̂*] all but replace ΨCΨ* and CΨ*.

On jittered samples a narrow band gains little for a broad family, even given examples of it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Float, Inexact

from jaxfcg.core import checks, memory
from jaxfcg.core.linalg import factor_positive, inverse_positive
from jaxfcg.core.loops import alike
from jaxfcg.core.runtime import times
from jaxfcg.fourier import psi_omega
from jaxfcg.methods.banded.dense import diagonals
from jaxfcg.methods.base import Compensation, ascending
from jaxfcg.spaces import Problem
from jaxfcg.special.quadrature import cis

_MOST_DIRECT = 3500  # entries of D up to which the normal matrix is factored whole
_STEPS = 300  # of conjugate gradients beyond that
_BLOCK = 16  # columns of D that their preconditioner solves for together
_RUN = 32  # columns of D that are multiplied as one dense block
_UNLIKE = 1e-3  # the share of the power that is expected to be unlike any of the examples
_QUIETEST = 1e-10  # the noise's share of the samples' power that stands for none
# Of the normal matrix's diagonal, by bytes in a number. Clustered samples make that singular.
_RIDGE = {4: 5e-4, 8: 1e-8}


def require_memory(problem: Problem, r: int, examples: Array | None) -> None:
    """Refuse a problem whose dense matrices cannot fit."""
    samples = len(problem.freqs)
    width = 2 * r - 1
    modes = problem.space.modes(problem.space.shape)[0]
    numbers = samples * (10 * samples + 4 * modes + 8 * _BLOCK * width**2)
    numbers += 0 if examples is None else 4 * (samples + modes) * examples.shape[1]
    what = f"a jointly fitted band of r={r} on {samples:,} samples"
    memory.require(numbers * problem.freqs.dtype.itemsize, what, "lower r, or use Frame")


@jax.jit(static_argnames="r")
def band(
    problem: Problem,
    r: int,
    smoothness: float | Array,
    snr: float | Array | None,
    examples: Array | None,
) -> Compensation:
    """D, for the samples in ascending order."""
    order = ascending(problem)
    real = problem.freqs.dtype
    psi = psi_omega.psi(problem)[order]
    omega = psi_omega.omega(problem)[:, order]
    l = jnp.arange(len(omega), dtype=real) - len(omega) // 2
    c = (1 + jnp.abs(l)) ** (-2 * jnp.asarray(smoothness, real))
    c_psi = c.astype(psi.dtype)[:, None] * psi.conj().T  # CΨ*

    signal = psi @ c_psi
    inverse_variances = problem.inverse_variances[order]
    if examples is not None:
        moments = times(_moments(problem, examples, problem.freqs[order, 0], l), c.sum() / _UNLIKE)
        # The real part adds each example's mirror image, and keeps a real problem real.
        moments = moments if jnp.iscomplexobj(psi) else moments.real
        signal = signal + moments[: len(order)]
        c_psi = c_psi + moments[len(order) :]
    share = _QUIETEST + (0 if snr is None else 10 ** (jnp.asarray(snr, real) / -10))
    variances = jnp.where(
        inverse_variances > 0, 1 / jnp.where(inverse_variances > 0, inverse_variances, 1), 0
    )
    power = jnp.sum(jnp.diag(signal).real, where=inverse_variances > 0)
    noise = jnp.diag(share * power / variances.sum() * variances).astype(signal.dtype)

    rows, inside = map(jnp.asarray, diagonals(len(order), r))
    inside &= (inverse_variances > 0)[rows] & (inverse_variances > 0)[:, None]
    wanted = jnp.take_along_axis((omega.conj().T @ c_psi).T, rows, axis=1)
    return Compensation(
        _solve(omega.conj().T @ omega, signal + noise, wanted, rows, inside), rows, order
    )


def _moments(problem: Problem, examples: Array, freqs: Array, l: Array) -> Array:
    """E[f̂f̂*] above E[cf̂*], by the midpoint rule, for the examples scaled to unit size."""
    count, points = examples.shape
    s = jnp.asarray((np.arange(points) + 0.5) / points - 0.5, freqs.dtype)
    f = examples.astype(checks.complex_dtype(freqs)).T
    f = times(f, 1 / jnp.abs(f).max(axis=0, keepdims=True))
    f = times(f, 1 / (jnp.linalg.norm(f, axis=0, keepdims=True) * (count * points) ** 0.5))
    samples = cis(-jnp.outer(freqs, s)) @ f
    c = cis(-jnp.outer(l, s)) @ times(f, problem.window(s + 0.5)[:, None])
    return jnp.concatenate([samples, c]) @ samples.conj().T


def _solve(
    g: Inexact[Array, "M M"], r: Inexact[Array, "M M"], wanted: Array, rows: Array, inside: Array
) -> Array:
    """The band of D for which that of GDR is `wanted`. The normal matrix gets a unit diagonal."""
    size = jnp.diag(g).real[rows] * jnp.diag(r).real[:, None]
    inside &= size > jnp.finfo(size.dtype).tiny ** 0.5
    scale = jnp.where(inside, lax.rsqrt(jnp.where(inside, size, 1)), 0).astype(g.dtype)
    ridge = _RIDGE[size.dtype.itemsize]
    b = scale * wanted

    def normal_matrix(columns: Array, ridge: float) -> Array:
        i = rows[columns].ravel()
        j = jnp.repeat(columns, rows.shape[1])
        s = scale[columns].ravel()
        matrix = s[:, None] * g[i][:, i] * r[j][:, j].T * s[None, :]
        return matrix + ridge * jnp.eye(len(s), dtype=g.dtype)

    product = _band_of_product(g, r, rows.shape[1])

    def normal(v: Array) -> Array:
        return scale * product(scale * v) + ridge * v

    if b.size <= _MOST_DIRECT or len(b) < _BLOCK:
        # Derivatives go through `normal`, which costs far less than the matrix's entries would.
        inverse = factor_positive(normal_matrix(jnp.arange(len(b)), ridge))

        def solve(_: object, v: Array) -> Array:
            return inverse(v.ravel()).reshape(v.shape)

        b = alike(b, g, r, constants=True)
        x = lax.custom_linear_solve(normal, b, solve, lambda _, v: solve(_, v.conj()).conj())
        return scale * x

    # Overlapping runs of columns are solved exactly, and their answers added: Schwarz's method.
    starts = np.minimum(np.arange(0, len(b) - _BLOCK // 2, _BLOCK // 2), len(b) - _BLOCK)
    blocks = starts[:, None] + np.arange(_BLOCK)
    rough = 3 * jnp.finfo(size.dtype).eps ** 0.5
    inverses = lax.map(lambda run: inverse_positive(normal_matrix(run, float(rough))), blocks)

    def precondition(v: Array) -> Array:
        parts = jnp.einsum("kab,kb->ka", inverses, v[blocks].reshape(len(blocks), -1))
        return jnp.zeros_like(v).at[blocks].add(parts.reshape(*blocks.shape, -1))

    tolerance = 10 * float(jnp.finfo(size.dtype).eps)
    return scale * cg(normal, b, tol=tolerance, maxiter=_STEPS, M=precondition)[0]


def _band_of_product(g: Array, r: Array, width: int) -> Callable[[Float[Array, "M w"]], Array]:
    """From the band of D to that of GDR, by dense products over runs of columns: O(M² r)."""
    samples = len(g)
    spare = -len(g) % _RUN
    runs = (samples + spare) // _RUN
    own = np.arange(_RUN)[:, None]
    places = own + np.arange(width)  # of a run's entries, among the rows that it reaches
    reached = _RUN * np.arange(runs)[:, None] + np.arange(_RUN + width - 1) - width // 2
    reached = np.clip(reached, 0, samples - 1)
    g_runs = g.T[reached]
    r_runs = jnp.pad(r.T, [(0, spare)] * 2).reshape(runs, _RUN, -1)

    def product(d: Array) -> Array:
        entries = jnp.pad(d, [(0, spare), (0, 0)]).reshape(runs, _RUN, width)
        dense = jnp.zeros((runs, _RUN, reached.shape[1]), d.dtype).at[:, own, places].add(entries)
        gd = (dense @ g_runs).reshape(-1, samples).T
        gdr = jnp.einsum("kjm,kim->kji", r_runs, gd[reached])
        return gdr[:, own, places].reshape(-1, width)[:samples]

    return product
