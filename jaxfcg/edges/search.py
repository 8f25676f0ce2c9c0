"""Decide how many breaks there are: add the peaks of the residual's jump function, refit, prune."""

from dataclasses import replace

import numpy as np

from jaxfcg.edges import prior
from jaxfcg.edges.fitting import Fit, Model
from jaxfcg.edges.proposing import more_breaks, more_tones
from jaxfcg.edges.pruning import drop_weak, promote, prune
from jaxfcg.edges.refining import best, refine, resume
from jaxfcg.edges.samples import Samples, cell_widths

_REACH = 22.0
_SEARCH_REACH = 136.0
_MOST_REACH = 520.0
_TURNS = 16


def search(samples: Samples) -> Fit:
    """The fit with the best evidence."""
    none = np.zeros(0)
    model = _restart(samples, Model(none, none > 0, prior.CENTRE, True, _REACH), samples.data)
    kinds = [True] if samples.mirrored else [True, False]
    fit = best(*(refine(samples, replace(model, real=real), steps=2) for real in kinds))
    fit = prune(_add_tones(_grow(fit)))
    if _rough(fit):
        fit = _widen(_explore(fit))
    return resume(promote(_either_kind(fit)), enough=0.02)


def with_all_modes(fit: Fit) -> Fit:
    """The same fit with modes in place of whatever signal it counted as noise."""
    model = fit.model
    reach = min(fit.samples.band + 4, _MOST_REACH)
    if _coherence(fit) > 5:
        scales = model.scales.copy()
        scales[prior.TAIL] = np.log(fit.noise * fit.samples.band**2 / 3)
        scales[prior.NOISE] -= 3
        fit = best(fit, refine(fit.samples, replace(model, scales=scales, reach=reach), steps=8))
        model = fit.model
    if reach <= model.reach or _excess(fit, model.reach - 3) < 0.03:
        return fit
    return refine(fit.samples, replace(model, reach=reach), steps=6, enough=1.0)


def _excess(fit: Fit, nu: float) -> float:
    """The power of the modes at frequency ν, over that of the noise."""
    return float(np.exp(prior.log_spectrum(fit.model.scales, np.array([nu]))[0])) / fit.noise


def _coherence(fit: Fit) -> float:
    """By how many standard deviations the misfit looks more like a function than like noise.

    A function's samples agree with their neighbours, and a real one's with their mirror images.
    """
    freqs, (misfit, _) = fit.samples.freqs, fit.misfit()
    if fit.model.real:
        freqs, misfit = np.abs(freqs), np.where(freqs < 0, misfit.conj(), misfit)
    order = np.argsort(freqs)
    misfit = misfit[order]
    products = (misfit[1:] * misfit[:-1].conj()).real * np.sinc(np.diff(freqs[order]))
    return float(products.sum() / (np.linalg.norm(products) + 1e-300))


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


def _settle(fit: Fit) -> Fit:
    """Refine to the end, with more modes if they turn out to be wanted."""
    fit = resume(drop_weak(resume(fit, enough=15)))
    while (wider := _reaching(fit.samples, fit.model, fit.noise)).reach > fit.model.reach:
        fit = refine(fit.samples, wider)
    return fit


def _grow(fit: Fit) -> Fit:
    """Add breaks for as long as that pays. While it pays well, fits are left unfinished."""
    settled, coarse = False, max(15, len(fit.residual) / 16)
    for _ in range(_TURNS):
        model, trial = more_breaks(fit, least=10), fit
        if model is None and settled:
            break
        if model is not None:
            trial = drop_weak(refine(fit.samples, model, steps=3, enough=coarse), coarse)
            trial = drop_weak(resume(trial, enough=coarse), coarse)
        if settled := trial.cost > fit.cost - 8 * coarse:
            trial = _either_kind(drop_weak(_settle(trial)))
        gain, fit = fit.cost - trial.cost, best(fit, trial)
        if gain < 2:
            break
    return fit


def _add_tones(fit: Fit) -> Fit:
    """Add tones while that pays. They come second, as evenly spaced jumps make some too."""
    for _ in range(4):
        if (model := more_tones(fit)) is None:
            break
        trial = refine(fit.samples, model, steps=4)
        afresh = _restart(fit.samples, trial.model, trial.smooth_part())
        trial = best(trial, refine(fit.samples, afresh, steps=4))
        if trial.cost > fit.cost - 10:
            break
        fit = _grow(trial)
    return fit


def _widen(fit: Fit) -> Fit:
    """Allow more modes and ramps, if what is left is smooth but too fine for the present ones."""
    while _rough(fit) and 2 * fit.model.reach < min(fit.samples.band, _SEARCH_REACH):
        trial = refine(fit.samples, replace(fit.model, reach=2 * fit.model.reach), steps=10)
        if trial.cost > fit.cost - 5:
            break
        fit = trial
    return fit


def _explore(fit: Fit) -> Fit:
    """Press on where breaks do not pay one at a time.

    With few samples at high frequency, several missed jumps pass for a rough function, and the
    evidence only improves once nearly all of them are in.
    """
    samples, leader = fit.samples, fit
    for _ in range(4):
        model = more_breaks(fit, least=0, most=4)
        if model is None:
            break
        fit = refine(samples, model, steps=5)
        fit = best(fit, refine(samples, _restart(samples, fit.model, fit.smooth_part()), steps=8))
        if fit.cost < leader.cost:
            fit = _grow(_settle(fit))
            if not _rough(fit):
                break
        elif fit.cost > leader.cost + 8 * (len(fit.model.breaks) - len(leader.model.breaks)):
            return leader
    return best(leader, prune(fit))


def _either_kind(fit: Fit) -> Fit:
    """The better of a real and a complex function."""
    if fit.samples.mirrored:
        return fit
    other = replace(fit.model, real=not fit.model.real)
    return best(fit, refine(fit.samples, other, steps=4, rival=fit.cost))
