"""UVFITS: antennas, sources, channels, flags and scales, as AIPS Memo 117 lays them down."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxfcg as fcg

fits = pytest.importorskip("astropy.io.fits")

U, V, W = np.array([[1, 2, 3, 4], [-1, 0, 1, 2], [3, 1, 2, 0]]) / 2**20
HERTZ = 1e9 + np.array([0, 2e7, 4e7, 5e8, 5.2e8, 5.4e8])
COUNT = np.arange(24.0).reshape(4, 2, 3)  # rows, IFs, channels
FORMATS = {"i": "J", "f": "D", "b": "X"}


def extension(name, columns, version=1):
    made = []
    for label, values in columns.items():
        values = np.array(values)
        kind = FORMATS.get(values.dtype.kind)
        made.append(fits.Column(label, f"{values[0].size}{kind}" if kind else "8A", array=values))
    return fits.BinTableHDU.from_columns(made, name=name, ver=version)


@pytest.fixture
def write(tmp_path):
    def write(parameters=(), header=(), tables=(), suffix="", bands=()):
        values = np.ones((4, 1, 1, 2, 3, 2, 3))
        values[:, 0, 0, ..., 0], values[..., 1] = COUNT[..., None], 0
        given = {f"UU{suffix}": U, f"VV{suffix}": V, f"WW{suffix}": W, **dict(parameters)}
        columns = [np.array(column, float) for column in given.values()]
        groups = fits.GroupData(values, parnames=list(given), pardata=columns, bitpix=-64)
        hdu = fits.GroupsHDU(groups)
        axes = ("COMPLEX", 1, 1), ("STOKES", -5, -1), ("FREQ", 1e9, 2e7), ("IF", 1, 1)
        for i, (name, value, step) in enumerate([*axes, ("RA", 10, 1), ("DEC", 30, 1)], 2):
            hdu.header.update({f"CTYPE{i}": name, f"CRVAL{i}": value, f"CDELT{i}": step})
        bands = extension("AIPS FQ", {"FRQSEL": [1], "IF FREQ": [[0, 5e8]], **dict(bands)})
        # Under other names at first, so that Astropy rescales nothing.
        hdu.header.update({re.sub("^B", "X", key): value for key, value in dict(header).items()})
        fits.HDUList([hdu, bands, *tables]).writeto(path := tmp_path / "a.uvfits", overwrite=True)
        path.write_bytes(re.sub(b"X(SCALE|ZERO)", rb"B\1", path.read_bytes()))
        return path

    return write


@pytest.mark.parametrize(
    "antennas",
    [
        {"ANTENNA1": [1, 300, 2, 2], "ANTENNA2": [2, 300, 300, 3]},
        {"BASELINE": 65536 + np.array([1, 300, 2, 2]) * 2048 + [2, 300, 300, 3]},
        {"BASELINE": [258, 514.01, 259, 515]},
    ],
)
def test_autocorrelations_are_left_out(write, antennas):
    path = write({"UU": U * [1, 0, 0, 1], "VV": V * [1, 0, 0, 1], **antennas})
    assert_array_equal(fcg.io.read_arrays(path)["data"], COUNT[[0, 2, 3]].ravel())


def test_the_source_table_names_and_places_the_source(write, tmp_path):
    columns = {"ID. NO.": [2, 1], "SOURCE": ["A", "B"], "RAEPO": [1.0, 57.3], "DECEPO": [2, -28.6]}
    tables = [extension("AIPS SU", {**columns, "EPOCH": [2000.0] * 2})]
    header, options = {"OBJECT": "MULTI", "RADESYS": "icrs"}, {"fov": "10arcsec", "shape": 4}
    samples = fcg.io.read(write({"SOURCE": [1] * 4}, header, tables), **options)
    fcg.io.write(tmp_path / "a.fits", np.full((4, 4), -1 + 1e-9j), samples)
    image, saved = fits.getdata(tmp_path / "a.fits", header=True)
    keys = "OBJECT", "CRVAL1", "CRVAL2", "RADESYS"
    assert [saved[key] for key in keys] == ["B", 57.3, -28.6, "ICRS"]
    assert_array_equal(image, -1)

    path = write({"SOURCE": [1, 2, 2, 1]}, header, tables)
    for source in (None, "C"):
        with pytest.raises(ValueError, match=r"--source.*B \(1\), A \(2\)"):
            fcg.io.read(path, source=source, **options)
    for source in ("a", 2):
        samples = fcg.io.read(path, source=source, real=False, **options)
        assert samples.sky.centre == (1, 2)
        assert_array_equal(samples.data, COUNT[1:3].ravel())


@pytest.mark.parametrize("width", [2e7, -2e7])
def test_channels_follow_the_width_and_not_the_sideband(write, width):
    path = write(bands={"CH WIDTH": [[width, 2e7]], "SIDEBAND": [[-1, 1]]})
    hertz = np.r_[1e9 + width * np.arange(3), HERTZ[3:]]
    assert_allclose(fcg.io.read_arrays(path)["freqs"][:, 0], np.outer(U, hertz).ravel())


@pytest.mark.parametrize(
    ("header", "data", "weight"),
    [
        ({"POLCONV": "sum"}, 2 * COUNT, 0.5),
        ({"POLCONV": "avg"}, COUNT, 2),
        ({"BSCALE": 2.0, "BZERO": 3.0}, 2 * COUNT + 3 + 3j, 10),
    ],
)
def test_scales(write, header, data, weight):
    arrays = fcg.io.read_arrays(write(header=header))
    assert_allclose(arrays["data"], data.ravel())
    assert_allclose(arrays["weights"], weight)


def test_polar_baselines_are_turned_to_the_source(write):
    north = np.array([0, np.sin(np.pi / 6), np.cos(np.pi / 6)])  # seen from declination 30°
    freqs = fcg.io.read_arrays(write(suffix="---NCP"))["freqs"]
    assert_allclose(freqs[:, 1], np.outer(north @ [U, V, W], HERTZ).ravel())


@pytest.mark.parametrize(
    ("entry", "gone"),
    [
        ({"ANTS": [3, 0]}, np.s_[1:3]),
        ({"ANTS": [3, 2]}, np.s_[2]),
        ({"TIME RANGE": [0.2, 1.05]}, np.s_[1:3]),
        ({"IFS": [2, 2], "CHANS": [2, 0]}, np.s_[:, 1, 1:]),
        ({"SUBARRAY": 2}, np.s_[3]),
        ({"SOURCE": 2}, np.s_[:0]),
        ({"PFLAGS": [True, False, True, True]}, np.s_[:0]),
    ],
)
def test_the_latest_flag_table_applies(write, entry, gone):
    every = {"SOURCE": 0, "SUBARRAY": 0, "FREQ ID": -1, "ANTS": [0, 0], "TIME RANGE": [0.0, 999]}
    every |= {"IFS": [1, 0], "CHANS": [1, 0], "PFLAGS": [True] * 4}
    tables = [
        extension("AIPS FG", {name: [value] for name, value in row.items()}, version)
        for version, row in enumerate([every, every | entry], 1)
    ]
    rows = {"BASELINE": [258, 259, 515, 258.01], "SOURCE": [1] * 4}
    rows["DATE"] = 2459000.5 + np.array([0.1, 0.2, 1.0, 1.1])
    arrays = fcg.io.read_arrays(write(rows, {"DATE-OBS": "2020-05-31"}, tables))
    kept = np.ones(COUNT.shape, bool)
    kept[gone] = False
    assert_array_equal(arrays["data"], COUNT[kept])
    assert_array_equal(arrays["weights"], 1 if "PFLAGS" in entry else 2)


def test_a_wide_field_is_told_its_w_term(write):
    phase = 2 * np.pi * W.max() * HERTZ.max() * (1 - np.sqrt(1 - 2 * np.radians(0.5) ** 2))
    with pytest.warns(fcg.SamplingWarning, match=f"w-term.* {phase:.3g} radians"):
        fcg.io.read(write(), fov="1deg", shape=256)
