"""Files that are named wrongly, or that hold something other than samples."""

import shutil

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from places import DATA

import jaxfcg as fcg

fits = pytest.importorskip("astropy.io.fits")


@pytest.mark.parametrize("name", ["a.UVP", "a.vis", "a.dat", "a"])
def test_uvfits_is_known_by_its_contents(tmp_path, name):
    found = fcg.io.read_arrays(shutil.copy(DATA / "pyuvdata.uvfits", tmp_path / name))
    assert_array_equal(found["data"], fcg.io.read_arrays(DATA / "pyuvdata.uvfits")["data"])


def test_a_sinogram(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"exchange/data": np.ones((30, 1, 16)), "exchange/theta": 6.0 * np.arange(30)})
    with pytest.raises(ValueError, match=r"sinogram.*each projection's Fourier transform"):
        fcg.io.read(tmp_path / "a.h5")


def test_a_measurement_set(tmp_path):
    (tmp_path / "table.dat").write_bytes(b"\xbe\xbe\xbe\xbe")
    with pytest.raises(IsADirectoryError, match=r"MeasurementSet.*exportuvfits"):
        fcg.io.read(tmp_path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("LIGHTCURVE", "light curve.*TIME, FLUX.*jaxfcg spectrum"), ("UV_DATA", "FITS-IDI")],
)
def test_tables_in_fits(tmp_path, name, message):
    columns = [fits.Column(label, "D", array=np.arange(5)) for label in ("TIME", "FLUX")]
    fits.BinTableHDU.from_columns(columns, name=name).writeto(tmp_path / "a.fits")
    with pytest.raises(ValueError, match=message):
        fcg.io.read(tmp_path / "a.fits")
