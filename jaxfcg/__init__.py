"""Recover functions and images from non-uniform Fourier samples, differentiably."""

from jaxfcg.core.importing import uncollected
from jaxfcg.core.interrupts import abrupt

with abrupt(), uncollected():
    from importlib import metadata

    from jaxfcg import (
        edges,
        interop,
        io,
        methods,
        models,
        priors,
        radio,
        sampling,
        signals,
        studies,
        tuning,
        windows,
    )
    from jaxfcg.assessment import Assessment, assess
    from jaxfcg.core.checks import SamplingWarning
    from jaxfcg.io.saved import load, save
    from jaxfcg.matrices import density, omega, psi
    from jaxfcg.methods import Banded, Compensation, Frame, Gridding, Local, Method, Regularised
    from jaxfcg.operators import adjoint, evaluate, forward, normal
    from jaxfcg.planning import (
        Plan,
        Result,
        calibrate,
        coefficients,
        compensation,
        plan,
        reconstruct,
        solve,
    )
    from jaxfcg.spaces import Box, Grid, Interval
    from jaxfcg.spectra import Spectrum, spectrum
    from jaxfcg.uncertainties import Uncertainty, uncertainty
    from jaxfcg.weights.taylor import taper

__version__ = metadata.version("jaxfcg")

__all__ = [
    "Assessment",
    "Banded",
    "Box",
    "Compensation",
    "Frame",
    "Grid",
    "Gridding",
    "Interval",
    "Local",
    "Method",
    "Plan",
    "Regularised",
    "Result",
    "SamplingWarning",
    "Spectrum",
    "Uncertainty",
    "adjoint",
    "assess",
    "calibrate",
    "coefficients",
    "compensation",
    "density",
    "edges",
    "evaluate",
    "forward",
    "interop",
    "io",
    "load",
    "methods",
    "models",
    "normal",
    "omega",
    "plan",
    "priors",
    "psi",
    "radio",
    "reconstruct",
    "sampling",
    "save",
    "signals",
    "solve",
    "spectrum",
    "studies",
    "taper",
    "tuning",
    "uncertainty",
    "windows",
]
