"""Recognising a stack: one pattern in a plane, repeated at several heights along the third axis."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.core.runtime import take


class Stack(Pytree):
    """Which samples make up each plane, as in a stack of stars or spirals.

    Attributes:
        members: A row for each plane, whose samples are in the same order in all.
        places: Each sample's position in the flattened `members`.
        axis: The axis along which the planes are stacked.
    """

    members: Int[Array, "planes m"]
    places: Int[Array, " M"]
    axis: int = static()

    @classmethod
    def find(cls, freqs: Float[Array, "M d"], shape: tuple[int, ...]) -> Self | None:
        """The stack that these frequencies form, if they are concrete and form one."""
        if len(shape) != 3 or checks.is_traced(freqs):
            return None
        u = np.asarray(freqs).T
        for axis in (2, 0, 1):
            each = np.count_nonzero(u[axis] == u[axis, 0])
            planes, left = divmod(len(freqs), each)
            if left or each < 2 or not 2 <= planes <= 4 * shape[axis]:
                continue
            members = np.argsort(u[axis], kind="stable").astype(np.int32).reshape(planes, each)
            alike = (members[:, :1] if a == axis else members[:1] for a in range(3))
            if all(np.all(k[members] == k[first]) for k, first in zip(u, alike, strict=True)):
                places = np.empty(len(freqs), np.int32)
                places[members.ravel()] = np.arange(len(freqs), dtype=np.int32)
                with jax.ensure_compile_time_eval():
                    return cls(jax.device_put(members), jax.device_put(places), axis)
        return None

    def first_of(self, parts: int) -> Self:
        """The stack of the first samples, if they come in so many parts that are laid out alike."""
        members = self.members[:, : self.members.shape[1] // parts]
        return self.replace(members=members, places=jnp.argsort(members.ravel()).astype(np.int32))

    def split(self, values: Array) -> Array:
        """One value a sample, as a row for each plane."""
        return take(values, self.members)

    def join(self, rows: Array) -> Array:
        """The inverse of `split`."""
        return take(rows.ravel(), self.places)

    def heights(self, freqs: Float[Array, "M 3"]) -> Float[Array, " planes"]:
        """Each plane's coordinate along `axis`."""
        return jnp.asarray(freqs)[self.members[:, 0], self.axis]

    def pattern(self, freqs: Float[Array, "M 3"]) -> Float[Array, "m 2"]:
        """The other two coordinates, which the planes share."""
        return jnp.delete(take(freqs, self.members[0]), self.axis, axis=1)
