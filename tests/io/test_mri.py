"""What comes with an MRI scan: field maps, echo trains, reference lines and noise scans."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from test_conventions import K, _in_an_empty_folder, rows, scan, spokes  # noqa: F401

import jaxfcg as fcg

nibabel = pytest.importorskip("nibabel")

POSE = {"read_dir": (0, 1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}
NOISE, CALIBRATION, REVERSE = 1 << 18, 1 << 19, 1 << 21


def field_at(ras):
    return 50 * np.sin(ras @ [0.02, 0.01, 0.015])


def field_file(affine, shape, code=2):
    volume = nibabel.Nifti1Image(
        field_at(nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))), None
    )
    volume.set_sform(affine, code)
    volume.to_filename("b0.nii")
    return "b0.nii"


@pytest.mark.parametrize(("angle", "code"), [(0, 2), (0.4, 1), (np.pi, 2)])
def test_a_field_is_resampled_by_its_affine(angle, code):
    lines = [
        line
        for n in range(2)
        for line in rows(slice=n, position=(7, -3, 10 * n), sample_time_us=10, **POSE)
    ]
    turn = nibabel.eulerangles.euler2mat(z=angle) * [-17, 15, 6]
    affine = nibabel.affines.from_matvec(turn, -turn @ [13, 14, 5])
    found = fcg.io.read(scan(lines), field=field_file(affine, (28, 30, 12), code)).field
    z, i, j = np.indices((2, 16, 16))
    ras = np.stack([-7 - 12.5 * (j - 8), 3 - 12.5 * (i - 8), 10 * z], -1)
    assert_allclose(found, field_at(ras), atol=0.02)

    affine[2, 3] += 200
    with pytest.raises(ValueError, match="covers 0% of the image"):
        fcg.io.read("a.h5", field=field_file(affine, (28, 30, 12)))


@pytest.mark.parametrize("name", ["b0", "dB0", "fieldmap", "offres_hz", "w"])
def test_a_field_is_told_from_a_magnitude(name):
    path = scan(rows(sample_time_us=10))
    ones = np.ones((16, 16))
    scipy.io.savemat("f.mat", {"mag": ones, name: 2 * ones, "te": 1.0})
    samples = fcg.io.read(path, field="f.mat")
    assert_array_equal(samples.field, 2 * ones)
    assert f"field: from {name}" in " ".join(samples.notes)
    scipy.io.savemat("f.mat", {"a": ones, "b": ones})
    with pytest.raises(ValueError, match=r"could be any of a .*, b .*name that array 'field'"):
        fcg.io.read(path, field="f.mat")


def train(shots, **fields):
    """Interleaved echo-planar shots."""
    fields = {"center_sample": 8, **fields}
    return [
        (None, np.ones(16), {"kspace_encode_step_1": line, "flags": REVERSE * (echo % 2), **fields})
        for shot in range(shots)
        for echo, line in enumerate(range(shot, 16, shots))
    ]


@pytest.mark.parametrize("shots", [1, 2, 4])
def test_time_runs_on_along_an_echo_train(shots):
    echo, sample = np.indices((16, 16))
    echo %= 16 // shots
    path = scan(train(shots, sample_time_us=10))
    assert_allclose(fcg.io.read(path).times, 1e-5 * (16 * echo + sample))
    assert_allclose(fcg.io.read(path, dwell="5us").times, 5e-6 * (16 * echo + sample))

    more = "<sequenceParameters><echo_spacing>0.25</echo_spacing></sequenceParameters>"
    scan(train(shots, sample_time_us=10), more=more, group="spaced")
    assert_allclose(fcg.io.read(path, group="spaced").times, 25e-5 * echo + 1e-5 * sample)


def test_spokes_that_alternate_are_no_train():
    k = np.asarray(fcg.sampling.radial(16, 400))[:20] * (-1) ** np.arange(20)[:, None, None]
    assert fcg.io.read(scan(spokes(k=k, sample_time_us=10))).times.max() < 32e-5


def test_an_array_of_times_goes_beside_a_scan():
    times = np.random.default_rng(0).random((16, 16))
    np.save("times.npy", times)
    assert_array_equal(fcg.io.read(scan(train(1)), "times.npy").times, times)
    np.save("times.npy", times[:3])
    with pytest.raises(ValueError, match=r"'times', in seconds and of shape \(16, 16\)"):
        fcg.io.read("a.h5", "times.npy")


def test_separate_reference_lines_are_kept_apart_for_each_slice():
    def lines(steps, value, **fields):
        y = np.outer([value, 1j], np.ones(16))
        return [(None, y, {"kspace_encode_step_1": i, "center_sample": 8, **fields}) for i in steps]

    reference = [a for n in (0, 1) for a in lines(range(6, 10), 5 + n, slice=n, flags=CALIBRATION)]
    imaging = [
        line
        for contrast, n in np.ndindex(3, 2)
        for line in lines(range(0, 16, 2), 1, slice=n, contrast=contrast, sample_time_us=10)
    ]
    samples = fcg.io.read(scan(reference + imaging, mode="separate"), calibration=True)
    assert samples.data.shape == (3, 2, 2, 8, 16)
    assert (samples.reference.axes, samples.reference.space) == (samples.axes, samples.space)
    assert_allclose(samples.reference.freqs[:, 0, 1] * 0.2, np.arange(-2, 2))
    assert_array_equal(samples.reference.data[2, :, 0, 0, 0], [5, 6])
    last = fcg.io.read("a.h5", field=np.zeros((2, 16, 16))).frames()[-1]
    assert (last.reference.axes, last.reference.data[0, 0, 0]) == (("coil",), 6)


def test_noise_scans_are_trimmed():
    y = np.array([[99, 1, -1, 1, -1, 99, 99], [99, 2, 2, -2, -2, 99, 99]])
    noise = (None, y, {"flags": NOISE, "discard_pre": 1, "discard_post": 2})
    lines = [(k, np.stack([y, y]), fields) for k, y, fields in rows()]
    assert_allclose(fcg.io.read(scan([noise, *lines])).covariance, np.diag([1, 4]))


@pytest.mark.parametrize(("stack", "options"), [(True, {}), (False, {"shape": "16x16x12"})])
def test_kz_per_pixel_under_a_flat_header(stack, options):
    k = np.concatenate([np.insert(K, 2, z, axis=-1) for z in range(-6, 6)])
    if not stack:
        k[..., 2] = np.random.default_rng(0).uniform(-6, 6, k.shape[:-1])
    samples = fcg.io.read(scan([(r / [16, 16, 12], np.ones(32), {}) for r in k]), **options)
    assert samples.space.shape == (16, 16, 12)
    assert_allclose(samples.freqs * samples.space.fov, k, atol=1e-5)
