"""What is being recovered: a function on an `Interval` or a `Box`, or the pixels of a `Grid`.

Inside the package every space is the unit box about the origin, |s| ≤ ½, and frequencies u are in
cycles per box. There Ψ and Ω are real for a symmetric window. `Units` leads there and back.
"""

from jaxfcg.spaces.base import Space
from jaxfcg.spaces.box import Box
from jaxfcg.spaces.grid import Grid, as_space
from jaxfcg.spaces.interval import Interval
from jaxfcg.spaces.problem import Problem, Units
from jaxfcg.spaces.series import Series

__all__ = ["Box", "Grid", "Interval", "Problem", "Series", "Space", "Units", "as_space"]
