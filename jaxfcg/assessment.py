"""What a plan will do to signals and to noise, judged from its sampling pattern alone."""

import dataclasses
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxfcg.core import checks, loops
from jaxfcg.methods import Frame, Regularised, Solver
from jaxfcg.methods.local.integrals import UNIT_BALL, overlap
from jaxfcg.planning import Plan, check_plan
from jaxfcg.spaces import Grid, Problem, Series
from jaxfcg.special.quadrature import cis
from jaxfcg.windows import Exponential

_RIDGE = 0.03  # for a `Frame` that would choose by the data
_WITHIN = 0.9  # the share of the samples' reach, and of the band, over which the error is taken
_SPOTS = 4  # in each test object
_UNDERSAMPLED = 0.7  # the share of the ellipsoid within their reach that the samples cover


@dataclasses.dataclass(frozen=True)
class Assessment:
    """What `assess` returns.

    Attributes:
        error: The relative error to expect from exact samples of an object with sharp edges. It
            is that of the result's spectrum, within 90% of the samples' reach and of the band.
        noise_gain: The result's root-mean-square noise, over what an inverse FFT would leave from
            equally noisy samples at the modes themselves.
        ridge: The ridge at which a `Frame` was assessed; None for other methods.
        coverage: The share of the modes that have a sample within half a cycle along every axis.
        largest_gap: The largest of `gaps` where `error` is taken.
        gaps: For each mode, centred, the distance to the nearest sample: in cycles per field of
            view, along the axis on which it is longest. Above ½, the mode's cell is empty.
        psf: The result for a point source at the middle one of `space.points`, without any
            carrier. Samples at the modes themselves would give 1 there and 0 at the others.
    """

    error: float
    noise_gain: float
    ridge: float | None
    coverage: float
    largest_gap: float
    gaps: Float[np.ndarray, "*modes"] = dataclasses.field(repr=False)
    psf: Complex[np.ndarray, "*shape"] = dataclasses.field(repr=False)

    def __str__(self) -> str:
        ridge = "" if self.ridge is None else f" at ridge {self.ridge:g}"
        return (
            f"error {self.error:.1e} and noise gain {self.noise_gain:.3g}{ridge}; "
            f"coverage {self.coverage:.0%}, largest gap {self.largest_gap:.2g} cycles"
        )


