"""The sparse matrix that multiplies the samples before they are regridded."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Inexact, Int

from jaxfcg.core.pytree import Pytree
from jaxfcg.core.runs import add_in_runs
from jaxfcg.core.runtime import common_dtype, take


class Compensation(Pytree):
    """The paper's D, which multiplies the samples before Ω does.

    Attributes:
        band: `band[j, i]` is the entry of column j in row `rows[j, i]`. In 1D that row is
            j − (r − 1) + i, and entries past either end are zero. In 2D and 3D the sample's own
            row comes first, then its neighbours' by distance.
        rows: Rows and columns are both counted in `order`.
        order: The indices of the flattened samples, by ascending frequency in 1D.
    """

    band: Inexact[Array, "M k"]
    rows: Int[Array, "M k"]
    order: Int[Array, " M"]

    def dense(self) -> Inexact[Array, "M M"]:
        """D as a matrix, with the samples in the order in which they were given."""
        matrix = jnp.zeros((len(self.order),) * 2, self.band.dtype)
        return matrix.at[self.order[self.rows], self.order[:, None]].add(self.band)

    def __call__(self, samples: Complex[Array, " M"]) -> Complex[Array, " M"]:
        """D times the flattened samples."""
        samples = jnp.asarray(samples)
        empty = jnp.zeros(len(samples), common_dtype(samples, self.band))
        ordered = add_in_runs(_add, empty, take(samples, self.order), self.rows, self.band)
        return _add(empty, self.order, ordered)


def _add(total: Array, index: Array, terms: Array) -> Array:
    return total.at[index].add(terms, mode="promise_in_bounds", wrap_negative_indices=False)
