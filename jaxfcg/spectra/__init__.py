"""Spectra of time series with irregular times."""

from jaxfcg.spectra.analysis import Spectrum, spectrum

__all__ = ["Spectrum", "spectrum"]
