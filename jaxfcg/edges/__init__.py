"""Jumps and edges, found from the samples themselves, and reconstruction without Gibbs ringing."""

from jaxfcg.edges.concentration import edge_map, jump_function
from jaxfcg.edges.piecewise import Jumps, locate, reconstruct
from jaxfcg.edges.planar import Curve, Edges

__all__ = ["Curve", "Edges", "Jumps", "edge_map", "jump_function", "locate", "reconstruct"]
