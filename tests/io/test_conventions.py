"""Units, sign, dimension and axes, where the options, the file and its numbers may disagree."""

from contextlib import closing

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxfcg as fcg
from jaxfcg.cli import main

K = np.asarray(fcg.sampling.radial(16))  # cycles per field of view
X = np.asarray(fcg.Grid((16, 16)).points)
BLOB = np.exp(-32 * np.pi * ((X - [1 / 8, -1 / 16]) ** 2).sum(-1))


def blob(k, at=(1 / 8, -1 / 16)):
    """The transform of BLOB."""
    return np.exp(-np.pi * (k**2).sum(-1) / 32 - 2j * np.pi * k @ at) / 32


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def scan(
    lines,
    shape=(16, 16, 1),
    fov=(200, 200, 5),
    *,
    recon=None,
    limits="",
    group="dataset",
    mode=None,
    more="",
):
    """Write a.h5 from (trajectory or None, data, fields of the header) for each readout."""
    ismrmrd = pytest.importorskip("ismrmrd")

    def box(shape, fov):
        xyz = "<x>{}</x><y>{}</y><z>{}</z>".format
        return f"<matrixSize>{xyz(*shape)}</matrixSize><fieldOfView_mm>{xyz(*fov)}</fieldOfView_mm>"

    parallel = f"""<parallelImaging><accelerationFactor>
    <kspace_encoding_step_1>2</kspace_encoding_step_1>
    <kspace_encoding_step_2>1</kspace_encoding_step_2></accelerationFactor>
    <calibrationMode>{mode}</calibrationMode></parallelImaging>"""
    header = f"""<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><experimentalConditions>
    <H1resonanceFrequency_Hz>1</H1resonanceFrequency_Hz></experimentalConditions><encoding>
    <encodedSpace>{box(shape, fov)}</encodedSpace>
    <reconSpace>{box(*recon or (shape, fov))}</reconSpace><encodingLimits>{limits}</encodingLimits>
    <trajectory>{"cartesian" if lines[0][0] is None else "radial"}</trajectory>
    {parallel if mode else ""}</encoding>{more}</ismrmrdHeader>"""
    with closing(ismrmrd.Dataset("a.h5", group)) as file:
        file.write_xml_header(header)
        for k, y, fields in lines:
            path = None if k is None else k.astype(np.float32)
            made = ismrmrd.Acquisition.from_array(np.atleast_2d(y).astype(np.complex64), path)
            for name, value in fields.items():
                setattr(made.idx if hasattr(made.idx, name) else made, name, value)
            file.append_acquisition(made)
        file.append_waveform(ismrmrd.Waveform.from_array(np.ones((1, 4), np.uint32)))
    return "a.h5"


def spokes(scale=1 / 16, k=K, **fields):
    return [(spoke * scale, 0.04 * blob(spoke), fields) for spoke in k]


