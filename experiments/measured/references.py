"""Figures for the measured images, by code that shares no arithmetic with the package."""

import contextlib
import io
import subprocess
import tempfile
import warnings
from pathlib import Path

import finufft
import numpy as np
import scipy.io
import scipy.ndimage

import jaxfcg


def unlike(ours: np.ndarray, theirs: np.ndarray) -> float:
    return 1 - np.corrcoef(np.abs(ours).ravel(), np.abs(theirs).ravel())[0, 1]


def least_squares(
    k: np.ndarray, data: np.ndarray, weights: np.ndarray, shape: tuple[int, ...], steps: int
) -> np.ndarray:
    """Weighted conjugate gradients on FINUFFT, for k in cycles per field of view."""
    plan = finufft.Plan(2, shape, eps=1e-3, isign=-1, nthreads=1, upsampfac=1.25)
    plan.setpts(*(2 * np.pi * k[..., i].ravel().astype(float) / n for i, n in enumerate(shape)))
    weights = weights.ravel().astype(complex)
    residual = direction = plan.execute_adjoint(weights * data.ravel())
    x = np.zeros_like(residual)
    for _ in range(steps):
        product = plan.execute_adjoint(weights * plan.execute(direction))
        size = np.vdot(residual, residual)
        alpha = size / np.vdot(direction, product)
        x = x + alpha * direction
        residual = residual - alpha * product
        direction = residual + np.vdot(residual, residual) / size * direction
    return x


def gridded(k: np.ndarray, coils: np.ndarray, shape: tuple[int, ...], spokes: int) -> np.ndarray:
    """The root sum of squares, with a ramp that levels off where the spokes part."""
    weights = np.clip(np.linalg.norm(k, axis=-1), 0.25, spokes / np.pi)
    points = [2 * np.pi * k[..., i].ravel().astype(float) / n for i, n in enumerate(shape)]
    data = (coils * weights[None]).reshape(len(coils), -1).astype(complex)
    return np.linalg.norm(finufft.nufft2d1(*points, data, shape, eps=1e-4, nthreads=1), axis=0)


def heart(image: np.ndarray, folder: Path) -> float:
    file = scipy.io.loadmat(folder / "radial_cardiac_25_projections.mat")
    k = 256 * np.stack([file["k"].real, file["k"].imag], -1)
    return unlike(image, gridded(k, np.moveaxis(file["rawdata"], -1, 0), image.shape, 25))


def _cfl(path: Path) -> np.ndarray:
    shape = [int(n) for n in path.with_suffix(".hdr").read_text().splitlines()[1].split()]
    return np.fromfile(path.with_suffix(".cfl"), "c8").reshape(shape, order="F").squeeze()


def phantom(image: np.ndarray, folder: Path, delays: tuple[float, float] = (0, 0)) -> float:
    k = _cfl(folder / "traj69").real.T[..., :2]
    k = (k + (k[:, 1:2] - k[:, :1]) * np.reshape(delays, (1, 1, 2))) * len(image) / 384
    return unlike(image, gridded(k, _cfl(folder / "ksp69").T, image.shape, 69))


def other_phantom(image: np.ndarray, folder: Path) -> float:
    """Against the scan of 69 spokes, with the delays that its authors found."""
    return phantom(image, folder, (-0.65, -0.61))


def folded(image: np.ndarray, folder: Path) -> float:
    """Across the ventricles, where the scalp's ghost would fall, against BART's ESPIRiT."""
    scan = folder / "smallfov"
    with tempfile.TemporaryDirectory() as scratch:
        for command in (f"ecalib -m2 {scan} a", f"pics -S -r 0.01 {scan} a b", "rss 16 b c"):
            subprocess.run(["bart", *command.split()], cwd=scratch, check=True, capture_output=True)
        theirs = _cfl(Path(scratch, "c"))
    part = np.s_[100:230, 55:113]
    return unlike(*(scipy.ndimage.gaussian_filter(np.abs(x), 1)[part] for x in (image, theirs)))


def spiral(image: np.ndarray, folder: Path) -> float:
    z = np.load(folder / "ktraj_noncart.npy") * 0.384
    k = np.stack([z.real, z.imag], -1)
    weights = np.load(folder / "ktraj_noncart_dcf.npy")
    coils = np.moveaxis(scipy.io.loadmat(folder / "acrph_noncart_ksp.mat")["dat"], -1, 0)
    images = [least_squares(k, y, weights, image.shape, 5) for y in coils]
    return unlike(image, np.linalg.norm(images, axis=0))


