"""The figures in docs/radio.md: M87, and simulated skies beside Högbom's CLEAN.

The simulated skies lie on 96² pixels of one arcsecond. `--m87` names the MOJAVE file, and gives
the figures for M87 and for compact sources on its baselines instead, on 256² pixels of 0.2 mas.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import jaxfcg as fcg

SIZE, ARCSEC = 96, np.radians(1 / 3600)
# Gaussians: janskys, east, north, and the standard deviation. Then the noise in a visibility.
SKIES = {
    "double": ([(1, 0.3, -0.4, 0), (0.6, 4.1, 2.2, 0)], 0.01),
    "faint companions": ([(5, -20.5, 17.3, 0), (0.01, 9.2, -3, 0), (0.02, 30, 25.6, 0)], 0.01),
    "jet": ([(1, 0, 0, 0), *[(0.3 / i, -5 * i, 2 * i, 0.7 * i) for i in range(1, 6)]], 0.02),
    "extended": ([(2, 5, -3, 7), (1, -12, 10, 4), (0.1, 20, 20, 0)], 0.02),
    "noisy": ([(0.3, 10.4, 7, 0), (0.3, -6, -9, 2)], 0.5),
}
# The same in mas, each with the hours for which a gain holds.
COMPACT = {
    "Core and jet, steady gains": (
        [(0.5, 0, 0, 0.08), *[(0.012 / i, -1.2 * i, -1.7 * i, 0.25 * i) for i in range(1, 6)]],
        24,
    ),
    "Point between pixels, steady gains": ([(0.5, 0.09, 0.07, 0), (0.01, -3, 1, 0.5)], 24),
    "Core and jet, gains anew each hour": (
        [(0.5, 0, 0, 0.15), *[(0.02 / i, -2 * i, 0.5 * i, 0.3 * i) for i in range(1, 5)]],
        1,
    ),
}
DEPTHS = None, 1000, 3000, 10_000  # CLEAN's iterations; None stops at three times the noise


def baselines(antennas: int, hours: float, times: int) -> np.ndarray:
    """In cycles per arcsecond, of a random array that is denser towards its middle."""
    rng = np.random.default_rng(antennas)
    sites = rng.random(antennas) ** 1.5 * np.exp(2j * np.pi * rng.random(antennas))
    pairs = np.subtract.outer(sites, sites)[np.triu_indices(antennas, 1)]
    tracks = np.outer(pairs, np.exp(1j * np.pi * np.linspace(0, hours, times) / 12)).ravel()
    return np.c_[tracks.real, 0.7 * tracks.imag] * 0.25 / abs(tracks).max()


def visibilities(uv: np.ndarray, sources: list) -> np.ndarray:
    """By their closed form."""
    radii = (uv**2).sum(1)
    return sum(
        flux * np.exp(2j * np.pi * uv @ [east, north] - 2 * (np.pi * width) ** 2 * radii)
        for flux, east, north, width in sources
    )


def observe(path: str, uv: np.ndarray, sources: list, noise: float) -> Path:
    """Save the visibilities, with noise."""
    vis = noise * np.random.default_rng(0).normal(size=(len(uv), 2)) @ [1, 1j]
    vis += visibilities(uv, sources)
    np.savez(path, u=uv[:, 0] / ARCSEC, v=uv[:, 1] / ARCSEC, vis=vis)
    return Path(path)


def seen(sources: list, beam: float, size: int = SIZE) -> np.ndarray:
    """The sky in janskys per round beam."""
    x, y = np.ix_(*[np.arange(size) - size // 2] * 2)
    own = beam**2 / np.log(256)
    return sum(
        flux * own / (own + s**2) * np.exp(-((x - e) ** 2 + (y - n) ** 2) / 2 / (own + s**2))
        for flux, e, n, s in sources
    )


def clean(
    path: Path, beam: float, size: int = SIZE, pixel: float = 1, steps: int | None = None
) -> tuple[np.ndarray, float]:
    """Högbom's, with a gain of 0.1, and its flux. `beam` is in pixels, and those in arcseconds."""
    fov = size * pixel
    left = fcg.io.reconstruct(path, method="dirty", shape=size, fov=f"{fov}arcsec").astype(float)
    dirty = fcg.io.reconstruct(path, method="beam", shape=2 * size, fov=f"{2 * fov}arcsec")
    found = np.zeros_like(left)
    for step in range(steps or 10_000):
        i, j = np.unravel_index(abs(left).argmax(), left.shape)
        if not steps and step % 20 == 0 and abs(left[i, j]) < 3 * 1.48 * np.median(abs(left)):
            break
        found[i, j] += (flux := 0.1 * left[i, j])
        left -= flux * dirty[size - i : 2 * size - i, size - j : 2 * size - j]
    blur = 2.0 ** -((2 * np.subtract.outer(*[np.arange(size)] * 2) / beam) ** 2)
    return blur @ found @ blur + left, found.sum()


