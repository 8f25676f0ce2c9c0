"""Sweeps over sizes, methods, patterns and noise, with many random trials of each."""

from jaxfcg.studies.cases import Case
from jaxfcg.studies.results import Study
from jaxfcg.studies.sweeps import convergence, detection, redraw

__all__ = ["Case", "Study", "convergence", "detection", "redraw"]
