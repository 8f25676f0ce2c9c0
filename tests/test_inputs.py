"""Inputs that trip NUFFT libraries, over every method that they apply to."""

from functools import cache

import jax
import numpy as np
import pytest
from oracles import bell, bell_samples, jitter, noise, pixel_matrix, pixels, relative

import jaxfcg as fcg

SHAPE = (15, 16)
SPOKES = np.asarray(fcg.sampling.radial(15, 27)).reshape(-1, 2)
AT = np.array([1 / 15, -1 / 16])
# Each method, and its error on the Gaussian below.
METHODS = {
    "frame": (fcg.Frame(), 3e-3),
    "optimal": (fcg.Gridding(), 0.05),
    "voronoi": (fcg.Gridding("voronoi"), 0.05),
    "pipe_menon": (fcg.Gridding("pipe_menon"), 0.05),
    "lemma": (fcg.Gridding("frame"), 0.13),
    "truncated": (fcg.Gridding(q=1, oversampling=2), 0.05),
    "local": (fcg.Local(), 3e-3),
}
MAIN = ["frame", "optimal", "local"]
every_method = pytest.mark.parametrize("name", METHODS)
main_methods = pytest.mark.parametrize("name", MAIN)


@cache
def planned(name, dtype=np.float64):
    return fcg.plan(SPOKES.astype(dtype), SHAPE, METHODS[name][0])


def samples(freqs):
    return bell_samples(freqs, at=AT)


@every_method
def test_a_gaussian_of_peak_one_has_peak_one(name):
    image = fcg.reconstruct(planned(name), samples(SPOKES))
    assert abs(image - bell(pixels(SHAPE), at=AT)).max() < METHODS[name][1]


def test_doubled_weights_double_the_image():
    space, freqs = fcg.Grid(SHAPE, fov=2.0), SPOKES / 2
    weights, data = fcg.density(freqs, space), noise(len(freqs))
    twice = fcg.reconstruct(fcg.plan(freqs, space, fcg.Gridding(2 * weights)), data)
    direct = pixel_matrix(freqs, SHAPE, 2.0).conj().T @ (weights * data) * (240 / 4)
    assert relative(twice.ravel(), 2 * direct) < 2e-8


@pytest.mark.parametrize("shape", [(9,), (6, 7), (4, 5, 3)], ids=str)
def test_a_cartesian_grid_gives_equal_weights_and_the_inverse_fft(shape):
    freqs, data = np.asarray(fcg.sampling.cartesian(shape)), noise(shape)
    for kind in ("optimal", "voronoi", "pipe_menon", "frame"):
        np.testing.assert_allclose(fcg.density(freqs, shape, kind), 1, atol=1e-6, err_msg=kind)
    expected = np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(data))) * data.size
    for name in MAIN:
        image = fcg.reconstruct(fcg.plan(freqs, shape, METHODS[name][0]), data)
        assert relative(image, expected) < 1e-7, name


@every_method
def test_an_off_centre_pixel_returns_with_its_phase(name):
    column = pixel_matrix(SPOKES, SHAPE)[:, np.ravel_multi_index((4, 11), SHAPE)]
    image = np.asarray(fcg.reconstruct(planned(name), np.exp(0.7j) * column))
    assert np.unravel_index(abs(image).argmax(), SHAPE) == (4, 11)
    assert np.angle(image[4, 11]) == pytest.approx(0.7, abs=5e-3)


@pytest.mark.parametrize(("method", "limit"), [(fcg.Frame(ridge=0.0), 1e-7), (fcg.Frame(), 1e-6)])
def test_frame_is_dense_least_squares(method, limit):
    freqs = (np.arange(64) + np.random.default_rng(0).uniform(-0.4, 0.4, 64)) / 4 - 8
    matrix = pixel_matrix(freqs, (16,))
    data = matrix @ noise(16) if method.ridge is None else noise(64)
    image = fcg.reconstruct(fcg.plan(freqs, (16,), method), data)
    assert relative(image, np.linalg.lstsq(matrix, data, rcond=None)[0]) < limit


@every_method
def test_the_order_of_the_samples_does_not_matter(name):
    data = noise(len(SPOKES))
    for order in np.random.default_rng(0).permutation(len(data)), np.arange(len(data))[::-1]:
        image = fcg.reconstruct(fcg.plan(SPOKES[order], SHAPE, METHODS[name][0]), data[order])
        assert relative(image, fcg.reconstruct(planned(name), data)) < 1e-8


