"""The command line on measured data."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from places import EXPERIMENTS
from test_commands import correlation, image, in_an_empty_folder  # noqa: F401


def relative(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def by_finufft(k, data, weights, shape, steps):
    """Weighted conjugate gradients, for k in cycles per field of view."""
    finufft = pytest.importorskip("finufft")
    plan = finufft.Plan(2, shape, eps=1e-5, isign=-1, nthreads=1)
    plan.setpts(*(2 * np.pi * k[..., i].ravel().astype(float) / n for i, n in enumerate(shape)))
    weights = weights.ravel().astype(complex)
    residual = plan.execute_adjoint(weights * data.ravel())
    x, direction = 0, residual
    for _ in range(steps):
        product = plan.execute_adjoint(weights * plan.execute(direction))
        size = np.vdot(residual, residual)
        step = size / np.vdot(direction, product)
        x, residual = x + step * direction, residual - step * product
        direction = residual + np.vdot(residual, residual) / size * direction
    return x


def test_the_spiral_scan(shared, capsys):
    folder = shared / "data" / "spiral_mri_2d"
    files = folder / "ktraj_noncart.npy", folder / "acrph_noncart_ksp.mat"
    ours = image(*files, "--shape 192x192 --fov 0.384 --combine rss")
    z, weights = np.load(files[0]) * 0.384, np.load(folder / "ktraj_noncart_dcf.npy")
    k, coils = np.stack([z.real, z.imag], -1), np.moveaxis(scipy.io.loadmat(files[1])["dat"], -1, 0)
    theirs = np.linalg.norm([by_finufft(k, y, weights, (192, 192), 5) for y in coils], axis=0)
    assert correlation(ours, theirs) > 0.9999
    pytest.importorskip("ismrmrd")
    assert relative(image(folder / "converted_ismrmrd.h5", "--combine rss"), ours) < 5e-6
    assert "warning" not in capsys.readouterr().err


def test_m87_from_either_file(shared):
    pytest.importorskip("astropy")
    files = sorted((shared / "data" / "eht_m87").glob("SR1*"))
    table, uvfits = (image(path, "--shape 64 --fov 128uas") for path in files)
    assert relative(table, uvfits) < 1e-5


def test_echo_planar_lines_leave_no_ghost(shared, capsys):
    words = shared / "data/epi_ramp_1d/epi.npz", "--freqs kx --frame-axis 0 --shape 96 --data"
    lines, reference = image(*words, "data"), image(*words, "data_pe0")
    assert "warning" not in capsys.readouterr().err
    lines[1::2] *= np.exp(-1j * np.angle((reference[1::2] * reference[::2].conj()).sum(0)))
    disc = abs(np.fft.fftshift(np.fft.ifft(lines, axis=0), 0))[:, 38:58]
    assert np.r_[disc[:8], disc[-8:]].mean() < 0.02 * disc[28:68].mean()

    gallery = runpy.run_path(str(EXPERIMENTS / "files/gallery.py"))
    gallery["main"](["--quick", "--data", str(shared / "data"), "--out", "."])
    assert Path("gallery-echo-planar.png").is_file()


@pytest.mark.parametrize(
    ("name", "size", "fov"), [("epr_bone_2d/bone.npz", 96, 3.68), ("epr_pasta_3d/pasta.npz", 24, 4)]
)
def test_the_middle_of_the_band_of_radial_scans(shared, name, size, fov):
    with np.load(shared / "data" / name) as file:
        k, data = file["k"], file["data"]
    radius, ndim = np.linalg.norm(k, axis=-1) * fov, k.shape[-1]
    kept = radius.max(0) <= size / 2
    np.savez("a.npz", k=k[:, kept], data=data[:, kept])
    ours = image(f"a.npz --shape {size} --fov {fov}")
    weights = np.maximum(radius[:, kept], 0.25) ** (ndim - 1)
    theirs = by_finufft(k[:, kept] * fov, data[:, kept], weights, ours.shape, 10)
    assert correlation(ours, theirs) > 0.98
