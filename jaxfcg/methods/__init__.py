"""The ways to approximate Ψ†. Each is a `Method` that prepares a `Solver`."""

from jaxfcg.methods.banded import Banded
from jaxfcg.methods.base import Method, Solver
from jaxfcg.methods.compensation import Compensation
from jaxfcg.methods.frame import Frame
from jaxfcg.methods.gridding import Gridding
from jaxfcg.methods.local import Local

__all__ = ["Banded", "Compensation", "Frame", "Gridding", "Local", "Method", "Solver"]
