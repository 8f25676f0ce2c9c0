"""Marks that keep parameters in a range, by a change of variable that any optimiser can use."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree

_MARGIN = 0.05  # the share of a bounded range, at each end, over which steps are eased
_NUDGE = 0.02  # of that margin: exactly on a bound, the change of variable has no slope


class _Mark(Pytree):
    value: PyTree

    def check(self, leaf: Any) -> None:
        """Raise if `leaf` cannot be a start."""
        raise NotImplementedError

    def free(self, leaf: Array) -> Array:
        """The unconstrained variable that stands for `leaf`."""
        raise NotImplementedError

    def bound(self, free: Array) -> Array:
        """The inverse of `free`."""
        raise NotImplementedError


class Positive(_Mark):
    """Marks a number, an array or every leaf of a pytree as positive, for `minimize`.

    The optimiser moves its logarithm, so a learning rate is a relative change.

    Examples:
        >>> fit = tuning.minimize(lambda x: x - jnp.log(x), tuning.Positive(1e-3))
        >>> round(float(fit.params), 3)
        1.0
    """

    def check(self, leaf: Any) -> None:
        if not checks.is_traced(leaf) and np.min(leaf, initial=1) <= 0:
            raise ValueError(f"a Positive parameter must start above 0, got {np.min(leaf):g}")

    def free(self, leaf: Array) -> Array:
        return jnp.log(leaf)

    def bound(self, free: Array) -> Array:
        limit = -float(np.log(jnp.finfo(free.dtype).tiny)) - 1
        return jnp.exp(jnp.clip(free, -limit, limit))


class Bounded(_Mark):
    """Marks a number, an array or every leaf of a pytree as lying in [low, high], for `minimize`.

    A learning rate keeps the parameter's own units, and a step past a bound is reflected. The
    bounds broadcast against each leaf; where they are equal, the entry is held fixed.

    Examples:
        >>> fit = tuning.minimize(lambda x: (x - 3) ** 2, tuning.Bounded(0.0, -1, 2))
        >>> round(float(fit.params), 3)
        2.0
    """

    low: ArrayLike
    high: ArrayLike

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            limit = checks.numbers(name, getattr(self, name), real=True)
            checks.finite(name, limit, "for a bound on one side, shift a Positive parameter")
            self.normalise(**{name: limit})

    def check(self, leaf: Any) -> None:
        shapes = np.shape(self.low), np.shape(self.high)
        try:
            fits = np.broadcast_shapes(leaf.shape, *shapes) == leaf.shape
        except ValueError:
            fits = False
        if not fits:
            raise ValueError(
                f"bounds of shapes {shapes[0]} and {shapes[1]} do not broadcast to a parameter of "
                f"shape {leaf.shape}"
            )
        if checks.is_traced(leaf, self.low, self.high):
            return
        arrays = np.broadcast_arrays(
            *(np.asarray(x, leaf.dtype) for x in (leaf, self.low, self.high))
        )
        outside = (arrays[0] < arrays[1]) | (arrays[0] > arrays[2])
        if outside.any():
            value, low, high = (x[outside][0] for x in arrays)
            raise ValueError(
                f"a Bounded parameter must start within its bounds, but {value:g} is not between "
                f"{low:g} and {high:g}; move it, or widen them"
            )

    def free(self, leaf: Array) -> Array:
        low, high, margin = self._limits(leaf)
        near = jnp.minimum(leaf - low, high - leaf)
        eased = jnp.maximum(2 * jnp.sqrt(margin * jnp.maximum(near, 0)), _NUDGE * margin) - margin
        return jnp.where(
            near >= margin, leaf, jnp.where(leaf - low == near, low + eased, high - eased)
        )

    def bound(self, free: Array) -> Array:
        low, high, margin = self._limits(free)
        span = high - low + 2 * margin
        along = span - jnp.abs((free - low + margin) % (2 * span) - span)
        near = jnp.minimum(along, span - along)
        eased = near**2 / (4 * margin)
        edge = jnp.where(along == near, low + eased, high - eased)
        inside = jnp.where(near >= 2 * margin, low - margin + along, edge)
        return jnp.where(low < high, inside, low)

    def _limits(self, leaf: Array) -> tuple[Array, Array, Array]:
        low, high = (jnp.full_like(leaf, limit) for limit in (self.low, self.high))
        return low, high, jnp.where(low < high, _MARGIN * (high - low), 1)


def unconstrained(params: PyTree) -> tuple[PyTree, Callable[[PyTree], PyTree]]:
    """Free variables, in a tree without marks, and the function from them to the parameters.

    The free variables have JAX's widest precision, which optax's line searches assume.
    """

    def checked(part: Any) -> Any:
        if not _is_mark(part):
            return _inexact(part, real=False)
        if any(map(_is_mark, jax.tree.leaves(part.value, is_leaf=_is_mark))):
            raise ValueError("a parameter can carry only one mark; use a single Bounded")
        values = jax.tree.map(partial(_inexact, real=True), part.value)
        jax.tree.map(part.check, values)
        return part.replace(value=values)

    params = jax.tree.map(checked, params, is_leaf=_is_mark)
    return _free(params), partial(_bound, params)


@jax.jit
def _free(params: PyTree) -> PyTree:
    def one(part: Any) -> Any:
        return jax.tree.map(part.free, part.value) if _is_mark(part) else part

    free = jax.tree.map(one, params, is_leaf=_is_mark)
    return jax.tree.map(lambda z: z.astype(complex if z.dtype.kind == "c" else float), free)


@jax.jit
def _bound(params: PyTree, free: PyTree) -> PyTree:
    def one(part: Any, z: Any) -> Any:
        if not _is_mark(part):
            return z.astype(part.dtype)
        return jax.tree.map(lambda leaf, z: part.bound(z.astype(leaf.dtype)), part.value, z)

    return jax.tree.map(one, params, free, is_leaf=_is_mark)


def _is_mark(node: Any) -> bool:
    return isinstance(node, _Mark)


def _inexact(leaf: Any, *, real: bool) -> Any:
    array = checks.numbers("each leaf of params", leaf, real=real)
    checks.finite("params", array, "start from finite values")
    kind = checks.complex_dtype if array.dtype.kind == "c" else checks.real_dtype
    return array.astype(kind(array))
