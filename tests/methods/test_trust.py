"""Holes, clusters and uneven weights: the result is right, or `solve` says that it may not be."""

import warnings

import jax
import numpy as np
import pytest
from oracles import noise, pixel_matrix, pixels, relative, with_noise

import jaxfcg as fcg

SHAPE = (32, 32)
X, Y = np.moveaxis(pixels(SHAPE).reshape(*SHAPE, 2), -1, 0)
DISC = (
    np.exp(-(((X / 0.3) ** 2 + (Y / 0.36) ** 2) ** 3))
    - np.exp(-((X - 0.1) ** 2 + Y**2) / 0.005) / 2
)
SPOKES = np.asarray(fcg.sampling.radial(32)).reshape(-1, 2)
EXACT = pixel_matrix(SPOKES, SHAPE) @ DISC.ravel()
METHODS = [fcg.Frame, fcg.Gridding, fcg.Banded, fcg.Local]


def planned(freqs=SPOKES, weights=1.0, method=fcg.Frame):
    """Every plan here has the same shapes, so that all share their compiled code."""
    return fcg.plan(freqs, SHAPE, method(), sample_weights=weights, dtype=np.float32)


def scattered_outside(rng, centre, radius):
    freqs = rng.uniform(-16, 16, (2 * len(SPOKES), 2))
    return freqs[np.linalg.norm(freqs - centre, axis=1) > radius][: len(SPOKES)]


def samples(freqs):
    rows, columns = (pixel_matrix(k[:, None], (32,)) for k in freqs.T)
    return np.einsum("jq,jq->j", rows @ DISC, columns)


@pytest.mark.parametrize("decibels", [300, 30])
def test_a_small_hole_at_the_centre_is_filled_in_without_a_warning(decibels):
    freqs = scattered_outside(np.random.default_rng(0), 0, 1.5)
    result = fcg.solve(planned(freqs), with_noise(samples(freqs), decibels))
    assert relative(result.values, DISC) < 0.02


def test_the_gradient_past_a_plateau_is_that_of_the_steps_kept():
    freqs = scattered_outside(np.random.default_rng(1), 0, 3)[:800] / 2
    data = with_noise(pixel_matrix(freqs, (16, 16)) @ DISC[::2, ::2].ravel(), 40)
    plan = fcg.plan(freqs, (16, 16))
    steps = int(fcg.solve(plan, data).steps)
    fixed = fcg.plan(plan.freqs, (16, 16), fcg.Frame(steps=steps))
    slopes = [
        jax.grad(lambda y, p=p: fcg.reconstruct(p, y)[8, 8].real)(data) for p in (plan, fixed)
    ]
    assert steps > 12
    assert relative(*slopes) < 1e-6


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_log_pattern_on_a_grid_is_followed_past_its_plateau(dtype):
    freqs, modes = np.asarray(fcg.sampling.logarithmic(4096)), np.arange(-3686.0, 3687)
    data, truth = (fcg.signals.example1.samples(k) * np.exp(1j * np.pi * k) for k in (freqs, modes))
    values = fcg.solve(fcg.plan(freqs, (8193,), dtype=dtype), data).values
    spectrum = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(values))) / 8193
    assert relative(spectrum[410:-410], truth) < 4e-4


def draw(kind, rng):
    """Frequencies and sample weights."""
    freqs, weights = rng.uniform(-16, 16, SPOKES.shape), np.ones(len(SPOKES))
    if kind == "hole":
        freqs = scattered_outside(rng, rng.normal(size=2) * rng.uniform(0, 4), rng.uniform(1, 4))
    elif kind == "clusters":
        share = int(rng.uniform(0.3, 0.9) * len(freqs))
        freqs[:share] = freqs[rng.integers(0, 12, share)] * 0.8 + rng.normal(size=(share, 2)) / 2
    elif kind == "half plane":
        normal = rng.normal(size=2)
        weights = freqs @ normal / np.linalg.norm(normal) > -rng.uniform(0, 4)
    else:
        weights = 10 ** (rng.uniform(0, 3) * rng.uniform(-1, 1, len(freqs)))
        weights[rng.integers(0, len(freqs), 10)] *= 1e6
    return freqs, weights.astype(float)


