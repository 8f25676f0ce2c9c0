"""One function's samples in the form that the fit works with."""

from dataclasses import dataclass, field

import numpy as np

from jaxfcg.edges import basis

LEAST_SAMPLES = 16
LEAST_BAND = 6.0  # cycles per interval
LEAST_HIGH = 8  # samples beyond half of LEAST_BAND
_PRECISION = 1e-12  # fitting exact samples any closer costs time and gains nothing of use


@dataclass(frozen=True)
class Samples:
    """Samples of f/unit on [−½, ½], under exp(−2πi λx).

    Attributes:
        spread: Each sample's noise variance, relative to the others'.
        unit: Roughly the size of f.
        rounding: The least noise variance that the inputs' precision allows.
        mirrored: Whether the samples came in conjugate pairs, of which one each was kept.
    """

    freqs: np.ndarray
    data: np.ndarray
    spread: np.ndarray
    unit: float
    rounding: float
    mirrored: bool
    _modes: list[np.ndarray] = field(default_factory=list, repr=False)

    @property
    def band(self) -> float:
        """The highest frequency."""
        return float(np.abs(self.freqs).max())

    def modes(self, count: int) -> np.ndarray:
        """`basis.modes`, which the breaks do not affect, kept between fits."""
        if not self._modes or self._modes[0].shape[1] < count:
            self._modes[:] = [basis.modes(self.freqs, basis.mode_freqs(count))]
        return self._modes[0][:, :count]


def check_coverage(freqs: np.ndarray) -> None:
    """Raise unless these frequencies, in cycles per interval, can show a jump."""
    distinct = np.abs(np.unique(freqs))
    if len(distinct) < LEAST_SAMPLES:
        raise ValueError(
            f"finding jumps needs samples at {LEAST_SAMPLES} or more distinct frequencies, with "
            f"nonzero weight; got {len(distinct)}"
        )
    band, high = distinct.max(), int((distinct > LEAST_BAND / 2).sum())
    units = "freqs are in cycles per unit of length, so check them against the bounds of space="
    if band < LEAST_BAND or high < LEAST_HIGH:
        raise ValueError(
            f"jumps show at high frequency: the samples must reach {LEAST_BAND:g} cycles per "
            f"interval, with {LEAST_HIGH} or more beyond {LEAST_BAND / 2:g}, but these reach "
            f"{band:.3g}, with {high} beyond. Sample higher frequencies; {units}"
        )
    if band > 200 * len(distinct):
        raise ValueError(
            f"{len(distinct)} samples are too few for a band of {band:.3g} cycles per interval: "
            f"finding jumps needs at least one for every 200 cycles; {units}"
        )


def prepare(
    freqs: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    centre: float,
    eps: float,
) -> Samples:
    """Take in samples, precise to `eps`, of a function on the unit interval about `centre`."""
    used = weights > 0
    freqs, data, weights = freqs[used], data[used], weights[used]
    # A copy of a sample would count as a second, agreeing measurement, and so hide the noise.
    keep = np.unique(np.stack([freqs, data.real, data.imag]), axis=1, return_index=True)[1]
    freqs, data, weights = freqs[keep], data[keep], weights[keep]
    precision = max(2 * eps, _PRECISION)
    twin = np.minimum(np.searchsorted(freqs, -freqs), len(freqs) - 1)
    paired = (freqs[twin] == -freqs) & (freqs < 0)
    mismatch = np.abs(data[twin] - data.conj())[paired]
    mirrored = 4 * paired.sum() > len(freqs) and mismatch.max() <= precision * np.abs(data).max()
    if mirrored:
        freqs, data, weights = freqs[~paired], data[~paired], weights[~paired]

    data = data * np.exp(2j * np.pi * freqs * centre)
    peak = np.abs(data).max() or 1.0
    size = float(np.sqrt(np.sum(np.abs(data / peak) ** 2 * cell_widths(freqs)))) or 1.0
    spread = np.median(weights) / weights
    rounding = (precision / size) ** 2
    return Samples(freqs, data / peak / size, spread, peak * size, rounding, bool(mirrored))


def cell_widths(freqs: np.ndarray) -> np.ndarray:
    """How much of a cycle each of the ascending `freqs` has to itself, at most 1."""
    return 1 / (np.searchsorted(freqs, freqs + 0.5) - np.searchsorted(freqs, freqs - 0.5))
