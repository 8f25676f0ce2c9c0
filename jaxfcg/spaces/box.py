"""Functions on a rectangle or a cuboid: the paper's setting in two and three dimensions."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.core import checks, memory
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import warn_if
from jaxfcg.nufft.fft import fast_length
from jaxfcg.spaces.base import Space
from jaxfcg.spaces.interval import MOST_DENSE, Interval

_MARGIN = 4  # cycles between the samples and the lattice's edge: half of the widest kernel


class Box(Space):
    """A product of `Interval`s: functions Σ_l c_l exp(2πi l·t) / Π_a w(t_a), with |l_a| ≤ m_a.

    t runs over the unit square or cube. The samples are integrals, f̂(λ) = ∫ f(x) exp(−2πi λ·x) dx,
    where a `Grid` has sums over pixels.

    Attributes:
        m: The highest mode along each of two or three axes, so (16, 16) has 33² modes.
        bounds: The two ends of each axis, or one pair for all.
        size: The number of equally spaced `points` along each axis, or one number for all, as for
            an `Interval`.

    Examples:
        >>> box = Box((2, 1), bounds=((0, 5), (-3, 3)))
        >>> box.shape, box.points[1, 1].tolist()
        ((5, 3), [1.0, -1.0])
    """

    m: tuple[int, ...] = static()
    bounds: Any = static(default=(0.0, 1.0))
    size: Any = static(default=None)

    support: ClassVar[str] = "box"
    periodic: ClassVar[bool] = False
    origin: ClassVar[float] = -0.5

    def __post_init__(self) -> None:
        if not np.iterable(self.m) or len(self.m) not in (2, 3):
            raise ValueError(
                f"m must be the highest mode along each of 2 or 3 axes, such as (16, 16), got "
                f"{self.m!r}; for one axis use an Interval"
            )
        ndim = len(self.m)
        bounds = checks.constants("bounds", self.bounds)
        if bounds.shape not in ((2,), (ndim, 2)):
            raise ValueError(
                f"bounds must be (start, stop) for each of the {ndim} axes, or one such pair for "
                f"all; got {self.bounds}"
            )
        sizes = list(self.size) if np.iterable(self.size) else [self.size] * ndim
        if len(sizes) != ndim:
            raise ValueError(f"size must be one number or {ndim}, one an axis; got {self.size}")
        ends = np.broadcast_to(bounds, (ndim, 2)).tolist()
        sides = [Interval(*side) for side in zip(self.m, ends, sizes, strict=True)]
        self.normalise(
            m=tuple(side.m for side in sides),
            bounds=tuple(side.bounds for side in sides),
            size=None if self.size is None else tuple(side.shape[0] for side in sides),
        )

    @property
    def sides(self) -> list[Interval]:
        """The `Interval` along each axis."""
        sizes = self.size or [None] * len(self.m)
        return [Interval(*side) for side in zip(self.m, self.bounds, sizes, strict=True)]

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of values on `points`."""
        return tuple(side.shape[0] for side in self.sides)

    @property
    def fov(self) -> tuple[float, ...]:  # type: ignore[override]
        """The length of each side."""
        return tuple(side.fov[0] for side in self.sides)

    @property
    def centre(self) -> tuple[float, ...]:  # type: ignore[override]
        """The box's middle."""
        return tuple(side.centre[0] for side in self.sides)

    @property
    def carrier(self) -> tuple[float, ...]:  # type: ignore[override]
        """The frequency in the middle of the band, which is zero."""
        return (0.0,) * len(self.m)

    @property
    def axes(self) -> list[np.ndarray]:
        return [side.axes[0] for side in self.sides]

    def modes(self, cells: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(side.modes((n,))[0] for side, n in zip(self.sides, cells, strict=True))

    def check_band(self, freqs: Array, live: Array | None) -> None:
        if checks.is_traced(freqs, live):
            return
        u = np.asarray(freqs) if live is None else np.asarray(freqs)[np.asarray(live)]
        objections = (
            side.objection(u[:, a], f" along axis {a}") for a, side in enumerate(self.sides)
        )
        if message := next(filter(None, objections), None):
            checks.warn(message)

    def lattice(self, freqs: Array) -> tuple[int, ...]:
        reach = np.array(self.m) + 1.0
        modes = math.prod(2 * m + 1 for m in self.m)
        if checks.is_traced(freqs):
            # As far as so many samples would reach, if they lay one cycle apart.
            reach *= max(len(freqs) / modes, 1) ** (1 / self.ndim)
            if len(freqs) * max(len(freqs), modes) > MOST_DENSE:
                message = (
                    f"traced freqs reach beyond ±{tuple(np.floor(reach).astype(int).tolist())} "
                    "cycles per box, so the result is wrong; raise m, drop those samples, or make "
                    "the plan outside jit, vmap and grad"
                )
                beyond = jnp.abs(freqs) > reach[None].astype(freqs.dtype)
                warn_if(beyond, message, checks.SamplingWarning)
        else:
            reach = np.maximum(reach, np.abs(np.asarray(freqs)).max(axis=0))
        lattice = tuple(2 * fast_length(math.ceil(r) + _MARGIN) for r in reach)
        if len(freqs) * max(len(freqs), modes) > MOST_DENSE:
            memory.require(
                4 * 4**self.ndim * math.prod(lattice) * freqs.dtype.itemsize,
                f"a Box whose modes and freqs reach {reach.max():.4g} cycles",
                "lower m, drop the samples far beyond the modes, or check the units of freqs",
            )
        return lattice
