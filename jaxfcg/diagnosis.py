"""Whether a result deserves trust: does it explain the data, and do the samples determine it?

All of this runs on the host, for `solve` outside `jit`, `vmap` and `grad`.
"""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxfcg.core import checks, dialect
from jaxfcg.methods import Solver
from jaxfcg.spaces import Problem, Series
from jaxfcg.weights.variances import tempered
from jaxfcg.windows import Exponential

_MISFIT = 0.5  # the share of the data's energy that a result may leave unexplained
_MISSING = 0.05  # the relative error that may be expected from modes without a sample
_MUCH = 0.12  # the same where samples are fewer than modes, as a scan's rim often is by design
_MANY = 2_000_000  # samples, above which only `_MUCH` is worth the seconds of a trial solve
_ABSENT = 1e-3  # a sample this much less trusted than others covers nothing

_CENTRE = 2.5  # cycles: the width of the part of k-space that maps are first found from
_CALIBRATES = 0.55  # the share of it that the samples must cover
_CALIBRATES_AT_ECHO = 0.8  # of the share that they cover at the centre


class Coverage(NamedTuple):
    """The modes of the ellipsoid that the samples span, in shells one cycle thick.

    Beyond the ellipsoid nothing is missed but resolution.

    Attributes:
        of_samples: Each sample's shell. Those that count for nothing are in the one past the last.
        of_modes: Likewise for each mode.
        empty: The modes in a shell that are nearest to no sample.
    """

    of_samples: Int[np.ndarray, " M"]
    of_modes: Int[np.ndarray, "*modes"]
    empty: Bool[np.ndarray, "*modes"]
    shells: int

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Sort a problem's samples and modes into shells."""
        shape = np.array(problem.space.modes(problem.space.shape))
        u = np.asarray(problem.freqs).T
        present = np.all(np.abs(u) <= shape[:, None] / 2 + 0.5, axis=0)
        if problem.sample_weights is not None:
            present &= np.asarray(tempered(problem)) > _ABSENT
        reach = np.abs(u).max(axis=1, where=present[None], initial=0.5)
        shells = int(reach.max()) + 1

        def shell(axes: tuple[np.ndarray, ...]) -> np.ndarray:
            square = sum((v / r) ** 2 for v, r in zip(axes, reach, strict=True))
            return np.where(square <= 1, np.sqrt(square) * reach.max(), shells).astype(np.intp)

        of_modes = shell(np.ix_(*(np.arange(n) - n // 2 for n in shape)))
        empty = of_modes < shells
        # Repeats at k + ½, as in a readout that starts half a step off, serve the mode below.
        nearest = np.floor(u[:, present] + 0.499).astype(np.intp) + shape[:, None] // 2
        empty[tuple(nearest % shape[:, None])] = False
        return cls(np.where(present, shell(tuple(u)), shells), of_modes, empty, shells)

    def expected(self, power: Float[np.ndarray, " M"]) -> Float[np.ndarray, "*modes"]:
        """The power at each mode, if it is that of the samples in its shell or the nearest ones."""
        sums, counts = (np.bincount(self.of_samples, w)[: self.shells] for w in (power, None))
        known = np.flatnonzero(counts)
        if not len(known):
            return np.zeros(self.empty.shape)
        means = np.interp(np.arange(self.shells), known, sums[known] / counts[known])
        return np.append(means, 0)[self.of_modes]


def check(
    problem: Problem,
    solver: Solver,
    coverage: Coverage | None,
    data: Complex[np.ndarray, "items M"],
    residuals: Float[np.ndarray, " items"],
) -> None:
    """Warn if the result explains little of the data, or if they leave much of it open.

    The latter needs `coverage`, and is not asked where a model or a prior fills the gaps.
    """
    sizes = np.abs(data)
    inverse_variances = np.ones(data.shape[1])
    if problem.sample_weights is not None:
        inverse_variances = np.asarray(problem.sample_weights)
        sizes = np.where(inverse_variances > 0, sizes, 0)
    if not sizes.any():
        return
    squares = np.square(sizes / sizes.max())
    energies = np.einsum("ij,j->i", squares, inverse_variances.astype(squares.dtype))
    unexplained = float(energies @ residuals.astype(float) ** 2 / energies.sum())
    if unexplained > _MISFIT:
        geometry = dialect.either(
            "the frequencies' units, the field of view, the carrier and the sign",
            "--units, --fov (or --bounds), --carrier and --sign",
        )
        checks.warn(
            f"the result explains little of the data (relative residual {unexplained**0.5:.2f}); "
            f"check {geometry}. If those are right, the data are mostly noise, or the method does "
            "not suit the pattern",
            checks.PoorFitWarning,
        )
        return
    if coverage is None:
        return

    power = squares.sum(axis=0)
    noise = unexplained * power.mean()
    expected = np.maximum(coverage.expected(power) - noise, 0)
    missing = expected[coverage.empty].sum() / (expected.sum() or 1)
    modes, samples = (np.sum(s < coverage.shells) for s in (coverage.of_modes, coverage.of_samples))
    share = coverage.empty.sum() / modes
    enough = samples >= 0.9 * modes
    limit = _MISSING if enough and len(power) <= _MANY else _MUCH
    if enough and missing > limit**2:  # their neighbours may fill them in
        missing = _unfilled(problem, solver, coverage, expected, noise)
    if missing > limit**2:
        geometry = dialect.either("the field of view and the carrier", "--fov and --carrier")
        remedy = f"try {dialect.either('Regularised()', '--method regularised')}"
        if data[1:].size:
            remedy = (
                f"if they come from coils, use {dialect.either('model=Coils()', '--combine sense')}"
            )
        if problem.space.ndim > 1 and not problem.space.periodic:
            remedy = "take fewer modes"
        checks.warn(
            f"the samples leave much of the result undetermined: {share:.1%} of the modes within "
            f"their reach have none, which may cost an error of {missing**0.5:.0%} or more. Check "
            f"{geometry}; if they are right, the data are undersampled: {remedy}"
        )


def check_centre(problem: Problem, weights: Float[Array, " M"]) -> None:
    """Warn if the samples about frequency 0 are too sparse to estimate coils' maps from."""
    if (covered := _covered_about(problem, weights, 0)) < _CALIBRATES:
        checks.warn(
            f"the samples cover only {covered:.0%} of the centre of k-space, too sparse to "
            f"estimate the coils' maps from, so the image may be aliased; {_give_maps()}, "
            "such as those of a reference scan, or sample the centre fully"
        )


def check_echo(problem: Problem, weights: Array, y: Complex[np.ndarray, "items coils M"]) -> None:
    """Likewise about the echo, the strongest sample, where that is not at frequency 0."""
    freqs = np.asarray(problem.freqs)
    sizes = np.abs(y).max(axis=0).sum(axis=0)
    central = sizes.max(where=np.linalg.norm(freqs, axis=1) < _CENTRE, initial=0)
    if y.shape[1] == 1 or not 0 < 2 * central < sizes.max():
        return
    echo = freqs[sizes.argmax()]
    covered = _covered_about(problem, weights, echo)
    if covered < _CALIBRATES_AT_ECHO * _covered_about(problem, weights, 0):
        checks.warn(
            f"the echo lies {np.linalg.norm(echo):.0f} cycles from the centre of k-space, where "
            f"the samples cover only {covered:.0%}, too little to estimate the coils' maps from, "
            f"so the image may be aliased; {_give_maps()}, or sample about the echo"
        )


def _give_maps() -> str:
    return f"give maps, {dialect.either('as in Coils(maps)', 'by --maps FILE')}"


def _covered_about(problem: Problem, weights: Float[Array, " M"], centre: Any) -> float:
    """The share of k-space about this point that samples of these density weights cover."""

    def bell(k: np.ndarray) -> np.ndarray:
        return np.exp(-((k / _CENTRE) ** 2) / 2)

    whole = np.prod([bell(np.arange(n) - n // 2).sum() for n in problem.space.shape])
    return np.asarray(weights) @ bell(np.asarray(problem.freqs) - centre).prod(axis=1) / whole


def _unfilled(
    problem: Problem, solver: Solver, coverage: Coverage, power: np.ndarray, noise: float
) -> float:
    """What the solver misses at the empty modes, of an object with this power at each mode."""
    rng = np.random.default_rng(0)
    dtype = checks.complex_dtype(problem.freqs)
    c, noises = (
        (np.sqrt(p) * np.exp(2j * np.pi * rng.random(p.shape))).astype(dtype)
        for p in (power, noise * np.asarray(problem.unflagged))
    )
    truth, found = map(np.asarray, _round_trip(problem, solver, c, noises))
    errors = np.abs(found - truth) ** 2 / np.sum(np.abs(truth) ** 2)
    unfilled = float(errors[coverage.empty].sum())
    return unfilled if unfilled > errors.sum() / 10 else 0.0  # or else noise is the trouble


@jax.jit
def _round_trip(problem: Problem, solver: Solver, c: Array, noise: Array) -> tuple[Array, Array]:
    flat = Series.of(problem.space, Exponential(0.0))
    values = flat.values(c)
    y = solver.operator.forward(solver.operator.basis.unknowns(values)) * problem.unflagged + noise
    return flat.coefficients(values), flat.coefficients(solver(y).values)
