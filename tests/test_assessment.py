"""`assess` against errors and noise measured without it."""

import jax
import numpy as np
import pytest
from oracles import jitter, noise, pixel_matrix, pixels, relative, spectral_error

import jaxfcg as fcg

SPACE = fcg.Interval(24)
PATTERNS = {"jittered": jitter(24), "logarithmic": np.asarray(fcg.sampling.logarithmic(24))}
METHODS = [fcg.Frame(ridge=0.05), fcg.Gridding()]


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("method", METHODS, ids=["frame", "gridding"])
def test_the_noise_gain_is_the_norm_of_the_whole_map(pattern, method):
    trust = np.random.default_rng(0).uniform(0.2, 2, 49) * (np.arange(49) != 3)
    plan = fcg.plan(PATTERNS[pattern], SPACE, method, sample_weights=trust)
    sigma = np.where(trust > 0, np.asarray(plan.sample_weights), np.inf) ** -0.5
    exact = np.linalg.norm(fcg.reconstruct(plan, np.diag(sigma))) / 49
    assert fcg.assess(plan, trials=64).noise_gain == pytest.approx(exact, rel=0.05)


def test_on_an_image_it_foretells_the_phantom_and_the_noise():
    freqs, phantom = np.asarray(fcg.sampling.radial(32)), fcg.signals.shepp_logan
    errors = []
    for method in fcg.Frame(steps=4), fcg.Gridding():
        plan = fcg.plan(freqs, fcg.Grid((32, 32)), method)
        report = fcg.assess(plan)
        image, grain = fcg.reconstruct(plan, [phantom.samples(freqs), noise(plan.sample_shape)])
        assert 0.5 < report.error / spectral_error(np.asarray(image), phantom.samples) < 2
        assert report.noise_gain == pytest.approx(float(np.std(grain)) / 32 / 2**0.5, rel=0.1)
        assert report.coverage == pytest.approx(np.pi / 4, abs=0.04)
        errors.append(report.error)
    assert errors[0] < errors[1]


def test_a_full_grid_is_perfect_in_any_units():
    shape = (6, 5, 4)
    space = fcg.Grid(shape, fov=(2, 3, 0.5), centre=0.3, carrier=7)
    freqs = pixels(shape) * shape / np.array(space.fov) + 7
    report = fcg.assess(fcg.plan(freqs, space, fcg.Gridding(np.full(shape, 1 / 3)), sign=-1))
    assert report.error < 1e-6 and report.noise_gain == pytest.approx(1)
    assert report.gaps.shape == shape and report.largest_gap < 1e-12 and report.coverage == 1
    np.testing.assert_allclose(report.psf, np.all(pixels(shape) == 0, axis=-1), atol=1e-6)


def test_the_point_spread_function_and_the_gaps_show_missing_samples():
    freqs = np.arange(-24.0, 25)
    live = (freqs < 5) | (freqs > 9)
    report = fcg.assess(fcg.plan(freqs, SPACE, fcg.Gridding(), sample_weights=live))
    assert report.gaps[24 + 4 : 24 + 11].tolist() == [0, 1, 2, 3, 2, 1, 0]
    assert (report.largest_gap, report.coverage) == (3, 44 / 49)
    assert relative(report.psf, pixel_matrix(freqs[live], (49,)).sum(axis=0).conj()) < 1e-4
    assert report.error > 0.05


def test_frame_is_assessed_at_a_stated_ridge():
    plan = fcg.plan(PATTERNS["logarithmic"], SPACE)
    usual, firm = fcg.assess(plan), fcg.assess(plan, ridge=0.3)
    assert (usual.ridge, firm.ridge) == (0.03, 0.3) and "at ridge 0.03" in str(usual)
    assert firm.noise_gain < usual.noise_gain / 2
    own = fcg.assess(fcg.plan(PATTERNS["logarithmic"], SPACE, fcg.Frame(ridge=0.3)))
    assert str(own) == str(firm)


def test_what_it_refuses():
    plan = fcg.plan(PATTERNS["jittered"], SPACE, fcg.Gridding())
    with pytest.raises(ValueError, match="is for a plan of Frame"):
        fcg.assess(plan, ridge=0.1)
    with pytest.raises(ValueError, match="trials"):
        fcg.assess(plan, trials=0)
    with pytest.raises(TypeError, match="must be a plan"):
        fcg.assess(PATTERNS["jittered"])
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(fcg.assess)(plan)
