"""The solves that error bars are made from: with noise added, with samples held out, simulated.

What the prior cannot predict at samples that are held out, it cannot predict in the gaps either.
So the change that holding some out makes to the image shows where detail is missing, and how much.
A bootstrap turns that change into an error: it adds random texture to the image, simulates the
scan, and solves it with and without the same samples. There both change and error are known.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxfcg import operators
from jaxfcg.methods import Regularised
from jaxfcg.models import Coils
from jaxfcg.models.operator import find
from jaxfcg.planning import Plan, replanned, unflattened
from jaxfcg.uncertainties.bands import Bands

FOLDS = 8
"""The parts that k-space is split into. One is held out at a time."""

_BLOCK = 2.0, 5.0  # the side of a hole in cycles: in 1D, and where coils could fill a smaller one
_CENTRE = 0.125  # the share of the highest frequency within which nothing is held out
_MOST_GAIN = 3.0  # the most that one round may change the texture by
_NUDGE = 0.5  # the share of the noise that a pseudo-replica adds

Solve = Callable[[Plan, np.ndarray], np.ndarray]


class Scan(NamedTuple):
    """One item's data, with a calibrated plan and the values that it made of them."""

    plan: Plan
    data: np.ndarray
    values: np.ndarray
    sigma: float
    solve: Solve
    rng: np.random.Generator

    @property
    def image(self) -> np.ndarray:
        """The values as `solve` gives them: without any carrier, and in double precision."""
        return np.asarray(self.plan.units.demodulate(jnp.asarray(self.values)), complex)

    def noise(self) -> np.ndarray:
        """A draw of the noise in the data, as the weights and the coils' covariance shape it."""
        plan = self.plan
        samples = len(plan.problem.freqs)
        channels = self.data.shape[len(plan.frames) :][: self.data.ndim - len(plan.sample_shape)]
        white = self.rng.standard_normal((*channels, samples, 2)).view(complex)[..., 0]
        coils = find(plan.model, Coils)
        if coils and coils.covariance is not None:
            variances, vectors = np.linalg.eigh(np.asarray(coils.covariance, complex))
            live = np.count_nonzero(np.diagonal(coils.covariance))
            white = vectors * np.sqrt(np.maximum(variances, 0) * live / variances.sum()) @ white
        trust = np.asarray(plan.problem.inverse_variances)
        noise = white * self.sigma / np.sqrt(2 * np.where(trust > 0, trust, np.inf))
        return np.asarray(unflattened(plan, noise.astype(self.data.dtype)))


class Round(NamedTuple):
    """Images from one fold.

    Attributes:
        change: What the fold's samples add to the image.
        simulated: The same, in a simulated scan.
        truth: What that scan was of.
        error: Its result from all the samples, less `truth`.
        held: The number of samples in the fold.
    """

    change: np.ndarray
    simulated: np.ndarray
    truth: np.ndarray
    error: np.ndarray
    held: int


class HeldOut(NamedTuple):
    """A scan; and for each fold the plan without it, the change that it makes, and its size."""

    scan: Scan
    plans: list[Plan]
    changes: list[np.ndarray]
    sizes: list[int]

    @property
    def surprise(self) -> float:
        """The less this is, the better the plan's method predicts samples that it has not seen."""
        return float(np.linalg.norm([np.linalg.norm(change) for change in self.changes]))


def held_out(scan: Scan, bands: Bands, count: int) -> HeldOut:
    """A solve for each of so many folds."""
    folds = _folds(scan.plan, bands, scan.rng)
    plans = [_without(scan.plan, folds == fold) for fold in range(count)]
    changes = [scan.image - scan.solve(plan, scan.data) for plan in plans]
    return HeldOut(scan, plans, changes, [int(np.sum(folds == fold)) for fold in range(count)])


