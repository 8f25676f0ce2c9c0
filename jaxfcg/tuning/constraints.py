"""Marks that keep parameters in a range, by a change of variable that any optimiser can use."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from jaxfcg import _checks
from jaxfcg._pytree import Pytree

_MARGIN = 0.05  # the share of a bounded range, at each end, over which steps are eased
_NUDGE = 0.02  # of that margin: exactly on a bound, the change of variable has no slope


class _Mark(Pytree):
    value: PyTree

    def free(self, leaf: Array) -> Array:
        """The unconstrained variable that stands for `leaf`."""
        raise NotImplementedError

    def bound(self, free: Array) -> Array:
        """The inverse of `free`."""
        raise NotImplementedError


class Positive(_Mark):
    """Marks a number, an array or every leaf of a pytree as positive, for `minimize`.

    The optimiser moves its logarithm, so a learning rate is a relative change.

    >>> fit = tuning.minimize(lambda x: x - jnp.log(x), tuning.Positive(1e-3))
    >>> round(float(fit.params), 3)
    1.0
    """

    def free(self, leaf: Array) -> Array:
        if not _checks.is_traced(leaf) and np.min(leaf, initial=1) <= 0:
            raise ValueError(f"a Positive parameter must start above 0, got {np.min(leaf):g}")
        return jnp.log(leaf)

    def bound(self, free: Array) -> Array:
        limit = -float(np.log(jnp.finfo(free.dtype).tiny)) - 1
        return jnp.exp(jnp.clip(free, -limit, limit))


class Bounded(_Mark):
    """Marks a number, an array or every leaf of a pytree as lying in [low, high], for `minimize`.

    A learning rate keeps the parameter's own units, and a step past a bound is reflected. The
    bounds broadcast against each leaf; where they are equal, the entry is held fixed.

    >>> fit = tuning.minimize(lambda x: (x - 3) ** 2, tuning.Bounded(0.0, -1, 2))
    >>> round(float(fit.params), 3)
    2.0
    """

    low: ArrayLike
    high: ArrayLike

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            limit = _checks.numbers(name, getattr(self, name), real=True)
            _checks.finite(name, limit, "for a bound on one side, shift a Positive parameter")
            self._normalise(**{name: limit})

    def free(self, leaf: Array) -> Array:
        low, high, margin = self._limits(leaf)
        outside = (leaf < low) | (leaf > high)
        if not _checks.is_traced(outside) and outside.any():
            value, low, high = (float(x[outside][0]) for x in (leaf, low, high))
            raise ValueError(
                f"a Bounded parameter must start within its bounds, but {value:g} is not between "
                f"{low:g} and {high:g}; move it, or widen them"
            )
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
        try:
            low, high = (
                jnp.broadcast_to(jnp.asarray(x, leaf.dtype), leaf.shape)
                for x in (self.low, self.high)
            )
        except ValueError:
            raise ValueError(
                f"bounds of shapes {np.shape(self.low)} and {np.shape(self.high)} do not broadcast "
                f"to a parameter of shape {leaf.shape}"
            ) from None
        return low, high, jnp.where(low < high, _MARGIN * (high - low), 1)


def unconstrained(params: PyTree) -> tuple[PyTree, Callable[[PyTree], PyTree]]:
    """Free variables, in a tree without marks, and the function from them to the parameters."""
    parts, tree = jax.tree.flatten(params, is_leaf=_is_mark)

    def start(part: Any) -> Any:
        if not _is_mark(part):
            return _inexact(part, real=False)
        if any(map(_is_mark, jax.tree.leaves(part.value, is_leaf=_is_mark))):
            raise ValueError("a parameter can carry only one mark; use a single Bounded")
        return jax.tree.map(lambda leaf: part.free(_inexact(leaf, real=True)), part.value)

    def constrained(free: PyTree) -> PyTree:
        pairs = zip(parts, tree.flatten_up_to(free), strict=True)
        return tree.unflatten(jax.tree.map(p.bound, z) if _is_mark(p) else z for p, z in pairs)

    return tree.unflatten(map(start, parts)), constrained


def _is_mark(node: Any) -> bool:
    return isinstance(node, _Mark)


def _inexact(leaf: Any, *, real: bool) -> Array:
    array = _checks.numbers("each leaf of params", leaf, real=real)
    _checks.finite("params", array, "start from finite values")
    kind = _checks.complex_dtype if array.dtype.kind == "c" else _checks.real_dtype
    return jnp.asarray(array, kind(array))
