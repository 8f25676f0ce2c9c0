"""From a plan and data to error bars."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxfcg import planning
from jaxfcg.core import checks, dialect
from jaxfcg.methods import Frame, Regularised
from jaxfcg.models.displacement import Displacement
from jaxfcg.models.operator import as_models
from jaxfcg.planning import Plan
from jaxfcg.planning.calibrating import on_the_host
from jaxfcg.uncertainties import replicas, variances
from jaxfcg.uncertainties.bands import Bands
from jaxfcg.uncertainties.intervals import Uncertainty

DRAWS = 4

Estimator = Callable[[np.ndarray], ArrayLike]


def uncertainty(
    plan: Plan, data: ArrayLike, draws: int = DRAWS, key: Any = 0, *, noise: float | None = None
) -> Uncertainty:
    """The result, with the error of its magnitude at each point: from noise and from missing data.

    It holds out parts of k-space to see what the samples predict of each other, and simulates
    scans of objects that are as hard to predict. The default takes the time of about 18 solves, one
    after another, for each item of a batch. It does not run under `jit`, `vmap` or `grad`.

    Any other method than `Regularised` is compared with a better one, whose error is found in that
    way: `Regularised()`, or on an `Interval` or a `Box` `Frame()` if that predicts better. That
    choice takes five more solves.

    The errors leave out detail beyond the highest frequency sampled, a detail that left no trace
    in the samples, and faults of the model, such as wrong maps or motion.

    Args:
        plan: Of any method and model.
        data: As for `reconstruct`.
        draws: Of noise, a solve each. The first eight take three more solves each, for the rest of
            the error.
        key: A JAX random key or an integer seed.
        noise: σ, as `Regularised` defines it, if it is known. Otherwise it is estimated.

    Examples:
        >>> freqs = sampling.logarithmic(32)
        >>> p = plan(freqs, Interval(32))
        >>> bars = uncertainty(p, signals.example2.samples(freqs))
        >>> bars.coverage(signals.example2(p.space.points)) > 0.8
        True
    """
    if checks.is_traced(plan, data, key):
        raise TypeError("uncertainty runs many solves in turn; call it outside jit, vmap and grad")
    data = np.asarray(planning.check_data(plan, data))
    draws = checks.count("draws", draws)
    noise = None if noise is None else checks.size("noise", noise, least=0)
    batch = data.shape[: data.ndim - len(plan.data_shape)]
    if not data.size:
        raise ValueError(f"data has shape {data.shape}, and so no item; give at least one")
    if batch and any(isinstance(m, Displacement) and m.pending for m in as_models(plan.model)):
        plan, _ = on_the_host(plan, data)  # a batch shares its delays and motion
    return of_items(plan, data, None, draws, _seed(key), noise)


def of_items(
    plan: Plan,
    data: np.ndarray,
    estimator: Estimator | None,
    draws: int = DRAWS,
    seed: Any = 0,
    noise: float | None = None,
) -> Uncertainty:
    """For checked arguments. An `estimator` makes one item's result, in place of the plan."""
    from tqdm import tqdm

    batch = data.shape[: data.ndim - len(plan.data_shape)]
    a_fold = 3 if plan.space.periodic or type(plan.method) is Regularised else 4
    total = int(np.prod(batch)) * (draws + a_fold * min(draws, replicas.FOLDS))
    with tqdm(None, "error bars", total, False, unit="solve", disable=None, delay=0.5) as bar:
        one = partial(_of_item, plan, estimator, draws, seed, noise, bar.update)
        return Uncertainty.stacked([one(data[index]) for index in np.ndindex(batch)], batch)


def _of_item(
    plan: Plan,
    estimator: Estimator | None,
    draws: int,
    seed: Any,
    sigma: float | None,
    advance: Callable[[], object],
    data: np.ndarray,
) -> Uncertainty:
    plan = planning.calibrate(plan, data)
    data = np.where(np.isfinite(data), data, 0)  # any others are flagged
    data = data.astype(checks.complex_dtype(plan.problem.freqs))

    def solve(plan: Plan, data: np.ndarray) -> np.ndarray:
        advance()
        return np.asarray(plan.units.demodulate(planning.reconstruct(plan, data)), complex)

    def held_out(reference: Plan, sigma: float) -> replicas.HeldOut:
        values = np.asarray(planning.reconstruct(reference, data))
        scan = replicas.Scan(reference, data, values, sigma, solve, np.random.default_rng(seed))
        return replicas.held_out(scan, bands, min(draws, replicas.FOLDS))

    bands = Bands.of(plan.problem)
    with checks.ignoring(checks.SamplingWarning):  # the user's own plan has said it all
        references, sigma = _references(plan, data, sigma)
        held = min((held_out(each, sigma) for each in references), key=lambda each: each.surprise)
        scan = held.scan
        sums = variances.summed(scan.image, replicas.rounds(held, bands))
        own = estimator is None and scan.plan is plan
        estimator = estimator or partial(planning.reconstruct, plan)
        values = np.asarray(scan.values if own else estimator(data))
        circular = np.iscomplexobj(values) and not isinstance(plan.method, Regularised)
        shifts = replicas.noise_shifts(scan, estimator, values, draws, advance)
        noise = variances.of_noise(values, shifts, bands, circular)
    # Another method's noise is not the reference's, but is nearer to it than any constant.
    spread = variances.of_truth(scan.image, sums, noise, bands)
    spread = np.maximum(spread, noise) if own else spread
    real = plan.dtype
    parts = np.sqrt(noise).astype(real), np.abs(scan.values), np.sqrt(spread).astype(real)
    if not all(np.isfinite(part).all() for part in (values, *parts)):
        raise ValueError(
            f"the result overflowed; rescale the data, or {dialect.double_precision()}"
        )
    return Uncertainty(values, *parts)


def _references(plan: Plan, data: np.ndarray, sigma: float | None) -> tuple[list[Plan], float]:
    """The calibrated plans that may say most about the truth, and σ.

    A function with jumps is far better recovered with a prior, and a smooth one without.
    """
    method: Any = plan.method
    if type(method) is Regularised:
        return [plan], float(method.noise) if sigma is None else sigma  # type: ignore[arg-type]
    prior = planning.replanned(plan, method=Regularised(noise=sigma), window=None)
    references, sigma = _references(planning.calibrate(prior, data), data, sigma)
    if not plan.space.periodic:
        same = type(method) is Frame and method.ridge is None and method.steps is None
        references.append(plan if same else planning.replanned(plan, method=Frame(), window=None))
    return references, sigma


def _seed(key: Any) -> Any:
    """For NumPy's generator. An integer and the JAX key made from it give the same."""
    if isinstance(key, int | np.integer):
        key = jax.random.key(key)
    try:
        words = np.asarray(jax.random.key_data(key))
    except TypeError:
        words = np.empty(())
    if words.ndim != 1:
        raise TypeError(f"key must be an integer or one JAX random key, got {key!r}")
    return words.tolist()
