"""Error bars, against known truths and exactly propagated noise."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage, stats

import jaxfcg as fcg
from jaxfcg.uncertainties import replicas

pytestmark = pytest.mark.filterwarnings("ignore::jaxfcg.SamplingWarning")

LOG = np.asarray(fcg.sampling.logarithmic(32))
LINE = fcg.Interval(32)
SIZE = 48
SPOKES = np.asarray(fcg.sampling.radial(SIZE, 14), "f4")


def white(rng, shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def noisy(data, decibels, seed=0):
    sigma = 10 ** (-decibels / 20) * np.sqrt(np.mean(np.abs(data) ** 2))
    return data + sigma * white(np.random.default_rng(seed), np.shape(data))


@pytest.fixture(scope="module")
def scan():
    """A textured disc with a hole, under three coils: data by the direct sum, and the truth."""
    x = (np.arange(SIZE) - SIZE // 2) / SIZE
    place = x[:, None] + 1j * x
    texture = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=place.shape), 0.7)
    image = (abs(place) < 0.42) * (1 + 0.8 * texture * (x > 0)) - 0.5 * (abs(place - 0.1) < 0.12)
    modes = np.fft.fftfreq(SIZE)
    truth = np.fft.ifft2(np.fft.fft2(image) * (np.hypot(modes[:, None], modes) <= 0.5))
    maps = 1 / (place - 0.8 * np.exp(2j * np.pi * np.arange(3) / 3)[:, None, None])
    images = truth * maps / np.linalg.norm(maps, axis=0)
    rows, columns = (np.exp(-2j * np.pi * np.outer(SPOKES[..., axis], x)) for axis in (0, 1))
    data = ((rows @ images) * columns).sum(-1).reshape(3, *SPOKES.shape[:-1]) / SIZE**2
    return noisy(data, 35).astype("c8"), np.abs(truth)


@pytest.fixture(scope="module")
def coils():
    return fcg.plan(SPOKES, (SIZE, SIZE), model=fcg.models.Coils(margin=(0, 0)))


def test_intervals_of_an_undersampled_scan_hold_and_follow_its_error(scan, coils):
    data, truth = scan
    bars = fcg.uncertainty(coils, data)
    assert 0.85 < bars.coverage(truth) < 0.95
    assert 0.6 < bars.coverage(truth, 0.68) < 0.78
    assert bars.coverage(truth, 0.99) > 0.97
    error = np.abs(bars.values) - truth
    local = [np.sqrt(ndimage.gaussian_filter(e**2, 2)).ravel() for e in (error, bars.std)]
    assert np.corrcoef(local)[0, 1] > 0.8
    assert np.mean((abs(error) < 1.645 * bars.noise)[truth > 0.2]) < 0.8  # noise alone fails
    assert bars.std.dtype == np.float32


def test_a_key_repeats_it_in_seventeen_solves(scan, coils, monkeypatch):
    solves = []
    monkeypatch.setattr(
        fcg.planning, "reconstruct", lambda *given: solves.append(1) or fcg.reconstruct(*given)
    )
    first = fcg.uncertainty(coils, scan[0], key=3)
    assert len(solves) == 17
    assert_array_equal(fcg.uncertainty(coils, scan[0], key=jax.random.key(3)).std, first.std)
    assert not np.array_equal(fcg.uncertainty(coils, scan[0], key=4).std, first.std)


def test_the_noise_of_a_linear_method_tends_to_the_exact_one():
    plan = fcg.plan(LOG, LINE, fcg.Frame(ridge=0.05))
    matrix = np.asarray(fcg.reconstruct(plan, np.eye(len(LOG))))
    exact = 0.01 * np.linalg.norm(matrix, axis=0) / 2**0.5
    data = fcg.signals.example1.samples(LOG)
    few, many = (fcg.uncertainty(plan, data, draws, noise=0.01).noise for draws in (4, 1000))
    assert np.abs(many / exact - 1).max() < 0.06 < np.abs(few / exact - 1).max()


def test_noise_is_drawn_with_the_covariance_and_the_weights():
    covariance = np.array([[3, 1j], [-1j, 1]])
    weights = np.tile([0, 0.4, 1.6], 4000)
    model = fcg.models.Coils(np.ones((2, 8)), covariance)
    freqs = np.linspace(-4, 4, len(weights))
    plan = fcg.plan(freqs, (8,), model=model, sample_weights=weights)
    data = np.zeros((2, len(freqs)), complex)
    noise = replicas.Scan(plan, data, None, 2.0, None, np.random.default_rng(0)).noise()
    assert not noise[:, ::3].any()
    for first in (1, 2):
        assert_allclose(np.cov(noise[:, first::3]) * weights[first], 2 * covariance, atol=0.25)


def test_on_log_samples_intervals_hold_and_widen_with_the_gaps():
    even = fcg.plan(fcg.sampling.jittered(32), LINE)
    signals = [fcg.signals.random_piecewise(seed) for seed in range(20, 24)]
    truth = np.stack([signal(LINE.points) for signal in signals])
    widths = []
    for plan in (even, fcg.plan(LOG, LINE)):
        data = np.stack([signal.samples(plan.freqs) for signal in signals])
        bars = fcg.uncertainty(plan, noisy(data, 40))
        assert 0.8 < bars.coverage(truth) < 0.97
        widths.append(np.mean(np.diff(bars.interval(), axis=0)))
    assert widths[1] > 1.5 * widths[0]


def test_a_batch_is_its_items_at_any_scale():
    plan = fcg.plan(LOG, LINE)
    data = noisy(fcg.signals.example2.samples(LOG), 30)
    one = fcg.uncertainty(plan, data)
    batch = fcg.uncertainty(plan, np.stack([data, 2.0**-70 * data, 0 * data]))
    assert_allclose(one.values, fcg.reconstruct(plan, data))
    assert_allclose(batch.std, np.outer([1, 2.0**-70, 0], one.std), rtol=1e-5)
    assert not np.any(np.array(batch.interval())[:, 2])


def test_a_poor_method_is_told_its_artefacts():
    data = noisy(fcg.signals.example1.samples(LOG), 50)
    truth = np.abs(fcg.signals.example1(LINE.points))
    bars = fcg.uncertainty(fcg.plan(LOG, LINE, fcg.Gridding()), data)
    assert np.corrcoef(bars.std, abs(abs(bars.values) - truth))[0, 1] > 0.85
    assert bars.coverage(truth) > 0.8


@pytest.mark.parametrize("offset", [0, -1, 2.5, -4])
def test_an_interval_has_its_probability_and_holds_the_result(offset):
    one = np.ones(1)
    bars = fcg.Uncertainty(20j * one, one, (20 + offset) * one, 1.2 * one)
    low, high = bars.interval(0.9)
    law = stats.t(8, 20 + offset, 1.2 / stats.t(8).std())
    assert_allclose(law.cdf(high) - law.cdf(low), 0.9)
    assert low <= 20 <= high


def test_bad_arguments_are_named():
    plan = fcg.plan(LOG, LINE)
    data = np.ones(len(LOG))
    for options in ({"draws": 0}, {"key": "a"}, {"key": 0.5}, {"noise": -1}):
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            fcg.uncertainty(plan, data, **options)
    with pytest.raises(ValueError, match="flag them"):
        fcg.uncertainty(plan, np.nan * data)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda data: fcg.uncertainty(plan, data))(data)
    with pytest.raises(ValueError, match=r"as 0\.9 does"):
        fcg.uncertainty(plan, data).interval(90)


@pytest.mark.exhaustive
def test_a_study_measures_coverage(tmp_path):
    options = {"n": 32, "pattern": "log", "snr": 30, "trials": 3, "folder": tmp_path}
    study = fcg.studies.convergence(fcg.signals.example2, coverage=0.9, **options)
    assert 0.75 < study.summary()[0]["coverage"] <= 1
    assert "coverage" in repr(study)
    with pytest.raises(ValueError, match=r"coverage was 0\.9"):
        fcg.studies.convergence(fcg.signals.example2, coverage=0.5, **options)


@pytest.mark.exhaustive
def test_files_get_the_error_of_the_root_sum_of_squares(scan, tmp_path):
    data, truth = scan
    np.savez(tmp_path / "scan.npz", freqs=SPOKES, data=data)
    samples = fcg.io.read(tmp_path / "scan.npz", shape=(SIZE, SIZE))
    options = {"method": "gridding", "combine": "rss"}
    image = fcg.io.reconstruct(samples, uncertainty=tmp_path / "std.npy", **options)
    std = np.load(tmp_path / "std.npy")
    assert np.corrcoef(std.ravel(), abs(image - truth).ravel())[0, 1] > 0.6
    assert 0.8 < np.linalg.norm(std) / np.linalg.norm(image - truth) < 1.2
    fcg.io.reconstruct(samples, uncertainty=tmp_path / "std.png", **options)
    with Image.open(tmp_path / "std.png") as picture:
        assert picture.size == (1100, 340)
    with pytest.raises(ValueError, match=r"one of the inputs|npz"):
        fcg.io.reconstruct(samples, uncertainty=tmp_path / "scan.npz", **options)
    with pytest.raises(ValueError, match="no error bars"):
        fcg.io.reconstruct(samples, method="dirty", uncertainty=tmp_path / "std.npy")


@pytest.mark.exhaustive
def test_a_series_in_a_subspace_stays_there():
    freqs = np.asarray(fcg.sampling.radial(24, 24), "f4").reshape(4, 6, -1, 2)
    basis = np.linalg.qr(np.vander(np.arange(4), 2))[0]
    model = fcg.models.Subspace(basis)
    plan = fcg.plan(freqs, (24, 24), fcg.Regularised(fcg.priors.Wavelet()), model=model)
    truth = np.multiply.outer(1 + np.arange(4), np.pad(np.ones((10, 12)), [(7, 7), (6, 6)]))
    truth = ndimage.gaussian_filter(truth, (0, 0.8, 0.8))
    bars = fcg.uncertainty(plan, noisy(fcg.forward(plan, truth), 30))
    assert 0.75 < bars.coverage(truth) < 0.99
