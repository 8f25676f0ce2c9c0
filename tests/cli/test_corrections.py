"""A field, delays and frames, from ISMRMRD, BART and NumPy files."""

from contextlib import closing
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import pixel_matrix, relative
from scanner import IMAGE, MAGNITUDE, MAPS, SHAPE, X, blob, ismrmrd_header, measure

import jaxfcg as fcg
from jaxfcg.cli import main

ismrmrd = pytest.importorskip("ismrmrd")
nibabel = pytest.importorskip("nibabel")

HEADER = ismrmrd_header((40, 1250), (32, 1000), "other")
SPIRAL = np.asarray(fcg.sampling.spiral(32, 4))
TIMES = 40e-6 * np.arange(SPIRAL.shape[1])
FIELD = 130 * np.exp(-np.sum((X - (-0.2, 0)) ** 2, axis=-1) / 0.3**2) + 40 * X[..., 1]
SPOKES = np.asarray(fcg.sampling.radial(32, 30))
UPTAKE = blob((0.1, -0.15), 0.1) / (1 + np.exp(4 - np.arange(8)))[:, None, None]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_ismrmrd(freqs, data, counter="slice", **head):
    """Data of shape (items along the counter, coils, readouts, samples)."""
    with closing(ismrmrd.Dataset("scan.h5")) as file:
        file.write_xml_header(HEADER)
        for item, readout in np.ndindex(len(data), len(freqs)):
            values, path = np.complex64(data[item, :, readout]), np.float32(freqs[readout] / 32)
            made = ismrmrd.Acquisition.from_array(values, path, **head)
            setattr(made.idx, counter, item)
            file.append_acquisition(made)


