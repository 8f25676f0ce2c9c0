"""Measured Siemens files."""

import runpy

import numpy as np
import pytest
from places import EXPERIMENTS

import jaxfcg as fcg

twixtools = pytest.importorskip("twixtools")
pytest.importorskip("pypulseq")


def pair(shared, name):
    return [shared / "data/siemens_pulseq" / f"{name}.{suffix}" for suffix in ("dat", "seq")]


@pytest.mark.parametrize(
    "name", ["05_EPI", pytest.param("06_EPI_singleTraj", marks=pytest.mark.exhaustive)]
)
def test_echo_planar_scans_have_no_ghost(shared, name):
    ghost = runpy.run_path(str(EXPERIMENTS / "files/scanner.py"))["ghost"]
    assert ghost(fcg.io.reconstruct(*pair(shared, name))) < 0.04


def test_a_scan_without_phase_encoding_is_no_image(shared):
    with pytest.raises(ValueError, match="no image"):
        fcg.io.read(*pair(shared, "05_EPI_noPE"))


def test_the_scanners_own_sequence_is_as_twixtools_sorts_it(shared):
    path = pair(shared, "product_gre")[0]
    scan = twixtools.read_twix(str(path), parse_pmu=False, verbose=False)[-1]
    found = fcg.io.read(path)
    lines = sorted(scan["mdb"], key=lambda block: block.cLin)
    assert np.array_equal(found.data, np.stack([block.data for block in lines], 1))
    geometry = scan["geometry"][0]
    assert np.allclose(1000 * found.pose.position, geometry.offset, atol=1e-3)
    assert np.allclose(found.pose.directions[:2], geometry.prs_to_pcs().T[[1, 0]], atol=1e-6)
