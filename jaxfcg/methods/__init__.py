"""The ways to approximate Ψ†, and what it takes to write another: see `Method`."""

from jaxfcg.core.pytree import static
from jaxfcg.methods.banded import Banded
from jaxfcg.methods.base import Estimate, Method, Solver
from jaxfcg.methods.compensation import Compensation
from jaxfcg.methods.frame import Frame
from jaxfcg.methods.gridding import Gridding
from jaxfcg.methods.local import Local
from jaxfcg.methods.regularised import Regularised
from jaxfcg.spaces import Problem
from jaxfcg.weights import density_weights

__all__ = [
    "Banded",
    "Compensation",
    "Estimate",
    "Frame",
    "Gridding",
    "Local",
    "Method",
    "Problem",
    "Regularised",
    "Solver",
    "density_weights",
    "static",
]
