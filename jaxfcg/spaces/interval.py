"""Functions on an interval: the paper's setting."""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.core import checks, dialect, memory
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import warn_if
from jaxfcg.nufft.fft import fast_length
from jaxfcg.spaces.base import Space

MOST_DENSE = 5_000_000  # samples × modes; beyond this Ψ and Ω are applied by FFT


class Interval(Space):
    """Functions Σ_{|l| ≤ m} c_l exp(2πi l t) / w(t), where t runs from 0 to 1 over `bounds`.

    Their samples are integrals: f̂(λ) = ∫ f(x) exp(−2πi λx) dx.

    Attributes:
        m: The highest mode. For 2n + 1 samples that reach ±n cycles per interval, take m = n.
        bounds: The interval's ends.
        size: N, the number of equally spaced `points`: at least 2m + 1, which is the default.
            Above m = 1,000 the default is rounded up to a product of 2, 3 and 5, for the FFT.

    Examples:
        >>> Interval(m=1, bounds=(2, 3), size=4).points.tolist()
        [2.0, 2.25, 2.5, 2.75]
    """

    m: int = static()
    bounds: tuple[float, float] = static(default=(0.0, 1.0))
    size: int | None = static(default=None)

    carrier: ClassVar[tuple[float, ...]] = (0.0,)
    support: ClassVar[str] = "box"
    periodic: ClassVar[bool] = False
    origin: ClassVar[float] = -0.5

    def __post_init__(self) -> None:
        m = checks.count("m", self.m, 0)
        bounds = checks.constants("bounds", self.bounds)
        if bounds.shape != (2,) or bounds[0] >= bounds[1]:
            raise ValueError(f"bounds must be (start, stop) with start < stop, got {self.bounds}")
        size = None if self.size is None else checks.count("size", self.size)
        if size is not None and size < 2 * m + 1:
            raise ValueError(
                f"size={size} points would alias the {2 * m + 1} modes of m={m}; use at least "
                f"{2 * m + 1}, or call evaluate for values at fewer points"
            )
        self.normalise(m=m, bounds=tuple(bounds.tolist()), size=size)

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of values on `points`."""
        least = 2 * self.m + 1
        return (self.size or (least if self.m <= 1000 else fast_length(least)),)

    @property
    def fov(self) -> tuple[float, ...]:  # type: ignore[override]
        """The interval's length."""
        return (self.bounds[1] - self.bounds[0],)

    @property
    def centre(self) -> tuple[float, ...]:  # type: ignore[override]
        """The interval's middle."""
        return ((self.bounds[0] + self.bounds[1]) / 2,)

    @property
    def axes(self) -> list[np.ndarray]:
        return [np.arange(self.shape[0]) / self.shape[0] - 0.5]

    def modes(self, cells: tuple[int, ...]) -> tuple[int, ...]:
        return (2 * (self.m * cells[0] // self.shape[0]) + 1,)

    def check_band(self, freqs: Array, live: Array | None) -> None:
        if checks.is_traced(freqs, live):
            return
        u = np.asarray(freqs)[:, 0] if live is None else np.asarray(freqs)[np.asarray(live), 0]
        if message := self.objection(u):
            checks.warn(message)

    def objection(self, u: np.ndarray, where: str = "") -> str | None:
        """A warning if these frequencies hardly meet the modes. It is an error if none does."""
        found = (
            f"freqs{where} run from {u.min():.4g} to {u.max():.4g} cycles per interval, "
            f"and the modes from {-self.m} to {self.m}"
        )
        m = dialect.argument("m", "modes")
        units = f"freqs are in cycles per unit of length, and the interval is {self.fov[0]:g} long"
        inside = np.count_nonzero(np.abs(u) <= self.m + 1)
        if inside == 0:
            raise ValueError(f"{found}, so no sample is in the band; {units}")
        if 8 * inside < min(len(u), 2 * self.m + 1):
            return f"{found}, which holds only {inside} sample(s); raise {m}, or note: {units}"
        if len(u) >= 3 and 8 * (np.ptp(u) + 1) < 2 * self.m + 1:
            return f"{found}: a sliver of the band; lower {m}, or note: {units}"
        return None

    def lattice(self, freqs: Array) -> tuple[int, ...]:
        # The size follows the shapes alone wherever it can, so new frequencies compile nothing.
        reach = math.ceil(1.05 * max(self.m, len(freqs) / 2)) + 32
        if len(freqs) * max(len(freqs), 2 * self.m + 1) <= MOST_DENSE:
            return (2 * reach,)  # unused: such a problem is dense throughout
        if checks.is_traced(freqs):
            message = (
                f"traced freqs reach beyond ±{reach - 16} cycles per interval, so the result is "
                "wrong; raise m, drop those samples, or make the plan outside jit, vmap and grad"
            )
            warn_if(jnp.abs(freqs) > reach - 16, message, checks.SamplingWarning)
            return (2 * reach,)
        furthest = float(np.abs(np.asarray(freqs)).max())
        reach <<= max(0, math.ceil(math.log2((furthest + 16) / reach)))
        remedy = "drop the samples far beyond the modes, or check the units of freqs"
        memory.require(600 * reach, f"freqs that reach {furthest:.4g} cycles per interval", remedy)
        return (2 * reach,)
