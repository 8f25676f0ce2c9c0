"""A plan's linear maps, between values, coefficients and samples."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex

from jaxfcg import inputs
from jaxfcg.core import checks
from jaxfcg.core.batching import over_batch
from jaxfcg.models.displacement import Displacement
from jaxfcg.models.operator import as_models
from jaxfcg.planning import Plan, check_data, check_plan, flattened, gram_of, unflattened


def forward(plan: Plan, values: ArrayLike) -> Complex[Array, "..."]:
    """The samples of the function or image that has these values on `plan.space.points`.

    On a `Grid` that is (volume / pixels) Σ_p f_p exp(sign·2πi k·x_p). On an `Interval` it is Ψc,
    for the coefficients c that the values have. Like `adjoint` and `normal`, it includes the
    plan's model.
    """
    return _forward(plan, _checked(plan, "values", values))


def adjoint(plan: Plan, data: ArrayLike) -> Complex[Array, "..."]:
    """The conjugate transpose of `forward`. It uses no weights, whatever the plan's method."""
    return _adjoint(plan, _checked(plan, "data", data))


def normal(plan: Plan, values: ArrayLike) -> Complex[Array, "..."]:
    """`adjoint(plan, plan.weights * forward(plan, values))`; on a `Grid`, by two FFTs.

    A `Frame` plan holds the embedded Toeplitz operator. Others build it at the first call and keep
    it, unless the plan itself is traced, as an argument of a jitted function is.
    """
    return _normal(check_plan(plan), gram_of(plan), _checked(plan, "values", values))


def evaluate(plan: Plan, coefficients: ArrayLike, x: ArrayLike) -> Complex[Array, "..."]:
    """The result at any points `x`: shape (..., d), or any shape in 1D.

    Outside the space's bounds or support the result is zero.
    """
    c = _checked(plan, "coefficients", coefficients)
    flat, shape = inputs.coordinates("x", x, plan.space)
    centre = np.array([plan.space.centre])
    fov = np.array([plan.space.fov])
    if checks.is_traced(flat):
        centre, fov = (v.astype(checks.real_dtype(flat)) for v in (centre, fov))
    s = (flat - centre) / fov
    wave: Any = None
    if any(plan.space.carrier):
        waves = [plan.units.modulation(axis, s[:, axis]) for axis in range(plan.space.ndim)]
        wave = jnp.prod(jnp.stack(waves), axis=0).astype(c.dtype)
    values = _evaluate(plan, c, s.astype(plan.dtype), wave)
    return values.reshape(values.shape[:-1] + shape)


def _checked(plan: Plan, name: str, value: ArrayLike) -> Array:
    shape, what = {
        "values": (check_plan(plan).values_shape, "the space"),
        "data": (plan.sample_shape, "the samples in freqs"),
        "coefficients": (plan.solver.series.shape, "this plan's coefficients"),
    }[name]
    for model in as_models(plan.model):
        if model.pending and isinstance(model, Displacement) and name != "coefficients":
            raise ValueError(
                f"{type(model).__name__}() is yet to be estimated; take calibrate(plan, data), or "
                "plan again with model=result.model"
            )
    if name == "data" and None not in plan.data_shape:
        array = check_data(plan, value)
    else:
        array = inputs.batch_of(name, value, shape, plan.dtype, what)
    checks.finite(name, array)
    dtype = np.result_type(plan.dtype, np.complex64)
    return array if array.dtype == dtype else jnp.asarray(array, dtype)


def _unknowns(plan: Plan, values: Array) -> Array:
    return plan.solver.operator.basis.unknowns(plan.units.demodulate(values))


def _unknowns_adjoint(plan: Plan, z: Array) -> Array:
    like = jnp.zeros_like(z, shape=plan.values_shape)
    return jax.linear_transpose(lambda values: _unknowns(plan, values), like)(z.conj())[0].conj()


@jax.jit
def _forward(plan: Plan, values: Array) -> Array:
    def one(plan: Plan, values: Array) -> Array:
        y = plan.solver.operator.forward(_unknowns(plan, values) * plan.space.volume)
        return unflattened(plan, plan.units.rotate(y))

    return over_batch(
        one, values, len(plan.values_shape), together=plan.solver.operator.dense, shared=(plan,)
    )


@jax.jit
def _adjoint(plan: Plan, data: Array) -> Array:
    def one(plan: Plan, data: Array) -> Array:
        z = plan.solver.operator.adjoint(plan.units.unrotate(flattened(plan, data)))
        return _unknowns_adjoint(plan, z * plan.space.volume)

    return over_batch(
        one, data, len(plan.data_shape), together=plan.solver.operator.dense, shared=(plan,)
    )


@jax.jit
def _normal(plan: Plan, gram: Any, values: Array) -> Array:
    def one(plan: Plan, gram: Any, values: Array) -> Array:
        return _unknowns_adjoint(plan, gram(_unknowns(plan, values)) * plan.space.volume)

    return over_batch(
        one,
        values,
        len(plan.values_shape),
        together=plan.solver.operator.dense,
        shared=(plan, gram),
    )


@jax.jit
def _evaluate(plan: Plan, c: Array, s: Array, wave: Array | None) -> Array:
    origin = [-plan.space.origin] * plan.space.ndim

    def one(series: Any, s: Array, wave: Array | None, c: Array) -> Array:
        values = series.at(series.shifted(c, origin), s)
        return values if wave is None else values * wave

    return over_batch(one, c, plan.space.ndim, together=True, shared=(plan.solver.series, s, wave))
