"""The adapters, and each row of the table in docs/other-tools.md, against the real library."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, cg, lsqr

import jaxfcg as fcg

SHAPE, FOV = (12, 16), np.array([0.3, 0.2])
GRID = fcg.Grid(SHAPE, fov=FOV)
PIXEL = FOV / SHAPE
AREA = PIXEL.prod()
rng = np.random.default_rng(0)
K = rng.uniform(-0.5, 0.5, (1500, 2)) / PIXEL
X = np.asarray(GRID.points)
IMAGE = np.exp(-(((X - [0.03, -0.02]) / (0.15 * FOV)) ** 2).sum(-1)) * (1 + 2j)
MATRIX = AREA * np.exp(-2j * np.pi * K @ X.reshape(-1, 2).T)
DATA = MATRIX @ IMAGE.ravel()


def relative(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.fixture(scope="module")
def plan():
    return fcg.plan(K, GRID, fcg.Gridding())


def test_the_linear_operator_is_the_matrix(plan):
    operator = fcg.interop.linear_operator(plan)
    columns = rng.normal(size=(192, 2))
    assert relative(operator @ columns, MATRIX @ columns) < 1e-5
    assert relative(operator.H @ MATRIX[:, :2], MATRIX.conj().T @ MATRIX[:, :2]) < 1e-5
    assert relative(lsqr(operator, DATA)[0], IMAGE.ravel()) < 1e-4


def test_finufft(plan):
    finufft = pytest.importorskip("finufft")
    x, y = (2 * np.pi * K * PIXEL).T.copy()
    assert relative(AREA * finufft.nufft2d2(x, y, IMAGE, isign=-1, nthreads=1), DATA) < 1e-5
    gridded = finufft.nufft2d1(x, y, np.array(fcg.density(K, GRID)) * DATA, SHAPE, nthreads=1)
    assert relative(gridded, fcg.reconstruct(plan, DATA)) < 1e-5
    assert relative(gridded, IMAGE) < 0.15


def test_ducc0():
    ducc0 = pytest.importorskip("ducc0")
    options = {"forward": True, "epsilon": 1e-7, "periodicity": 2 * np.pi, "fft_order": False}
    data = ducc0.nufft.u2nu(grid=IMAGE, coord=2 * np.pi * K * PIXEL, **options)
    assert relative(AREA * data, DATA) < 1e-6


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_sigpy(plan):
    sigpy = pytest.importorskip("sigpy")
    root = np.sqrt(IMAGE.size)
    assert relative(AREA * root * sigpy.nufft(IMAGE, K * FOV, 2, 6), DATA) < 1e-4
    gridded = root * sigpy.nufft_adjoint(np.array(plan.weights) * DATA, K * FOV, SHAPE, 2, 6)
    assert relative(gridded, fcg.reconstruct(plan, DATA)) < 1e-4


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_cg_sense_by_normal_is_sigpys():
    sigpy_mri = pytest.importorskip("sigpy.mri")
    k = K[:80]  # for 192 pixels
    plan, maps = fcg.plan(k, GRID), sigpy_mri.birdcage_maps((6, *SHAPE))
    weights = np.array(plan.weights)[None]
    data = np.asarray(fcg.forward(plan, maps * IMAGE))

    def combine(images):
        return (maps.conj() * np.asarray(images)).sum(0).ravel()

    gram = LinearOperator(
        (192, 192), lambda f: combine(fcg.normal(plan, maps * f.reshape(SHAPE))), dtype=complex
    )
    ours = cg(gram, combine(fcg.adjoint(plan, weights * data)), maxiter=30, rtol=0)[0]
    theirs = sigpy_mri.app.SenseRecon(
        data / (AREA * np.sqrt(192)), maps, 0, weights, coord=k * FOV, max_iter=30, show_pbar=False
    ).run()
    assert relative(ours, theirs.ravel()) < 0.01
    alone = combine(fcg.reconstruct(plan, data))
    assert relative(ours, IMAGE.ravel()) < 0.5 * relative(alone, IMAGE.ravel())


@pytest.mark.filterwarnings("ignore:Samples will be rescaled")
@pytest.mark.parametrize("turn", [1, 2 * np.pi])
def test_mrinufft(plan, turn):
    mrinufft = pytest.importorskip("mrinufft")
    fcg.interop.register_with_mrinufft()
    make = mrinufft.get_operator("finufft")
    operator = make(turn * K * PIXEL, SHAPE, density="jaxfcg", nthreads=1)
    data = operator.op(IMAGE)
    assert relative(AREA * np.sqrt(4 * IMAGE.size) * data, DATA) < 1e-5
    assert relative(operator.adj_op(data), fcg.reconstruct(plan, DATA)) < 1e-5

    weights = mrinufft.density.get_density("jaxfcg", turn * K * PIXEL, SHAPE, kind="voronoi")
    assert relative(weights / (4 * IMAGE.size * AREA), fcg.density(K, GRID, "voronoi")) < 1e-6


@pytest.mark.filterwarnings("ignore:Samples will be rescaled")
def test_mrinufft_in_single_precision(plan):
    mrinufft = pytest.importorskip("mrinufft")
    fcg.interop.register_with_mrinufft()
    make, k = mrinufft.get_operator("finufft"), (K * PIXEL).astype(np.float32)
    operator = make(k, SHAPE, density="jaxfcg", eps=1e-5, nthreads=1)
    image = operator.adj_op(operator.op(IMAGE.astype(np.complex64)))
    assert relative(image, fcg.reconstruct(plan, DATA)) < 1e-3


@pytest.mark.skipif(not shutil.which("bart"), reason="needs the program bart")
def test_bart(tmp_path):
    fcg.io.write(tmp_path / "image.cfl", IMAGE, GRID)
    np.pad(K * FOV, [(0, 0), (0, 1)]).astype("<c8").tofile(tmp_path / "traj.cfl")
    (tmp_path / "traj.hdr").write_text(f"# Dimensions\n3 {len(K)}\n")
    subprocess.run(["bart", "nufft", "traj", "image", "data"], cwd=tmp_path, check=True)
    data = fcg.io.read_arrays(tmp_path / "data")["data"].ravel()
    assert relative(AREA * np.sqrt(IMAGE.size) * data, DATA) < 5e-3


@pytest.mark.skipif(not shutil.which("bart"), reason="needs the program bart")
def test_barts_exact_sum_is_half_a_pixel_off_at_an_odd_size(tmp_path):
    image = IMAGE[1:]
    fcg.io.write(tmp_path / "image.cfl", image, fcg.Grid(image.shape))
    k = K * PIXEL
    np.pad(k * image.shape, [(0, 0), (0, 1)]).astype("<c8").tofile(tmp_path / "traj.cfl")
    (tmp_path / "traj.hdr").write_text(f"# Dimensions\n3 {len(K)}\n")
    subprocess.run(["bart", "nufft", "-s", "traj", "image", "data"], cwd=tmp_path, check=True)
    x = np.indices(image.shape).reshape(2, -1).T - np.divide(image.shape, 2)
    data = fcg.io.read_arrays(tmp_path / "data")["data"].ravel()
    assert relative(data, np.exp(-2j * np.pi * k @ x.T) @ image.ravel()) < 1e-4
