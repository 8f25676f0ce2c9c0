"""What a fit may be missing: breaks where its residual's jump function peaks, and tones."""

from dataclasses import replace

import numpy as np
import scipy

from jaxfcg.edges import basis
from jaxfcg.edges.fitting import Fit, Model

MOST_BREAKS = 64
_MOST_TONES = 32


def more_breaks(fit: Fit, least: float, most: int = 10) -> Model | None:
    """The model with more breaks, chosen one by one for how much of the residual they explain."""
    samples, model = fit.samples, fit.model
    freqs, period = samples.freqs, 1 / samples.band
    residual, taken = fit.residual, np.zeros((len(fit.residual), 0))
    breaks, jumps = model.breaks, model.jumps
    parts = 1 if model.real else 2
    for _ in range(min(most, MOST_BREAKS - len(breaks))):
        at, is_jump = _peaks(freqs, fit.roughness(residual), model.real)
        clear = np.abs(at[:, None] - np.r_[-0.5, breaks, 0.5]).min(axis=1) > 0.3 * period
        at, is_jump = at[clear], is_jump[clear]
        if not len(at):
            break
        step = basis.steps(freqs, at)
        columns = np.where(is_jump, step, basis.kinks(freqs, at))
        columns = fit.unexplained(fit.rows(columns))
        columns -= taken @ (taken.conj().T @ columns)
        gains = (
            parts * np.abs(residual.conj() @ columns) ** 2 / np.sum(np.abs(columns) ** 2, axis=0)
        )
        best = np.argmax(gains * np.where(is_jump, 1, 0.7))
        level = min(1, np.mean(np.abs(residual) ** 2) / np.mean(np.abs(fit.residual) ** 2))
        if gains[best] < least * level:
            break
        motion = basis.impulses(freqs, at[[best]]) if is_jump[best] else step[:, [best]]
        new = np.c_[taken, columns[:, best], fit.unexplained(fit.rows(motion))]
        taken = np.linalg.qr(new)[0]
        residual = fit.residual - taken @ (taken.conj().T @ fit.residual)
        breaks, jumps = np.r_[breaks, at[best]], np.r_[jumps, is_jump[best]]
    if len(breaks) == len(model.breaks):
        return None
    order = np.argsort(breaks)
    return replace(model, breaks=breaks[order], jumps=jumps[order])


def more_tones(fit: Fit) -> Model | None:
    """The model with a tone wherever the misfit stands out, beyond the reach of its modes."""
    model, nu = fit.model, np.abs(fit.samples.freqs)
    beyond = nu > model.reach - 3
    if beyond.sum() < 8:
        return None
    misfit, deviation = fit.misfit()
    square, tones = np.where(beyond, np.abs(misfit) ** 2, 0), model.tones
    # Noise alone exceeds t times its median with probability 2^−t.
    limit = (16 + np.log2(len(nu))) * max(np.median(square[beyond]), 0.01)
    limit = max(limit, square.max() / 100)
    while len(tones) < _MOST_TONES and square[j := np.argmax(square)] > limit:
        tones = np.r_[tones, [[nu[j], np.log(square[j] * deviation[j] ** 2) + 2]]]
        square[np.abs(nu - nu[j]) < 2] = 0
    return replace(model, tones=tones) if len(tones) > len(model.tones) else None


def _peaks(freqs: np.ndarray, weighted: np.ndarray, real: bool) -> tuple[np.ndarray, np.ndarray]:
    """The highest peaks of two jump functions, wide and narrow, and of their like for kinks."""
    band = np.abs(freqs).max()
    soft = freqs**2 + 4
    filters = np.stack([1j * freqs / soft, 1j * freqs / (soft + band**2 / 9), 1 / (soft + 12)])
    x, sums = scan(freqs, filters * weighted)
    places, kinds = [], []
    for size, is_jump in zip(np.abs(sums.real if real else sums), (True, True, False), strict=True):
        top = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
        top = top[np.argsort(-size[top])[:4]]
        left, right = size[top] - size[top - 1], size[top] - size[top + 1]
        places.append(x[top] + (x[1] - x[0]) * (left - right) / (left + right) / 2)
        kinds.append(np.full(len(top), is_jump))
    return np.concatenate(places), np.concatenate(kinds)


def scan(freqs: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ_j values_j exp(2πi freqs_j x) on a fine grid of x, to about 1e-3, for each row."""
    size = 2 * scipy.fft.next_fast_len(int(6 * np.abs(freqs).max()) + 1)
    index = np.arange(-(size // 4), size // 4 + 1)
    x, cell = 2 * index / size, np.round(2 * freqs).astype(int)
    total = np.zeros((len(values), len(x)), complex)
    for order in range(4, -1, -1):
        grid = np.zeros((len(values), size), complex)
        np.add.at(grid.T, cell, (values * (freqs - cell / 2) ** order).T)
        total *= 2j * np.pi * x / (order + 1)
        total += scipy.fft.ifft(grid, norm="forward")[:, index]
    return x, total
