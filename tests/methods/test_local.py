"""`Local` against the least-squares problem that defines it."""

import jax.numpy as jnp
import numpy as np
import pytest
from oracles import gauss_rule, jitter, noise, relative, transform

import jaxfcg as fcg
from jaxfcg.methods.local.integrals import Target, overlap


def tilted(x):
    return 1 + x / 2


def test_a_row_is_the_best_fit_to_its_mode():
    """The samples are too far apart to be thinned, and mode 30 lies in the outer zone."""
    freqs, data = jitter(50, theta=0.1) * 0.8, noise(101)
    plan = fcg.plan(freqs, fcg.Interval(40), fcg.Local(9, ridge=0.0), tilted)
    near = np.argsort(abs(freqs - 30))[:9]
    x, weights = gauss_rule()
    waves = np.exp(-2j * np.pi * np.outer(x, freqs[near])) * np.sqrt(weights)[:, None]
    target = tilted(x) * np.exp(-2j * np.pi * 30 * x) * np.sqrt(weights)
    row = np.linalg.lstsq(waves, target, rcond=None)[0]
    assert fcg.coefficients(plan, data)[70] == pytest.approx(row @ data[near], rel=1e-9)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("window", [fcg.windows.Exponential(2.0), tilted], ids=["even", "tilted"])
def test_transforms_over_the_ball_are_sums_over_its_points(ndim, window):
    space, size = fcg.Grid((4,) * ndim, support="disc"), {2: 600, 3: 90}[ndim]
    s = (np.indices((size,) * ndim).reshape(ndim, -1) + 0.5) / size - 0.5
    s = s[:, np.sum(s**2, axis=0) <= 0.25]
    nu = np.random.default_rng(0).uniform(-2, 2, (ndim, 5)) * [0, 0.1, 1, 1, 1]
    waves = np.exp(-2j * np.pi * nu.T @ s)
    target = Target.of(space, fcg.windows.as_window(window), 3.0, np.float64)
    expected = waves @ np.prod(np.asarray(window(jnp.asarray(s) + 0.5)), axis=0) / s.shape[1]
    np.testing.assert_allclose(target(list(jnp.asarray(nu))), expected, atol=6e-4)
    np.testing.assert_allclose(overlap(space, list(jnp.asarray(nu))), waves.mean(1), atol=6e-4)


@pytest.mark.exhaustive
def test_more_neighbours_give_less_error():
    def burst(x):
        return np.sin(np.pi * x) ** 6 * np.cos(200 * x)

    freqs, space = jitter(83) / 1.3, fcg.Interval(64)
    few, many = (
        fcg.reconstruct(fcg.plan(freqs, space, fcg.Local(k, 1e-4)), transform(burst, freqs))
        for k in (9, 25)
    )
    truth = burst(np.asarray(space.points))
    assert relative(many, truth) < 2e-5 < relative(few, truth) < 5e-3


def test_sparse_samples_warn():
    with pytest.warns(fcg.SamplingWarning, match="too sparse for Local.*use Frame"):
        fcg.plan(jitter(20) * 1.5, fcg.Interval(30), fcg.Local())