@pytest.mark.parametrize("name", [name for name in METHODS if name != "lemma"])
def test_a_sample_repeated_54_times(name):
    freqs = np.concatenate([SPOKES, np.repeat(SPOKES[16:17], 53, axis=0)])
    image = fcg.reconstruct(fcg.plan(freqs, SHAPE, METHODS[name][0]), samples(freqs))
    assert abs(image - fcg.reconstruct(planned(name), samples(SPOKES))).max() < METHODS[name][1]


ON_AN_INTERVAL = [fcg.Frame(), fcg.Banded(3), fcg.Gridding("trapezoid"), fcg.Local()]


@pytest.mark.parametrize("method", ON_AN_INTERVAL, ids=lambda method: type(method).__name__)
def test_order_and_repeats_on_an_interval(method):
    def image(freqs):
        data = bell_samples(freqs[:, None], at=0.45)
        return fcg.reconstruct(fcg.plan(freqs, fcg.Interval(10), method), data)

    freqs, truth = jitter(15) / 1.5, bell(np.arange(21)[:, None] / 21, at=0.45)
    assert relative(image(np.random.default_rng(0).permutation(freqs)), image(freqs)) < 1e-8
    repeated = image(np.r_[freqs, np.repeat(freqs[16], 53)])
    assert relative(repeated, truth) < max(4 * relative(image(freqs), truth), 1e-3)


@pytest.mark.parametrize("kind", ["optimal", "voronoi", "pipe_menon"])
def test_the_layout_of_the_samples_does_not_matter(kind):
    weights = fcg.density(SPOKES[None], SHAPE, kind)
    np.testing.assert_array_equal(weights, fcg.density(SPOKES, SHAPE, kind)[None])


def test_the_edge_of_the_band_is_not_rescaled():
    freqs = np.concatenate([[[7.5, 8], [-7.5, -8], [7.5 + 1e-9, 8.001]], SPOKES[3:]])
    image = noise(SHAPE)
    found = fcg.forward(fcg.plan(freqs, SHAPE, fcg.Gridding()), image)
    assert relative(found[:3], pixel_matrix(freqs[:3], SHAPE) @ image.ravel()) < 3e-8


@pytest.mark.parametrize(
    ("freqs", "advice"),
    [(SPOKES * 2 * np.pi, "divide them by 2π"), (SPOKES * 40, "fov="), (SPOKES + 900, "carrier")],
)
def test_frequencies_beyond_the_band_are_refused(freqs, advice):
    with pytest.raises(ValueError, match=f"freqs span .* to .*{advice}"):
        fcg.plan(freqs, SHAPE)


def test_no_absurd_remedy_is_offered():
    with pytest.raises(ValueError, match=r"check their units, or use fov=[^x×]*$"):
        fcg.plan(1000 * SPOKES, SHAPE)
    with pytest.warns(fcg.SamplingWarning, match="all zero"):
        fcg.plan(0 * SPOKES, SHAPE, fcg.Gridding())


def test_a_sliver_of_the_band_warns_and_traced_frequencies_never_wrap_in_silence():
    with pytest.warns(fcg.SamplingWarning, match="sliver.*cycles per pixel"):
        fcg.plan(SPOKES / 15, SHAPE, fcg.Gridding())
    with pytest.warns(fcg.SamplingWarning, match="wrap around"):
        jax.jit(lambda freqs: fcg.density(freqs, SHAPE, "pipe_menon"))(3 * SPOKES)
        jax.effects_barrier()
    with pytest.raises(ValueError, match="no sample is in the band"):
        fcg.plan(jitter(4) + 100, fcg.Interval(4))


@main_methods
def test_single_precision_at_any_scale(name):
    plan, data = planned(name, np.float32), samples(SPOKES).astype(np.complex64)
    image = fcg.reconstruct(plan, data)
    assert image.dtype == np.complex64
    assert relative(image, fcg.reconstruct(planned(name), samples(SPOKES))) < 2e-3
    for scale in (1e13, 1e-13):
        scaled = fcg.reconstruct(plan, data * np.float32(scale))
        assert relative(np.asarray(scaled, complex) / scale, image) < 2e-5
    assert not np.any(fcg.reconstruct(plan, 0 * data))


@pytest.mark.parametrize("q", [0.5, 2, 4])
@pytest.mark.parametrize("oversampling", [1, 2])
def test_single_precision_at_any_kernel_width(q, oversampling):
    freqs, method = jitter(8) * 0.9, fcg.Gridding("trapezoid", q, oversampling)
    single, double = (
        fcg.reconstruct(fcg.plan(freqs, (17,), method, dtype=dtype), noise(17))
        for dtype in (np.float32, np.float64)
    )
    assert relative(single, double) < 3e-6


