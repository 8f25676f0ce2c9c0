"""`Regularised` and the priors. Coils are in tests/models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import jitter, noise, pixel_matrix, relative, scattered, transform, with_noise
from scanner import MAGNITUDE, SHAPE, measure, spokes

import jaxfcg as fcg
from jaxfcg import priors
from jaxfcg.io import trees
from jaxfcg.solvers import primal_dual


class Quadratic(priors.Prior):
    def prox(self, image, sigma):
        return image / 2


def test_a_quadratic_prior_gives_ridge_regression_at_the_reported_strength():
    """Its step halves the image, as that of ‖z‖²/2 does; the samples keep their own variances."""
    freqs, trust = scattered((12,), 30), np.random.default_rng(1).uniform(0.1, 1, 30)
    trust[3] = 0
    trust, data = trust / trust[trust > 0].mean(), noise(30)
    method = fcg.Regularised(Quadratic(), strength=0.5, noise=0.3, steps=1500)
    result = fcg.solve(
        fcg.plan(freqs, (12,), method, sample_weights=trust), data + 9 * (trust == 0)
    )
    a = pixel_matrix(freqs, (12,))
    normal = a.conj().T * trust @ a + float(result.ridge) ** 2 / 12 * np.eye(12)
    assert relative(result.values, np.linalg.solve(normal, a.conj().T @ (trust * data))) < 1e-6
    assert (result.steps, result.noise) == (1500, 0.3)


def test_exact_data_are_not_blurred_and_noise_is_removed():
    """What the spokes can see of the image is its spectrum within their disc."""
    freqs, k = spokes(52).astype(np.float32), np.fft.fftfreq(32, 1 / 32)
    truth = np.fft.ifft2(np.fft.fft2(MAGNITUDE) * (np.hypot(*np.ix_(k, k)) <= 16))
    data = measure(truth, freqs)
    both = np.complex64([data, with_noise(data, 20)])
    exact, noisy = fcg.reconstruct(fcg.plan(freqs, SHAPE, fcg.Regularised()), both)
    plain = fcg.reconstruct(fcg.plan(freqs, SHAPE), both[1])
    assert relative(exact, truth) < 0.002
    assert relative(noisy, truth) < 0.6 * relative(plain, truth)


def test_spikes_are_recovered_from_a_third_of_their_modes():
    """The spectrum is flat and no sample is spare, so only the prior can find the noise."""
    rng = np.random.default_rng(0)
    truth = np.zeros(200)
    truth[rng.choice(200, 6, replace=False)] = rng.uniform(1, 3, 6)
    freqs = rng.choice(200, 66, replace=False) - 100.0
    data = pixel_matrix(freqs, (200,), fov=1) @ truth
    plan = fcg.plan(freqs, (200,), fcg.Regularised(priors.Positive() + priors.Sparse()))
    exact, noisy = fcg.reconstruct(plan, np.stack([data, with_noise(data, 25)]))
    assert exact.dtype == np.float64 and exact.min() >= 0
    assert relative(exact, truth) < 1e-3 and relative(noisy, truth) < 0.04


def test_total_variation_recovers_blocks_from_a_third_of_their_modes():
    truth = np.repeat([0, 1, 0, 2, -1, 0], [30, 45, 40, 15, 50, 20])
    freqs = np.r_[0, np.random.default_rng(0).choice(200, 65, replace=False) - 100.0]
    data = pixel_matrix(freqs, (200,)) @ truth
    plan = fcg.plan(freqs, (200,), fcg.Regularised(priors.TV()))
    exact, noisy = fcg.reconstruct(plan, np.stack([data, with_noise(data, 35)]))
    assert relative(exact, truth) < 0.01 and relative(noisy, truth) < 0.065


def test_the_step_of_total_variation_against_its_closed_form():
    """Each side of a jump moves towards the other, by sigma over its length."""
    stepped = priors.TV().prox(jnp.repeat(jnp.array([0, 3j]), np.array([4, 8])), 0.5)
    np.testing.assert_allclose(stepped, 1j * np.repeat([0.5 / 4, 3 - 0.5 / 8], [4, 8]), atol=2e-3)


def test_the_default_prior_fills_gaps_on_an_interval():
    def pulse(x):
        return (abs(x - 0.5) < 0.25) * (1 + x)

    half, space = np.geomspace(0.1, 48, 48), fcg.Interval(48)
    freqs = np.r_[-half, 0, half]
    data, truth = with_noise(transform(pulse, freqs), 40), pulse(np.asarray(space.points))
    found, plain = (
        relative(fcg.reconstruct(fcg.plan(freqs, space, method), data), truth)
        for method in (fcg.Regularised(), fcg.Frame())
    )
    assert found < 0.7 * plain


@pytest.mark.parametrize("prior", [priors.Wavelet(), priors.TV()], ids=str)
@pytest.mark.parametrize("shape", [(40,), (9, 14), (5, 1, 8)])
def test_priors_keep_what_is_far_above_the_noise_and_remove_noise(prior, shape):
    prox, speckle = jax.jit(prior.prox), noise(shape) / 2**0.5
    assert relative(prox(speckle, 1e-10), speckle) < 1e-9
    assert np.linalg.norm(prox(5 + speckle, 1.5) - 5) < 0.55 * np.linalg.norm(speckle)
    assert relative(prox(3j * speckle, 1.5), 3j * prox(speckle, 0.5)) < 1e-12


def test_sums_weigh_their_terms_and_end_on_the_constraint():
    image, sigma = noise(20), jnp.asarray(0.2)
    total = priors.Positive() + np.float64(2) * (0.5 * priors.Sparse() + 0 * Quadratic()) * 1.5
    expected = np.maximum(priors.Sparse().prox(image, 1.5 * sigma).real, 0)
    np.testing.assert_allclose(total.apply(np.stack([image] * 2), sigma, 1)[1], expected)
    with pytest.raises(ValueError, match="weight must be at least 0"):
        -1 * priors.TV()
    with pytest.raises(TypeError, match="Denoiser"):
        fcg.Regularised(lambda image, sigma: image)


def test_a_method_with_priors_is_described_without_code():
    method = fcg.Regularised(priors.Wavelet() + 0.3 * priors.TV(), noise=2.0)
    assert trees.construct("method", trees.describe("method", method, {}), None) == method
    with pytest.raises(ValueError, match="prior of your own"):
        trees.describe("method", fcg.Regularised(priors.TV() + Quadratic()), {})


def test_a_terminal_sees_progress(monkeypatch, capsys):
    monkeypatch.setattr(primal_dual, "_LONG", 1)
    monkeypatch.setattr("jaxfcg.core.progress.wanted", lambda: True)
    method = fcg.Regularised(Quadratic(), noise=0.1, steps=7)
    jax.block_until_ready(fcg.reconstruct(fcg.plan(jitter(3), (7,), method), noise(7)))
    jax.effects_barrier()
    assert "solving" in capsys.readouterr().err
