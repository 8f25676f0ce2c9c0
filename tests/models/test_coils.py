import jax
import numpy as np
import pytest
from oracles import noise, pixels, relative
from scanner import EXACT, FREQS, IMAGE, MAGNITUDE, MAPS, SHAPE, X, measure, spokes

import jaxfcg as fcg
from jaxfcg import models, priors

SIGMA = 0.01 * np.sqrt(np.mean(abs(EXACT) ** 2))
NOISE = SIGMA * noise(EXACT.shape) / 2**0.5
DATA = (EXACT + NOISE).astype(np.complex64)


@pytest.fixture(scope="module")
def plan():
    return fcg.plan(FREQS, SHAPE, model=models.Coils())


@pytest.fixture(scope="module")
def result(plan):
    return fcg.solve(plan, DATA)


def test_maps_noise_and_image_are_found(result):
    with pytest.warns(fcg.SamplingWarning, match=r"undersampled.*Coils\(\)"):
        alone = np.linalg.norm(fcg.solve(fcg.plan(FREQS, SHAPE), DATA).values, axis=0)
    assert relative(abs(result.values), MAGNITUDE) < 0.025 < 0.6 * relative(alone, MAGNITUDE)
    assert relative(result.model.maps * result.values[None], MAPS * IMAGE) < 0.05
    np.testing.assert_allclose(np.linalg.norm(result.model.maps, axis=0), 1, atol=1e-5)
    assert result.noise == pytest.approx(SIGMA, rel=0.15)
    assert result.residual == pytest.approx(0.01, rel=0.2)
    assert 20 <= result.steps < 100 and result.ridge > 0


def test_what_is_reported_reproduces_the_result(result):
    method = fcg.Regularised(noise=result.noise, steps=int(result.steps))
    again = fcg.solve(fcg.plan(FREQS, SHAPE, method, model=result.model), DATA)
    assert relative(again.values, result.values) < 1e-4
    np.testing.assert_array_equal(again.model.maps, result.model.maps)


@pytest.mark.parametrize("scale", [1e-6, 1e6, 1e-25])
def test_the_scale_of_the_data_does_not_matter(plan, result, scale):
    scaled = fcg.solve(plan, DATA * np.float32(scale))
    assert relative(np.asarray(scaled.values, complex) / scale, result.values) < 1e-3


def test_dead_coils_and_no_signal(plan):
    dead = fcg.solve(plan, DATA * np.float32([1, 0, 1, 1])[:, None, None])
    truth = MAGNITUDE * np.linalg.norm(MAPS[[0, 2, 3]], axis=0)
    assert relative(abs(dead.values), truth) < 0.05
    assert abs(dead.model.maps[1]).max() < 1e-5
    assert dead.noise == pytest.approx(SIGMA, rel=0.2)
    assert not np.any(fcg.solve(plan, 0 * DATA).values)


def test_the_noise_of_cartesian_lines_is_found_across_the_coils():
    """No sample is closer than the Nyquist rate, and the rim holds far more signal than noise."""
    rows = (np.arange(32) % 2 == 0) | (abs(np.arange(32) - 16) < 4)
    freqs, truth = np.float32(32 * X[rows]), IMAGE * (1 + 0.2 * noise(SHAPE).real)
    exact = measure(MAPS * truth, freqs)
    sigma = 0.02 * np.sqrt(np.mean(abs(exact) ** 2))
    data = np.complex64(exact + sigma * noise(exact.shape, 1) / 2**0.5)
    result = fcg.solve(fcg.plan(freqs, SHAPE, model=models.Coils()), data)
    assert result.noise == pytest.approx(sigma, rel=0.25)
    assert relative(abs(result.values), abs(truth)) < 0.02


def test_what_smooth_maps_cannot_fit_does_not_upset_them():
    """Coil images that fill the field of view, at half their resolution, ring from edge to edge."""
    x = pixels((64, 64)) @ [1, 1j]
    maps = 1 / (x - 0.8 * np.exp(2j * np.pi * (np.arange(8) + 0.3) / 8)[:, None, None])
    fine = maps / np.linalg.norm(maps, axis=0) * (0.2 + 3 * (x.real > 0.35) * (x.imag > 0.2))
    kept = np.r_[:16, -16:0]
    images, freqs = np.fft.ifft2(np.fft.fft2(fine)[:, kept[:, None], kept]) / 4, spokes(52)
    plan = fcg.plan(np.float32(freqs), SHAPE, model=models.Coils())
    image = fcg.reconstruct(plan, np.complex64(measure(images, freqs)))
    assert relative(abs(image), np.linalg.norm(images, axis=0)) < 0.06


