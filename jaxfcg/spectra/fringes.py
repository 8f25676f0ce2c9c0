"""Choose among the fringes that a few long gaps give to tones which lie close together.

Taken one at a time, such tones draw each other onto wrong fringes. Blocks with amplitudes of
their own have no fringes. So fit those, and then find the frequency that brings them in phase.
"""

import numpy as np

from jaxfcg.spectra.fitting import Data, Fit, solved

_GAP = 0.08  # the share of the span that parts two blocks
_MOST_GAPS = 4
_HOPS = np.linspace(-30, 30, 30_001)  # resolution elements
_STEPS = 12
_STRIDE = 0.2  # of a block's resolution


def aligned(fit: Fit) -> Fit:
    """The better of this fit and that on the fringes which its blocks suggest."""
    data = fit.data
    signals = fit.model.signals
    blocks = _blocks(data.t)
    sines = all(signal.orders == (1,) for signal in signals)
    if len(blocks) == 1 or not sines or not 2 <= len(signals) <= blocks.sum(axis=1).max() / 4:
        return fit
    shares = blocks @ data.w
    middles = blocks @ (data.w * data.t) / shares
    within = data.w @ (data.t - middles @ blocks) ** 2
    frequencies, amplitudes = _loose(data, fit, blocks, _STRIDE / np.sqrt(12 * within + 1e-8))
    sums = (amplitudes * shares) @ np.exp(-2j * np.pi * np.outer(middles, _HOPS))
    heights = np.abs(sums) * np.exp(-2 * (np.pi * _HOPS) ** 2 * within)
    steps = frequencies + _HOPS[heights.argmax(axis=1)] - fit.model.tones
    other = data.fit(fit.model.moved(steps))
    return other if other.sound() and other.misfit < fit.misfit else fit


def _blocks(t: np.ndarray) -> np.ndarray:
    """A row for each block, which marks its samples."""
    ordered = np.sort(t)
    gaps = np.diff(ordered)
    widest = np.argsort(gaps)[-_MOST_GAPS:]
    ends = np.sort(ordered[widest[gaps[widest] > _GAP]])
    return np.equal.outer(np.arange(len(ends) + 1), np.searchsorted(ends, t))


def _loose(data: Data, fit: Fit, blocks: np.ndarray, stride: float) -> tuple[np.ndarray, ...]:
    """Frequencies by Gauss-Newton steps, and each one's amplitude in each block."""
    frequencies = fit.model.tones
    count = len(frequencies)
    y = data.whitened(data.y)
    for step in range(_STEPS + 1):
        waves = data.waves(frequencies)
        pieces = (waves[:, None] * blocks).reshape(-1, len(data.t))
        rows = np.vstack([data.rows(pieces), data.smooth_rows(fit.smooth)])
        coefficients = solved(rows, y)
        amplitudes = coefficients[: 2 * len(pieces)].view(complex).reshape(count, -1)
        slopes = data.whitened(2j * np.pi * data.t * waves * (amplitudes @ blocks))
        moves = solved(np.vstack([slopes, rows]), y - coefficients @ rows)[:count]
        longest = np.abs(moves).max()
        if step == _STEPS or longest < 1e-3:
            break
        frequencies = frequencies + moves / max(longest / stride, 1)
    return frequencies, amplitudes