@main_methods
def test_a_flagged_sample_may_hold_anything(name):
    flags = np.arange(len(SPOKES)) % 7 != 3
    plan = fcg.plan(SPOKES, SHAPE, METHODS[name][0], sample_weights=flags)
    image = fcg.reconstruct(plan, np.where(flags, samples(SPOKES), np.nan))
    assert abs(image - bell(pixels(SHAPE), at=AT)).max() < 3 * METHODS[name][1]


@pytest.mark.parametrize("method", ON_AN_INTERVAL, ids=lambda method: type(method).__name__)
def test_one_sample_and_lists_of_integers(method):
    plan = fcg.plan([0], fcg.Interval(0), method)
    np.testing.assert_allclose(fcg.reconstruct(plan, [3]), [3], rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fcg.plan([0, np.nan], (4,)), "freqs has 1 NaN"),
        (lambda: fcg.plan([0, np.inf], fcg.Interval(1)), "freqs has 1 NaN or infinite"),
        (lambda: fcg.plan([], (4,)), "freqs is empty"),
        (lambda: fcg.plan([[0, 1], [2]], (4, 4)), "freqs must be a rectangular"),
        (lambda: fcg.plan(["a"], (4,)), "freqs must be an array of numbers"),
        (lambda: fcg.plan([1j], (4,)), "freqs must be real"),
        (lambda: fcg.plan(SPOKES.T, SHAPE), "move the first axis to the end"),
        (lambda: fcg.plan(SPOKES, 16), "space must be"),
        (lambda: fcg.plan(SPOKES, SHAPE, "frame"), "method must be"),
        (lambda: fcg.plan(SPOKES, SHAPE, sign=0), "sign must be"),
        (lambda: fcg.plan(SPOKES, SHAPE, sample_weights=[1, 2]), "sample_weights has shape"),
        (lambda: fcg.plan(SPOKES, SHAPE, sample_weights=-1), "cannot be negative"),
        (lambda: fcg.plan(SPOKES, SHAPE, sample_weights=0), "flags every sample"),
        (lambda: fcg.plan(SPOKES, SHAPE, window=lambda x: x), "window must be .* positive"),
        (lambda: fcg.plan(SPOKES, SHAPE, fcg.Gridding([1, 2])), "weights has shape"),
        (lambda: fcg.plan(SPOKES, SHAPE, fcg.Gridding("trapezoid")), "one dimension"),
        (lambda: fcg.plan(SPOKES, SHAPE, fcg.Frame(tolerance=1e-9), dtype="f4"), "jax_enable_x64"),
        (lambda: fcg.reconstruct(planned("frame"), np.ones(5)), r"data has shape \(5,\)"),
        (lambda: fcg.reconstruct(planned("frame"), np.ones((810, 3))), "batch axes to the front"),
        (lambda: fcg.reconstruct(planned("frame"), np.full(810, np.nan)), "data has 810 NaN"),
        (lambda: fcg.reconstruct(SPOKES, np.ones(810)), "must be a plan"),
        (lambda: fcg.forward(planned("frame"), np.ones((16, 15))), "values has shape"),
        (lambda: fcg.compensation(planned("frame")), "Gridding and Banded"),
        (lambda: fcg.psi(np.zeros((5000, 2)), (256, 256)), "too large"),
        (lambda: jax.jit(lambda k: fcg.density(k, SHAPE, "voronoi"))(SPOKES), 'use "optimal"'),
        (lambda: fcg.Gridding("best"), "weights must be one of"),
        (lambda: fcg.Banded(r=0), "r must be at least 1"),
        (lambda: fcg.Local(neighbours=2.5), "neighbours must be an integer"),
        (lambda: fcg.Frame(ridge=-1), "ridge must be at least 0"),
        (lambda: fcg.Interval(4, size=8), "would alias"),
        (lambda: fcg.Grid((4, 4), fov=0), "fov must be positive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@main_methods
def test_a_plan_too_large_for_memory_is_refused(name, monkeypatch):
    monkeypatch.setenv("JAXFCG_MEMORY_GB", "1")
    with pytest.raises(MemoryError, match=r"would need about .* GB.*fewer"):
        fcg.plan(np.array([[-999] * 3, [999] * 3]), (2000,) * 3, METHODS[name][0])
