"""Descend on whatever produced a reconstruction: the window, ε or the sample positions.

`minimize` takes any loss. The other functions are ready tuners, which start from a plan.
"""

from jaxfcg.tuning.constraints import Bounded, Positive
from jaxfcg.tuning.descent import Fit, minimize
from jaxfcg.tuning.report import Tuned
from jaxfcg.tuning.shapes import window, window_from_data
from jaxfcg.tuning.spokes import Delays, delays
from jaxfcg.tuning.trajectories import positions
from jaxfcg.tuning.widths import epsilon, epsilon_from_data

__all__ = [
    "Bounded",
    "Delays",
    "Fit",
    "Positive",
    "Tuned",
    "delays",
    "epsilon",
    "epsilon_from_data",
    "minimize",
    "positions",
    "window",
    "window_from_data",
]
