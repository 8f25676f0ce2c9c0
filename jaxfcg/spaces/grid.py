"""Images: pixels in one, two or three dimensions."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Array

from jaxfcg.core import checks
from jaxfcg.core.pytree import static
from jaxfcg.spaces import band
from jaxfcg.spaces.base import Space


class Grid(Space):
    """Images f_p whose samples are sums: f̂(k) = (volume / pixels) Σ_p f_p exp(−2πi k·x_p).

    Pixel p of N lies at `centre` + (p − N//2)·`fov`/N. `fov`, `centre` and `carrier` take one
    number, or one for each axis.

    Attributes:
        shape: The number of pixels along each axis.
        fov: The field of view, in the unit of length that the frequencies are per.
        centre: The position of the middle pixel.
        carrier: The frequency in the middle of the band, which is N/`fov` wide. With "auto",
            `plan` puts it in the middle of the samples, and `plan.space` tells where.
        support: "box", or "disc" if the image vanishes outside the inscribed disc or ball.

    Examples:
        >>> Grid((4,), fov=2.0).points.tolist()
        [-1.0, -0.5, 0.0, 0.5]
    """

    shape: tuple[int, ...] = static()  # type: ignore[misc]
    fov: Any = static(default=1.0)  # type: ignore[misc]
    centre: Any = static(default=0.0)  # type: ignore[misc]
    carrier: Any = static(default=0.0)  # type: ignore[misc]
    support: str = static(default="box")  # type: ignore[misc]

    periodic: ClassVar[bool] = True
    origin: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        sizes = self.shape if np.iterable(self.shape) else [self.shape]
        shape = tuple(checks.count("shape", n) for n in sizes)
        if not 1 <= len(shape) <= 3:
            raise ValueError(f"shape must have 1, 2 or 3 axes, got {shape}; batches go in the data")
        checks.choice("support", self.support, ("box", "disc"))
        self.normalise(shape=shape)
        automatic = isinstance(self.carrier, str)
        if automatic:
            checks.choice("carrier, if it is not a frequency,", self.carrier, ["auto"])
        for name in ("fov", "centre", "carrier")[: 3 - automatic]:
            value = checks.constants(name, getattr(self, name))
            if value.shape not in ((), (1,), (len(shape),)):
                raise ValueError(
                    f"{name} must be one number or {len(shape)}, one an axis; got {value.tolist()}"
                )
            self.normalise(**{name: tuple(np.broadcast_to(value, len(shape)).tolist())})
        if min(self.fov) <= 0:
            raise ValueError(f"fov must be positive, got {self.fov}")

    @property
    def axes(self) -> list[np.ndarray]:
        return [(np.arange(n) - n // 2) / n for n in self.shape]

    def modes(self, cells: tuple[int, ...]) -> tuple[int, ...]:
        return cells

    def check_band(self, freqs: Array, live: Array | None) -> None:
        band.check(self, freqs, live)

    def lattice(self, freqs: Array) -> tuple[int, ...]:
        return self.shape


def as_space(space: Any, freqs: Any = None, weights: Any = None) -> Space:
    """Return `space`, with a tuple read as a `Grid`'s shape, and "auto" as the samples' middle."""
    if isinstance(space, Grid) and space.carrier == "auto":
        return space.replace(carrier=_middle(space.ndim, freqs, weights))
    if isinstance(space, Space):
        return space
    if isinstance(space, tuple | list):
        return Grid(tuple(space))
    raise TypeError(
        f"space must be an Interval, a Box, a Grid or a tuple such as (192, 192), got {space!r}"
    )


def _middle(ndim: int, freqs: Any, weights: Any) -> Any:
    """Of the box that holds the samples which are not flagged."""
    if checks.is_traced(freqs, weights):
        raise TypeError(
            'carrier="auto" needs frequencies that are not traced; take plan.space from a plan '
            "made outside jit, vmap or grad"
        )
    k = checks.constants("freqs", freqs)
    if not k.size or (ndim > 1 and k.shape[-1:] != (ndim,)):
        return 0  # for the caller's own check of the shape
    layout = k.shape if ndim == k.ndim == 1 else k.shape[:-1]
    k = k.reshape(-1, ndim)
    if weights is not None and np.any(used := np.asarray(weights) > 0):
        k = k[checks.per_sample("sample_weights", used, layout)]
    return (k.min(axis=0) + k.max(axis=0)) / 2
