"""The paper's frame-theoretic gridding: c = Ω D f̂, with a few entries in each column of D.

    D = argmin ‖Ψ*ΨΩD − Ψ*‖_F over the (2r − 1)-banded matrices.

Start with `dense`, which solves this by a vmapped lstsq. `sparse` and `patches` solve it in linear
time, and `joint` poses the problem that converges on log samples.
"""

from jaxfcg.methods.banded.method import Banded

__all__ = ["Banded"]
