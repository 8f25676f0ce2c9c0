"""Each writer's file, read back by its format's own library."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import jaxfcg as fcg
from jaxfcg.io.records import Sky

GRID = fcg.Grid((4, 5), fov=(0.2, 0.5), centre=(1, 0))
VALUES = np.arange(40).reshape(2, 4, 5) * (3 + 4j)
LIKE = fcg.io.Samples(np.zeros((1, 2)), np.zeros((2, 1)), GRID, unit="m", axes=("coil",))


def test_numpy_and_matlab(tmp_path):
    fcg.io.write(tmp_path / "a.NPY", VALUES, GRID)
    assert_array_equal(np.load(tmp_path / "a.NPY"), VALUES)
    fcg.io.write(tmp_path / "a.mat", VALUES, GRID)
    saved = scipy.io.loadmat(tmp_path / "a.mat")
    assert_array_equal(saved["image"], VALUES)
    assert_allclose(saved["pixel_size"], [[0.05, 0.1]])
    assert_allclose(saved["origin"][0], GRID.points[0, 0])


def test_bart_has_its_coils_along_axis_three(tmp_path):
    fcg.io.write(tmp_path / "a.cfl", VALUES, LIKE)
    assert (tmp_path / "a.hdr").read_text().split()[2:7] == ["4", "5", "1", "2", "1"]
    stored = np.fromfile(tmp_path / "a.cfl", "<c8").reshape(4, 5, 2, order="F")
    assert_array_equal(stored, np.moveaxis(VALUES, 0, -1))


def test_png(tmp_path):
    fcg.io.write(tmp_path / "a.png", VALUES, GRID)
    with Image.open(tmp_path / "a.png") as picture:
        assert_allclose(picture, np.hstack(abs(VALUES)) * 255 / 195, atol=0.5)


@pytest.mark.parametrize("shape", [(9,), (3, 9), (20, 9), (4, 5, 6)])
def test_png_of_functions_and_volumes(tmp_path, shape):
    space = fcg.Grid(shape) if len(shape) == 3 else fcg.Interval(4)
    fcg.io.write(tmp_path / "a.png", np.random.default_rng(0).random(shape) + 0j, space)
    with Image.open(tmp_path / "a.png") as picture:
        assert np.ptp(picture) > 200


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_nifti_is_in_millimetres(tmp_path, suffix):
    nibabel = pytest.importorskip("nibabel")
    fcg.io.write(tmp_path / f"a{suffix}", VALUES, dataclasses.replace(LIKE, thickness=0.003))
    volume = nibabel.load(tmp_path / f"a{suffix}")
    assert_allclose(volume.header.get_zooms()[:3], [50, 100, 3])
    assert volume.header.get_xyzt_units()[0] == "mm"
    assert_allclose(volume.get_fdata()[:, :, 0, 1], abs(VALUES[1]))
    assert_allclose((volume.get_qform() @ [3, 1, 0, 1])[:2], 1000 * GRID.points[3, 1])
    assert volume.header["qform_code"] == volume.header["sform_code"] == 0  # no pose is known


@pytest.mark.parametrize("values", [np.arange(9, dtype=np.float16), np.arange(40_000.0)])
def test_nifti_of_half_precision_or_many_points(tmp_path, values):
    nibabel = pytest.importorskip("nibabel")
    fcg.io.write(tmp_path / "a.nii", values, fcg.Grid(values.shape))
    assert_array_equal(nibabel.load(tmp_path / "a.nii").get_fdata(), values)


def test_fits_places_its_pixels(tmp_path):
    fits, wcs = (pytest.importorskip(f"astropy.{name}") for name in ("io.fits", "wcs"))
    fcg.io.write(tmp_path / "a.fits", VALUES[1], LIKE)
    data, header = fits.getdata(tmp_path / "a.fits", header=True)
    assert_allclose(data.T, abs(VALUES[1]))
    assert_allclose(wcs.WCS(header).pixel_to_world_values(3, 1), GRID.points[3, 1])
    assert header["CUNIT1"] == "m"


def test_text_from_a_file_stays_text_in_fits(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    sky = Sky((10.0, 20.0), 2000.0, "é'\nEND / x", True)
    fcg.io.write(tmp_path / "a.fits", VALUES[0], dataclasses.replace(LIKE, sky=sky, unit="mas"))
    header = fits.getheader(tmp_path / "a.fits")
    assert (header["OBJECT"], header["BUNIT"]) == ("?' END / x", "Jy mas-2")


def test_csv(tmp_path):
    space, values = fcg.Interval(2, (1, 3)), np.arange(5) / 3 - 1j / 7
    fcg.io.write(tmp_path / "a.csv", values, space)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert_allclose(table["x"], space.points)
    assert_array_equal(table["real"] + 1j * table["imag"], values)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("a.csv", VALUES, "in 1D"),
        ("a.jpg", VALUES, "suffix must be one of"),
        ("a.npy", VALUES[..., :4], "must have shape"),
        ("a.npy", VALUES * np.nan, "NaN"),
        ("a.cfl", VALUES * 1e60, "too large"),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, name, values, message):
    (path := tmp_path / name).write_text("old")
    with pytest.raises(ValueError, match=message):
        fcg.io.write(path, values, GRID)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
def test_an_input_is_never_replaced(tmp_path, link):
    (path := tmp_path / "input.npy").write_text("old")
    if link:
        link(tmp_path / "link.npy", path)
    like = dataclasses.replace(LIKE, files=(path,))
    with pytest.raises(ValueError, match="one of the inputs"):
        fcg.io.write(tmp_path / "link.npy" if link else path, VALUES, like)
    assert path.read_text() == "old"
