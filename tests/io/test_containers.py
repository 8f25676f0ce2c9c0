"""MATLAB's cells and structs, NumPy's objects, and BART's dimensions."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal
from places import DATA

import jaxfcg as fcg

rng = np.random.default_rng(0)
K = rng.uniform(-8, 8, (10, 7, 2)).astype(np.float32)
Y = (rng.normal(size=(4, 10, 7)) + 1j * rng.normal(size=(4, 10, 7))).astype(np.complex64)
W = np.hypot(K[..., 0], K[..., 1])


def cell(*items):
    made = np.empty((1, len(items)), object)
    for i, item in enumerate(items):
        made[0, i] = item
    return made


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (cell(*Y), Y),
        (cell(Y[0]), Y[0]),
        (cell(*Y[0].T), Y[0]),
        (np.array([(y,) for y in Y], [("data", object)]), Y),
        (cell("notes", Y[0]), Y[0]),
    ],
)
def test_data_in_a_cell(tmp_path, stored, expected):
    scipy.io.savemat(tmp_path / "a.mat", {"traj": K, "ksp": stored, "w": W})
    assert_array_equal(fcg.io.read(tmp_path / "a.mat").data, expected)


def test_a_cell_in_version_7_3(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["traj"], file["w"] = K.T, W.T
        pairs = Y.view([("real", "f4"), ("imag", "f4")])
        refs = [[file.create_dataset(f"#refs#/{i}", data=y.T).ref] for i, y in enumerate(pairs)]
        file.create_dataset("ksp", data=refs, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = "cell"
    path.write_bytes((DATA / "v73.mat").read_bytes()[:128] + path.read_bytes()[128:])
    assert_array_equal(fcg.io.read(path).data, Y)


def test_data_that_cannot_be_read_are_not_replaced_by_others(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"traj": K, "ksp": scipy.sparse.csc_array(W), "w": W})
    np.savez(tmp_path / "a.npz", traj=K, ksp=cell(*Y), w=W)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"ksp .*--data"):
            fcg.io.read(path)
        assert_array_equal(fcg.io.read(path, data="w").data, W)
        assert set(fcg.io.read_arrays(path)) == {"traj", "w"}


@pytest.mark.parametrize(
    ("sizes", "axes"),
    [
        ("10 7 1 1 1 1 1 1 1 1 4", ("repetition",)),
        ("1 10 7 1 1 1 1 1 1 1 4", ("repetition",)),
        ("10 7 1 2 1 1 1 1 1 1 2", ("coil", "repetition")),
        ("10 7 2 1 1 1 1 1 1 1 1 1 1 2", ("coil", "slice")),
        ("10 7 4", ("coil",)),
    ],
)
def test_barts_dimensions_name_the_axes(tmp_path, sizes, axes):
    np.pad(K, [(0, 0), (0, 0), (0, 1)]).swapaxes(0, 1).astype("<c8").tofile(tmp_path / "t.cfl")
    (tmp_path / "t.hdr").write_text("# Dimensions\n3 10 7\n")
    Y.swapaxes(1, 2).tofile(tmp_path / "y.cfl")
    (tmp_path / "y.hdr").write_text(f"# Dimensions\n{sizes}\n")
    samples = fcg.io.read(tmp_path / "t", tmp_path / "y")
    assert samples.axes == axes
    assert_array_equal(samples.data.reshape(Y.shape, order="F"), Y)
