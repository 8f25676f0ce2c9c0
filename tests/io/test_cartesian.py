"""Zero-filled Cartesian k-space, and trajectories that come with no geometry."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import relative
from scanner import IMAGE, MAPS, measure, spokes
from test_conventions import _in_an_empty_folder, run  # noqa: F401

import jaxfcg as fcg

LINES = (np.arange(32) % 2 == 0) | (abs(np.arange(32) - 16) < 5)


def centred_fft(images, axes=(-2, -1)):
    shifted = np.fft.ifftshift(images, axes)
    return np.fft.fftshift(np.fft.fftn(shifted, axes=axes, norm="forward"), axes)


def write_cfl(name, array):
    Path(f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    np.complex64(array).ravel("F").tofile(f"{name}.cfl")
    return name


def saved(name, array):
    np.save(name, array)
    return f"{name}.npy"


KSPACE = centred_fft(MAPS * IMAGE) * LINES[None, None]


@pytest.mark.parametrize(
    "write",
    [
        lambda: saved("a", KSPACE),
        lambda: saved("a", np.moveaxis(KSPACE, 0, -1)),
        lambda: write_cfl("a", np.moveaxis(KSPACE, 0, -1)[None]),
        lambda: write_cfl("k1", np.moveaxis(KSPACE, 0, -1)[:, :, None]),
        lambda: np.savez("a.npz", kspace=KSPACE, mask=KSPACE[0] != 0, maps=MAPS) or "a.npz",
    ],
)
def test_zeros_are_unmeasured(write):
    samples = fcg.io.read(write())
    assert (samples.space, samples.axes) == (fcg.Grid((32, 32)), ("coil",))
    assert samples.freqs.shape == (LINES.sum(), 32, 2)
    assert_allclose(samples.data, measure(MAPS * IMAGE, samples.freqs), atol=1e-7)


def test_it_is_unfolded_and_takes_a_saved_plan():
    saved("a", KSPACE)
    saved("maps", MAPS)
    assert run("plan a.npy --maps maps.npy --method frame -o a.plan") == 0
    assert run("reconstruct a.npy --plan a.plan -o b.npy") == 0
    assert relative(np.load("b.npy"), IMAGE) < 0.01


def test_a_volume_of_odd_size_with_scattered_samples():
    x = np.asarray(fcg.Grid((15, 12, 9)).points)
    volume = np.exp(-30 * ((x - 0.05) ** 2).sum(-1)) * np.array([1, 2j])[:, None, None, None]
    mask = np.random.default_rng(0).random(x.shape[:-1]) < 0.6
    samples = fcg.io.read(saved("a", centred_fft(volume, (1, 2, 3)) * mask))
    assert (samples.space.shape, samples.data.shape) == ((15, 12, 9), (2, mask.sum()))
    waves = np.exp(-2j * np.pi * x @ samples.freqs.T)
    assert_allclose(samples.data, np.tensordot(volume, waves, 3) / mask.size, atol=1e-12)


def test_frames_keep_their_own_lines():
    full = centred_fft(MAPS * IMAGE)
    samples = fcg.io.read(saved("a", np.stack([full * np.roll(LINES, n) for n in range(3)], 1)))
    assert (samples.axes, samples.separate) == (("frame", "coil"), 1)
    assert_array_equal(samples.weights[1, 0], np.roll(LINES, 1))


@pytest.mark.parametrize(
    "array",
    [MAPS * IMAGE, IMAGE * (abs(IMAGE) > 0.7), abs(IMAGE), measure(MAPS * IMAGE, spokes(32))],
)
def test_what_might_be_an_image_or_spokes_gets_a_question(array):
    with pytest.raises(ValueError, match=r"might be an image.*--cartesian"):
        fcg.io.read(saved("a", array))


def test_the_option_settles_it():
    noise = np.random.default_rng(0).normal(size=(8, 8, 8)) + 1j
    with pytest.raises(ValueError, match="--coil-axis"):
        fcg.io.read(saved("a", noise), cartesian=True)
    assert_array_equal(fcg.io.read("a.npy", cartesian=True, coil_axis=0).data, noise)
    assert fcg.io.read("a.npy", cartesian=True, shape="8x8x8").space.ndim == 3
    with pytest.raises(ValueError, match="leave out --cartesian"):
        fcg.io.read("a.npy", saved("traj", spokes(8)), cartesian=True)


@pytest.mark.parametrize("span", [1, 2 * np.pi])
@pytest.mark.parametrize("radii", [np.linspace(0.5, -0.5, 64), np.arange(32) / 64])
def test_spokes_per_pixel_give_a_pixel_for_each_step(span, radii):
    k = span * np.outer(radii, np.exp(2j * np.arange(25)))
    np.savez("a.npz", k=k, rawdata=np.ones_like(k))
    assert fcg.io.read("a.npz").space == fcg.Grid((64, 64), fov=64 / span)
    assert fcg.io.read("a.npz", shape=80).space == fcg.Grid((80, 80), fov=80 / span)
    unit = "cycles/pixel" if span == 1 else "radians/pixel"
    assert fcg.io.read("a.npz", units=unit).space == fcg.Grid((64, 64))


@pytest.mark.parametrize("name", ["ksp", "k1", "u"])
def test_an_oversampled_readout_gets_a_hint_that_works(name):
    k = spokes(12)
    write_cfl("traj", np.pad(2 * k, [(0, 0), (0, 0), (0, 1)]).T)
    write_cfl(name, measure(IMAGE, k).T[None])
    (hint,) = (note for note in fcg.io.read("traj", name).notes if "hint" in note)
    assert "--shape 32 --fov 0.5 --units cycles" in hint
    middle = fcg.io.read("traj", name, shape=32, fov=0.5, units="cycles")
    assert_allclose(middle.freqs * 0.5, k.swapaxes(0, 1), atol=1e-5)

    write_cfl(name, measure(IMAGE, 2 * k).T[None])
    assert "hint" not in " ".join(fcg.io.read("traj", name).notes)


def test_a_bright_coil_in_the_middle_is_no_third_dimension():
    gains = np.array([1, 2, 1, 0.5, 9, 1, 2, 1])[:, None, None]
    with pytest.raises(ValueError, match="--coil-axis"):
        fcg.io.read(saved("a", gains * KSPACE[:1]))
    assert fcg.io.read("a.npy", coil_axis=0).space.shape == (32, 32)
