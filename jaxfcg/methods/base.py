"""The protocol between `plan` and the methods."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from jaxfcg.calibration import estimated
from jaxfcg.core import checks, memory
from jaxfcg.core.pytree import Pytree
from jaxfcg.fourier import Operator
from jaxfcg.methods.compensation import Compensation
from jaxfcg.models import Model
from jaxfcg.models.operator import Modelled
from jaxfcg.spaces import Problem, Series, Space
from jaxfcg.weights import density_weights
from jaxfcg.windows import Exponential, Window

_MANY = 1 << 20  # samples, from which set-up leaves over 100 MB of scraps


class Estimate(NamedTuple):
    """One item's result, in the unit box. Under `jit`, the parts left unused cost nothing."""

    values: Array
    coefficients: Array
    steps: Array | int = 0
    ridge: Array | float = 0.0
    noise: Array | float = 0.0
    models: tuple[Model, ...] | None = None
    converged: Array | bool = True
    fitted: Array | None = None  # the values that explain the data, where `values` are made of them


class Method(Pytree):
    """Base class of methods. Annotated attributes of a subclass become its arguments and leaves.

    Only `prepare` must be defined.

    Attributes:
        tolerance: The relative accuracy to ask of the NUFFT; None for the precision's default.
        spreads: Whether the solver applies Ψ* or Ω, so that set-up should make those quick.
    """

    if TYPE_CHECKING:
        tolerance: ClassVar[float | None]
    else:
        tolerance = None

    def prepare(self, problem: Problem, operator: Operator) -> Callable[[Array], Any]:
        """Do all that does not depend on the data, and return the solver.

        The solver is a function from one item's samples y, of shape (M,), to the operator's
        unknowns z. Batches, units, signs and flags are seen to around it. If it is a pytree, such
        as a `jax.tree_util.Partial`, new plans reuse its compiled code and can leave `vmap`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define prepare(problem, operator)")

    def choose_window(self, given: Window | None, space: Space, samples: int) -> Window:
        """The window to use for so many samples, when the user has or has not `given` one."""
        return Exponential() if given is None else given

    def completed(self, problem: Problem) -> Self:
        """The method as its plan holds it, with the defaults that depend on the problem."""
        return self

    def margin(self, space: Space) -> tuple[int, ...]:
        """The pixels to solve for on either side of a `Grid`, along each axis, and then crop."""
        return (0,) * space.ndim

    def takes(self, model: Model) -> bool:
        """Whether it can solve with this model, whose axes y then has before its last."""
        return not model.adapts

    @property
    def spreads(self) -> bool:
        return True


class Solver(Pytree):
    """A solver that has more to tell than its unknowns: an `Estimate`, and how it got there.

    Attributes:
        weights: The density weights that it uses, or that it would.
    """

    operator: Operator
    weights: Float[Array, " M"]

    def __call__(self, y: Complex[Array, " M"]) -> Estimate:
        """Reconstruct from one item's samples."""
        raise NotImplementedError

    @property
    def series(self) -> Series:
        """The series that the coefficients belong to."""
        return self.operator.basis.series

    @property
    def calibrator(self) -> "Solver":
        """The solver that estimates what the models leave open."""
        return self

    def calibrated(self, y: Complex[Array, "... M"]) -> Self:
        """The solver, with whatever it must first estimate from one item's samples filled in."""
        if not (isinstance(self.operator, Modelled) and self.operator.pending):
            return self
        return self.with_models(estimated.fitted(self.operator, y, self.weights))

    def with_models(self, models: tuple[Model, ...]) -> Self:
        """The solver, with these models in each of its operators."""

        def is_modelled(node: Any) -> bool:
            return isinstance(node, Modelled)

        def changed(node: Any) -> Any:
            return node.replace(models=models) if is_modelled(node) and node.models else node

        return jax.tree.map(changed, self, is_leaf=is_modelled)

    def gram(self) -> Callable[[Array], Array]:
        """Ψ*WΨ, for W = `weights`."""
        return self.operator.gram(self.weights)

    def compensation(self, problem: Problem) -> Compensation:
        """D, in the unit box."""
        raise TypeError("only plans of Gridding and Banded have a density compensation matrix")

    def estimate(self, z: Array, steps: Array | int = 0, ridge: Array | float = 0.0) -> Estimate:
        """The result that the operator's unknowns stand for."""
        basis = self.operator.basis
        return Estimate(basis.values(z), basis.coefficients(z), steps, ridge)


class _Function(Solver):
    function: Callable[[Array], Array]

    def __call__(self, y: Array) -> Estimate:
        z = jnp.asarray(self.function(y), y.dtype)
        if z.shape != (wanted := jax.eval_shape(self.operator.adjoint, y).shape):
            raise ValueError(
                f"the solver returned shape {z.shape}, and the unknowns have {wanted}; "
                "operator.basis.unknowns turns values on the space's points into them"
            )
        return self.estimate(z)


def prepared(method: Method, problem: Problem, operator: Operator) -> Solver:
    """What `method.prepare` returns, as a `Solver`."""
    solver = method.prepare(problem, operator)
    if not callable(solver):
        raise TypeError(f"{type(method).__name__}.prepare must return a function of the samples")
    if len(problem.freqs) > _MANY and not checks.is_traced(solver):
        jax.block_until_ready(solver)
        memory.give_back()
    if isinstance(solver, Solver):
        return solver
    return _Function(operator, density_weights(problem), solver)


def ascending(problem: Problem) -> Int[Array, " M"]:
    """The samples' indices by ascending first coordinate; ties stay in the order given."""
    return jnp.argsort(problem.freqs[:, 0], stable=True).astype(np.int32)
