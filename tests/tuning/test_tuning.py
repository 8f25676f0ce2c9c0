"""`minimize` and its marks, on losses whose minimum is known."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxfcg as fcg
from jaxfcg.tuning import Bounded, Positive, minimize
from jaxfcg.tuning.constraints import unconstrained


@pytest.fixture(autouse=True)
def quick_compiles():
    """These problems are tiny, so compiling is nearly all of their cost."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


def test_any_pytree_with_marks_reaches_the_constrained_minimum():
    def loss(p):
        terms = [
            p["free"].a + 2,
            p["positive"].sigma - 0.01,
            p["boxed"] - np.array([5, 0.3, -5, 0]),
        ]
        return sum(jnp.sum(t**2) for t in terms) + jnp.abs(p["complex"] - (1 - 2j)) ** 2

    start = {
        "free": fcg.windows.Exponential(),
        "positive": Positive(fcg.windows.Gaussian(0.5)),
        "boxed": Bounded(np.array([-1, 0, 0, 2]), [-1, -1, -1, 2], [1, 1, 1, 2]),
        "complex": 1j,
    }
    fit = minimize(loss, start)
    assert np.isclose(fit.params["free"].a, -2, atol=1e-5)
    assert np.isclose(fit.params["positive"].sigma, 0.01, rtol=1e-2)
    assert np.allclose(fit.params["boxed"], [1, 0.3, -1, 2], atol=1e-5)
    assert np.isclose(fit.params["complex"], 1 - 2j, atol=1e-5)
    assert fit.history.shape == (201,)
    assert fit.finite and fit.steps < 200 and fit.loss == fit.history.min()


def test_marks_hold_wherever_the_optimiser_goes():
    values = np.array([-3, -2.99, -2.8, 0, 0.9, 1])
    free, bound = unconstrained([Bounded(values, -3, 1), Positive(values + 4)])
    assert np.allclose(jax.jit(bound)(free), [values, values + 4], rtol=0, atol=3e-5)
    anywhere = np.random.default_rng(0).standard_cauchy((2, 500, 6)) * 100
    boxed, positive = jax.jit(jax.vmap(bound))(list(anywhere))
    assert np.all((boxed >= -3) & (boxed <= 1))
    assert np.all(np.isfinite(positive) & (positive > 0))


def test_it_follows_optax_and_returns_the_best_point_not_the_last(capsys):
    fit = minimize(lambda x: jnp.abs(x - 1), 0, optax.sgd(0.45), steps=3, progress=True)
    assert np.allclose(fit.history, [1, 0.55, 0.1, 0.35])
    assert np.isclose(fit.params, 0.9)
    jax.effects_barrier()
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("optimizer", "scale"), [(None, 1e-20), (optax.lbfgs(), 1.0)], ids=["default", "lbfgs"]
)
def test_several_starts_under_vmap(optimizer, scale):
    def run(start, centre):
        return minimize(lambda x: scale * ((x - centre) ** 2 - 1) ** 2, start, optimizer)

    fits = jax.vmap(run)(np.float32([-1.3, 0.8, 6.2]), np.float32([0, 0, 5]))
    assert fits.params.dtype == np.float32
    assert np.allclose(fits.params, [-1, 1, 6], atol=1e-4)


def test_a_loss_that_is_not_finite_stops_the_run_and_is_reported():
    def run(start):
        return minimize(jnp.log, start, optax.sgd(0.5), steps=5)

    with pytest.warns(RuntimeWarning, match="step 2, where the loss is nan.*best point"):
        fit = run(1.0)
    assert (fit.params, fit.steps, fit.finite) == (0.5, 2, False)
    with pytest.warns(RuntimeWarning, match="not finite"):
        fits = jax.vmap(run)(np.array([1.0, 9.0]))
        jax.effects_barrier()
    assert (fits.finite.tolist(), fits.steps.tolist()) == ([False, True], [2, 5])
    with pytest.warns(RuntimeWarning, match="step 0, where the gradient is not finite"):
        assert minimize(jnp.sqrt, 0.0, optax.sgd(0.1)).params == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((jnp.sin, np.ones(3)), "one real number, got float64 of shape"),
        ((lambda x: (x, x), 1.0), "one real number, got tuple"),
        ((jnp.sum, 1.0, "adam"), "optax"),
        ((jnp.sum, np.nan), "params has 1 NaN"),
        ((jnp.sum, {}), "no numbers to tune"),
        ((jnp.sum, Positive(0.0)), "start above 0"),
        ((jnp.sum, Bounded(3.0, 0, 1)), "3 is not between 0 and 1"),
        ((jnp.sum, Bounded(np.zeros(3), [0, 0], 1)), "do not broadcast"),
        ((jnp.sum, Positive(Bounded(0.5, 0, 1))), "only one mark"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(*arguments)
