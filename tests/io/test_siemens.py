"""Siemens raw files of the scanner's own Cartesian sequences."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import relative
from scanner import IMAGE, MAPS, measure
from sequences import DEPTH, FOV, N, block, samples, twix
from test_conventions import _in_an_empty_folder, run  # noqa: F401

import jaxfcg as fcg

nibabel = pytest.importorskip("nibabel")

KX = np.arange(-N, N) / 2 / FOV
GAINS = np.array([1, 2j])


def lines(steps=range(N), *flags, scale=1, width=FOV, centre=N // 2, kx=KX, kz=(), **fields):
    def data(step):
        k = np.stack(np.broadcast_arrays(kx, (step - centre) / width, *kz), -1)
        return np.outer(scale * GAINS, samples(k))

    return [block(data(step), *flags, Lin=step, CenterLin=centre, **fields) for step in steps]


def assert_exact(found):
    assert_allclose(found.data, np.multiply.outer(GAINS, samples(found.freqs)), atol=1e-8)


@pytest.mark.parametrize("modern", [False, True], ids=["VB", "VE"])
def test_a_scan_is_known_by_its_contents_and_laid_out_by_its_counters(modern):
    others = lines([3], "PHASCOR", modern=modern) + lines([0], "RTFEEDBACK", modern=modern)
    blocks = others + lines(range(N)[::-1], modern=modern)
    found = fcg.io.read(twix(blocks, modern=modern, name="meas.raw"))
    assert (found.space, found.axes) == (fcg.Grid((N, N), fov=FOV), ("coil",))
    assert (found.domain.shape, found.thickness, found.scanner) == ((2 * N, N), 0.005, True)
    assert_allclose(found.times[0], 1e-5 * np.arange(2 * N))
    assert_exact(found)


def test_oversampled_phase_partial_echoes_and_reflected_lines():
    common = {"width": 1.25 * FOV, "centre": 7, "CenterCol": 10}
    forward = lines(range(0, 17, 2), kx=KX[6:], **common)
    backward = lines(range(1, 17, 2), "REFLECT", kx=KX[6:][::-1], **common)
    settings = {"sKSpace.dPhaseOversamplingForDialog": 0.25}
    found = fcg.io.read(twix(forward + backward, settings=settings))
    assert (found.space.shape, found.domain.shape) == ((N, N), (2 * N, 20))
    assert_exact(found)


def test_a_slab_with_oversampled_partitions():
    settings = {
        "sKSpace.ucDimension": 4,
        "sKSpace.lImagesPerSlab": 4,
        "sKSpace.dSliceOversamplingForDialog": 0.5,
        "sSliceArray.asSlice[0].dThickness": 1000 * DEPTH,
    }
    blocks = [b for z in range(6) for b in lines(kz=[(z - 3) / 1.5 / DEPTH], Par=z, CenterPar=3)]
    found = fcg.io.read(twix(blocks, settings=settings))
    assert found.space == fcg.Grid((N, N, 4), fov=(FOV, FOV, DEPTH))
    assert_exact(found)


def test_slices_and_echoes_stay_apart_and_the_nifti_has_their_pose():
    blocks = [
        each
        for counter, z in enumerate((20, 0, 10))
        for echo in (0, 1)
        for each in lines(scale=z + 1 + echo, Sli=counter, Eco=echo, position=(5, 6, z))
    ]
    found = fcg.io.read(twix(blocks))
    assert found.axes == ("contrast", "slice", "coil")
    assert_allclose(found.data[1, :, 0, 8, 16] / found.data[0, 0, 0, 8, 16], [2, 12, 22], 1e-6)
    fcg.io.write("a.nii", np.ones((2, 3, N, N)), found)
    volume = nibabel.load("a.nii")
    assert nibabel.aff2axcodes(volume.affine) == ("L", "A", "S")
    assert_allclose(volume.affine @ [8, 8, 2, 1], [-5, -6, 20, 1], atol=1e-4)
    assert_allclose(volume.header.get_zooms()[:3], [12.5, 12.5, 10], 1e-6)


def test_noise_scans_of_an_earlier_adjustment_whiten():
    noise = [block([[1, -1, 1, -1], [2, 2, -2, -2]], "NOISEADJSCAN"), block([9], "NOISEADJSCAN")]
    assert_allclose(fcg.io.read(twix(noise, lines())).covariance, np.diag([1, 4]))
    assert_allclose(fcg.io.read(twix(noise + lines())).covariance, np.diag([1, 4]))


def test_reference_lines_are_data_only_if_they_are_part_of_the_scan():
    within = lines([7, 9], "PATREFSCAN") + lines([8], "PATREFSCAN", "PATREFANDIMASCAN")
    found = fcg.io.read(twix(within + lines([0, 2, 4, 6, 10, 12, 14])))
    assert (len(found.freqs), found.reference) == (10, None)

    apart = lines(range(6), "PATREFSCAN", centre=3, kx=KX[8:-8])
    found = fcg.io.read(twix(apart + lines(range(0, N, 2))))
    assert (len(found.freqs), found.reference.freqs.shape) == (8, (6, N, 2))
    assert_exact(found.reference)


@pytest.mark.parametrize(
    ("blocks", "settings", "message"),
    [
        (lambda: lines([8] * 4), {}, "no phase encoding"),
        (lambda: lines([0], "NOISEADJSCAN"), {}, "no imaging readouts"),
        (list, {}, "no readouts"),
        (lines, {"sKSpace.ucTrajectory": 2}, "not Cartesian"),
        (lambda: lines() + lines([0], "SLICE_ACCEL_REFSCAN"), {}, "several slices at once"),
    ],
)
def test_what_is_no_cartesian_image(blocks, settings, message):
    with pytest.raises(ValueError, match=message):
        fcg.io.read(twix(blocks(), settings=settings))


@pytest.mark.parametrize("modern", [False, True], ids=["VB", "VE"])
def test_a_file_cut_anywhere_is_refused_without_naming_the_patient(modern, capsys):
    blocks = lines(modern=modern)
    whole = Path(twix(blocks, modern=modern)).read_bytes()
    last = whole.index(blocks[-1])
    for size in [*range(100, last, 499), last, last + len(blocks[-1])]:
        for filled in (whole[:size], whole[:size].ljust(len(whole), b"\0")):
            Path("meas.dat").write_bytes(filled)
            with pytest.raises(ValueError, match="cut short") as caught:
                fcg.io.read("meas.dat")
            assert "Surname" not in str(caught.value)
    assert capsys.readouterr() == ("", "")


def test_a_damaged_protocol():
    with pytest.raises(ValueError, match="not a readable Siemens raw file"):
        fcg.io.read(twix(lines(), settings={"sKSpace.lBaseResolution": "x"}))


@pytest.mark.exhaustive
def test_by_default_skipped_lines_are_filled_from_the_coils():
    def line(step):
        k = np.stack(np.broadcast_arrays(np.arange(-32, 32) / 2, step - 16), -1)
        return block(FOV**2 * measure(MAPS * IMAGE, k), Lin=step, CenterLin=16)

    blocks = [line(step) for step in range(32) if step % 2 == 0 or abs(step - 16) < 6]
    image = fcg.io.reconstruct(twix(blocks, settings={"sKSpace.lBaseResolution": 32}))
    assert relative(abs(image), abs(IMAGE)) < 0.005
