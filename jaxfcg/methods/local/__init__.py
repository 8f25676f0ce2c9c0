"""Local interpolation onto the modes: c = C f̂, with C sparse and fitted row by row."""

from jaxfcg.methods.local.method import Local

__all__ = ["Local"]