def write_bart(freqs, data):
    path = np.pad(freqs, [(0, 0)] * (freqs.ndim - 1) + [(0, 3 - freqs.shape[-1])])
    for name, array in (("traj", path.T), ("ksp", data.T[None])):
        Path(f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
        np.complex64(array).ravel("F").tofile(f"{name}.cfl")


def off_resonant(field, image=IMAGE):
    turns = np.outer(np.tile(TIMES, len(SPIRAL)), field)
    flat = (pixel_matrix(SPIRAL, SHAPE) * np.exp(-2j * np.pi * turns)) @ image.ravel()
    return flat.reshape(1, *SPIRAL.shape[:-1])


def run(words):
    assert main(words.split()) == 0


def test_each_slice_is_corrected_by_its_own_field_and_the_files_times():
    fields = np.stack([FIELD, FIELD.T], -1)
    write_ismrmrd(SPIRAL, np.stack([off_resonant(FIELD), off_resonant(FIELD.T)]), sample_time_us=40)
    nibabel.save(nibabel.Nifti1Image(fields, np.eye(4)), "b0.nii.gz")
    run("reconstruct scan.h5 --field b0.nii.gz --steps 12 -o a.npy")
    assert relative(np.load("a.npy"), np.stack([IMAGE] * 2)) < 0.03


def test_a_field_in_the_scanners_coordinates_is_turned_to_the_image():
    pose = {"read_dir": (0, 1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}
    write_ismrmrd(SPIRAL, off_resonant(FIELD)[None], sample_time_us=40, **pose)
    fcg.io.write("b0.nii", FIELD, fcg.io.read("scan.h5"))
    flat = nibabel.load("b0.nii")
    volume = nibabel.Nifti1Image(FIELD[..., None], flat.affine, flat.header)
    turned = nibabel.as_closest_canonical(volume)
    turned.set_sform(turned.affine, "scanner")
    nibabel.save(turned, "turned.nii")
    assert relative(nibabel.load("turned.nii").get_fdata().squeeze(), FIELD) > 0.5
    assert_allclose(fcg.io.read("scan.h5", field="turned.nii").field, FIELD, rtol=1e-6)


def test_a_dwell_time_and_a_field_go_into_a_saved_plan():
    write_bart(SPIRAL, off_resonant(FIELD))
    np.save("b0.npy", FIELD)
    run("plan traj --shape 32x32 --field b0.npy --dwell 40us --method gridding -o a.plan")
    run("reconstruct traj ksp --plan a.plan -o a.npy")
    plain = fcg.io.reconstruct("traj", "ksp", shape=SHAPE, method=fcg.Gridding())
    assert relative(np.load("a.npy"), IMAGE) < 0.07 < 0.6 * relative(plain, IMAGE)


def test_the_field_is_estimated_from_the_scan_and_none_is_invented():
    textured = IMAGE * (1 + 0.5 * np.sign(np.sin(14 * X[..., 0]) * np.sin(17 * X[..., 1])))
    write_ismrmrd(SPIRAL, np.stack([off_resonant(FIELD * s, textured) for s in (0.5, 0)]))
    found = fcg.io.read("scan.h5", field="auto", dwell=40e-6).field
    assert relative(MAGNITUDE * found[0], MAGNITUDE * FIELD / 2) < 0.15
    assert not found[1].any()
    with pytest.raises(ValueError, match="start or end at the centre"):
        fcg.tuning.field(SPOKES, SHAPE, np.ones(SPOKES.shape[:-1]), 1e-4 * np.arange(64))
    with pytest.warns(fcg.SamplingWarning, match="undersampled, so a field"):
        fcg.tuning.field(SPIRAL[:1], SHAPE, off_resonant(FIELD)[:, :1], TIMES)


@pytest.mark.parametrize("layout", [np.copy, np.transpose, np.ravel])
@pytest.mark.parametrize("freqs", [SPIRAL, SPOKES, 32 * X[:, 8:24].swapaxes(0, 1)])
def test_the_readout_is_found_on_any_axis(freqs, layout):
    times = np.broadcast_to(4e-6 * np.arange(freqs.shape[1]), freqs.shape[:-1])
    path = layout(freqs[..., 0] + 1j * freqs[..., 1])
    np.savez("a.npz", traj=path, data=np.ones_like(path))
    assert_allclose(fcg.io.read("a.npz", dwell="4us").times, layout(times))


@pytest.mark.parametrize("times", [TIMES, np.tile(TIMES, (4, 1))])
def test_times_are_taken_from_an_array(times):
    np.savez("a.npz", freqs=SPIRAL, data=off_resonant(FIELD), times=times)
    assert_array_equal(fcg.io.read("a.npz").times, np.tile(TIMES, (4, 1)))


@pytest.mark.parametrize("more", [{}, {"spokes_per_frame": 7}])
def test_delays_are_corrected(more):
    late = SPOKES - SPOKES[:, :1] / 16 @ np.array([[0.45, 0.1], [0.1, -0.3]])
    write_bart(SPOKES, measure(MAPS * IMAGE, late))
    samples = fcg.io.read("traj", "ksp", delays="auto", **more)
    found = samples.freqs.reshape(-1, 64, 2)[:30] if more else samples.freqs.swapaxes(0, 1)
    assert samples.space.shape == SHAPE and np.abs(found - late).max() < 0.01


def test_a_continuous_scan_becomes_a_series(capsys):
    series = IMAGE * (1 + UPTAKE)
    data = [measure(MAPS * series[index // 4], k) for index, k in enumerate(SPOKES)]
    write_bart(SPOKES, np.stack(data, 1))
    options = "--shape 32x32 --spokes-per-frame 4 --combine sense"
    run(f"reconstruct traj ksp {options} -o a.nii")
    assert "8 frames of 4 spokes; the last has 2" in capsys.readouterr().out
    volume = nibabel.load("a.nii").get_fdata()
    assert volume.shape == (32, 32, 1, 8)
    assert relative(np.moveaxis(volume[:, :, 0], -1, 0), abs(series)) < 0.04

    run(f"plan traj ksp {options} -o a.plan")
    run("reconstruct traj ksp --plan a.plan -o a.gif")
    with PIL.Image.open("a.gif") as film:
        film.seek(7)
        assert_allclose(film.convert("L"), 255 * volume[:, :, 0, 7] / volume.max(), atol=1)


def test_a_files_own_frames_are_solved_together_by_the_temporal_prior():
    series = MAGNITUDE * (1 + UPTAKE[::3])
    write_ismrmrd(SPOKES, measure(MAPS[:2] * series[:, None], SPOKES), "repetition")
    run("reconstruct scan.h5 --prior temporal --noise 1e-5 --steps 10 -o a.npy")
    assert relative(np.load("a.npy"), MAPS[:2] * series[:, None]) < 0.05


def test_each_plane_of_a_stack_gives_its_spokes_to_every_frame():
    freqs = np.stack([np.insert(SPOKES, 2, z, axis=-1) for z in range(-2, 2)])
    np.savez("a.npz", freqs=freqs, data=freqs[..., 0] + 1j * freqs[..., 2])
    samples = fcg.io.read("a.npz", shape=(32, 32, 4), spokes_per_frame=10)
    assert samples.axes == ("time",)
    assert_array_equal(samples.freqs[1], freqs[:, 10:20].reshape(40, 64, 3))
    assert_array_equal(samples.data, samples.freqs[..., 0] + 1j * samples.freqs[..., 2])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--field b0.npy", "as in --dwell 4us"),
        ("--field auto", "as in --dwell 4us"),
        ("--field b0.npy --dwell 4", "with its unit"),
        ("--field b0.npy --dwell 4mm", "with its unit"),
        ("--field b0.npy --dwell 4us --shape 48x48", "48 x 48; resample it"),
        ("--field huge.npy --dwell 40us", "must be in Hz"),
        ("--field complex.npy --dwell 4us", "a real one, in Hz"),
        ("--field b0.npy --dwell 4us -o b0.npy", "input"),
        ("--motion 2 --spokes-per-frame 2", "one still image"),
        ("--spokes-per-frame 5", "at most the scan's 4"),
        ("--spokes-per-frame 0", "at least 1"),
        ("--prior temporal", "with --spokes-per-frame"),
    ],
)
def test_refusals(words, message, capsys):
    write_bart(SPIRAL, np.ones((1, *SPIRAL.shape[:-1])))
    for name, factor in (("b0", 1), ("huge", 1e3), ("complex", 1j)):
        np.save(name, factor * FIELD)
    assert main(f"reconstruct traj ksp -o a.npy {words}".split()) == 1
    assert message in capsys.readouterr().err
