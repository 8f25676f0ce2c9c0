"""Restoring: the model convolved with a Gaussian beam, plus the dirty image of what it leaves."""

import math
import numbers
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax.scipy.signal import fftconvolve
from jaxtyping import Array

from jaxfcg.core import checks
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import times
from jaxfcg.fourier import Operator
from jaxfcg.methods import Estimate, Method, Solver
from jaxfcg.methods.base import prepared
from jaxfcg.models import Model
from jaxfcg.radio.beam import Beam
from jaxfcg.spaces import Grid, Problem, Space
from jaxfcg.windows import Window


class Restored(Method):
    """Another method's result, taken as the model and restored: in flux per beam.

    Attributes:
        method: What fits the model, such as `Regularised(priors.Sparse())`.
        beam: As for `Sky`.
    """

    method: Method
    beam: Beam | float | str = static(default="auto")

    def __post_init__(self) -> None:
        if not isinstance(self.method, Method) or getattr(self.method, "beam", None):
            raise TypeError(f"method must be a Method with no beam of its own, got {self.method!r}")
        self.normalise(beam=as_beam(self.beam))

    @property
    def tolerance(self) -> float | None:  # type: ignore[override]
        return self.method.tolerance

    @property
    def spreads(self) -> bool:
        return self.method.spreads

    def choose_window(self, given: Window | None, space: Space, samples: int) -> Window:
        return self.method.choose_window(given, space, samples)

    def margin(self, space: Space) -> tuple[int, ...]:
        return self.method.margin(space)

    def takes(self, model: Model) -> bool:
        return not model.adapts and self.method.takes(model)

    def completed(self, problem: Problem) -> Self:
        return self.replace(method=self.method.completed(problem), beam=settled(self.beam, problem))

    def prepare(self, problem: Problem, operator: Operator) -> Solver:
        fit = prepared(self.method, problem, operator)
        return Restoring(operator, fit.weights, fit, problem, settled(self.beam, problem), False)


class Restoring(Solver):
    """A solver whose values are restored. `real` says that the sky is."""

    fit: Solver
    problem: Problem
    beam: Beam = static()
    real: bool = static()

    def __call__(self, y: Array) -> Estimate:
        estimate = self.fit(y)
        space = self.problem.space
        basis = self.operator.basis
        model = estimate.values.astype(y.dtype)
        left = y - self.operator.forward(basis.unknowns(model))
        trust = self.problem.inverse_variances
        residual = basis.values(self.operator.adjoint(times(left, trust / trust.sum())))
        fluxes = model / math.prod(space.shape)
        if self.real:
            fluxes = fluxes.real
            residual = residual.real
        image = convolved(fluxes, self.beam, space) + residual
        values = (image * space.volume).astype(y.dtype)  # the plan divides by the volume
        coefficients = basis.coefficients(basis.unknowns(values))
        return estimate._replace(values=values, coefficients=coefficients, fitted=model)


def convolved(fluxes: Array | np.ndarray, beam: Beam, space: Space) -> Array:
    """From flux per pixel to flux per beam, over the last two axes."""
    kernel = beam.on_pixels(np.divide(space.fov, space.shape), space.shape)
    kernel = np.expand_dims(kernel, tuple(range(fluxes.ndim - 2)))
    kernel = np.broadcast_to(kernel, fluxes.shape[:-2] + kernel.shape[-2:])
    return fftconvolve(
        jnp.asarray(fluxes), jnp.asarray(kernel, fluxes.dtype), "same", axes=(-2, -1)
    )


def as_beam(beam: Any) -> Beam | str:
    """A `Beam` from its three numbers or from one width; or "auto"."""
    if isinstance(beam, str) and beam == "auto":
        return beam
    parts: Any = (beam, beam, 0.0) if isinstance(beam, numbers.Real) else beam
    plain = isinstance(parts, tuple | list) and all(isinstance(p, numbers.Real) for p in parts)
    if not (plain and len(parts) == 3 and _is_beam(*parts)):
        raise ValueError(
            'beam must be "auto", a width in the unit of the grid\'s fov, or Beam(major, minor, '
            f"angle) with major >= minor > 0; got {beam!r}"
        )
    return Beam(*np.array(parts, float).tolist())


def _is_beam(major: float, minor: float, angle: float) -> bool:
    return math.inf > major >= minor > 0 and math.isfinite(angle)


def settled(beam: Any, problem: Problem) -> Beam:
    """The beam as it is, or for "auto" the one that fits the problem's dirty beam."""
    space = problem.space
    check_space(space)
    if isinstance(beam, Beam):
        if beam.major > max(space.fov):
            raise ValueError(
                f"the beam, of {beam.major:g}, is wider than the field of view; give it in the "
                "unit of fov"
            )
        return beam
    if checks.is_traced(problem.freqs, problem.sample_weights):
        raise TypeError(
            'beam="auto" needs frequencies that are not traced; take plan.method.beam from a plan '
            "made outside jit, vmap or grad"
        )
    return Beam.fitted(np.asarray(problem.freqs, float) / space.fov, problem.sample_weights)


def check_space(space: Space) -> None:
    """Refuse what cannot hold an image of the sky."""
    if not (isinstance(space, Grid) and space.ndim == 2) or any(space.carrier):
        raise ValueError(f"the sky needs a Grid with two axes and no carrier, got {space}")


def with_beam(method: Method, beam: Beam | None) -> Any:
    """The method, restoring with this beam or with none."""
    if isinstance(method, Restored):
        method = method.method
    if hasattr(method, "beam"):
        return method.replace(beam=beam)
    return method if beam is None else Restored(method, beam)
