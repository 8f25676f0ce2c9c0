"""Catalogued periods of stars and planets, from their published measurements."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfcg as fcg
from jaxfcg.io import series


def found_in(path):
    read = series.read(path, {}, None, [])
    return fcg.spectrum(read.times, read.values, read.errors, groups=read.groups)


@pytest.mark.exhaustive
def test_rr_lyrae_stars_are_right_or_name_the_catalogues_period(shared):
    folder = shared / "data/rr_lyrae"
    right = 0
    for star, period in np.loadtxt(folder / "periods.csv", delimiter=",", skiprows=1):
        found = found_in(folder / f"{star:.0f}.csv")
        assert len(found.periods) == 1
        near = abs(np.r_[found.periods, found.aliases[0]] / period - 1) < 1e-3
        assert near.any()
        right += near[0]
    assert right >= 28


def test_hd_164922_has_its_two_planets(shared):
    found = found_in(shared / "data/radial_velocities/164922_fixed.txt")
    assert_allclose(found.periods[:2], [1200, 75.8], rtol=0.01)
    assert_allclose(abs(found.tone_amplitudes[:2]), [7, 2.1], rtol=0.05)


def test_k2_131s_instruments_are_no_tone(shared):
    found = found_in(shared / "data/radial_velocities/k2-131.txt")
    assert abs(found.amplitudes).max() < 40
    assert_allclose(np.diff(found.offsets), [6697], rtol=0.01)