@pytest.mark.parametrize("kind", ["hole", "clusters", "half plane", "weights"])
def test_the_default_comes_near_dense_least_squares_or_warns(kind):
    for seed in range(5):
        freqs, weights = draw(kind, np.random.default_rng(seed))
        data = with_noise(samples(freqs), [300, 50][seed % 2])
        with warnings.catch_warnings(record=True, action="always") as warned:
            error = relative(fcg.solve(planned(freqs, weights), data).values, DISC)
        if warned:
            assert "undetermined" in str(warned[0].message) and error > 5e-3, seed
        elif error > 0.05:  # or else it is near, whatever least squares gives
            root = np.sqrt(weights)
            dense = np.linalg.lstsq(root[:, None] * pixel_matrix(freqs, SHAPE), root * data)[0]
            assert error < 1.5 * relative(dense, DISC.ravel()), seed


@pytest.mark.parametrize("method", METHODS)
def test_a_few_heavy_samples_do_no_harm(method):
    def error(weights):
        return relative(fcg.reconstruct(planned(SPOKES, weights, method), EXACT), DISC)

    spoke, ten = np.ones((2, len(SPOKES)))
    spoke[7 * 64 : 8 * 64], ten[33:640:64] = 100, 1e6
    assert max(error(spoke), error(ten)) < max(1.2 * error(1.0), 4e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:the samples are too sparse for Local")
def test_true_weights_do_no_harm_and_keep_a_bad_spoke_out(method):
    def error(sigma, weights):
        data = EXACT + sigma * (with_noise(EXACT, 50) - EXACT)
        return relative(fcg.reconstruct(planned(SPOKES, weights, method), data), DISC)

    graded, bad = (
        np.repeat(np.linspace(1, 3, 51), 64),
        np.repeat(np.where(np.arange(51) == 7, 1e3, 1), 64),
    )
    assert error(graded, graded**-2) < 1.005 * error(graded, 1.0)
    assert error(bad, bad**-2.0) < 2 * error(1.0, 1.0)


def test_repeats_share_their_volume_by_inverse_variance():
    weights = fcg.density([0.0, 1, 2, 2], fcg.Interval(3), "trapezoid", sample_weights=[1, 5, 1, 3])
    np.testing.assert_allclose(weights, [1, 1, 0.25, 0.75], rtol=1e-12)


def test_an_item_too_small_for_the_precision_is_refused():
    with pytest.raises(ValueError, match=r"in an item.*cannot hold; scale it"):
        fcg.reconstruct(planned(), np.stack([EXACT, EXACT * 1e-38]).astype(np.complex64))


def test_a_result_that_explains_little_is_not_passed_off():
    with pytest.warns(fcg.SamplingWarning, match="explains little.*units.*carrier.*sign.*noise"):
        fcg.solve(planned(), noise(len(SPOKES)))
    # One dead coil is no reason, and nor are zeros.
    result = fcg.solve(planned(), np.stack([EXACT, 1e-4 * noise(len(SPOKES)), 0 * EXACT]))
    assert result.residual[1] > 0.8


def test_too_few_spokes_are_not_passed_off():
    with pytest.warns(fcg.SamplingWarning, match="undetermined"):
        fcg.solve(planned(SPOKES, np.arange(len(SPOKES)) < 6 * 64), EXACT)


@pytest.mark.parametrize("pattern", [fcg.sampling.jittered, fcg.sampling.logarithmic])
@pytest.mark.parametrize("decibels", [300, 40])
def test_the_papers_examples_draw_no_warning(pattern, decibels):
    freqs = pattern(128)
    plan = fcg.plan(freqs, fcg.Interval(128))
    result = fcg.solve(plan, with_noise(np.asarray(fcg.signals.example1.samples(freqs)), decibels))
    assert relative(result.values, fcg.signals.example1(plan.space.points)) < 0.03