def ghost(image: np.ndarray, folder: Path) -> float:
    """The eight outermost lines at each end over the middle 40², in the same 40 columns."""
    rows, columns = (n // 2 for n in image.shape)
    strip = np.abs(image)[rows - 20 : rows + 20]
    return np.c_[strip[:, :8], strip[:, -8:]].mean() / strip[:, columns - 20 : columns + 20].mean()


def _resonance(image: np.ndarray, path: Path, fov: float) -> float:
    with np.load(path) as file:
        k = file["k"] * fov
        data = file["data"]
    weights = np.clip(np.linalg.norm(k, axis=-1), 0.25, 20) ** (image.ndim - 1)
    return unlike(image, least_squares(k, data, weights, image.shape, 4))


def bone(image: np.ndarray, folder: Path) -> float:
    return _resonance(image, folder / "bone.npz", 3.68)


def pasta(image: np.ndarray, folder: Path) -> float:
    return _resonance(image, folder / "pasta.npz", 4)


def m87(image: np.ndarray, folder: Path) -> float:
    """A restored point has the dirty image's peak: the weighted mean of the parallel hands."""
    from astropy.io import fits

    with fits.open(folder / "mojave.uvfits") as file:
        hands = np.array(file[0].data.data[..., :2, :], float).reshape(-1, 2, 3)
    hands = hands[(hands[..., 2] > 0).all(axis=1)]
    return abs(image.max() / np.average(hands[..., 0], weights=hands[..., 2]) - 1)


def eht(image: np.ndarray, folder: Path) -> float:
    table = np.genfromtxt(next(folder.glob("*.csv")), delimiter=",")
    u, v, amplitude, phase, sigma = table[:, 3:8].T
    x = np.radians((np.arange(64) - 32) * 2e-6 / 3600)
    weighted = amplitude * np.exp(1j * np.radians(phase)) * sigma**-2 / np.sum(sigma**-2)
    east, north = (np.exp(-2j * np.pi * np.outer(x, k)) for k in (u, v))
    direct = ((east * weighted) @ north.T).real
    return np.linalg.norm(image - direct) / np.linalg.norm(direct)


def gotcha(image: np.ndarray, folder: Path) -> float:
    """One minus the coherence with backprojection, on every eighth pixel within 25 m."""
    files = sorted(folder.glob("*.mat"))
    points = np.asarray(jaxfcg.io.read(*files).space.points)[::8, ::8]
    near = np.linalg.norm(points, axis=-1) < 25
    ground = np.pad(points[near], [(0, 0), (0, 1)])
    total = np.zeros(len(ground), complex)
    for file in files:
        data = scipy.io.loadmat(file, simplify_cells=True)["data"]
        wavenumbers = 4 * np.pi * data["freq"].astype(float) / 299_792_458
        antennas = np.stack([data[axis] for axis in "xyz"], -1).astype(float)
        for pulse, antenna, r0 in zip(data["fp"].T, antennas, data["r0"], strict=True):
            ranges = np.linalg.norm(antenna - ground, axis=1) - r0
            turn = np.exp(1j * ranges * np.ptp(wavenumbers) / (len(pulse) - 1))
            total += np.polyval(pulse[::-1], turn) * np.exp(1j * ranges * wavenumbers[0])
    ours = image[::8, ::8][near]
    return 1 - abs(np.vdot(ours, total)) / np.linalg.norm(ours) / np.linalg.norm(total)


def _readouts(path: Path) -> np.ndarray:
    """A Siemens file's data in the order of time, of shape (coils, readouts, samples)."""
    import twixtools

    with contextlib.redirect_stdout(io.StringIO()):
        scan = twixtools.read_twix(str(path), parse_pmu=False, parse_geometry=False, verbose=False)
    return np.stack([block.data for block in scan[-1]["mdb"]], 1)


def gradient_echo(image: np.ndarray, folder: Path) -> float:
    """Against the adjoint at PyPulseq's own frequencies."""
    import pypulseq

    sequence = pypulseq.Sequence()
    with warnings.catch_warnings(action="ignore"):  # of the file's age
        sequence.read(str(folder / "01_GRE.seq"))
    points = 2 * np.pi * 0.001 * sequence.calculate_kspace()[0][:2]  # pixels of 1 mm
    data = _readouts(folder / "01_GRE.dat").ravel().astype(complex)
    return unlike(image, finufft.nufft2d1(*np.ascontiguousarray(points), data, image.shape))


def echoes(image: np.ndarray, folder: Path) -> float:
    return max(unlike(echo, image[0]) for echo in image[1:])


def product(image: np.ndarray, folder: Path) -> float:
    """Against the middle half of each coil's inverse FFT."""
    coils = np.fft.fftshift(np.fft.ifft2(_readouts(folder / "product_gre.dat")), (1, 2))
    return unlike(image, np.linalg.norm(coils, axis=0).T[80:240])
