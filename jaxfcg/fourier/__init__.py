"""What was measured: the Fourier transform from a space to the samples, as an `Operator`.

`psi_omega` defines Ψ and Ω as the paper does. `convolved`, `pixels` and `stacked` apply them
quickly, and `framewise` to each frame of a series.
"""

import math

from jaxfcg.fourier import psi_omega
from jaxfcg.fourier.basis import Modes
from jaxfcg.fourier.convolved import Convolved
from jaxfcg.fourier.framewise import Framewise
from jaxfcg.fourier.operator import Operator
from jaxfcg.fourier.pixels import OnPixels
from jaxfcg.fourier.psi_omega import Dense
from jaxfcg.fourier.stacked import Stacked
from jaxfcg.spaces import Problem, Series, interval

__all__ = ["Dense", "Operator", "operator_for", "psi_omega"]


def operator_for(problem: Problem, *, tables: bool) -> Operator:
    """The quickest form for this problem. `tables` asks for set-up that speeds up Ψ* and Ω."""
    if problem.space.periodic:
        kind = OnPixels if problem.stack is None else Stacked
        return Framewise.of(problem, kind) if problem.frames else kind.of(problem, tables=tables)
    basis = Modes(Series.of(problem.space, problem.window))
    small = len(problem.freqs) * math.prod(basis.series.shape) <= interval.MOST_DENSE
    return Dense.of(problem, basis) if small else Convolved.of(problem, basis)
