"""Self-calibration and subspaces: the figures and pictures in the manual's pages on MRI.

    python experiments/benchmark/calibration.py [motion subspace held_out heart]

All need the problems in ../shared, and `heart` needs `bart`. Run `motion` first, to time it from
cold. `heart` draws heart.png here, and not in the manual, since those data state no licence.
"""

import importlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from coils import draw, gridded, problems

import jaxfcg as fcg
from jaxfcg.models import Coils, Delays, Dynamic, Motion, Subspace

scans = problems()
measured = importlib.import_module("measured")


def motion() -> None:
    scan, poses = scans.nodding()
    start = time.perf_counter()
    result: Any = fcg.solve(fcg.plan(scan.freqs, (128, 128), model=(Coils(), Motion())), scan.data)
    error = scans.error(result.values, scan.truth)
    seconds = time.perf_counter() - start
    missed = result.model[1].poses - poses
    print(
        f"nodding(): {error:.4f} in {seconds:.1f} s; turns off by "
        f"{np.degrees(missed[:, 0].std()):.2f}°, shifts by {128 * missed[:, 1:].std():.3f} pixel"
    )
    draw({"Gridding": gridded(scan), "Coils and Motion": result.values}, scan, "mri-motion.png")


def subspace() -> None:
    scan, basis = scans.recovering()
    for model in Subspace(basis), Dynamic():
        plan = fcg.plan(scan.freqs, (96, 96), model=(model, Coils()))
        error = scans.error(fcg.reconstruct(plan, scan.data), scan.truth)
        start = time.process_time()
        fcg.reconstruct(plan, scan.data).block_until_ready()
        seconds = time.process_time() - start
        print(f"recovering(), {type(model).__name__}: {error:.4f}, in {seconds:.1f} s of CPU")


def held_out() -> None:
    for name, scan in ("heart", measured.heart()), ("phantom", measured.phantom()):
        used = np.broadcast_to(~scan.held[:, None], scan.data.shape[1:])
        plan = fcg.plan(scan.freqs, (192, 192), model=(Coils(), Delays()), sample_weights=used)
        result = fcg.solve(plan, scan.data)
        predicted = fcg.forward(fcg.plan(scan.freqs, (192, 192), model=result.model), result.values)
        print(f"{name}: misfits of {np.round(measured.misfit(predicted, scan), 3)}")


def heart() -> None:
    """All 25 spokes, beside the best picture that we found BART to give."""
    path = scans.DATA / "heart_radial/radial_cardiac_25_projections.mat"
    file = scipy.io.loadmat(path)
    k = 256 * np.stack([file["k"].real, file["k"].imag, 0 * file["k"].real])
    radii = np.linalg.norm(k, axis=0)
    central = radii.max(axis=1) <= 32
    weights = np.sqrt(np.maximum(radii, 2) / radii.max())
    with tempfile.TemporaryDirectory() as folder:
        for name, array in {
            "traj": k,
            "data": file["rawdata"][None],
            "weights": weights[None],
            "low_traj": k[:, central],
            "low_data": file["rawdata"][None, central],
        }.items():
            scans.write_cfl(Path(folder, name), array)
        for command in (
            "nlinv -i 12 -t low_traj low_data a b",
            "fft -u 3 b c",
            "resize -c 0 512 1 512 c d",
            "fft -u -i 3 d e",
            "resize -c 0 256 1 256 e f",
            "normalize 8 f maps",
            "pics -S -e -i 60 -R W:3:0:0.015 -p weights -t traj data maps image",
        ):
            subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)
        theirs = measured.read_cfl(Path(folder, "image"))
    ours = fcg.io.reconstruct(path, combine="sense")
    part = np.s_[40:230, 20:190]
    draw({"BART, tuned": theirs[part], "jaxfcg": ours[part]}, None, Path.cwd() / "heart.png")


PARTS = {part.__name__: part for part in (motion, subspace, held_out, heart)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
