"""The jump function and edge maps against closed forms, and `jaxfcg edges`."""

import csv
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from places import EXPERIMENTS
from scipy import special

import jaxfcg as fcg
from jaxfcg import edges
from jaxfcg.cli import main

K = np.arange(-48, 49) + np.random.default_rng(0).uniform(-0.2, 0.2, 97)
X = np.linspace(0, 1, 201)
DISC = fcg.signals.Phantom(np.array([[2.0, 0.25, 0.25, 0.0, 0.0, 0.0]]))


def box(k, start=0.3, stop=0.7):
    return (stop - start) * np.sinc(k * (stop - start)) * np.exp(-1j * np.pi * k * (start + stop))


def gaussian(x):
    return np.exp(-5 * x**2)


def bumps(x, epsilon, h=gaussian):
    return h((x - 0.3) / epsilon) - h((x - 0.7) / epsilon)


def ridge(radii, width=0.12):
    """The slope of DISC after a Gaussian blur, over that of a straight edge of height one."""
    bend = 2.5 / width * (np.pi / 5) ** 0.5 * special.ive(1, 2.5 * radii / width**2)
    return 2 * bend * gaussian((radii - 0.25) / width)


@pytest.fixture(scope="module")
def plan():
    return fcg.plan(K, fcg.Interval(48))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("box.npz", freqs=K, data=box(K))
    return tmp_path


def test_a_box_gives_two_bumps(plan):
    assert_allclose(edges.jump_function(plan, box(K), 0.06, X), bumps(X, 0.06), atol=1e-5)
    on_points = edges.jump_function(plan, np.outer([1, 2j], box(K)), 0.06)
    assert_allclose(on_points, np.outer([1, 2j], bumps(plan.space.points, 0.06)), atol=1e-5)
    in_band = special.erf(np.pi * 0.6 * 48 ** (-5 / 6) * 48.5 / 5**0.5)  # of the default bump
    peaks = edges.jump_function(plan, box(K), x=X)[jnp.array([60, 140])]
    assert_allclose(peaks, [in_band, -in_band], atol=2e-3)


def test_another_method_sign_and_interval():
    space = fcg.Interval(48, bounds=(2, 4))
    plan = fcg.plan(-K / 2, space, fcg.Gridding("exact"), sign=1)
    data = 2 * box(K) * np.exp(-2j * np.pi * K)
    assert_allclose(edges.jump_function(plan, data, 0.06, 2 + 2 * X), bumps(X, 0.06), atol=3e-8)


def test_another_bump(plan):
    def h(x):
        return jnp.exp(-3 * x**2) * (1 + x)

    result = edges.jump_function(plan, box(K), 0.06, X, bump=h)
    assert_allclose(result, bumps(X, 0.06, h), atol=1e-5)


def test_the_derivative_in_epsilon_under_jit_and_vmap(plan):
    def value(epsilon):
        return edges.jump_function(plan, box(K), epsilon, jnp.array([0.32]))[0].real

    widths = np.array([0.06, 0.08])
    expected = 10 * 0.02**2 / widths**3 * gaussian(0.02 / widths)
    assert_allclose(jax.jit(jax.vmap(jax.grad(value)))(widths), expected, rtol=1e-3)


def test_a_discs_ridge_is_as_high_as_its_jump_in_every_direction():
    space = fcg.Grid((32, 48), fov=(1.0, 1.5))
    freqs = np.asarray(fcg.sampling.cartesian((32, 48))) / space.fov
    plan, data = fcg.plan(freqs, space), DISC.samples(freqs)
    angles = np.linspace(0, 2 * np.pi, 11)
    normals = np.c_[np.cos(angles), np.sin(angles)]
    on_the_rim = edges.jump_function(plan, data, 0.08, normals / 4)
    assert_allclose(on_the_rim, -ridge(0.25) * normals.T, atol=3e-4)
    radii = np.linalg.norm(space.points, axis=-1)
    assert_allclose(edges.edge_map(plan, data, 0.08), ridge(radii), atol=3e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 3.0}, "fraction of the domain"),
        ({"epsilon": 0.0}, "epsilon"),
        ({"bump": lambda x: jnp.exp(-abs(x))}, "vanish from"),
    ],
)
def test_bad_bumps_are_explained(plan, options, message):
    with pytest.raises(ValueError, match=message):
        edges.jump_function(plan, box(K), **options)


def test_a_band_too_low_is_explained():
    with pytest.raises(ValueError, match="must reach 6 cycles"):
        edges.jump_function(fcg.plan(K / 16, fcg.Interval(48 // 16), fcg.Gridding()), box(K / 16))


def test_the_command_prints_saves_and_draws_the_jumps(folder, capsys):
    assert main(["edges", "box.npz", "--modes", "48", "-o", "jumps.csv", "-o", "jumps.png"]) == 0
    assert "2 jumps" in capsys.readouterr().out
    with open("jumps.csv") as file:
        rows = [(float(row["location"]), float(row["height_re"])) for row in csv.DictReader(file)]
    assert_allclose(rows, [(0.3, 1), (0.7, -1)], atol=1e-10)
    assert np.asarray(Image.open("jumps.png")).std() > 10


def test_the_command_takes_many_functions_or_one_of_them(folder, capsys):
    np.savez("many.npz", freqs=K, data=[box(K, 0, stop) for stop in (0.2, 0.3, 0.4, 0.5, 1)])
    assert main(["edges", "many.npz", "-o", "all.svg"]) == 0
    printed = capsys.readouterr().out
    assert "item 3: 1 jump\n" in printed
    assert "item 4: no jumps" in printed
    assert main(["edges", "many.npz", "--item", "2", "-o", "one.csv"]) == 0
    _, row = Path("one.csv").read_text().splitlines()
    assert row.startswith("2,jump,")
    assert float(row.split(",")[2]) == pytest.approx(0.4)


def test_the_command_maps_an_image_and_joins_its_coils(folder, capsys):
    freqs = np.asarray(fcg.sampling.radial(32))
    np.savez("disc.npz", freqs=freqs, data=np.multiply.outer([0.6, 0.8j], DISC.samples(freqs)))
    words = ["edges", "disc.npz", "--shape", "32x32", "--epsilon", "0.12"]
    assert main(words) == 1
    assert "add -o" in capsys.readouterr().err
    assert main([*words, "-o", "map.npy"]) == 0
    radii = np.linalg.norm(fcg.Grid((32, 32)).points, axis=-1)
    assert_allclose(np.load("map.npy"), ridge(radii), atol=2e-3)
    assert main([*words[:4], "--map", "-o", "map.png"]) == 0
    assert Image.open("map.png").convert("L").size == (32, 32)
    assert main([*words[:4], "--combine", "none", "-o", "curves.csv"]) == 1
    assert "choose one with --item" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [("-o jumps.npy", "or .csv"), ("--item 1", "from 0 to 0"), ("-o no/a.csv", "does not exist")],
)
def test_the_command_refuses_before_it_works(folder, capsys, words, message):
    assert main(["edges", "box.npz", *words.split()]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["box.npz"]


def test_the_experiment_runs():
    script = EXPERIMENTS / "edges/measure.py"
    command = [sys.executable, script, "--quick", "speed", "exact", "intervals", "limits"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.count("right count 1/1") >= 7
