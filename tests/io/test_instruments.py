"""ISMRMRD and UVFITS, in files that their own libraries wrote."""

import sys
from contextlib import closing

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from places import DATA
from scanner import ismrmrd_header

import jaxfcg as fcg

ismrmrd = pytest.importorskip("ismrmrd")
fits = pytest.importorskip("astropy.io.fits")

HEADER = ismrmrd_header((32, 400), (16, 200), "radial")
angles = np.arange(4) * np.pi / 4
K = np.linspace(-40, 40, 9)[None, :, None] * np.stack([np.cos(angles), np.sin(angles)], -1)[:, None]
Y = np.arange(72).reshape(2, 4, 9) * (1 + 2j)


def scan(path, *acquisitions):
    with closing(ismrmrd.Dataset(str(path))) as file:
        file.write_xml_header(HEADER)
        for acquisition in acquisitions:
            file.append_acquisition(acquisition)
    return path


def spoke(k, y, *flags, pad=0, **counters):
    y, k = np.pad(y, [(0, 0), (pad, 2 * pad)]), np.pad(k, [(pad, 2 * pad), (0, 0)])
    made = ismrmrd.Acquisition.from_array(y.astype(np.complex64), k.astype(np.float32))
    made.discard_pre, made.discard_post = pad, 2 * pad
    for flag in flags:
        made.set_flag(getattr(ismrmrd, f"ACQ_IS_{flag}"))
    for name, value in counters.items():
        setattr(made.idx, name, value)
    return made


def spokes(k=K / 80, y=Y, **options):
    return [spoke(k[i], y[:, i], **options) for i in range(4)]


@pytest.mark.parametrize("scale", [1 / 80, 0.4, 0.2, np.pi / 40, 1, 2 * np.pi, 1e-3])
def test_a_trajectory_in_any_usual_unit(tmp_path, scale):
    samples = fcg.io.read(scan(tmp_path / "a.h5", *spokes(K * scale)))
    assert (samples.space, samples.unit) == (fcg.Grid((16, 16), fov=0.2), "m")
    assert_allclose(samples.freqs, K, atol=1e-5)
    assert_array_equal(samples.data, Y)


def test_a_trajectory_in_no_usual_unit(tmp_path):
    path = scan(tmp_path / "a.h5", *spokes(K / 2))
    with pytest.raises(ValueError, match="--units"):
        fcg.io.read(path)
    assert_allclose(fcg.io.read(path, units="cycles/m").freqs, K / 2, atol=1e-5)


def test_what_is_not_imaging_is_left_out(tmp_path):
    kinds = "NOISE_MEASUREMENT NAVIGATION_DATA PHASECORR_DATA DUMMYSCAN_DATA PARALLEL_CALIBRATION"
    others = [spoke(K[0, :5], Y[:, 0, :5], kind) for kind in kinds.split()]
    imaging = spokes(np.concatenate([K / 80, abs(K[..., :1])], -1), pad=2)
    imaging[0].set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    imaging[0].set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    path = scan(tmp_path / "a.h5", *others, *imaging)
    before = path.read_bytes()
    samples = fcg.io.read(path)
    assert_allclose(samples.freqs, K, atol=1e-5)
    assert_array_equal(samples.data, Y)
    assert "density weights" in " ".join(samples.notes)
    assert path.read_bytes() == before


def test_slices_contrasts_and_repetitions_stay_apart(tmp_path):
    pairs = [(c, s) for s in range(3) for c in range(2)]
    parts = [a for c, s in pairs for a in spokes(y=Y + 10 * c + s, contrast=c, slice=s)]
    samples = fcg.io.read(scan(tmp_path / "a.h5", *parts))
    assert (samples.axes, samples.separate) == (("contrast", "slice", "coil"), 0)
    assert_array_equal(samples.data[1, 2], Y + 12)

    path = scan(tmp_path / "b.h5", *spokes(), *spokes(-K / 80, repetition=1)[:3])
    first, second = fcg.io.read(path).frames()
    assert_allclose(first.freqs, K.reshape(-1, 2), atol=1e-5)
    assert_allclose(second.freqs[second.weights > 0], -K[:3].reshape(-1, 2), atol=1e-5)


