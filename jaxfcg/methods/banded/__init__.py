"""The paper's frame-theoretic gridding: c = Ω D f̂, with a few entries in each column of D.

`dense` has the paper's least-squares problem for D, and `joint` the one that converges on log
samples. `sparse` and `patches` solve the former in linear time.
"""

from jaxfcg.methods.banded.method import Banded

__all__ = ["Banded"]
