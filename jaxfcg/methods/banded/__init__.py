"""The paper's frame-theoretic gridding: c = Ω D f̂, with a few entries in each column of D."""

from jaxfcg.methods.banded.method import Banded

__all__ = ["Banded"]
