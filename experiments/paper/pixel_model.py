"""The evidence on which `solve` warns that a `Grid`'s pixel model is the wrong one.

It prints the two figures of `spaces.filling.evidence`. The warning needs both above their limits.
"""

import argparse
from pathlib import Path

import numpy as np

import jaxfcg as fcg
from jaxfcg import inputs
from jaxfcg.spaces import filling
from jaxfcg.weights import density_weights

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
RNG = np.random.default_rng(0)


def waves(k: np.ndarray, seed: int) -> np.ndarray:
    """The integrals over the box of a constant and four slow waves, in closed form."""
    rng = np.random.default_rng(seed)
    cycles, heights = rng.uniform(-1.5, 1.5, (5, 2)), rng.normal(size=5) / 3
    cycles[0], heights[0] = 0, 1
    return np.sinc(k[:, None] - cycles).prod(axis=-1) @ heights


def summed(image: np.ndarray, k: np.ndarray) -> np.ndarray:
    s = (np.arange(len(image)) - len(image) // 2) / len(image)
    rows, columns = (np.exp(-2j * np.pi * np.outer(u, s)) for u in k.T)
    return np.sum(rows @ image * columns, axis=1) / image.size


def cases(k: np.ndarray, n: int, seed: int) -> dict[str, np.ndarray]:
    s = (np.arange(n) - n // 2) / n
    phantom = fcg.signals.random_phantom(seed)
    larger = fcg.signals.Phantom(phantom.ellipses * [1, 1.5, 1.5, 1, 1, 1])
    spectrum = RNG.normal(size=(n, n)) / (1 + np.hypot(*np.ix_(*[np.fft.fftfreq(n, 1 / n)] * 2)))
    return {
        "integrals, smooth": waves(k, seed),
        "integrals, with a phantom": waves(k, seed) + np.asarray(phantom.samples(k)),
        "pixels, smooth": summed(np.exp(np.add.outer(*np.outer(RNG.normal(size=2), s))), k),
        "pixels, textured": summed(np.fft.fft2(spectrum).real + 3, k),
        "pixels, white": summed(RNG.normal(size=(n, n)), k),
        "a phantom": np.asarray(phantom.samples(k)),
        "a phantom larger than the box": np.asarray(larger.samples(k)),
    }


def evidence(k: np.ndarray, space: fcg.Grid, data: list[np.ndarray]) -> np.ndarray:
    problem, units = inputs.pose(k, space, fcg.windows.Exponential(), check_band=False)
    weights = np.asarray(density_weights(problem))
    return np.array([filling.evidence(problem, weights, units.unrotate(y.ravel())) for y in data])


def show(name: str, found: np.ndarray) -> None:
    warned = np.sum((found[:, 0] > filling._GAIN) & (found[:, 1] > filling._CLEAR))
    ranges = ", ".join(
        f"{a:.2g} to {b:.2g}" for a, b in zip(found.min(0), found.max(0), strict=True)
    )
    print(f"{name}: {ranges}; warns in {warned} of {len(found)}", flush=True)


def simulated(sizes: tuple[int, ...]) -> None:
    found: dict[str, list] = {}
    for n in sizes:
        lattice = np.asarray(fcg.sampling.cartesian((n, n))) + RNG.uniform(-1, 1, (n, n, 2)) / 4
        for pattern in (lattice, fcg.sampling.radial(n), fcg.sampling.spiral(n)):
            k, named = np.reshape(pattern, (-1, 2)).astype(float), []
            for seed, snr in enumerate((np.inf, 40, 30)):
                for name, y in cases(k, n, seed).items():
                    noise = RNG.normal(size=(len(y), 2)) @ [1, 1j] / (2 * len(y)) ** 0.5
                    named.append((name, y + noise * np.linalg.norm(y) * 10 ** (-snr / 20)))
            rows = evidence(k, fcg.Grid((n, n)), [y for _, y in named])
            for (name, _), row in zip(named, rows, strict=True):
                found.setdefault(name, []).append(row)
    for name, rows in found.items():
        show(name, np.array(rows))


def measured() -> None:
    for name, files, shape, fov in [
        ("spiral MRI", "spiral_mri_2d/ktraj_noncart.npy spiral_mri_2d/acr*.mat", (192, 192), 0.384),
        ("heart", "heart_radial/*.mat", (256, 256), 256),
        ("phantom", "phantom_radial/traj69.cfl phantom_radial/ksp69.cfl", (384, 384), None),
        ("bone", "epr_bone_2d/bone.npz", (320, 320), 3.68),
        ("pasta", "epr_pasta_3d/pasta.npz", (80, 80, 80), 4),
        ("EHT", "eht_m87/*.uvfits", (64, 64), "128uas"),
        ("VLBA", "vlba_m87/*.uvfits", (256, 256), "51.2mas"),
    ]:
        samples = fcg.io.read(*(next(DATA.glob(f)) for f in files.split()), shape=shape, fov=fov)
        k = np.reshape(samples.freqs, (-1, samples.space.ndim))
        show(name, evidence(k, samples.space, list(np.reshape(samples.data, (-1, len(k)))[:6])))
    lines = np.load(DATA / "epi_ramp_1d/epi.npz")
    for name in ("data", "data_pe0"):
        show(
            f"echo planar, {name}",
            evidence(lines["kx"][0], fcg.Grid((96,), 0.22), lines[name][0, ::2]),
        )
    k = np.reshape(fcg.sampling.radial(256, 100), (-1, 2))
    images = [
        np.load(DATA / "head_sagittal/image.npy"),
        *np.load(DATA / "brain_4_coils/images.npy"),
    ]
    show("head and brain", evidence(k, fcg.Grid((256, 256)), [summed(x, k) for x in images]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()
    simulated((16,) if args.quick else (16, 33, 64))
    if DATA.is_dir() and not args.quick:
        measured()


if __name__ == "__main__":
    main()
