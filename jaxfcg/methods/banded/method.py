"""The method: its options, the rows that each column of D may fill, and its application."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxfcg.core import checks, memory
from jaxfcg.core.neighbours import around
from jaxfcg.core.pytree import static
from jaxfcg.fourier import Dense, Operator
from jaxfcg.methods.banded import dense, sparse
from jaxfcg.methods.base import Compensation, Estimate, Method, Solver, ascending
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
    its nearest neighbours, of which a cluster supplies only one. On a `Grid`, and on an `Interval`
    of over about 2,000 samples, a column is fitted on the modes near its sample, so that set-up
    takes time linear in the number of samples. On a `Grid` the window plays no part.

    `Banded(r, weighted=False, ridge=0.0)` is the method as published, which can blow up where
    samples cluster.

    Attributes:
        r: The half-bandwidth, counting the diagonal. 1 makes D diagonal. It is clipped to the
            number of samples. Above 128, one whose set-up would take minutes is refused.
        weighted: Whether W holds the optimal density weights, so that clusters do not drown the
            other samples. In 2D and 3D the misfit then also counts for less in the image's
            corners. If not, W = I.
        ridge: μ. Under each column's matrix A of k columns goes a block μ‖A‖_F/√k · I, which
            pulls D towards W if `weighted`, and otherwise towards zero.
        tolerance: The relative accuracy of the NUFFT, where one is used.

    Examples:
        >>> p = plan(sampling.jittered(16), Interval(m=16), Banded(r=3))
        >>> compensation(p).band.shape
        (33, 5)
    """

    r: int = static(default=7)
    weighted: bool = static(default=True)
    ridge: float | Array = 0.05
    tolerance: float | None = static(default=None)  # type: ignore[misc]

    def __post_init__(self) -> None:
        self.normalise(
            r=checks.count("r", self.r),
            weighted=bool(self.weighted),
            ridge=checks.scalar("ridge", self.ridge, least=0),
            tolerance=check_tolerance(self.tolerance),
        )

    def takes(self, model: Model) -> bool:
        return False

    def prepare(self, problem: Problem, operator: Operator) -> Solver:
        samples, ndim = problem.freqs.shape
        r = min(self.r, samples)
        size = (2 * r - 1) * (48 * samples + 400 * r)
        memory.require(size, f"Banded with r={self.r} on {samples:,} samples", "lower r")
        if not isinstance(operator, Dense):
            _require_time(self.r, 2 * r - 1, samples)
        elif r < samples:  # a full band has one matrix for all columns
            _require_time(self.r, min(2 * r - 1, samples), samples)
        weights = density_weights(problem) if self.weighted else problem.inverse_variances
        # Normal equations lose ε/μ² of accuracy, which is only safe for a ridge known to be large.
        rounding = jnp.finfo(weights.dtype).eps
        by_gram = not checks.is_traced(self.ridge) and bool(self.ridge**2 >= 1e4 * rounding)
        options = self.ridge, self.weighted, by_gram
        if isinstance(operator, Dense):
            matrix = dense.band(operator, weights, ascending(problem), r, *options)
        elif ndim == 1:
            matrix = sparse.diagonals(problem, weights, r, *options)
        else:
            others = around(problem.freqs, problem.unflagged, 2 * r - 2, _CELL)
            matrix = sparse.neighbourhoods(problem, weights, others, *options)
        return _Solver(operator, weights, matrix)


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
