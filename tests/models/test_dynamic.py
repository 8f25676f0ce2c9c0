"""A series with a trajectory for each frame, against direct sums."""

import itertools

import jax
import numpy as np
import pytest
from oracles import noise, pixel_matrix, relative, with_noise
from scanner import IMAGE, MAPS, SHAPE, X, blob, measure

import jaxfcg as fcg
from jaxfcg import priors
from jaxfcg.models import Coils, Dynamic, OffResonance

FREQS = np.float32(fcg.sampling.radial(32, 8 * 4)).reshape(8, 4, 64, 2)
SPOT = blob((0.1, -0.15), 0.1)
SERIES = IMAGE * (1 + SPOT / (1 + np.exp(4 - np.arange(8)))[:, None, None])
EXACT = np.stack([measure(MAPS * image, k) for image, k in zip(SERIES, FREQS, strict=True)])
DATA = np.complex64(with_noise(EXACT, 40))
LIVE = np.arange(4)[:, None] < np.array([4, 3, 4, 4, 2, 4, 4, 3])[:, None, None]


def test_maps_and_frames_are_found_from_unequal_numbers_of_spokes(tmp_path):
    plan = fcg.plan(FREQS, SHAPE, model=(Dynamic(), Coils()), sample_weights=LIVE)
    data = np.where(LIVE[:, None], DATA, np.nan)
    result = fcg.solve(plan, data)
    assert relative(abs(result.values), abs(SERIES)) < 0.04
    uptake = [np.abs(series)[:, SPOT > 0.9].mean(axis=1) for series in (result.values, SERIES)]
    np.testing.assert_allclose(*uptake, rtol=0.05)
    assert result.noise == pytest.approx(0.01 * np.sqrt(np.mean(abs(EXACT) ** 2)), rel=0.2)
    fcg.save(tmp_path / "a.plan", plan)
    again = fcg.solve(fcg.load(tmp_path / "a.plan"), data)
    np.testing.assert_array_equal(again.values, result.values)


def test_the_three_models_combine_in_any_order():
    freqs, series = np.float64(FREQS[:2]), SERIES[:2]
    field, times = 100 * X[..., 0], np.linspace(0, 0.01, 2 * 4 * 64).reshape(2, 4, 64)
    expected = [
        (MAPS * image).reshape(4, -1)
        @ (pixel_matrix(k, SHAPE) * np.exp(-2j * np.pi * np.outer(t, field))).T
        for image, k, t in zip(series, freqs, times, strict=True)
    ]
    expected = np.reshape(expected, (2, 4, 4, 64))
    for model in itertools.permutations([Dynamic(), Coils(MAPS), OffResonance(field, times)]):
        plan = fcg.plan(freqs, SHAPE, model=model)
        assert relative(fcg.forward(plan, series), expected) < 1e-7
    probe = noise(expected.shape)
    assert np.vdot(fcg.adjoint(plan, probe), series) == pytest.approx(np.vdot(probe, expected))
    weighted = fcg.adjoint(plan, np.asarray(plan.weights)[:, None] * expected)
    assert relative(fcg.normal(plan, series), weighted) < 1e-7


def test_without_a_prior_the_frames_are_separate_problems():
    freqs, method = np.float64(FREQS[:2]), fcg.Frame(steps=3)
    data = np.moveaxis(EXACT[:2], 1, 0)  # the coils as a batch
    series = fcg.reconstruct(fcg.plan(freqs, SHAPE, fcg.Gridding(), model=Dynamic()), data)
    last = fcg.reconstruct(fcg.plan(freqs[1], SHAPE, fcg.Gridding()), data[:, 1])
    assert relative(series[:, 1], last) < 1e-6
    plan = fcg.plan(freqs, SHAPE, method, model=Dynamic())
    assert fcg.solve(plan, data).residual.max() < 0.05


def test_a_stack_of_stars_in_each_frame_stays_a_stack():
    stars = np.float64(FREQS[:2, :, 24:40]) / 2
    freqs = np.stack([np.insert(stars, 2, z, axis=-1) for z in (-1, 0, 1)], axis=2)
    plan, series = fcg.plan(freqs, (4, 4, 3), model=Dynamic()), noise((2, 4, 4, 3))
    expected = [pixel_matrix(k, (4, 4, 3)) @ x.ravel() for k, x in zip(freqs, series, strict=True)]
    assert plan.problem.stack is not None
    assert relative(fcg.forward(plan, series).reshape(2, -1), expected) < 1e-7


def test_the_gradient_in_the_data_is_that_of_finite_differences():
    method = fcg.Regularised(noise=1e-3, steps=3)
    plan = fcg.plan(np.float64(FREQS[:4]), SHAPE, method, model=Dynamic())
    data, change = EXACT[:4, 0], 1e-8 * noise(EXACT[:4, 0].shape)
    loss = jax.jit(jax.value_and_grad(lambda y: (abs(fcg.reconstruct(plan, y)[1]) ** 2).sum()))
    (ahead, slope), (behind, _) = loss(data + change), loss(data - change)
    assert np.sum(slope * change).real == pytest.approx(float(ahead - behind) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("freqs", "options", "data", "message"),
    [
        (FREQS.reshape(-1, 2), {"model": Dynamic()}, DATA, r"\(frames, \*samples, 2\)"),
        (FREQS, {"model": Dynamic()}, DATA, r"model=\(Dynamic\(\), Coils\(\)\)"),
        (FREQS, {"model": (Dynamic(), Coils())}, DATA.swapaxes(0, 1), "frames first"),
        (FREQS, {"method": fcg.Regularised(priors.Temporal())}, DATA[:, 0], "for a series"),
    ],
)
def test_bad_input_names_its_remedy(freqs, options, data, message):
    with pytest.raises(ValueError, match=message):
        fcg.solve(fcg.plan(freqs, SHAPE, **options), data)
