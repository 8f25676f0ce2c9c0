"""`edges.locate` and `edges.reconstruct`, on functions sampled by plain quadrature."""

import importlib.util
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from places import EXPERIMENTS

import jaxfcg as fcg
from jaxfcg import edges
from jaxfcg.edges.fitting import Fit

_PATH = EXPERIMENTS / "edges/cases.py"
_SPEC = importlib.util.spec_from_file_location(_PATH.stem, _PATH)
problems = sys.modules[_PATH.stem] = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(problems)

X, Piecewise, noisy = problems.POINTS, problems.Piecewise, problems.noisy
AT, HEIGHTS = problems.example2.jumps
K = problems.pattern("jittered", 64, np.random.default_rng(0))
Y = problems.example2.samples(K)
both_patterns = pytest.mark.parametrize("pattern", ["jittered", "log"])


def locate(*args, **options):
    return jax.device_get(edges.locate(*args, **options))


def sampled(f, pattern, seed=0, snr=np.inf, n=128):
    rng = np.random.default_rng(seed)
    freqs = problems.pattern(pattern, n, rng)
    return freqs, noisy(f.samples(freqs), snr, rng)


def relative(result, truth):
    return np.linalg.norm(result - truth) / np.linalg.norm(truth)


def whole(curve, *breaks):
    return Piecewise(np.r_[0, breaks, 1], [curve] * (len(breaks) + 1))


def assert_finds(found, at, heights, place=1e-10, height=1e-7):
    assert found.count == len(at)
    assert_allclose(found.locations, at, rtol=0, atol=place)
    assert_allclose(found.heights, heights, rtol=0, atol=height)


@both_patterns
def test_the_papers_examples_are_recovered_to_rounding_error(pattern):
    assert_finds(locate(*sampled(problems.example2, pattern)), AT, HEIGHTS, 1e-12, 1e-9)
    for f in (problems.example1, problems.example2):
        assert relative(edges.reconstruct(*sampled(f, pattern), X), f(X)) < 1e-10


@both_patterns
@pytest.mark.parametrize("jumps", range(1, 9))
def test_exact_samples_give_the_jumps_of_random_functions(pattern, jumps):
    f = problems.draw(problems.FAMILIES[-jumps], jumps, np.random.default_rng(jumps))
    assert_finds(locate(*sampled(f, pattern)), *f.jumps, 1e-8, 1e-5)


@pytest.mark.parametrize(
    "freqs",
    [np.arange(-64.0, 65), np.arange(65.0), K[abs(K) > 8], np.repeat(K, 2), K[::-1], K[32:-32]],
    ids=["integers", "one side", "no centre", "repeats", "descending", "n = 32"],
)
def test_other_patterns(freqs):
    assert_finds(locate(freqs, problems.example2.samples(freqs)), AT, HEIGHTS, 1e-9, 1e-6)


@both_patterns
@pytest.mark.parametrize("snr", [np.inf, 40, 10])
def test_smooth_functions_have_no_jumps_though_their_ends_do_not_vanish(pattern, snr):
    for seed, family in enumerate(["cubics", "fast waves", "peaks", "complex"]):
        f = problems.draw(family, 0, np.random.default_rng(seed))
        found = locate(*sampled(f, pattern, seed, snr, n=64))
        assert (found.count, found.locations.shape) == (0, (0,))


def test_the_breaks_that_follow_a_steep_rise_are_not_reported():
    f = whole(lambda x: np.tanh(50 * (x - 0.4)), 0.36, 0.4, 0.44)
    assert locate(*sampled(f, "log", n=128), kinks=True).count == 0


def test_a_jump_of_one_part_in_a_million_is_found_in_exact_samples():
    f = Piecewise(np.array([0, 0.3, 1]), [np.cos, lambda x: np.cos(x) + 1e-6])
    assert_finds(locate(K, f.samples(K)), [0.3], [1e-6], 1e-7, 1e-10)


def test_kinks_are_reported_only_on_request():
    f = Piecewise(np.array([0, 0.3, 0.7, 1]), [lambda x: 0.3 - x, lambda x: x - 0.3, np.ones_like])
    assert_finds(locate(K, f.samples(K)), [0.7], [0.6])
    found = locate(K, f.samples(K), kinks=True)
    assert_finds(found, [0.3, 0.7], [0, 0.6])
    assert found.heights[0] == found.height_errors[0] == 0