def assess(plan: Plan, *, ridge: float | None = None, trials: int = 8) -> Assessment:
    """Estimate a plan's error and noise gain, and find its point-spread function and its gaps.

    No data are needed: it reconstructs random objects from their exact Fourier transforms, and
    random noise whose variances follow `sample_weights`. The same plan always gets the same answer.

    Args:
        plan: Made outside `jit`, `vmap` and `grad`.
        ridge: For `Frame`, in place of its own. One with neither a ridge nor steps regularises by
            the data, which are not known here, and is assessed at a ridge of 0.03.
        trials: How many objects, and how many draws of noise, to reconstruct.

    Examples:
        >>> report = assess(plan(np.arange(-8.0, 9), Interval(m=8), Gridding()))
        >>> round(report.noise_gain, 2), report.coverage
        (1.0, 1.0)
    """
    if checks.is_traced(check_plan(plan), ridge):
        raise TypeError("assess works on the host; call it outside jit, vmap and grad")
    if plan.model is not None or isinstance(plan.method, Regularised):
        raise ValueError(
            "assess judges the samples by a linear method; give it a plan with no model or prior"
        )
    trials = checks.count("trials", trials)
    problem = plan.problem
    solver, ridge = _at_ridge(plan, ridge)
    shape = plan.space.modes(plan.space.shape)
    rng = np.random.default_rng(0)
    modes = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2
    points = np.asarray(problem.freqs, float)[np.asarray(problem.unflagged)]
    gaps = _gaps(points, modes)
    judged = _reached(points, modes) & np.all(
        np.abs(modes) <= _WITHIN * np.array(shape) / 2, axis=1
    )
    judged[np.argmin(gaps)] = True

    def result(y: Array | np.ndarray) -> np.ndarray:
        return np.asarray(_values(solver, problem, y.astype(checks.complex_dtype(problem.freqs))))

    inverse_variances = np.asarray(problem.inverse_variances)
    within = modes[judged].astype(plan.dtype)
    errors = []
    powers = []
    for _ in range(trials):
        body = _random_object(rng, len(shape)).astype(plan.dtype)
        found = _spectrum(problem, result(_transform(body, problem.freqs)))
        truth = np.asarray(_transform(body, within))
        errors.append(np.linalg.norm(np.ravel(found)[judged] - truth) / np.linalg.norm(truth))
        noise = np.exp(2j * np.pi * rng.random(len(inverse_variances))) / np.sqrt(
            np.where(inverse_variances > 0, inverse_variances, 1)
        )
        powers.append(np.mean(np.abs(result(noise)) ** 2, dtype=float) / len(modes))

    middle = np.array([s[len(s) // 2] for s in plan.space.axes])
    return Assessment(
        error=math.sqrt(np.mean(np.square(errors))),
        noise_gain=math.sqrt(np.mean(powers)),
        ridge=ridge,
        coverage=float(np.mean(gaps <= 0.5)),
        largest_gap=float(gaps[judged].max()),
        gaps=gaps.reshape(shape),
        psf=result(np.exp(-2j * np.pi * (np.asarray(problem.freqs) @ middle))) / len(modes),
    )


def undersampled(plan: Plan) -> bool:
    """Whether the samples cover much less than the ellipsoid that they span, or skip lines."""
    freqs = np.asarray(plan.problem.freqs)[np.asarray(plan.problem.unflagged)]
    ndim = plan.space.ndim
    # A Cartesian scan's corners and central lines would make up, in area, for those that it skips.
    if ndim > 1 and any(np.sum(np.diff(np.sort(axis)) > 1.5) > 2 for axis in freqs.T):
        return True
    reach = np.abs(freqs).max(axis=0)
    volume = np.prod(reach) * UNIT_BALL[ndim]
    volume *= math.prod(plan.problem.frames)
    return bool(np.sum(np.asarray(plan.solver.weights)) < _UNDERSAMPLED * volume)


def _at_ridge(plan: Plan, ridge: float | None) -> tuple[Solver, float | None]:
    method = plan.method
    if not isinstance(method, Frame):
        if ridge is not None:
            name = type(method).__name__
            raise ValueError(f"ridge= is for a plan of Frame; leave it out for one of {name}")
        return plan.solver, None
    if ridge is None and (method.ridge is not None or method.steps is not None):
        return plan.solver, 0.0 if method.ridge is None else float(method.ridge)
    ridge = _RIDGE if ridge is None else ridge
    return method.replace(ridge=ridge).prepare(plan.problem, plan.solver.operator), float(ridge)


@jax.jit
def _values(solver: Solver, problem: Problem, y: Array) -> Array:
    return solver(jnp.where(problem.unflagged, y, 0)).values


@jax.jit
def _spectrum(problem: Problem, values: Array) -> Array:
    return Series.of(problem.space, Exponential(0.0)).coefficients(values)


def _random_object(rng: np.random.Generator, ndim: int) -> Float[np.ndarray, "parts 1+2*d"]:
    """Uniform ellipsoids, each a value, its semi-axes and its centre: a rim, a body and spots."""
    axes = rng.uniform(0.3, 0.45, ndim)
    centre = rng.uniform(-0.025, 0.025, ndim)
    parts = [
        [1, *axes, *centre],
        [-rng.uniform(0.5, 0.8), *(axes - rng.uniform(0.01, 0.04)), *centre],
    ]
    for _ in range(_SPOTS):
        size = rng.uniform(0.03, 0.15, ndim)
        place = rng.uniform(-0.15, 0.15, ndim)
        parts.append([rng.uniform(-0.3, 0.3), *size, *place])
    return np.array(parts)


@jax.jit
def _transform(parts: Array, u: Float[Array, "n d"]) -> Complex[Array, " n"]:
    """The object's exact Fourier transform."""
    ndim = u.shape[1]
    ball = Grid((1,) * ndim, support="disc")
    volume = UNIT_BALL[ndim]

    def add(total: Array, part: Array) -> tuple[Array, None]:
        value = part[0]
        axes = part[1 : 1 + ndim]
        centre = part[1 + ndim :]
        size = value * volume * jnp.prod(axes) * overlap(ball, list(2 * axes[:, None] * u.T))
        return total + size.astype(total.dtype) * cis(-(u @ centre)), None

    return loops.scan(add, jnp.zeros(len(u), checks.complex_dtype(u)), parts)[0]


def _gaps(points: np.ndarray, modes: np.ndarray) -> Float[np.ndarray, " K"]:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(points, balanced_tree=False).query(modes, p=np.inf, workers=-1)[0]


def _reached(points: np.ndarray, modes: np.ndarray) -> Bool[np.ndarray, " K"]:
    """Which modes lie well inside a polytope that hugs the samples."""
    steps = itertools.product(range(-2, 3), repeat=points.shape[1])
    normals = np.array([step for step in steps if math.gcd(*step) == 1], float)
    extremes = np.array([points[np.argmax(points @ normal)] for normal in normals])
    middle = extremes.mean(axis=0)
    inside = np.ones(len(modes), bool)
    offsets = modes - middle
    for normal, extreme in zip(normals, extremes - middle, strict=True):
        inside &= offsets @ normal <= _WITHIN * (extreme @ normal) + 1e-9
    return inside
