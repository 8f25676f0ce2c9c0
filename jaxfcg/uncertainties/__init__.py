"""Error bars: for each point of a result, how far the truth may lie from it."""

from jaxfcg.uncertainties.estimate import uncertainty
from jaxfcg.uncertainties.intervals import Uncertainty

__all__ = ["Uncertainty", "uncertainty"]
