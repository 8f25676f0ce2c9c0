"""A spotlight radar's phase histories, simulated from the true ranges of point targets."""

import runpy

import numpy as np
import PIL.Image
import pytest
import scipy.io
from numpy.testing import assert_allclose
from places import EXPERIMENTS
from test_commands import image, in_an_empty_folder, run  # noqa: F401

import jaxfcg as fcg
from jaxfcg.io.formats import ground
from jaxfcg.io.records import Image

RADAR = runpy.run_path(str(EXPERIMENTS / "fields/radar.py"))
HERTZ, AZIMUTHS = np.linspace(9.3e9, 9.9e9, 48), np.linspace(110, 114, 48)
TARGETS, GRID = [(1, -0.5, 1), (-2, 1.5, 0.1j)], "--shape 64 --fov 8m"


def save(name, targets=TARGETS, azimuths=AZIMUTHS, **options):
    return RADAR["history"](name, targets, azimuths, HERTZ, **options)


def change(path, **fields):
    scipy.io.savemat(path, {"data": scipy.io.loadmat(path, simplify_cells=True)["data"] | fields})


def test_files_join_and_targets_keep_their_place_and_phase():
    whole = image(save("a.mat", distance=1e5), GRID, "--taper 40")
    assert_allclose([whole[40, 28], whole[16, 44]], [1, 0.1j], atol=0.005)
    parts = [
        save(f"{i}.mat", azimuths=a, distance=1e5) for i, a in enumerate(np.split(AZIMUTHS, 2))
    ]
    joined = fcg.io.reconstruct(*parts[::-1], shape=64, fov="8m", taper=40)
    assert_allclose(joined, whole, atol=1e-4)


@pytest.mark.parametrize(
    ("azimuths", "distance", "grid"),
    [
        (AZIMUTHS, 1e4, {"shape": 24, "fov": "8m", "centre": (20, -9)}),
        (AZIMUTHS, 30, {"shape": 24, "fov": "0.008km"}),
        (np.arange(0, 360, 7.5), 500, {"shape": (9, 12), "fov": "4m"}),
        (AZIMUTHS, 300, {"shape": (8, 8, 4), "fov": "6m"}),
    ],
    ids=["off centre", "near", "a circle", "a volume"],
)
def test_the_image_is_the_direct_sum_over_true_ranges(azimuths, distance, grid):
    path = save("a.mat", azimuths=azimuths, distance=distance)
    change(path, fp=np.random.default_rng(0).normal(size=(48, 48, 2)) @ [1, 1j])
    fields = scipy.io.loadmat(path, simplify_cells=True)["data"]
    change(path, r0=np.sqrt(sum(fields[axis].astype(float) ** 2 for axis in "xyz")))
    scan = fcg.io.read(path, weights="none", **grid)
    points = scan.space.points * (1000 if scan.unit == "km" else 1)
    exact = RADAR["backprojected"]([path], points)
    assert np.linalg.norm(fcg.io.reconstruct(scan) - exact) < 0.01 * np.linalg.norm(exact)


def test_a_point_far_out_keeps_its_phase():
    path = save("a.mat", [(12, 0, 1)])
    assert image(path, "--fov 32 --shape 160")[140, 80] == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("beyond", [1.5, np.linspace(-3, 0, 48)], ids=["fixed", "drifting"])
def test_the_phase_is_referred_to_r0(beyond, capsys):
    fields = scipy.io.loadmat(save("a.mat", TARGETS[:1]), simplify_cells=True)["data"]
    turn = np.exp(4j * np.pi * HERTZ[:, None] * beyond / RADAR["LIGHT"])
    change("a.mat", fp=fields["fp"] * turn, r0=1e4 + beyond)
    assert image("a.mat", GRID)[40, 28] == pytest.approx(1, abs=0.02)
    assert "r0: up to" in capsys.readouterr().out


def test_gotcha_is_coherent_with_the_direct_sum(shared):
    paths = sorted(shared.glob("data/gotcha/*.mat"))
    scan = fcg.io.read(*paths, shape=6, fov="50m")
    exact = RADAR["backprojected"](paths, scan.space.points)
    assert RADAR["coherence"](fcg.io.reconstruct(scan), exact) > 0.98


def test_with_no_option_it_is_a_map_in_metres_and_decibels(capsys):
    assert run("reconstruct", save("a.mat"), "-o a.png") == 0
    assert not capsys.readouterr().err
    scan = fcg.io.read("a.mat")
    figure = ground.figure(Image(fcg.io.reconstruct(scan), scan.space, (), scan.unit))
    axes, scale = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel(), scale.get_ylim()) == ("x (m)", "y (m)", (-50, 0))
    grey = np.asarray(PIL.Image.open("a.png").convert("L"))[::-1].T
    for x, y, amplitude in TARGETS:
        i, j = axes.transData.transform((x, y)).astype(int)
        level = 255 * (1 + 20 * np.log10(abs(amplitude)) / 50)
        assert grey[i - 5 : i + 5, j - 5 : j + 5].max() == pytest.approx(level, abs=15)


@pytest.mark.parametrize("shape", [64, 256])
def test_the_taper_holds_on_any_pixels_and_uneven_pulses(shape, capsys):
    pulses = np.arange(20, 22, 0.05), np.arange(22.025, 24, 0.1)
    files = [save(f"{i}.mat", TARGETS[:1], a) for i, a in enumerate(pulses)]
    assert -37 < RADAR["sidelobe"](image(*files, f"--shape {shape} --fov 8m --taper 35")) < -35
    assert not capsys.readouterr().err


def test_a_method_that_takes_the_wavefront_as_flat_says_so():
    with pytest.warns(fcg.SamplingWarning, match="wavefront is taken as flat.* 1.6 m"):
        fcg.io.reconstruct(save("a.mat", distance=10), fov="8m", method="beam")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"freq": HERTZ / 1e9}, "in hertz"),
        ({"x": np.ones(5)}, "a column for each position"),
        ({"r0": np.ones(5)}, "one for each of the 48 pulses"),
    ],
)
def test_a_wrong_field_is_named(fields, message):
    change(save("a.mat"), **fields)
    with pytest.raises(ValueError, match=message):
        fcg.io.read("a.mat")
