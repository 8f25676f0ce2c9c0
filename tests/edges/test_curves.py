"""`locate`, `reconstruct` and `jaxfcg edges` in 2D, against an independent quadrature."""

import importlib.util
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from places import EXPERIMENTS

import jaxfcg as fcg
from jaxfcg import edges
from jaxfcg.cli import main
from jaxfcg.edges.regions import explaining, redrawing
from jaxfcg.edges.regions.curves import Curve
from jaxfcg.edges.regions.parts import Part
from jaxfcg.edges.regions.transforms import Region, Transform

_SPEC = importlib.util.spec_from_file_location("shapes", EXPERIMENTS / "edges/shapes.py")
shapes = importlib.util.module_from_spec(_SPEC)
_SPEC.loader.exec_module(shapes)

BOX = fcg.Box((8, 8), bounds=(-0.5, 0.5))
K = shapes.jittered(16)
X = np.random.default_rng(0).uniform(-0.5, 0.5, (2000, 2))
PIXEL = 1 / 32
DISC = fcg.signals.Phantom(np.array([[2.0, 0.25, 0.25, 0.05, -0.1, 0.0]]))
BENT = Curve(np.array([0.1, 0.2, 0.05j, 0.11, 0.02 - 0.01j]))
KITE = Curve(np.array([-0.3, 0.1 - 0.3j, 0.4 + 0.2j, 0.02j, 0.03, -0.04j]), corners=3)


def error(values, parts):
    truth, distance = shapes.values(parts, X)
    return np.abs(values - truth)[distance > PIXEL / 4].max()


def region_in(curve):
    coefficients = np.random.default_rng(0).normal(size=(10, 2)) @ [1, 1j]
    return replace(Region.inside(curve, 3), coefficients=coefficients)


@pytest.mark.parametrize("curve", [BENT, KITE], ids=["smooth", "corners"])
def test_a_regions_transform_and_its_derivatives(curve):
    region = region_in(curve)
    transform = Transform(K[::7])
    count = max(curve.corners, 1)
    arcs = [lambda t, arc=arc: curve((arc + t) / count) for arc in range(count)]
    exact = shapes.samples([(arcs, region.polynomial)], K[::7])
    assert_allclose(transform(region), exact, atol=1e-12)
    assert_allclose(region.coefficients @ transform.terms(region), exact, atol=1e-12)
    change = np.random.default_rng(1).normal(size=(2, len(curve.coefficients)))
    ahead, behind = (
        transform(replace(region, curve=replace(curve, coefficients=curve.coefficients + step)))
        for step in np.outer([1e-6, -1e-6], [1, 1j] @ change)
    )
    assert_allclose(change.ravel() @ transform.slopes(region), (ahead - behind) / 2e-6, atol=1e-6)


def test_a_figure_of_eight_is_redrawn_as_two_regions_of_opposite_sign():
    t = 2 * np.pi * np.arange(64) / 64
    eight = region_in(Curve.through(0.4 * np.cos(t) + 0.2j * np.sin(2 * t), 1))
    pieces = [part.region for part in redrawing.untangled(Part.around(eight), 16)]
    assert len(pieces) == 2
    assert_allclose(sum(map(Transform(K), pieces)), Transform(K)(eight), atol=3e-3)


def test_nested_regions_from_exact_samples():
    parts = shapes.SEEN["nested"]
    freqs = shapes.jittered(24)
    found = edges.locate(freqs, shapes.samples(parts, freqs), space=BOX)
    assert found.explained
    assert shapes.hausdorff(found.curves, parts) < 1e-5 * PIXEL
    t = np.linspace(0, 1, 6).reshape(2, 3)
    for curve, (_, inside) in zip(found.curves, parts, strict=True):
        assert_allclose(curve.jump(t), inside(curve(t) @ [1, 1j]), atol=1e-7)


def test_a_smooth_function_has_no_curve():
    parts = shapes.SEEN["smooth"]
    data = shapes.samples(parts, K)
    assert edges.locate(K, data, space=BOX).curves == ()
    assert error(edges.reconstruct(K, data, X, space=BOX), parts) < 1e-9


def test_noisy_spokes_of_a_square_in_single_precision():
    parts = shapes.SEEN["square"]
    freqs = shapes.spokes(20)
    data = shapes.noisy(shapes.samples(parts, freqs), 40)
    values = edges.reconstruct(freqs.astype("f4"), data.astype("c8"), X, space=BOX)
    assert values.dtype == np.complex64
    assert error(values, parts) < 0.01


