"""Decide how many breaks there are: add the peaks of the residual's jump function, refit, prune."""

from dataclasses import replace

import numpy as np
import scipy.fft

from jaxfcg.edges import basis, prior
from jaxfcg.edges.fitting import Fit, Model, refine
from jaxfcg.edges.samples import Samples, cell_widths

MOST_BREAKS = 64
_REACH = 22.0
_SEARCH_REACH = 136.0
_MOST_REACH = 520.0
_TURNS = 12
_CLEAR = 20.0  # a jump this many standard errors high is not put to the test


def search(samples: Samples) -> Fit:
    """The fit with the best evidence."""
    none = np.zeros(0)
    model = _restart(samples, Model(none, none > 0, prior.CENTRE, True, _REACH), samples.data)
    kinds = [True] if samples.mirrored else [True, False]
    fit = _best(*(refine(samples, replace(model, real=real), steps=2) for real in kinds))
    fit = _prune(_grow(fit))
    if _rough(fit):
        fit = _explore(fit)
    return refine(samples, _either_kind(fit).model, enough=0.02)


def with_all_modes(fit: Fit) -> Fit:
    """The same fit with modes in place of whatever signal it counted as noise."""
    model = fit.model
    reach = min(fit.samples.band + 4, _MOST_REACH)
    if reach <= model.reach or _excess(fit, model.reach - 3) < 0.03:
        return fit
    return refine(fit.samples, replace(model, reach=reach), steps=6, enough=1.0)


def _best(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


def _excess(fit: Fit, nu: float) -> float:
    """The power of the modes at frequency ν, over that of the noise."""
    return float(np.exp(prior.log_spectrum(fit.model.scales, np.array([nu]))[0])) / fit.noise


def _rough(fit: Fit) -> bool:
    """Whether there is signal left that might be jumps."""
    tail = np.exp(prior.log_tail(fit.model.scales, np.array([min(12, fit.samples.band / 2)]))[0])
    return bool(tail > max(10 * fit.noise, 1e-20)) or _excess(fit, fit.samples.band / 2) > 1e4


def _restart(samples: Samples, model: Model, data: np.ndarray) -> Model:
    """The model with scales guessed afresh from the spectrum of `data`."""
    scales = prior.guess(samples.freqs, np.abs(data) ** 2, cell_widths(samples.freqs))
    return _reaching(samples, replace(model, scales=scales, reach=_REACH), np.exp(scales[0]))


def _reaching(samples: Samples, model: Model, noise: float) -> Model:
    """The model with modes as far as its hump stands out."""
    nu = np.arange(1.0, _SEARCH_REACH)
    floor = np.logaddexp(prior.log_tail(model.scales, nu), np.log(noise))
    needed = np.sum(prior.log_spectrum(model.scales, nu) > np.logaddexp(floor, floor - 2)) + 5
    reach = model.reach if needed <= model.reach else 1.3 * needed
    return replace(model, reach=min(reach, samples.band + 4, _SEARCH_REACH))


def _settle(samples: Samples, model: Model) -> Fit:
    """Refine, with more modes if they turn out to be wanted."""
    fit = refine(samples, _drop_weak(refine(samples, model, enough=15)).model)
    while (wider := _reaching(samples, fit.model, fit.noise)).reach > fit.model.reach:
        fit = refine(samples, wider)
    return fit


def _grow(fit: Fit) -> Fit:
    """Add breaks for as long as that pays."""
    for turn in range(_TURNS):
        model = _propose(fit, least=10)
        if model is None and turn:
            break
        trial = _either_kind(_drop_weak(_settle(fit.samples, model or fit.model)))
        gain, fit = fit.cost - trial.cost, _best(fit, trial)
        if gain < 2:
            break
    return fit


def _explore(fit: Fit) -> Fit:
    """Press on where breaks do not pay one at a time.

    With few samples at high frequency, several missed jumps pass for a rough function, and the
    evidence only improves once nearly all of them are in.
    """
    samples, best = fit.samples, fit
    for _ in range(4):
        model = _propose(fit, least=0, most=4)
        if model is None:
            break
        fit = refine(samples, model, steps=5)
        fit = _best(fit, refine(samples, _restart(samples, fit.model, fit.smooth_part()), steps=8))
        if fit.cost < best.cost:
            fit = _grow(_settle(samples, fit.model))
            if not _rough(fit):
                break
        elif fit.cost > best.cost + 8 * (len(fit.model.breaks) - len(best.model.breaks)):
            return best
    return _best(best, _prune(fit))


def _either_kind(fit: Fit) -> Fit:
    """The better of a real and a complex function."""
    if fit.samples.mirrored:
        return fit
    other = replace(fit.model, real=not fit.model.real)
    return _best(fit, refine(fit.samples, other, steps=4, rival=fit.cost))


def _propose(fit: Fit, least: float, most: int = 10) -> Model | None:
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
        np.add.at(grid, (slice(None), cell), values * (freqs - cell / 2) ** order)
        total *= 2j * np.pi * x / (order + 1)
        total += scipy.fft.ifft(grid, norm="forward")[:, index]
    return x, total


def _strength(fit: Fit) -> np.ndarray:
    """For each break, how many standard errors it is from not being there."""
    place, height = fit.errors
    return np.where(fit.model.jumps, np.abs(fit.heights) / height, 0.5 / fit.samples.band / place)


def _without(model: Model, gone: np.ndarray) -> Model:
    return replace(model, breaks=model.breaks[~gone], jumps=model.jumps[~gone])


def _slight(fit: Fit) -> np.ndarray:
    """Which heights are small enough to be a misplaced kink's, or to be making up for a misfit."""
    return np.abs(fit.heights) < np.abs(fit.bends) * 0.3 / fit.samples.band + 1e-4


def _drop_weak(fit: Fit) -> Fit:
    """Remove at once the breaks that do next to nothing, if that is no worse."""
    idle = np.abs(fit.heights) + np.abs(fit.bends) / fit.samples.band < 1e-6
    weak = idle | (_strength(fit) < np.where(fit.model.jumps, 3, 2.5))
    if not weak.any():
        return fit
    return _best(fit, refine(fit.samples, _without(fit.model, weak), rival=fit.cost))


def _prune(fit: Fit) -> Fit:
    """Remove, one by one, the breaks and the jumps that the evidence does not support."""
    samples, cleared = fit.samples, np.zeros(0)
    while True:
        model, strength, slight = fit.model, _strength(fit), _slight(fit)
        fresh = np.all(np.abs(model.breaks[:, None] - cleared) > 0.04 / samples.band, axis=1)
        doubtful = np.flatnonzero(((strength < _CLEAR) | slight) & fresh)
        if not len(doubtful):
            return fit
        k = doubtful[np.argmin(strength[doubtful])]
        this = np.arange(len(strength)) == k
        trial = refine(samples, _without(model, this), rival=fit.cost)
        if trial.cost >= fit.cost and model.jumps[k] and (slight[k] or strength[k] < 8):
            trial = refine(samples, replace(model, jumps=model.jumps & ~this), rival=fit.cost)
        if trial.cost < fit.cost:
            fit = trial
        else:
            cleared = np.r_[cleared, model.breaks[k]]
