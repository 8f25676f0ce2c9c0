"""`Banded` on grids and long intervals, against the same problems in dense algebra."""

import jax
import numpy as np
import pytest
from oracles import (
    bell,
    bell_samples,
    jitter,
    noise,
    pixel_matrix,
    pixels,
    relative,
    scattered,
    spectral_error,
)

import jaxfcg as fcg
from jaxfcg.core.neighbours import around
from jaxfcg.spaces import interval


class Tilted(fcg.windows.Window):
    def __call__(self, x):
        return 1 + 0.8 * x


def by_columns(t, targets, weights, d, ridge=0.05):
    """The matrix with the pattern of `d` that solves each column's problem."""
    order, expected = np.asarray(d.order), np.zeros((len(weights),) * 2, complex)
    for j, rows in zip(order, np.asarray(d.rows), strict=True):
        rows = order[np.unique(rows)]
        a = t[:, rows]
        size = ridge * np.linalg.norm(a) / len(rows) ** 0.5
        stacked = np.r_[a, size * np.eye(len(rows))]
        wanted = np.r_[targets[:, j], size * weights[j] * (rows == j)]
        expected[rows, j] = np.linalg.lstsq(stacked, wanted, rcond=None)[0]
    return expected


@pytest.mark.parametrize(
    ("shape", "weighted", "ridge"),
    [((12,), True, 0.05), ((5, 6), True, 0.05), ((4, 3, 2), False, 0)],
)
def test_a_small_grid_solves_each_column_exactly(shape, weighted, ridge):
    freqs, data = scattered(shape, 40), noise(40)
    space = fcg.Grid(shape, centre=0.1)
    plan = fcg.plan(freqs, space, fcg.Banded(3, weighted, ridge, tolerance=1e-12))
    a = pixel_matrix(freqs, shape, centre=0.1) * np.prod(shape) ** 0.5
    weights, d = np.asarray(plan.weights), fcg.compensation(plan)

    targets = a.conj().T * weights
    if weighted and len(shape) > 1:
        from_middle = pixels(shape) - pixels(shape).reshape(-1, 2).mean(axis=0)
        targets *= np.where(np.sum(from_middle**2, axis=-1) <= 0.25, 1, 0.03**0.5).reshape(-1, 1)
    expected = by_columns(targets @ a @ a.conj().T, targets, weights * weighted, d, ridge)
    assert d.band.shape == (40, 5)
    assert relative(d.dense(), expected) < 1e-9
    image = a.conj().T @ expected @ data * np.prod(shape) ** 0.5
    assert relative(fcg.reconstruct(plan, data).ravel(), image) < 1e-9


PATTERNS = {
    "jittered": np.random.default_rng(0).permutation(jitter(200, 3)),
    "logarithmic": np.asarray(fcg.sampling.logarithmic(200)),
    "uniform": np.arange(-200.0, 201),
}


@pytest.mark.exhaustive
def test_a_long_interval_errs_as_its_dense_twin(monkeypatch):
    x = (np.arange(1024) + 0.5) / 1024

    def errors():
        for freqs in PATTERNS.values():
            plan = fcg.plan(freqs, fcg.Interval(200), fcg.Banded(), Tilted())
            c = fcg.coefficients(plan, fcg.signals.example1.samples(freqs))
            error = relative(fcg.evaluate(plan, c, x), fcg.signals.example1(x))
            yield plan.solver.operator.dense, error, fcg.compensation(plan).dense()

    dense = list(errors())
    monkeypatch.setattr(interval, "MOST_DENSE", 401**2 - 1)
    for name, fast, twin in zip(PATTERNS, errors(), dense, strict=True):
        assert (fast[0], twin[0]) == (False, True)
        assert fast[1] == pytest.approx(twin[1], rel=0.03), name
        assert name == "logarithmic" or relative(fast[2], twin[2]) < 0.02, name


def test_a_long_interval_has_points_that_suit_the_fft():
    freqs, space = jitter(1200), fcg.Interval(1200)
    assert space.shape == (2430,) and fcg.Interval(1000).shape == (2001,)
    data = np.exp(-1j * np.pi * freqs) * (np.sinc(freqs - 0.5) + np.sinc(freqs + 0.5)) / 2
    result = fcg.solve(fcg.plan(freqs, space), data)
    assert result.coefficients.shape == (2401,)
    assert relative(result.values, np.sin(np.pi * np.arange(2430) / 2430)) < 2e-5