def dynamic_range(image: np.ndarray) -> float:
    """The peak, over the rms of the image's eastern quarter."""
    return image.max() / np.sqrt(np.mean(image[-len(image) // 4 :] ** 2))


def compact(m87: Path, path: str, sources: list, hours: float, seed: int) -> Path:
    """Save sources, in mas, as M87's baselines see them, with 1e-4 of noise in the dirty image.

    Each antenna's gain is off by 1% and by 0.01 radians, anew after so many hours.
    """
    from astropy.io import fits

    with fits.open(m87) as file:
        rows = file[0].data
        bands = file[0].header["CRVAL4"] + np.ravel(file["AIPS FQ"].data["IF FREQ"])
        seconds = np.c_[rows.par(0), rows.par(1)].astype(float)
        weights = np.maximum(rows.data[:, 0, 0, :, 0, :2, 2], 0).sum(axis=-1, dtype=float)
        first, second = np.divmod(rows.par("BASELINE").astype(int), 256)
        scan = (24 / hours * (rows.par("DATE") - rows.par("DATE").min())).astype(int)
    rng = np.random.default_rng(seed)
    gain = np.exp(0.01 * rng.normal(size=(scan.max() + 1, second.max() + 1, 2)) @ [1, 1j])
    row, band = np.nonzero(weights)
    uv = seconds[row] * bands[band, None]
    weights = weights[row, band]
    vis = visibilities(uv * ARCSEC / 1000, sources)
    vis *= (gain[scan, first] * gain[scan, second].conj())[row]
    vis += 1e-4 * np.sqrt(weights.sum() / weights) * (rng.normal(size=(len(uv), 2)) @ [1, 1j])
    np.savez(path, u=uv[:, 0], v=uv[:, 1], vis=vis, weights=weights)
    return Path(path)


def restore(path: Path, **options: object) -> tuple[np.ndarray, float]:
    """The image, and the flux that is reported with it."""
    lines = []
    image = fcg.io.reconstruct(path, report=lines.append, **options)
    return image, next(float(line.split()[-2]) for line in lines if line.startswith("flux"))


def on_the_vlba(m87: Path, folder: str) -> None:
    cases = {"M87": (m87, [])}
    for seed, (name, (sources, hours)) in enumerate(COMPACT.items(), 10):
        cases[name] = compact(m87, f"{folder}/{seed}.npz", sources, hours, seed), sources
    for name, (path, sources) in cases.items():
        truth = seen([(flux, *np.divide(rest, 0.2)) for flux, *rest in sources], 7.5, 256)
        grid = {"shape": 256, "fov": "51.2mas", "beam": "1.5mas"}
        found = {"ours": restore(path, **grid)}
        found |= {f"CLEAN, {n}": clean(path, 7.5, 256, 2e-4, n) for n in DEPTHS}
        for way, (image, flux) in found.items():
            error = f", error {np.std(image - truth):.2e}" if sources else ""
            print(
                f"{name}; {way}: peak {image.max():.3f}, flux {flux:.3f}, dynamic range "
                f"{dynamic_range(image):.0f}{error}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--m87", type=Path)
    m87 = parser.parse_args().m87
    with tempfile.TemporaryDirectory() as folder:
        if m87:
            on_the_vlba(m87, folder)
            return
        for array in (8, 8, 60), (20, 2, 12):
            for name, (sources, noise) in SKIES.items():
                path = observe(f"{folder}/sky.npz", baselines(*array), sources, noise)
                truth, total = seen(sources, 4), sum(source[0] for source in sources)
                ours = restore(path, shape=SIZE, fov=f"{SIZE}arcsec", beam="4arcsec")
                figures = [
                    f"flux {flux / total - 1:+.1%}, error {np.std(image - truth) / truth.max():.1e}"
                    for image, flux in (ours, *(clean(path, 4, steps=n) for n in DEPTHS))
                ]
                print(f"{array[0]} antennas, {name}: {figures[0]}; CLEAN {'; '.join(figures[1:])}")


if __name__ == "__main__":
    main()
