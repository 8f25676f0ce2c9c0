"""Plan, calibrate, solve: the way from frequencies and data to a result."""

from jaxfcg.planning.calibrating import calibrate
from jaxfcg.planning.layout import check_data, flattened, unflattened
from jaxfcg.planning.plans import Plan, check_plan, compensation, gram_of, plan, replanned
from jaxfcg.planning.results import Result
from jaxfcg.planning.solving import coefficients, reconstruct, solve

__all__ = [
    "Plan",
    "Result",
    "calibrate",
    "check_data",
    "check_plan",
    "coefficients",
    "compensation",
    "flattened",
    "gram_of",
    "plan",
    "reconstruct",
    "replanned",
    "solve",
    "unflattened",
]
