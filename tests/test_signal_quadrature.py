"""A signal's samples are exact, or there is a warning."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import fresnel

import jaxfcg as fcg
from jaxfcg.signals import Signal

K = np.array([0.3, -7.2, 40.5, 333.3, 2500.1])


def step(at):
    return Signal(lambda x: jnp.where(x < at, 1.0, 0.0))


def step_samples(at):
    return (1 - np.exp(-2j * np.pi * K * at)) / (2j * np.pi * K)


@pytest.mark.parametrize("at", [0.37, 0.5 + 1e-6])
def test_an_undeclared_jump_is_found(at):
    np.testing.assert_allclose(step(at).samples(K), step_samples(at), rtol=0, atol=1e-12)


def test_a_fast_chirp_is_resolved_at_traced_frequencies():
    rate = 3000
    (s1, c1), (s0, c0) = (fresnel((2 * rate) ** 0.5 * (x - K / rate)) for x in (1, 0))
    exact = np.exp(-1j * np.pi * K**2 / rate) * (c1 - c0 + 1j * (s1 - s0)) / (2 * rate) ** 0.5
    chirp = Signal(lambda x: jnp.exp(1j * jnp.pi * rate * x**2))
    np.testing.assert_allclose(jax.jit(chirp.samples)(K), exact, rtol=0, atol=1e-12)


def test_what_cannot_be_refined_warns():
    with pytest.warns(fcg.SamplingWarning, match="raise panels"):
        Signal(lambda x: jnp.sin(1e7 * x)).samples(K)
    with pytest.warns(fcg.SamplingWarning, match="list every jump"):
        jax.vmap(lambda at: step(at).samples(K))(np.array([0.37])).block_until_ready()
        jax.effects_barrier()


def test_a_traced_break_is_exact_silent_and_differentiable():
    def sample(at):
        return step(at).replace(breaks=(0.0, at, 1.0)).samples(K)[0].real

    value, slope = jax.value_and_grad(sample)(0.37)
    expected = step_samples(0.37)[0].real, np.cos(2 * np.pi * K[0] * 0.37)
    np.testing.assert_allclose([value, slope], expected, atol=1e-12)


def test_a_study_needs_no_declared_jump():
    signals = {"bare": step(0.37), "declared": step(0.37).replace(breaks=(0, 0.37, 1))}
    study = fcg.studies.convergence(signals, n=8, method=fcg.Gridding(), trials=2)
    np.testing.assert_allclose(*study.errors, rtol=1e-10)