def rounds(held: HeldOut, bands: Bands) -> Iterator[Round]:
    """Two more solves for each fold."""
    scan, plans, changes, sizes = held
    wanted = [bands.powers(change) for change in changes]
    spectrum = np.mean(wanted, axis=0)
    gains = np.sqrt(FOLDS / len(plans) * ratio(spectrum, bands.profile(spectrum).mean()))
    inside = np.asarray(scan.plan.space.masked(jnp.ones(scan.plan.space.shape, np.float32)))
    for fold, (plan, change) in enumerate(zip(plans, changes, strict=True)):
        # Real factors keep the changes' places, and their shares of magnitude and phase.
        # Frames share theirs, and so stay in their subspace.
        white: Any = sum(each * scan.rng.standard_normal(inside.shape) for each in changes)
        texture = bands.filtered(white, gains) * inside
        # The image from all the samples would give back the very data, and hide what it misses.
        truth = scan.image - change + texture
        values = scan.plan.units.modulate(jnp.asarray(truth.astype(scan.data.dtype)))
        data = np.asarray(operators.forward(scan.plan, values)) + scan.noise()
        image = scan.solve(scan.plan, data)
        simulated = image - scan.solve(plan, data)
        yield Round(change, simulated, truth, image - truth, sizes[fold])
        gains = gains * _mismatch(wanted[fold], bands.powers(simulated)) ** 0.7


def noise_shifts(
    scan: Scan, estimator: Callable, values: np.ndarray, draws: int, advance: Callable[[], object]
) -> Iterator[np.ndarray]:
    """How noise moves the values: pseudo-replicas (Robson and others, doi:10.1002/mrm.21728).

    The data hold noise already, and a prior would let more of a doubled noise through. So a
    fraction is added, and the shift scaled up, which makes no difference to a linear method.
    """
    for _ in range(draws):
        advance()
        yield (np.asarray(estimator(scan.data + _NUDGE * scan.noise()), complex) - values) / _NUDGE


def ratio(above: Any, below: Any) -> np.ndarray:
    """The quotient, or one where there is nothing to divide by."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), 1)


def _mismatch(measured: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """The gains that would give the simulated bands the measured powers."""
    return np.clip(np.sqrt(ratio(measured, simulated)), 1 / _MOST_GAIN, _MOST_GAIN)


def _folds(plan: Plan, bands: Bands, rng: np.random.Generator) -> np.ndarray:
    """Each sample's fold, or −1. Blocks of k-space are dealt out in turn, from the centre outwards.

    Opposite blocks go together, or a smooth phase would predict one from the other.
    """
    freqs = np.asarray(plan.problem.freqs)
    outer = np.asarray(plan.problem.unflagged) & (bands.of_samples > _CENTRE)
    blocks = np.rint(freqs[outer] / _BLOCK[plan.space.ndim > 1]).astype(np.int64)
    keys = np.abs(blocks @ (1 << 14) ** np.arange(plan.space.ndim))
    frames = np.arange(len(freqs)) // (len(freqs) // (plan.frames or (1,))[0])
    _, first, block = np.unique(keys + (frames[outer] << 44), True, True)
    order = np.argsort(bands.of_samples[outer][first], kind="stable")
    hands = np.tile(np.arange(FOLDS), (len(order) // FOLDS + 1, 1))
    dealt = np.empty(len(order), int)
    dealt[order] = rng.permuted(hands, axis=1).ravel()[: len(order)]
    folds = np.full(len(freqs), -1)
    folds[outer] = dealt[block]
    return folds


def _without(plan: Plan, held: np.ndarray) -> Plan:
    """`Regularised` ignores a sample of no density weight, so it is not planned again."""
    if not isinstance(plan.method, Regularised):
        trust = np.asarray(plan.problem.inverse_variances) * ~held
        return replanned(plan, sample_weights=trust.reshape(plan.sample_shape))
    solver = plan.solver.replace(weights=plan.solver.weights * ~held)
    return plan.replace(solver=solver, wider=plan.wider and _without(plan.wider, held))
