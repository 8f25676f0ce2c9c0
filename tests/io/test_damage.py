"""Damaged files and false claims of size."""

import io
import runpy
import struct
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from places import DATA, EXPERIMENTS

import jaxfcg as fcg
from jaxfcg.io import guards

HUGE = 500_000_000


def npy_header():
    header = {"descr": "<f8", "fortran_order": False, "shape": (HUGE,)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue() + bytes(80)


def npy(path):
    path.write_bytes(npy_header())


def npz(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("k.npy", npy_header())


def mat(path, version="5"):
    scipy.io.savemat(stream := io.BytesIO(), {"k": np.ones((7, 1))}, format=version)
    path.write_bytes(stream.getvalue().replace(struct.pack("ii", 7, 1), struct.pack("ii", HUGE, 1)))


def cfl(path):
    path.write_bytes(bytes(80))
    path.with_suffix(".hdr").write_text(f"# Dimensions\n1 {HUGE}\n")


def hdf5(path, chunks=None):
    with h5py.File(path, "w") as file:
        file.create_dataset("k", (HUGE,), float, chunks=chunks)


def ismrmrd(path):
    pytest.importorskip("ismrmrd")
    path.write_bytes((DATA / "ismrmrd-cartesian.h5").read_bytes())
    with h5py.File(path, "r+") as file:
        file["dataset/data"].resize((10**7,))


def uvfits(path):
    pytest.importorskip("astropy")
    content = (DATA / "pyuvdata.uvfits").read_bytes()
    at = content.index(b"GCOUNT  = ") + 10
    path.write_bytes(content[:at] + b"%20d" % 10**7 + content[at + 20 :])


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("a.npy", npy),
        ("a.npz", npz),
        ("a.mat", mat),
        ("v4.mat", lambda path: mat(path, "4")),
        ("a.cfl", cfl),
        ("a.h5", hdf5),
        ("chunked.h5", lambda path: hdf5(path, (1000,))),
        ("scan.h5", ismrmrd),
        ("a.uvfits", uvfits),
    ],
)
def test_a_false_size_is_refused_before_it_is_allocated(tmp_path, name, make):
    make(tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="more than the file holds"):
            fcg.io.read(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["octave-v7.mat", "v73.mat", "octave.csv", "pyuvdata.uvfits"])
def test_the_limit_on_size(monkeypatch, name):
    monkeypatch.setattr(guards, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="past the limit"):
        fcg.io.read_arrays(DATA / name)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".h5", ".uvfits", ".csv"])
def test_a_file_of_another_kind(tmp_path, suffix):
    (path := tmp_path / f"a{suffix}").write_bytes(np.random.default_rng(0).bytes(3000))
    with pytest.raises(ValueError, match=f"a{suffix}: .*; "):
        fcg.io.read(path)


def test_mutations_end_cleanly(capsys):
    failed = runpy.run_path(str(EXPERIMENTS / "files/mutations.py"))["main"](["--quick"])
    assert not failed, capsys.readouterr().out


def test_the_experiment_on_speed_runs(monkeypatch, capsys):
    formats = ["npz", "mat", "csv", "cfl", "ismrmrd", "uvfits"]
    monkeypatch.setattr(sys, "argv", ["", "--quick", "--only", *formats])
    runpy.run_path(str(EXPERIMENTS / "files/speed.py"))["main"]()
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]] == formats