@both_patterns
def test_errors_in_noise_are_as_large_as_stated(pattern):
    scores = []
    for seed in range(15):
        found = locate(*sampled(problems.example2, pattern, seed, snr=40))
        assert_finds(found, AT, HEIGHTS, 2e-4 if pattern == "jittered" else 1e-3, 0.15)
        errors = [found.locations - AT, found.heights.real - HEIGHTS]
        scores.append(np.divide(errors, [found.location_errors, found.height_errors]))
    assert_allclose(np.sqrt(np.mean(np.square(scores), axis=(0, 2))), 1, atol=0.25)


def test_reconstruction_in_noise_has_no_ringing():
    away = np.abs(X[:, None] - AT).min(axis=1) > 1e-3
    values = edges.reconstruct(*sampled(problems.example2, "jittered", snr=40), X[away])
    assert relative(values, problems.example2(X[away])) < 4e-3


HARD = {
    "kink": whole(lambda x: np.abs(x - 0.4), 0.4),
    "tone": whole(lambda x: x + np.cos(2 * np.pi * 50.3 * x)),
    "chirp": whole(lambda x: np.sin(2 * np.pi * 15 * x**2)),
    "white": whole(lambda x: sum(np.cos(2 * np.pi * l * x + l * l) for l in range(64))),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("snr", [30, 5])
def test_reconstruction_is_not_much_worse_than_least_squares(name, snr):
    f, modes = HARD[name], np.arange(-64, 65)
    data = noisy(f.samples(K), snr, np.random.default_rng(0))
    psi = np.sinc(K[:, None] - modes) * np.exp(-1j * np.pi * (K[:, None] - modes))
    linear = np.exp(2j * np.pi * np.outer(X, modes)) @ np.linalg.solve(psi, data)
    assert relative(edges.reconstruct(K, data, X), f(X)) < 1.5 * relative(linear, f(X))


def test_a_strong_tone_does_not_hide_a_jump():
    pieces = [lambda x, step=step: step + np.sin(2 * np.pi * 90.4 * x) for step in (0, 0.3)]
    found = locate(*sampled(Piecewise(np.array([0, 0.37, 1]), pieces), "jittered", snr=40))
    assert_finds(found, [0.37], [0.3], 5e-4, 0.02)


@pytest.mark.parametrize(
    "space", [fcg.Interval(3, bounds=(-7, -3)), fcg.Grid((8,), fov=4, centre=-5, carrier=2.5)]
)
@pytest.mark.parametrize("sign", [-1, 1])
def test_units_follow_the_space_and_the_sign(space, sign):
    carrier = space.carrier[0]

    def factor(x):
        return 1e20j * np.exp(-2j * np.pi * sign * carrier * x)

    offsets = -sign * K / 4
    data = 4e20j * Y * np.exp(2j * np.pi * sign * offsets * -7)
    found = locate(offsets + carrier, data, space=space, sign=sign)
    assert_finds(found, 4 * AT - 7, HEIGHTS * factor(4 * AT - 7), 1e-10, 1e13)
    x = np.array([[-7.5, -6.2], [-4.0, -2.9]])
    values = edges.reconstruct(offsets + carrier, data, x, space=space, sign=sign)
    assert_allclose(values, problems.example2((x + 7) / 4) * factor(x), atol=1e12)


def test_weights_flag_samples_and_discount_noisy_ones():
    rng, weights = np.random.default_rng(1), np.where(np.arange(len(K)) % 3, 1, 1e-6)
    data = Y + 1e-4 * (rng.normal(size=(len(K), 2)) @ [1, 1j]) / np.sqrt(weights)
    data[5], weights[5] = np.nan, 0
    assert_finds(locate(K, data, sample_weights=weights), AT, HEIGHTS, 3e-5, 1e-2)


def test_batches_are_padded_alike_eagerly_and_under_jit_and_vmap():
    data = np.stack([Y, problems.example1.samples(K), 0 * Y])
    eager = locate(K, data)
    assert_array_equal(eager.count, [6, 0, 0])
    assert_array_equal(eager.locations[1:], np.ones((2, 6)))
    assert_array_equal(eager.heights[1:], np.zeros((2, 6)))
    compiled = jax.jit(jax.vmap(lambda k, y: edges.locate(k, y, capacity=6), (None, 0)))(K, data)
    jax.tree.map(assert_array_equal, compiled, eager)


def test_a_small_capacity_keeps_the_highest_jumps_and_the_true_count():
    found = locate(K, Y, capacity=2)
    assert found.count == 6
    assert_allclose(found.locations, [11 / 16, 7 / 8])


def test_reconstruct_runs_under_jit():
    values = jax.jit(edges.reconstruct)(K, np.stack([Y, 1j * Y]), X)
    assert_allclose(values, np.outer([1, 1j], problems.example2(X)), atol=1e-9)


def test_single_precision():
    freqs = K.astype(np.float32)
    found = locate(freqs, Y.astype(np.complex64))
    assert (found.locations.dtype, found.heights.dtype) == (np.float32, np.complex64)
    assert_finds(found, AT, HEIGHTS, 1e-6, 1e-4)


@pytest.mark.parametrize(
    ("freqs", "data", "options", "message"),
    [
        (K[:9], Y[:9], {}, "16 or more distinct"),
        (K / 20, Y, {}, "must reach 6 cycles"),
        (K * 1e4, Y, {}, "too few for a band"),
        (K, Y, {"sample_weights": abs(K) < 5}, "16 or more distinct"),
        (K, Y, {"sample_weights": -abs(K)}, "cannot be negative"),
        (K, Y[1:], {}, r"must end in \(129,\)"),
        (K, np.where(K > 60, np.nan, Y), {}, "sample_weights=0"),
        (np.c_[K, K], Y, {}, "space=Box"),
        (K, Y, {"sign": 0}, "sign must be"),
        (K, Y, {"capacity": 0}, "capacity"),
    ],
)
def test_bad_input_is_explained(freqs, data, options, message):
    with pytest.raises(ValueError, match=message):
        edges.locate(freqs, data, **options)


def test_tracing_explains_what_it_cannot_do():
    with pytest.raises(TypeError, match="pass capacity="):
        jax.jit(edges.locate)(K, Y)
    with pytest.raises(TypeError, match="no derivative"):
        jax.grad(lambda scale: edges.reconstruct(K, scale * Y, 0.5).real)(1.0)


@pytest.mark.parametrize("kind", ["real", "complex", "mirrored"])
def test_jumps_follow_the_data_as_the_true_ones_do(kind):
    """The function is shifted and scaled, so its jumps' derivatives are known."""
    freqs = np.asarray(fcg.sampling.logarithmic(64)) if kind == "mirrored" else K
    gain = 1 + 0.5j * (kind == "complex")
    data, heights = gain * fcg.signals.example2.samples(freqs), fcg.signals.example2.jumps()[1]

    def jumps(shift, scale):
        found = edges.locate(freqs, scale * data * jax.numpy.exp(-2j * np.pi * freqs * shift))
        return found.locations, found.heights

    moved, grown = (jax.jvp(jumps, (0.0, 1.0), step)[1] for step in [(1.0, 0.0), (0.0, 1.0)])
    assert_allclose(moved[0], 1, atol=1e-6)
    assert_allclose(grown[1], gain * heights, atol=1e-6)
    assert_allclose(np.r_[moved[1], grown[0]], 0, atol=1e-3)


def test_the_gradient_of_noisy_jumps_is_that_of_the_fit_with_its_prior_held(monkeypatch):
    models, search = [], edges.search.search

    def settled(samples):
        models[:] = models or [search(samples).model]
        fit = Fit(samples, models[0])
        for _ in range(6):
            fit = Fit(samples, replace(fit.model, breaks=fit.model.breaks + fit.shift))
        return fit

    monkeypatch.setattr(edges.search, "search", settled)
    space, rng = fcg.Grid((129,), fov=2.0, centre=1.0, carrier=3.0), np.random.default_rng(0)
    noises = rng.normal(size=(2, len(K), 2)) @ [1, 1j]
    freqs, data = 3 - K / 2, np.asarray(Y) * 1j + 3e-4 * noises[0]
    steps = rng.normal(size=len(K)) * 1e-5, noises[1] * 1e-6

    def jumps(freqs, data):
        found = edges.locate(freqs, data, space=space, sign=1, capacity=7)
        return jax.numpy.stack([found.locations, found.heights.real, found.heights.imag])

    _, pull = jax.vjp(jax.jit(jumps), freqs, data)
    slopes = jax.vmap(pull)(np.eye(21).reshape(21, 3, 7))
    for i, (slope, step) in enumerate(zip(slopes, steps, strict=True)):
        up, down = (jumps(freqs, data + s) if i else jumps(freqs + s, data) for s in (step, -step))
        found, expected = (slope @ step).real.reshape(3, 7), (up - down) / 2
        errors = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
        assert errors.max() < 0.02


def test_the_sides_of_a_measured_disc(shared):
    epi, space = np.load(shared / "data/epi_ramp_1d/epi.npz"), fcg.Grid((96,), fov=0.22)
    found = locate(epi["kx"][1], epi["data_pe0"][0, 1], space=space)
    assert_allclose(found.locations, [-0.083, 0.079], atol=0.002)
    found = locate(epi["kx"][48], epi["data"][0, 48], space=space, kinks=True)
    assert_allclose(found.locations[[0, -1]], [-0.083, 0.079], atol=0.005)
