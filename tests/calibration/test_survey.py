"""What `Coils()` makes of a scan with a fault, and `calibrate`."""

import numpy as np
import pytest
from oracles import noise, pixel_matrix, pixels, relative, with_noise
from scanner import EXACT, FREQS, IMAGE, MAGNITUDE, MAPS, SHAPE, X, measure

import jaxfcg as fcg
from jaxfcg.models import Coils

DATA = np.complex64(with_noise(EXACT, 40))


@pytest.fixture(scope="module")
def plan():
    return fcg.plan(FREQS, SHAPE, model=Coils())


def test_a_calibrated_plan_gives_what_solve_gives(plan):
    result, ready = fcg.solve(plan, DATA), fcg.calibrate(plan, DATA)
    assert result.converged and result.model.margin is result.model.covariance is None
    assert relative(ready.model.maps, result.model.maps) < 1e-4
    assert relative(fcg.reconstruct(ready, DATA), result.values) < 1e-3
    with pytest.raises(ValueError, match="one item"):
        fcg.calibrate(plan, DATA[None])


def test_a_spike_is_left_out_and_reported(plan):
    for place, size in (((2, 5, 50), 0.3), ((0, 9, 39), 1)):
        data = DATA.copy()
        data[place] += size * abs(DATA).max()
        with pytest.warns(fcg.SamplingWarning, match=rf"1 spike.*{place[1]}, {place[2]}"):
            assert relative(abs(fcg.reconstruct(plan, data)), MAGNITUDE) < 0.03


def test_a_noisy_coil_is_weighted_down(plan):
    data = np.complex64(EXACT + (DATA - EXACT) * np.array([1, 30, 1, 1])[:, None, None])
    result = fcg.solve(plan, data)
    assert np.diag(result.model.covariance).real.argmax() == 1
    assert relative(abs(result.values), MAGNITUDE) < 0.06


def test_an_object_past_the_edge_gets_a_margin(plan, tmp_path):
    x = pixels((64, 64), 2)
    body = 1 / (1 + np.sum(((x - (0.15, 0)) / (0.4, 0.3)) ** 2, axis=-1) ** 12)
    maps = 1 / (x @ [1, 1j] - 1.1 * np.exp(2j * np.pi * (np.arange(4) + 0.3) / 4)[:, None, None])
    images = (maps / np.linalg.norm(maps, axis=0) * body[None]).reshape(4, -1)
    data = np.complex64(with_noise(images @ pixel_matrix(FREQS, (64, 64), 2).T, 40))
    result = fcg.solve(plan, data.reshape(DATA.shape))
    assert result.model.margin[0] == 4 and result.model.maps.shape == MAPS.shape
    assert relative(abs(result.values), body[16:48, 16:48]) < 0.03
    assert relative(fcg.evaluate(plan, result.coefficients, X[3]), result.values[3]) < 1e-3
    fcg.save(tmp_path / "a.plan", fcg.plan(FREQS, SHAPE, model=result.model))
    assert fcg.load(tmp_path / "a.plan").wider.space.shape[0] == 40


def test_an_echo_beside_the_calibration_lines_is_pointed_out():
    from jaxfcg import diagnosis

    rows = (np.arange(32) % 2 == 0) | (abs(np.arange(32) - 16) < 5)
    plan = fcg.plan(32 * X[rows], SHAPE, fcg.Gridding(np.ones(1)))
    data = measure(MAPS * IMAGE * np.exp(2j * np.pi * 8 * X[..., 0]), 32 * X[rows])
    with pytest.warns(fcg.SamplingWarning, match="echo lies 8 cycles.*give maps"):
        diagnosis.check_echo(plan.problem, plan.solver.weights, data.reshape(1, 4, -1))


@pytest.mark.parametrize("method", [fcg.Regularised(noise=0.0, steps=25), fcg.Frame()], ids=str)
def test_the_image_scales_with_given_maps(method):
    images = [
        scale * fcg.reconstruct(fcg.plan(FREQS, SHAPE, method, model=Coils(scale * MAPS)), DATA)
        for scale in (1.0, 1e10, 1e-10)
    ]
    assert max(relative(image, images[0]) for image in images[1:]) < 1e-3


def test_an_iteration_that_reaches_its_cap_says_so():
    shaded = Coils(MAPS * np.geomspace(1, 0.01, 32)[None, :, None])
    plan = fcg.plan(FREQS, SHAPE, fcg.Regularised(noise=0.0, steps=25), model=shaded)
    assert not fcg.solve(plan, fcg.forward(plan, IMAGE)).converged


def test_what_cannot_fit_is_refused_before_it_is_compiled(plan, monkeypatch):
    monkeypatch.setenv("JAXFCG_MEMORY_GB", "0.005")
    with pytest.raises(MemoryError, match=r"64×32×32.*keep"):
        fcg.reconstruct(plan, noise((64, *DATA.shape[1:])))
    with pytest.raises(MemoryError, match=r"200×32×32.*Subspace"):
        fcg.plan(np.tile(FREQS[:1], (200, 1, 1)), SHAPE, model=fcg.models.Dynamic())
