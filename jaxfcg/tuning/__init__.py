"""Descend on whatever produced a reconstruction: the window, the band, ε or the sample positions.

`minimize` takes any loss. The other functions are ready tuners, most of which start from a plan.
"""

from jaxfcg.tuning.constraints import Bounded, Positive
from jaxfcg.tuning.descent import Fit, minimize
from jaxfcg.tuning.focusing import field
from jaxfcg.tuning.laws import Law, epsilon_law
from jaxfcg.tuning.report import Tuned
from jaxfcg.tuning.shapes import band, window, window_from_data
from jaxfcg.tuning.spokes import Delays, delays
from jaxfcg.tuning.trajectories import positions
from jaxfcg.tuning.widths import epsilon, epsilon_from_data

__all__ = [
    "Bounded",
    "Delays",
    "Fit",
    "Law",
    "Positive",
    "Tuned",
    "band",
    "delays",
    "epsilon",
    "epsilon_from_data",
    "epsilon_law",
    "field",
    "minimize",
    "positions",
    "window",
    "window_from_data",
]