def test_whitening_and_compression_keep_the_scale(plan):
    mixing = np.diag([1, 1, 6, 1]) @ (np.eye(4) + 0.3j * np.eye(4, k=1))
    data = np.complex64(EXACT + 2 * np.tensordot(mixing, NOISE, 1))
    plain = relative(abs(jax.jit(fcg.reconstruct)(plan, data)), MAGNITUDE)  # with no survey
    model = models.Coils(covariance=1e-9 * mixing @ mixing.conj().T, keep=4)
    both = fcg.solve(fcg.plan(FREQS, SHAPE, model=model), np.stack([data, 2j * data]))
    assert relative(abs(both.values[0]), MAGNITUDE) < min(0.07, 0.8 * plain)
    assert relative(both.values[1], 2j * both.values[0]) < 1e-3
    assert both.model.maps.shape == (2, *MAPS.shape)
    assert both.noise[0] == pytest.approx(2 * SIGMA * np.linalg.norm(mixing) / 2, rel=0.15)


def test_given_maps_keep_the_phase_and_their_own_scale():
    twice = np.concatenate([MAPS, 1j * MAPS]) * 1e3
    data = np.concatenate([DATA, 1j * DATA])
    image = fcg.reconstruct(fcg.plan(FREQS, SHAPE, model=models.Coils(twice, keep=4)), data)
    assert relative(1e3 * image, IMAGE) < 0.04


class Fading(models.Model):
    rate: float

    def forward(self, transform, image):
        samples = transform(image)
        return samples * jax.numpy.broadcast_to(self.rate ** np.arange(64), samples.shape)


def test_the_operators_include_every_model_in_any_order():
    geometry = {"fov": 2.0, "centre": (0.3, -0.1)}
    freqs, space = spokes(12) / 2, fcg.Grid(SHAPE, **geometry)
    expected = measure(MAPS * IMAGE, freqs, **geometry) * 0.99 ** np.arange(64)
    both = Fading(0.99), models.Coils(MAPS)
    for model in (both, both[::-1]):
        plan = fcg.plan(freqs, space, fcg.Frame(steps=30), model=model)
        assert relative(fcg.forward(plan, IMAGE), expected) < 1e-7
    back = fcg.adjoint(plan, NOISE)
    assert np.vdot(back, IMAGE) == pytest.approx(np.vdot(NOISE, expected), rel=1e-6)
    weighted = fcg.adjoint(plan, np.asarray(plan.weights) * expected)
    assert relative(fcg.normal(plan, IMAGE), weighted) < 1e-7
    assert relative(fcg.reconstruct(plan, expected), IMAGE) < 0.1


def test_operators_need_the_maps(plan):
    for call, value in ((fcg.forward, IMAGE), (fcg.normal, IMAGE), (fcg.adjoint, DATA)):
        with pytest.raises(ValueError, match=r"result\.model"):
            call(plan, value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"model": models.Coils(MAPS[:, :16])}, r"\(coils, 32, 32\); resample"),
        (lambda: {"model": models.Coils(np.moveaxis(MAPS, 0, -1))}, "to the front"),
        (lambda: {"model": models.Coils(0 * MAPS)}, "zero everywhere"),
        (lambda: {"model": models.Coils(np.nan * MAPS)}, "NaN"),
        (lambda: {"model": models.Coils(MAPS[:3])}, r"must end in \(3, 12, 64\)"),
        (lambda: {"model": models.Coils(covariance=np.ones((4, 4)))}, "singular.*leave it out"),
        (lambda: {"model": models.Coils(covariance=np.triu(np.ones((4, 4))))}, "Hermitian"),
        (lambda: {"model": models.Coils(covariance=np.eye(3))}, "for 3 coils"),
        (lambda: {"model": (models.Coils(), models.Coils())}, "twice"),
        (lambda: {"model": models.Coils(), "method": fcg.Frame()}, "Regularised estimates"),
        (lambda: {"model": models.Coils(MAPS), "method": fcg.Local()}, "Local cannot"),
        (lambda: {"model": models.Coils(), "method": fcg.Regularised(priors.Positive())}, "phase"),
    ],
)
def test_bad_input_names_its_remedy(make, message):
    with pytest.raises(ValueError, match=message):
        fcg.solve(fcg.plan(FREQS, SHAPE, **make()), DATA)


def test_data_need_an_axis_of_coils(plan):
    with pytest.raises(ValueError, match=r"must end in \(coils, 12, 64\)"):
        fcg.reconstruct(plan, DATA[0])


def test_a_sparse_centre_is_pointed_out():
    with pytest.warns(fcg.SamplingWarning, match="too sparse.*give maps"):
        fcg.plan(FREQS, SHAPE, model=models.Coils(), sample_weights=np.hypot(*FREQS.T).T > 4)