def test_other_bounds_and_sign_with_flags_and_a_batch_under_jit():
    parts = [(shapes.ellipse(0.1j, 0.3, 0.2, 0.5), lambda z: 1j + z.real)]
    size = np.array([4.0, 0.5])
    centre = np.array([3.0, -0.25])
    box = fcg.Box((8, 8), bounds=((1, 5), (-0.5, 0)))
    freqs = -K / size
    data = 2e-9 * shapes.samples(parts, K) * np.exp(2j * np.pi * freqs @ centre)
    live = np.arange(len(K)) % 11 > 0
    data = np.outer([1, 0], np.where(live, data, 1e3))
    options = {"space": box, "sign": 1, "sample_weights": live}
    x = np.vstack([centre + size * X, [5.1, -0.2]])
    values = jax.jit(lambda y: edges.reconstruct(freqs, y, x, **options))(data)
    assert error(values[0, :-1] * 1e9, parts) < 1e-8
    assert values[0, -1] == 0
    assert_array_equal(values[1], 0)


def test_texture_is_noticed_and_left_to_frame():
    rng = np.random.default_rng(0)
    spots = rng.uniform(-0.4, 0.4, (300, 2))
    data = np.exp(-2j * np.pi * K @ spots.T).sum(axis=1) / (1 + np.linalg.norm(K, axis=1)) ** 1.5
    with pytest.warns(fcg.SamplingWarning, match="does not fit .* is Frame's"):
        values = edges.reconstruct(K, data, X, space=BOX)
    plan = fcg.plan(K, BOX)
    assert_allclose(values, fcg.evaluate(plan, fcg.coefficients(plan, data), X), atol=1e-10)


def test_what_an_unfinished_search_leaves_is_added_by_frame(monkeypatch):
    monkeypatch.setattr(explaining, "_FIRST", (1700, 1e6))
    parts = [(shapes.ellipse(0, 0.3, 0.3), shapes.flat(1))]
    bump = 0.05 * np.exp(-50 * np.sum(X**2, axis=1))
    data = shapes.samples(parts, K) + np.pi / 1000 * np.exp(-(np.pi**2) / 50 * np.sum(K**2, axis=1))
    with pytest.warns(fcg.SamplingWarning, match="is added to the result"):
        values = edges.reconstruct(K, data, X, space=BOX)
    assert error(values - bump, parts) < 2e-3


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["horseshoe", "crossing", "changing sign"])
def test_other_shapes(name):
    parts = (shapes.SEEN | shapes.UNSEEN)[name]
    freqs = shapes.jittered(24)
    found = edges.locate(freqs, shapes.samples(parts, freqs), space=BOX)
    assert len(found.curves) == len(parts)
    assert shapes.hausdorff(found.curves, parts) < 1e-4 * PIXEL


@pytest.mark.parametrize(
    ("freqs", "data", "options", "message"),
    [
        (K[:60], np.ones(60), {}, "100 or more"),
        (K / 8, np.ones(len(K)), {}, "reach 4 cycles"),
        (K * 50, np.ones(len(K)), {}, "bounds of space="),
        (K, np.ones((2, len(K))), {}, "one image"),
        (K, np.full(len(K), np.nan), {}, "sample_weights=0"),
        (K, np.ones(len(K)), {"kinks": True}, "in 1D"),
    ],
)
def test_bad_input_is_explained(freqs, data, options, message):
    with pytest.raises(ValueError, match=message):
        edges.locate(freqs, data, space=BOX, **options)


def test_locate_says_that_it_cannot_be_traced():
    with pytest.raises(TypeError, match="outside them"):
        jax.jit(lambda y: edges.locate(K, y, space=BOX))(np.ones(len(K)))


@pytest.mark.parametrize(("coils", "tolerance"), [(1, 1e-8), (np.array([0.6, 0.8j]), 4e-3)])
def test_the_command_measures_saves_and_draws_a_disc(coils, tolerance, tmp_path, capsys):
    np.savez(tmp_path / "disc.npz", freqs=K, data=np.multiply.outer(coils, DISC.samples(K)))
    table = tmp_path / "curves.csv"
    picture = tmp_path / "curves.png"
    words = ["edges", tmp_path / "disc.npz", "--shape", "18x18", "-o", table, "-o", picture]
    assert main(list(map(str, words))) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("    0"))
    assert_allclose(np.array(row.split()[1:5], float), [0.05, -0.1, 0.25, 0], atol=tolerance)
    saved = np.genfromtxt(table, delimiter=",", names=True)
    saved = saved[saved["curve"] == 0]
    assert_allclose(np.hypot(saved["x"] - 0.05, saved["y"] + 0.1), 0.25, atol=tolerance)
    assert_allclose(saved["jump_re"], 2, atol=50 * tolerance)
    assert np.ptp(np.asarray(Image.open(picture).convert("RGB"), int), axis=2).max() > 100