def rows(samples=16, value=1, **fields):
    fields = {"center_sample": samples // 2, **fields}
    y = np.full(samples, value)
    return [(None, y, {"kspace_encode_step_1": i, **fields}) for i in range(16)]


@pytest.mark.parametrize(
    ("pixel", "scale"), [(1.2, 1 / 19.2), (1.2, 1 / 16), (0.95, 1 / 15.2), (8, 1 / 8), (1, 1 / 16)]
)
def test_the_unit_that_fills_the_band_best_is_taken(pixel, scale):
    samples = fcg.io.read(scan(spokes(scale), fov=(16 * pixel, 16 * pixel, 5)))
    assert_allclose(samples.freqs * samples.space.fov[0], K, atol=1e-5)


def test_a_near_tie_names_the_option_and_the_option_wins():
    path = scan(spokes(0.9 / 16), fov=(16.8, 16.8, 5))
    with pytest.raises(ValueError, match="--units cycles/pixel or --units cycles/mm"):
        fcg.io.read(path)
    assert_allclose(fcg.io.read(path, units="cycles/mm").freqs, K * 900 / 16, atol=1e-4)


@pytest.mark.parametrize("recon", [None, ((16, 16, 16), (200, 200, 200))])
def test_a_signed_third_column_is_kz_under_a_flat_header(recon):
    k = np.random.default_rng(0).uniform(-8, 8, (20, 16, 3))
    path = scan([(line / 16, np.ones(16), {}) for line in k], recon=recon)
    samples = fcg.io.read(path)
    assert samples.space == fcg.Grid((16, 16, 16), fov=0.2)
    assert_allclose(samples.freqs, k / 0.2, atol=1e-4)
    assert fcg.io.read(path, shape="16x16").freqs.shape[-1] == 2


@pytest.mark.parametrize(("count", "stated", "true"), [(8, 0, 4), (6, 0, 2), (5, 0, 0), (7, 3, 3)])
def test_a_centre_that_overruns_the_matrix_is_overruled(count, stated, true):
    lines = [
        (k, y / (1 + 4 * abs(z - true)), fields)
        for z in range(count + (true == 2))
        for k, y, fields in spokes(k=K[:2], kspace_encode_step_2=z)
    ]
    limits = f"<minimum>0</minimum><maximum>7</maximum><center>{stated}</center>"
    limits = f"<kspace_encoding_step_2>{limits}</kspace_encoding_step_2>"
    kz = fcg.io.read(scan(lines, (16, 16, 8), (200, 200, 80), limits=limits)).freqs[::2, 0, 2]
    assert_allclose(kz * 0.08, np.arange(len(kz)) - true, atol=1e-5)


@pytest.mark.parametrize("centre", [16, 0])
def test_a_readout_twice_the_matrix_is_oversampled(centre):
    samples = fcg.io.read(scan(rows(32, center_sample=centre)))
    assert samples.space == fcg.Grid((16, 16), fov=0.2)
    assert samples.domain == fcg.Grid((32, 16), fov=(0.4, 0.2))
    assert_allclose(samples.freqs[0, :, 0], np.arange(-16, 16) / 0.4)


def test_restating_the_field_of_view_changes_nothing():
    path = scan(spokes())
    own, restated = fcg.io.read(path, centre=0.01), fcg.io.read(path, fov="200mm", centre=10)
    assert (restated.space, restated.unit) == (own.space, "m")
    assert_allclose(restated.freqs, own.freqs)


def test_bare_baselines_beside_an_angle_are_radio():
    np.savez("a.npz", u=K[..., 0] * 1e3, v=K[..., 1] * 1e3, vis=blob(K))
    radio = fcg.io.read("a.npz", fov="200arcsec")
    assert (radio.sign, radio.real, radio.sky is not None) == (1, True, True)
    assert fcg.io.read("a.npz", fov=1e-3, units="wavelengths").sign == 1
    assert fcg.io.read("a.npz", fov="200arcsec", sign=-1).sign == -1
    other = fcg.io.read("a.npz", fov=1e-3)
    assert (other.sign, other.real, other.sky) == (-1, False, None)


def test_one_call_gives_the_commands_image_for_each_frame_and_coil():
    gains = np.array([[1, 2j], [3, -4]])
    lines = [
        (k / 16, 0.04 * np.outer(gains[frame], blob(k)), {"repetition": frame})
        for frame in range(2)
        for k in K * (-1) ** frame
    ]
    values = fcg.io.reconstruct(scan(lines))
    assert_allclose(values, gains[..., None, None] * BLOB[None, None], atol=0.02)
    assert run("reconstruct a.h5 -o a.npy") == 0
    assert_array_equal(np.load("a.npy"), values)
    joined = fcg.io.reconstruct(fcg.io.read("a.h5"), combine="rss")
    assert_allclose(joined[1], 5 * BLOB, atol=0.02)


def test_a_body_beyond_the_recon_space_leaves_no_rim():
    path = scan(spokes(), recon=((7, 8, 1), (87.5, 100, 5)))
    assert fcg.io.read(path).space.shape == (7, 8)
    values = fcg.io.reconstruct(path)
    assert_allclose(values, BLOB[5:12, 4:12], atol=0.005)
    assert run("plan a.h5 -o a.plan") == 0
    assert_array_equal(fcg.io.reconstruct(path, plan="a.plan"), values)


@pytest.mark.parametrize(
    ("own", "word"), [({"fov": 2.0}, "field of view"), ({"shape": 8}, "shape")]
)
def test_a_file_that_differs_from_its_plan_gets_a_warning(own, word):
    np.savez("a.npz", k=K, data=blob(K), **own)
    with pytest.warns(fcg.SamplingWarning, match=f"the plan's {word}"):
        fcg.io.reconstruct("a.npz", plan=fcg.plan(K, (16, 16), dtype=np.float32))


def test_interleaved_slices_are_ordered_and_placed():
    nibabel = pytest.importorskip("nibabel")
    turn = {"read_dir": (0, 1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}
    lines = [
        line
        for counter, n in enumerate([1, 3, 5, 2, 4])
        for line in rows(value=n, slice=counter, position=(7, -3, 10 * n), **turn)
    ]
    samples = fcg.io.read(scan(lines))
    fcg.io.write("a.nii", samples.data, samples)
    volume = nibabel.load("a.nii")
    assert_array_equal(volume.get_fdata()[0, 0], [1, 2, 3, 4, 5])
    assert nibabel.aff2axcodes(volume.affine) == ("P", "L", "S")
    assert_allclose(volume.affine @ [9, 8, 2, 1], [-7, 3 - 12.5, 30, 1], atol=1e-4)


def test_named_groups_beside_waveforms():
    assert fcg.io.read(scan(rows(), group="first")).data[0, 0] == 1
    path = scan(rows(value=2), group="second")
    assert "of first, second (--group" in " ".join(fcg.io.read(path).notes)
    assert fcg.io.read(path, group="second").data[0, 0] == 2
    with pytest.raises(ValueError, match="--group as one of first, second"):
        fcg.io.read(path, group="third")


def test_an_unwritten_dataset_matters_only_if_it_is_asked_for():
    with h5py.File("a.h5", "w") as file:
        file.update(k=K, data=blob(K))
        file.create_dataset("calibration", (30000, 30000), np.complex64)
    assert_array_equal(fcg.io.read("a.h5").data, blob(K))
    with pytest.raises(ValueError, match="more than the file holds"):
        fcg.io.read("a.h5", data="calibration")


def test_a_plan_replaces_only_a_plan(capsys):
    np.save("traj.npy", K)
    np.savez("scan.npz", data=blob(K))
    assert run("plan traj.npy -o scan.npz") == 1
    assert "replaces only a plan" in capsys.readouterr().err
    assert_array_equal(np.load("scan.npz")["data"], blob(K))
    assert run("plan traj.npy -o a.plan") == run("plan traj.npy -o a.plan") == 0


def test_a_preview_crops_k_space(capsys):
    np.savez("a.npz", k=2 * K, data=blob(2 * K))
    assert run("reconstruct a.npz --shape 16 -o a.npy") == 1
    assert "--crop" in capsys.readouterr().err
    assert run("reconstruct a.npz --shape 16 --crop -o a.npy") == 0
    assert_allclose(np.load("a.npy"), BLOB, atol=0.05)


def test_one_wild_frequency_is_named():
    k = K.copy()
    k.reshape(-1, 2)[77] = 3, -4000
    np.savez("a.npz", k=k, data=blob(K))
    for refused in (lambda: fcg.plan(k, (16, 16), sign=1), lambda: fcg.io.read("a.npz")):
        with pytest.raises(ValueError, match=r"one sample, index 77 .* at \(3, -4000\), is"):
            refused()


def test_the_span_has_the_users_signs_and_a_carrier_is_offered():
    with pytest.raises(ValueError, match=r"span 100 to 110, 0 to 1 .*carrier=\(105, 0.5\)"):
        fcg.plan([[100, 0], [110, 1]], (16, 16), sign=+1)
    with pytest.raises(ValueError, match=r"carrier=8\)"):
        fcg.plan(np.arange(17.0), (16,))


def test_radians_per_pixel_are_recognised(capsys):
    np.savez("a.npz", k=K * np.pi / 8, data=blob(K))
    assert run("plan a.npz --shape 16 -o a.plan") == 0
    assert "use --units radians/pixel" in capsys.readouterr().err


def test_an_inferred_grid_is_not_said_to_be_filled():
    np.savez("a.npz", k=K, data=blob(K))
    assert "%" not in " ".join(fcg.io.read("a.npz").notes)
    assert "50% of the grid's band" in " ".join(fcg.io.read("a.npz", shape=32).notes)


def test_a_poor_fit_is_reported_in_the_command_lines_words(capsys):
    np.savez("a.npz", k=K, data=blob(K / 4, at=(5.1, 0)))  # an object outside the field of view
    assert run("reconstruct a.npz -o a.npy") == 0
    assert "check --units, --fov (or --bounds), --carrier and --sign" in capsys.readouterr().err
