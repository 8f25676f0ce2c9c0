"""Reconstruction with a prior."""

from jaxfcg.methods.regularised.method import Regularised

__all__ = ["Regularised"]
