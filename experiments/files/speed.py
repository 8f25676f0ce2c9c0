"""How reading grows with the size of a file, and how loading a plan compares with making it.

Each figure comes from a new process. Memory is the growth of its peak, which only Linux reports.
"""

import argparse
import multiprocessing
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import jax
import numpy as np
import scipy.io

import jaxfcg as fcg

READOUT = 1000


def arrays(count: int) -> tuple[np.ndarray, np.ndarray]:
    k = np.random.default_rng(0).uniform(-32, 32, (count, 2))
    return k, k[:, 0] + 1j * k[:, 1]


def npz(folder: Path, count: int) -> list[Path]:
    np.savez(path := folder / "a.npz", **dict(zip(("k", "data"), arrays(count), strict=True)))
    return [path]


def mat(folder: Path, count: int) -> list[Path]:
    scipy.io.savemat(path := folder / "a.mat", dict(zip(("k", "data"), arrays(count), strict=True)))
    return [path]


def csv(folder: Path, count: int) -> list[Path]:
    rows = "".join(f"{x:.4f},{y:.4f},{y:.4f},{x:.4f}\n" for x, y in arrays(READOUT)[0])
    (path := folder / "a.csv").write_text("kx,ky,re,im\n" + rows * (count // READOUT))
    return [path]


def cfl(folder: Path, count: int) -> list[Path]:
    k, data = arrays(count)
    for name, values in (("traj", np.pad(k, ((0, 0), (0, 1)))), ("ksp", data[:, None])):
        values.astype("<c8").tofile(folder / f"{name}.cfl")
        sizes = f"{values.shape[1]} {READOUT} {count // READOUT}"
        (folder / f"{name}.hdr").write_text(f"# Dimensions\n{sizes}\n")
    return [folder / "traj.cfl", folder / "ksp.cfl"]


def ismrmrd(folder: Path, count: int) -> list[Path]:
    k, data = arrays(READOUT)
    source = Path(__file__).resolve().parents[2] / "tests/data/ismrmrd-cartesian.h5"
    with h5py.File(source) as model, h5py.File(path := folder / "a.h5", "w") as file:
        records = np.repeat(model["dataset/data"][1:2], count // READOUT)
        head = records["head"]
        head["number_of_samples"], head["active_channels"] = READOUT, 1
        head["trajectory_dimensions"] = 2
        for record in records:
            record["traj"] = (k / 64).astype("f4").ravel()
            record["data"] = data.astype("c8").view("f4")
        file["dataset/data"] = records
        model.copy("dataset/xml", file["dataset"])
    return [path]


def uvfits(folder: Path, count: int) -> list[Path]:
    from astropy.io import fits

    k = arrays(count)[0].astype("f4") / 1e9
    values = np.ones((count, 1, 1, 3), "f4")
    hdu = fits.GroupsHDU(fits.GroupData(values, parnames=["UU", "VV"], pardata=k.T, bitpix=-32))
    hdu.header.update(CTYPE2="COMPLEX", CTYPE3="STOKES", CRVAL3=1, CTYPE4="FREQ", CRVAL4=1e9)
    hdu.writeto(path := folder / "a.uvfits")
    return [path]


def memory(field: str) -> float:
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+)", status.read_text() if status.exists() else "")
    return 1024 * float(found[1]) if found else np.nan


def reading(small: list[Path], short: list[Path], long: list[Path]) -> tuple[Any, Any, float]:
    """Elapsed and user-mode seconds for each size, and the peak memory over that of the arrays."""

    def read(paths: list[Path]) -> tuple[float, float, int]:
        start, user = time.perf_counter(), os.times().user
        samples = fcg.io.read(*paths, shape=64, fov=1)
        held = [a for a in (samples.freqs, samples.data, samples.weights) if a is not None]
        return time.perf_counter() - start, os.times().user - user, sum(a.nbytes for a in held)

    read(small)  # pays for the imports
    before = memory("VmRSS")
    # Ten short readings take as long as one long one, so both meet the same noise.
    rounds = [(np.mean([read(short) for _ in range(10)], 0), read(long)) for _ in range(3)]
    quick, slow = np.min(rounds, axis=0)
    return quick[:2], slow[:2], (memory("VmHWM") - before) / slow[2]


def timed(function: Callable, *args: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function(*args))
    return time.perf_counter() - start, result


def planning(path: Path, size: int, make: bool) -> tuple[list[float], np.ndarray]:
    """Seconds for a first and a second plan, made or loaded, and an image from it."""
    freqs = np.asarray(fcg.sampling.radial(size))
    call = (fcg.plan, freqs, (size, size), fcg.Local()) if make else (fcg.load, path)
    (first, _), (second, plan) = timed(*call), timed(*call)
    if make:
        fcg.save(path, plan)
    return [first, second], np.asarray(fcg.reconstruct(plan, np.cos(freqs[..., 0])))


def apart(function: Callable, *args: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, args)


def main() -> None:
    formats = {make.__name__: make for make in (npz, mat, csv, cfl, ismrmrd, uvfits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small files, in this process")
    parser.add_argument("--only", nargs="+", choices=[*formats, "plan"], default=[*formats, "plan"])
    args = parser.parse_args()
    run = (lambda function, *args: function(*args)) if args.quick else apart
    counts = (2000, 20_000) if args.quick else (10**6, 10**7)
    print(f"best seconds for {counts} samples; ratio, that of user time; memory / arrays")
    for name in (name for name in formats if name in args.only):
        with tempfile.TemporaryDirectory() as top:
            folders = [Path(tempfile.mkdtemp(dir=top)) for _ in range(3)]
            short, long, peak = run(reading, *map(formats[name], folders, (READOUT, *counts)))
        ratios = "".join(f"{x:>8.1f}" for x in (*(long / np.maximum(short, 1e-9)), peak))
        print(f"{name:<10}{short[0]:>8.3f}{long[0]:>8.3f}{ratios}", flush=True)
    if "plan" in args.only:
        size = 16 if args.quick else 256
        with tempfile.TemporaryDirectory() as top:
            path = Path(top, "a.plan")
            (made, image), (loaded, again) = (run(planning, path, size, m) for m in (True, False))
            print(f"Local on {size}² radial: a file of {path.stat().st_size / 1e6:.0f} MB")
        for label, slow, fast in zip(("first", "second"), made, loaded, strict=True):
            print(f"{label} call: plan {slow:.2f} s, load {fast:.3f} s, ratio {slow / fast:.0f}")
        print(f"largest difference between the images: {np.abs(image - again).max():g}")


if __name__ == "__main__":
    main()