def test_a_long_row_of_pixels_has_nearly_the_exact_band():
    freqs = jitter(150)[1:]
    plan = fcg.plan(freqs, (300,), fcg.Banded(4))
    a, weights = pixel_matrix(freqs, (300,)) * 300**0.5, np.asarray(plan.weights)
    targets, d = a.conj().T * weights, fcg.compensation(plan)
    assert relative(d.dense(), by_columns(targets @ a @ a.conj().T, targets, weights, d)) < 3e-3


@pytest.mark.parametrize(
    ("pattern", "limit"), [(fcg.sampling.radial, 0.023), (fcg.sampling.spiral, 0.0107)]
)
@pytest.mark.exhaustive
def test_it_beats_the_best_diagonal_on_images(pattern, limit):
    """Both patterns are filled up with repeats to one size, which is then compiled once."""
    freqs, phantom = np.resize(pattern(64), (13_000, 2)), fcg.signals.shepp_logan
    data = np.asarray(phantom.samples(freqs))

    def error(method):
        image = fcg.reconstruct(fcg.plan(freqs, (64, 64), method, dtype=np.float32), data)
        assert image.dtype == np.complex64
        return spectral_error(np.asarray(image), phantom.samples)

    assert error(fcg.Banded()) < limit < 0.9 * error(fcg.Gridding())


@pytest.mark.exhaustive
def test_it_beats_the_best_diagonal_on_a_volume():
    shape = (10, 9, 8)
    freqs = pixels(shape) * shape + np.random.default_rng(0).uniform(-0.2, 0.2, (*shape, 3))
    data, truth = bell_samples(freqs, 0.15), bell(pixels(shape), 0.15)
    banded, diagonal = (
        relative(fcg.reconstruct(fcg.plan(freqs, shape, method), data), truth)
        for method in (fcg.Banded(), fcg.Gridding())
    )
    assert banded < 0.85 * diagonal


@pytest.mark.exhaustive
def test_order_and_flagged_samples_change_nothing():
    shape, rng = (12, 10), np.random.default_rng(0)
    freqs, data, live = scattered(shape, 400), noise(400), np.arange(400) < 350

    def image(freqs, data, live):
        return fcg.reconstruct(fcg.plan(freqs, shape, fcg.Banded(), sample_weights=live), data)

    order = rng.permutation(400)
    moved = np.where(live[:, None], freqs, scattered(shape, 400, seed=1))[order]
    spoiled = np.where(live, data, np.nan)[order]
    assert relative(image(moved, spoiled, live[order]), image(freqs, data, live)) < 1e-9


@pytest.mark.parametrize("shape", [(9, 8)])
@pytest.mark.exhaustive
def test_the_gradient_on_patches_is_the_central_difference(shape):
    """At the pixels' own frequencies, where every sinc is at a peak or a zero."""
    freqs = (pixels(shape) * shape).round().reshape(-1, len(shape))
    data, change = noise(len(freqs)), noise(freqs.shape, 1).real

    @jax.jit
    @jax.value_and_grad
    def loss(freqs):
        plan = fcg.plan(freqs, shape, fcg.Banded(2, weighted=False))
        return (data @ fcg.compensation(plan)(data)).real

    slope = (loss(freqs + 1e-6 * change)[0] - loss(freqs - 1e-6 * change)[0]) / 2e-6
    assert np.sum(loss(freqs)[1] * change) == pytest.approx(float(slope), rel=1e-4)


def test_a_cluster_supplies_one_neighbour():
    cluster = np.random.default_rng(0).normal(size=(50, 2)) * 0.01
    points = np.r_[cluster, [[1, 0], [0, 2], [3, 0]]]
    found = np.asarray(around(points, np.arange(53) != 51, 3, 0.5))
    assert (found[:50] == [50, 52, -1]).all()
    assert found[50, 0] < 50 and found[50, 1:].tolist() == [52, -1]
    assert found[51, 0] < 50 and found[51, 1:].tolist() == [50, 52]


def test_a_band_too_wide_for_memory_is_refused(monkeypatch):
    monkeypatch.setenv("JAXFCG_MEMORY_GB", "0.01")
    with pytest.raises(MemoryError, match="lower r"):
        fcg.plan(scattered((8, 8), 1000), (8, 8), fcg.Banded(200))
