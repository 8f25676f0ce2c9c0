"""A spotlight radar's phase histories, simulated from the true ranges of point targets."""

import runpy

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from places import EXPERIMENTS
from test_commands import image, in_an_empty_folder, run  # noqa: F401
from test_pictures import picture

import jaxfcg as fcg

RADAR = runpy.run_path(str(EXPERIMENTS / "fields/radar.py"))
HERTZ, AZIMUTHS = np.linspace(9.3e9, 9.9e9, 48), np.linspace(110, 114, 48)
TARGETS, GRID = [(1, -0.5, 1), (-2, 1.5, 0.1j)], "--shape 64 --fov 8m"


def save(name, targets=TARGETS, azimuths=AZIMUTHS, **options):
    return RADAR["history"](name, targets, azimuths, HERTZ, **options)


def test_files_join_and_targets_keep_their_place_and_phase():
    whole = image(save("a.mat", distance=1e5), GRID, "--taper 40")
    assert_allclose([whole[40, 28], whole[16, 44]], [1, 0.1j], atol=0.005)
    parts = [
        save(f"{i}.mat", azimuths=a, distance=1e5) for i, a in enumerate(np.split(AZIMUTHS, 2))
    ]
    joined = fcg.io.reconstruct(*parts[::-1], shape=64, fov="8m", taper=40)
    assert_allclose(joined, whole, atol=1e-4)


def test_with_no_option_it_is_a_map_in_decibels(capsys):
    assert run("reconstruct", save("a.mat"), "-o a.png") == 0
    assert not capsys.readouterr().err
    x, y = np.moveaxis(fcg.io.read("a.mat").space.points, -1, 0)
    grey = picture()[::-1].T
    assert np.hypot(x - 1, y + 0.5).flat[grey.argmax()] < 0.15
    assert grey[np.hypot(x + 2, y - 1.5) < 0.2].max() == pytest.approx(255 * 30 / 50, abs=15)


@pytest.mark.parametrize("shape", [64, 256])
def test_the_taper_holds_on_any_pixels_and_uneven_pulses(shape, capsys):
    pulses = np.arange(20, 22, 0.05), np.arange(22.025, 24, 0.1)
    files = [save(f"{i}.mat", TARGETS[:1], a) for i, a in enumerate(pulses)]
    assert -37 < RADAR["sidelobe"](image(*files, f"--shape {shape} --fov 8m --taper 35")) < -35
    assert not capsys.readouterr().err


def test_a_near_antenna_gets_a_warning():
    with pytest.warns(fcg.SamplingWarning, match="wavefront is taken as flat.* 1.6 m"):
        fcg.io.read(save("a.mat", distance=10), fov="8m")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"freq": HERTZ / 1e9}, "in hertz"), ({"x": np.ones(5)}, "a column for each position")],
)
def test_a_wrong_field_is_named(change, message):
    fields = scipy.io.loadmat(save("a.mat"), simplify_cells=True)["data"]
    scipy.io.savemat("a.mat", {"data": fields | change})
    with pytest.raises(ValueError, match=message):
        fcg.io.read("a.mat")
