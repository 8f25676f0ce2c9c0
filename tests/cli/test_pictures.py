"""A PNG's grey scale."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from test_commands import K, in_an_empty_folder, run  # noqa: F401

import jaxfcg as fcg


def picture(name="a.png"):
    with Image.open(name) as opened:
        return np.array(opened).astype(int)


def test_each_stretch():
    values, grid = np.zeros((3, 3)), fcg.Grid((3, 3))
    values[0] = 7, 0.7, 0.07
    for stretch, levels in (
        (None, [255, 25.5, 2.55]),
        ("db", 255 * (1 - np.array([0, 20, 40]) / 50)),
        ("asinh", 255 * np.arcsinh([1e4, 1e3, 1e2]) / np.arcsinh(1e4)),
    ):
        fcg.io.write("a.png", values, grid, stretch)
        assert_allclose(picture(), [levels, [0] * 3, [0] * 3], atol=0.51)
        fcg.io.write("a.png", 0 * values, grid, stretch)
        assert_array_equal(picture(), 0)


def test_a_dark_picture_stays_linear_and_gets_a_hint(capsys):
    np.savez("point.npz", k=K, data=np.ones(K.shape[:-1], complex))
    assert run("reconstruct point.npz -o a.png") == 0
    assert "nearly black; --stretch" in capsys.readouterr().out
    assert run("reconstruct point.npz -o b.png --stretch db") == 0
    assert "hint" not in capsys.readouterr().out
    assert picture().mean() < 10 < picture("b.png").mean()

    assert run("reconstruct point.npz -o a.npy --stretch db") == 1
    assert "--stretch is for a .png" in capsys.readouterr().err
    assert not Path("a.npy").exists()


def test_a_bright_spot_does_not_hide_the_object():
    values = np.pad(np.ones((24, 24)), 8)
    values[20, 20] = 20
    fcg.io.write("a.png", values, fcg.Grid((40, 40)))
    fcg.io.write("b.png", values, fcg.Grid((40, 40)), "linear")
    assert (picture()[10, 10], picture("b.png")[10, 10]) == (255, 13)