def test_the_cartesian_file_of_ismrmrds_generator():
    samples = fcg.io.read(DATA / "ismrmrd-cartesian.h5")
    with h5py.File(DATA / "ismrmrd-cartesian.h5") as file:
        coils = file["dataset/coil_images"][0].view(np.complex64)[..., 8:24].transpose(0, 2, 1)
    x = np.asarray(samples.space.points)
    waves = np.exp(2j * np.pi * np.einsum("ijd,abd->ijab", x, samples.freqs))
    image = np.einsum("ijab,cab->cij", waves, samples.data) / np.sqrt(512)
    assert np.linalg.norm(image - coils) < 1e-5 * np.linalg.norm(coils)


def test_pyuvdatas_source_is_where_it_was_put():
    samples = fcg.io.read(DATA / "pyuvdata.uvfits", fov="160arcsec")
    assert len(samples.data) == 2 * (15 * 6 - 1) * 4
    expected = 2 * np.exp(samples.sign * 2j * np.pi * samples.freqs @ [30, -20])
    assert_allclose(samples.data, expected, atol=0.02)


def visibilities(path, names=("UU", "VV"), stokes=-1, table=True, extra=()):
    """Three rows, two IFs of two channels, two hands. Values count up; one hand is flagged."""
    values = np.ones((3, 1, 1, 2, 2, 2, 3), np.float32)
    values[..., 0] = np.arange(24).reshape(values.shape[:-1])
    values[0, 0, 0, 0, 0, :, 2], values[0, 0, 0, 0, 1, 1, 2] = (0, -1), -1
    columns = [np.array([1, 2, 3]) / 2**20, np.array([-1, 0, 1]) / 2**20, *extra]
    hdu = fits.GroupsHDU(fits.GroupData(values, parnames=list(names), pardata=columns, bitpix=-32))
    axes = ("COMPLEX", 1, 1), ("STOKES", stokes, -1), ("FREQ", 1e9, 1e6), ("IF", 1, 1)
    for i, (name, value, step) in enumerate([*axes, ("RA", 10, 1), ("DEC", 20, 1)], 2):
        hdu.header.update({f"CTYPE{i}": name, f"CRVAL{i}": value, f"CDELT{i}": step})
    bands = [fits.Column("FRQSEL", "J", array=[1]), fits.Column("IF FREQ", "2D", array=[[0, 5e8]])]
    fits.HDUList([hdu, fits.BinTableHDU.from_columns(bands, name="AIPS FQ")][: 1 + table]).writeto(
        path
    )
    return path


@pytest.mark.parametrize("names", [("UU", "VV"), ("UU--", "VV--"), ("UU---SIN", "VV---SIN")])
def test_channels_ifs_and_flags(tmp_path, names):
    arrays = fcg.io.read_arrays(visibilities(tmp_path / "a.uvfits", names))
    hertz = np.array([1e9, 1.001e9, 1.5e9, 1.501e9])
    assert_allclose(arrays["freqs"][:, 0], np.outer([1, 2, 3], hertz).ravel()[1:] / 2**20)
    assert_array_equal(arrays["data"], np.r_[2, np.arange(4, 24, 2) + 0.5] + 1j)
    assert_array_equal(arrays["weights"], [1] + [2] * 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": False}, "no AIPS FQ table"),
        ({"stokes": -3}, "no total intensity"),
        ({"names": ("A", "B")}, "no UU and VV"),
        ({"names": ("UU", "VV", "SOURCE"), "extra": [np.array([1, 2, 2])]}, "2 sources"),
        ({}, "no field of view.*--fov"),
    ],
)
def test_visibilities_that_cannot_be_imaged(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        fcg.io.read(visibilities(tmp_path / "a.uvfits", **options))


@pytest.mark.parametrize(
    ("name", "module"),
    [("ismrmrd-cartesian.h5", "ismrmrd"), ("pyuvdata.uvfits", "astropy.io.fits")],
)
def test_a_missing_extra_gets_its_install_command(monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {module.partition('.')[0]}"):
        fcg.io.read(DATA / name)
