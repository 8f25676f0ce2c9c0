"""The method: its options, the rows that each column of D may fill, and its application."""

import math
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxfcg.core import checks, dialect, memory
from jaxfcg.core.neighbours import around
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import anywhere, warn_if
from jaxfcg.fourier import Dense, Operator
from jaxfcg.methods.banded import dense, joint, sparse
from jaxfcg.methods.base import Compensation, Estimate, Method, Solver
from jaxfcg.models import Model
from jaxfcg.nufft.kernel import check_tolerance
from jaxfcg.spaces import Problem
from jaxfcg.weights import density_weights

_CELL = 0.5  # in cycles: a column takes one neighbour from each cell this wide
_ALWAYS = 255  # entries in a column that are never refused for the time they take
_MOST_WORK = 3e11  # samples × entries³ above which more are


class Banded(Method):
    """D has 2r − 1 entries a column, and minimises ‖Ψ*W(ΨΩD − I)‖_F one column at a time.

    In 1D they lie on 2r − 1 diagonals. In 2D and 3D they belong to the column's own sample and
    its nearest neighbours, of which a cluster supplies only one. On a `Grid`, and elsewhere beyond
    about 2,000 samples, a column is fitted on the modes near its sample, so that set-up takes time
    linear in the number of samples. On a `Grid` the window plays no part.

    `Banded(r, weighted=False, ridge=0.0)` is the method as published, which can blow up where
    samples cluster, and hardly improves with n. Given a `smoothness`, the whole band is instead
    fitted at once, to make ΩDf̂ nearest to the true coefficients. That converges on log samples.

    Attributes:
        r: The half-bandwidth, counting the diagonal. 1 makes D diagonal. It is clipped to the
            number of samples. Above 128, one whose set-up would take minutes is refused.
            "graded" gives the jth column from zero r = ⌈n/|j|⌉, for up to about 2,000 samples
            of an `Interval`: about as many entries as r = log₂ n, placed where the signal is.
        weighted: Whether W holds the optimal density weights, so that clusters do not drown the
            other samples. On a `Grid` of 2D or 3D the misfit then also counts for less in the
            image's corners. If not, W = I.
        ridge: μ. Under each column's matrix A of k columns goes a block μ‖A‖_F/√k · I, which
            pulls D towards W if `weighted`, and otherwise towards zero.
        tolerance: The relative accuracy of the NUFFT, where one is used.
        smoothness: s, for the joint fit on an `Interval`: the coefficients are taken to fall as
            (1 + |l|)^−s. `weighted`, `ridge` and `solver` then play no part. Set-up takes time and
            memory in proportion to the square of the number of samples.
        snr: For the joint fit, how far the noise is below the data, in dB. None is exact data,
            and a band fitted for that can amplify noise many times.
        solver: For each column's problem. "lstsq" is a vmapped least-squares solve, and takes any
            ridge. "cholesky" solves the normal equations, several times faster, and needs a ridge
            well above rounding error. "auto" is "cholesky" if the ridge's value allows it.
        examples: For the joint fit, typical functions: a row of values for each, at the middles
            of equal cells of the interval, 16 or more for each cycle of the highest frequency. The
            band is then fitted for functions like these. `tuning.band` supplies them.

    Examples:
        >>> p = plan(sampling.jittered(16), Interval(m=16), Banded(r=3))
        >>> compensation(p).band.shape
        (33, 5)
    """

    r: int | str = static(default=7)
    weighted: bool = static(default=True)
    ridge: float | Array = 0.05
    tolerance: float | None = static(default=None)  # type: ignore[misc]
    smoothness: float | Array | None = None
    snr: float | Array | None = None
    solver: str = static(default="auto")
    examples: Array | None = None

    def __post_init__(self) -> None:
        if isinstance(self.r, str) and self.r != dense.GRADED:
            raise TypeError(f"r must be an integer, or 'graded'; got {self.r!r}")
        self.normalise(
            r=self.r if isinstance(self.r, str) else checks.count("r", self.r),
            weighted=bool(self.weighted),
            ridge=checks.scalar("ridge", self.ridge, least=0),
            tolerance=check_tolerance(self.tolerance),
        )
        checks.choice("solver", self.solver, ("lstsq", "cholesky", "auto"))
        if self.smoothness is None:
            if self.snr is not None or self.examples is not None:
                raise ValueError("snr and examples are for the joint fit; give smoothness=2 too")
            return
        if isinstance(self.r, str):
            raise ValueError("a graded band is fitted column by column; leave out smoothness")
        exact = self.snr is None or (isinstance(self.snr, float) and self.snr == math.inf)
        self.normalise(
            smoothness=checks.scalar("smoothness", self.smoothness, least=0),
            snr=None if exact else checks.scalar("snr", self.snr),
            examples=None if self.examples is None else _checked_examples(self.examples),
        )

    def takes(self, model: Model) -> bool:
        return False

    def prepare(self, problem: Problem, operator: Operator) -> Solver:
        r = self.r if isinstance(self.r, str) else min(self.r, len(problem.freqs))
        if self.smoothness is None:
            self._require_room(problem, operator, r)
            weights = density_weights(problem) if self.weighted else problem.inverse_variances
            return _Solver(operator, weights, self._by_columns(problem, operator, weights, r))
        if problem.space.periodic or problem.space.ndim > 1:
            raise ValueError(
                "the jointly fitted band is for an Interval; on a Grid or a Box leave out "
                "smoothness, or use Local or Frame"
            )
        modes = problem.space.modes(problem.space.shape)[0]
        if self.examples is not None and self.examples.shape[1] < modes:
            raise ValueError(
                f"examples have {self.examples.shape[1]} values each, which would alias the "
                f"{modes} modes; give about {8 * modes}"
            )
        joint.require_memory(problem, int(r), self.examples)
        matrix = joint.band(problem, r, self.smoothness, self.snr, self.examples)
        if not checks.all_finite(matrix.band):
            remedy = (
                dialect.double_precision() if problem.freqs.dtype == jnp.float32 else "give an snr"
            )
            raise ValueError(f"rounding error spoils the joint fit on these samples; {remedy}")
        return _Solver(operator, density_weights(problem), matrix)

    def _by_columns(
        self, problem: Problem, operator: Operator, weights: Array, r: Any
    ) -> Compensation:
        if problem.space.ndim > 1:
            others = around(problem.freqs, problem.unflagged, 2 * r - 2, _CELL)
            if isinstance(operator, Dense):
                fit = partial(dense.neighbourhoods, operator, weights, others)
            else:
                fit = partial(sparse.neighbourhoods, problem, weights, others)
        elif isinstance(operator, Dense):
            fit = partial(dense.band, problem, operator, weights, r)
        else:
            fit = partial(sparse.diagonals, problem, weights, r)
        by_lstsq, by_cholesky = (
            partial(fit, self.ridge, self.weighted, solver) for solver in ("lstsq", "cholesky")
        )
        if self.solver == "lstsq":
            return by_lstsq()

        least = 100 * float(jnp.finfo(weights.dtype).eps) ** 0.5  # normal equations lose ε/μ²
        fault = f'solver="cholesky" needs a ridge of {least:.2g} or more; use solver="lstsq"'
        if not checks.is_traced(self.ridge):
            if float(self.ridge) < least and self.solver == "cholesky":
                raise ValueError(fault)
            return by_lstsq() if float(self.ridge) < least else by_cholesky()
        if self.solver == "auto":
            return lax.cond(anywhere(jnp.less(self.ridge, least)), by_lstsq, by_cholesky)
        warn_if(jnp.less(self.ridge, least), fault, RuntimeWarning)
        return by_cholesky()

    def _require_room(self, problem: Problem, operator: Operator, r: int | str) -> None:
        samples = len(problem.freqs)
        if isinstance(r, str):
            if not isinstance(operator, Dense) or problem.space.ndim > 1:
                raise ValueError(
                    "a graded band is for an Interval of up to about 2,000 samples; give r a "
                    'number, or use Gridding("exact") or Frame'
                )
            return
        size = (2 * r - 1) * (48 * samples + 400 * r)
        memory.require(size, f"Banded with r={self.r} on {samples:,} samples", "lower r")
        if not isinstance(operator, Dense) or problem.space.ndim > 1:
            _require_time(int(self.r), 2 * r - 1, samples)
        elif r < samples:  # a full band has one matrix for all columns
            _require_time(int(self.r), min(2 * r - 1, samples), samples)


def _checked_examples(given: Any) -> Array:
    examples = checks.numbers("examples", given)
    if examples.ndim != 2 or not examples.size:
        raise ValueError(f"examples must have a row for each function, got shape {examples.shape}")
    checks.finite("examples", examples)
    if not (checks.is_traced(examples) or np.asarray(examples).any(axis=1).all()):
        raise ValueError("one of the examples is zero throughout; leave it out")
    return examples


def _require_time(r: int, width: int, samples: int) -> None:
    """Refuse a band so wide that set-up would take minutes, and a full solve far less."""
    widest = max(_ALWAYS, int((_MOST_WORK / samples) ** (1 / 3)))
    if width > widest:
        raise ValueError(
            f"Banded with r={r} would solve {samples:,} systems of {width:,} unknowns, which takes "
            f"minutes or more; lower r to {(widest + 1) // 2} or less, or use Frame, which a wide "
            "band only approaches"
        )


class _Solver(Solver):
    matrix: Compensation

    def __call__(self, y: Array) -> Estimate:
        return self.estimate(self.operator.omega(self.matrix(y)))

    def compensation(self, problem: Problem) -> Compensation:
        return self.matrix
