"""NumPy and MATLAB files: telling arrays apart, and finding the space."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from places import DATA

import jaxfcg as fcg

rng = np.random.default_rng(0)
K = rng.uniform(-8, 8, (10, 7, 2))
K[0, 0] = 8, -8
Y = rng.normal(size=(4, 10, 7)) + 1j * rng.normal(size=(4, 10, 7))
Z = K[..., 0] + 1j * K[..., 1]


@pytest.fixture
def read(tmp_path):
    def read(arrays, suffix=".npz", **options):
        path = tmp_path / f"scan{suffix}"
        if suffix == ".npz":
            np.savez(path, **arrays)
        elif suffix == ".mat":
            scipy.io.savemat(path, arrays, do_compression=True)
        else:
            with h5py.File(path, "w") as file:
                file.update(arrays)
        return fcg.io.read(path, **options)

    return read


LAYOUTS = {
    "plain": {"freqs": K, "data": Y},
    "coils last": {"traj": K, "ksp": np.moveaxis(Y, 0, -1)},
    "coordinates first": {"k": np.moveaxis(K, -1, 0), "kdata": Y},
    "complex trajectory": {"ktraj": Z, "dat": Y},
    "names say nothing": {"a": K, "b": Y},
    "complex, and names say nothing of the data": {"k": Z, "b": Y},
    "a coordinate each": {"KX": K[..., 0], "KY": K[..., 1], "signal": Y},
    "parts": {"coords": K, "data_re": Y.real, "data_im": Y.imag},
    "parts last": {"coords": K, "data": np.stack([Y.real, Y.imag], -1)},
    "polar": {"coords": K, "amp": abs(Y), "phase": np.angle(Y, deg=True)},
    "transposed": {"traj": K, "data": Y.transpose(0, 2, 1)},
    "axes of length one": {"traj": K[None], "data": Y[:, None]},
    "a third coordinate of zeros": {"traj": np.pad(K, [(0, 0), (0, 0), (0, 1)]), "data": Y},
    "k is the data": {"traj": K, "k": Y},
    "among others": {"k": K, "data": Y, "dcf": abs(Z), "te": 2.0, "smaps": np.ones((4, 16, 16))},
    "big-endian": {"k": K.astype(">f8"), "data": Y.astype(">c16")},
}


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout, suffix):
    samples = read(LAYOUTS[layout], suffix)
    assert_array_equal(samples.freqs, K)
    assert_allclose(samples.data, Y, rtol=1e-14)
    assert (samples.space, samples.axes, samples.weights) == (fcg.Grid((16, 16)), ("coil",), None)


@pytest.mark.parametrize(("suffix", "order"), [(".npz", "C"), (".mat", "F")])
def test_flattened_data_follow_their_language(read, suffix, order):
    assert_array_equal(read({"k": K, "data": Y[0].ravel(order)}, suffix).data, Y[0])


def test_two_files_in_either_order(tmp_path):
    np.save(first := tmp_path / "a.npy", K)
    scipy.io.savemat(second := tmp_path / "b.mat", {"x": np.moveaxis(Y, 0, -1)})
    for paths in ((first, second), (second, first)):
        samples = fcg.io.read(*paths)
        assert_array_equal(samples.freqs, K)
        assert_array_equal(samples.data, Y)


@pytest.mark.parametrize("name", ["octave-v4.mat", "octave-v7.mat", "v73.mat"])
def test_files_that_other_programs_wrote(name):
    ramp = np.arange(1, 13).reshape(4, 3, order="F")
    coils = np.stack([ramp, ramp + 12]) - 2j
    samples = fcg.io.read(DATA / name, shape=8)
    assert_array_equal(samples.freqs, np.stack([ramp / 4, (13 - ramp) / 8], -1))
    assert_array_equal(samples.data, coils[0] if "v4" in name else coils)


@pytest.mark.parametrize(
    ("arrays", "option", "value", "expected"),
    [
        ({"k": K, "a": Y, "b": 2 * Y}, "data", "b", 2 * Y),
        ({"traj1": K, "traj2": K / 2, "data": Y}, "freqs", "traj1", Y),
        ({"k": K[0], "data": Y[0, :7]}, "coil_axis", 1, Y[0, :7].T),
        ({"k": K[:2], "data": Y[0, :2]}, "coordinate_axis", -1, Y[0, :2]),
        ({"k": K, "data": Y, "weight": abs(Z), "wgt": abs(Z)}, "weights", "none", Y),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, arrays, option, value, expected):
    with pytest.raises(ValueError, match="--" + option.replace("_", "-")):
        read(arrays)
    assert_array_equal(read(arrays, **{option: value}).data, expected)


@pytest.mark.parametrize(
    ("scale", "options", "fov", "unit"),
    [
        (1 / 16, {"fov": 16}, 16, None),
        (1 / 16, {"units": "cycles/pixel", "shape": 16, "fov": "20cm"}, 20, "cm"),
        (np.pi / 8, {"units": "radians/pixel", "shape": "16x16"}, 1, None),
        (1, {"units": "cycles/fov", "fov": 0.2}, 0.2, None),
        (5, {"units": "1/m", "fov": "200mm"}, 200, "mm"),
        (np.pi / 100, {"units": "rad/mm", "fov": "0.2m"}, 0.2, "m"),
        (5, {"units": "cycles/m", "shape": 16}, 0.2, "m"),
        (648 / np.pi / 10, {"units": "klambda", "fov": "10arcsec"}, 10, "arcsec"),
    ],
)
def test_units(read, scale, options, fov, unit):
    samples = read({"k": K * scale, "data": Y}, **options)
    assert (samples.space.shape, samples.unit) == ((16, 16), unit)
    assert_allclose(samples.space.fov, fov, rtol=1e-14)
    assert_allclose(samples.freqs * fov, K, rtol=1e-14)


def test_the_file_gives_the_space_unless_an_option_does(read):
    arrays = {"k": K / 2, "data": Y, "fov": 2.0, "shape": [18, 20], "sign": 1}
    samples = read(arrays)
    assert (samples.space, samples.sign) == (fcg.Grid((18, 20), fov=2.0), 1)
    assert any("from the file" in note for note in samples.notes)
    samples = read(arrays, shape=32, fov=4, sign=-1)
    assert (samples.space, samples.sign) == (fcg.Grid((32, 32), fov=4.0), -1)


@pytest.mark.parametrize("shape", [(6, 8), (5, 7), (4, 5, 6)])
def test_cartesian_samples_give_their_own_shape(read, shape):
    k = np.stack(np.meshgrid(*(np.arange(n) - n // 2 for n in shape), indexing="ij"), -1)
    assert read({"k": k, "data": np.ones(shape, complex)}).space.shape == shape


def test_one_dimension(read):
    arrays = {"freqs": np.arange(-8, 9), "data": np.ones(17)}
    assert read(arrays).space == fcg.Interval(8)
    assert read(arrays, bounds="-1,1", shape=64).space == fcg.Interval(16, (-1, 1), 64)
    assert read(arrays, shape=17).space == fcg.Grid((17,))


def test_weights_and_flags(read):
    sigma, flags = abs(Z), K[..., 0] > 4
    data = np.where(flags[None], np.nan, Y)
    samples = read({"k": K, "data": data, "sigma": sigma, "flags": flags})
    assert_allclose(samples.weights, np.where(flags, 0, sigma**-2))
    assert_array_equal(samples.data, np.where(flags[None], 0, Y))


def test_half_plane_data_are_completed(read):
    half = np.stack([abs(K[..., 0]), K[..., 1]], -1) - [abs(K[..., 0]).min(), 0]
    assert any("--real" in note for note in read({"k": half, "data": Y}).notes)
    samples = read({"k": half, "data": Y, "weights": abs(Z)}, real=True)
    assert_array_equal(samples.freqs, np.concatenate([half, -half]))
    assert_array_equal(samples.data, np.concatenate([Y, Y.conj()], 1))
    assert_array_equal(samples.weights, np.concatenate([abs(Z)] * 2))


def test_frames_with_frequencies_of_their_own(read):
    frames = read({"k": K, "data": Y}, frame_axis=0).frames()
    assert len(frames) == 10
    assert_array_equal(frames[3].freqs, K[3])
    assert_array_equal(frames[3].data, Y[:, 3])


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"data": Y}, {}, "no frequencies"),
        ({"k": K}, {}, "no data"),
        ({"k": K, "data": Y[:, :9]}, {}, "do not have the same samples"),
        ({"k": K, "data": Y * np.where(Z.real > 7, np.nan, 1)}, {}, "NaN.*weight of 0"),
        ({"k": K, "data": Y, "weights": 0 * abs(Z)}, {}, "every sample is flagged"),
        ({"k": K * 1e4, "data": Y}, {}, "no likely image"),
        ({"k": K / 16, "data": Y}, {}, "cycles/pixel"),
        ({"k": K, "data": Y}, {"shape": "16x16x16"}, "3 axes but the frequencies have 2"),
        ({"k": K, "data": Y}, {"shape": "big"}, "whole numbers"),
        ({"k": K, "data": Y}, {"shape": 10**6}, "past the limit"),
        ({"k": K, "data": Y}, {"fov": -1}, "must be positive"),
        ({"k": K, "data": Y}, {"fov": "3 parsecs"}, "no unit or one of"),
        ({"k": K, "data": Y}, {"fov": "1s", "units": "1/m"}, "does not go with"),
        ({"k": K, "data": Y}, {"units": "cycles/pixel"}, "give --shape"),
        ({"k": K, "data": Y}, {"data": "x"}, "names none of the arrays"),
        ({"k": K, "data": Y}, {"sign": 2}, "-1 or \\+1"),
        ({"k": K, "data": Y}, {"bounds": (0, 1)}, "need frequencies in 1D"),
    ],
)
def test_errors(read, arrays, options, message):
    with pytest.raises(ValueError, match=message):
        read(arrays, **options)


def test_nothing_is_unpickled(tmp_path):
    np.save(path := tmp_path / "a.npy", np.array({"k": K}))
    with pytest.raises(ValueError, match="Python objects"):
        fcg.io.read(path)
