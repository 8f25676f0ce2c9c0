"""The plain command on every measured image: one sheet of pictures, and a checked figure for each.

    python experiments/measured/sheet.py [--out sheet.png] [name ...]

Look at the sheet before and after any change to a default. The exit status is 1 if a figure is out
of bounds. It needs `bart`. Some of these data state no licence, so the sheet stays out of the
manual.
"""

import argparse
import contextlib
import io
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import references
from matplotlib.figure import Figure

from jaxfcg.cli import main as jaxfcg


class Case(NamedTuple):
    """The command's words, and a figure of its image and folder that must not exceed the bound."""

    folder: str
    words: str
    what: str
    figure: Callable[[np.ndarray, Path], float]
    bound: float


HEART = "radial_cardiac_25_projections.mat"
SPIRAL = "ktraj_noncart.npy acrph_noncart_ksp.mat --shape 192x192 --fov 0.384"
UNLIKE = "1 − correlation with "
CASES = {
    "heart": Case(
        "heart_radial", f"{HEART} --combine rss", UNLIKE + "gridding", references.heart, 0.006
    ),
    "heart-sense": Case(
        "heart_radial", f"{HEART} --combine sense", UNLIKE + "gridding", references.heart, 0.14
    ),
    "phantom": Case(
        "phantom_radial",
        "traj69 ksp69 --combine rss",
        UNLIKE + "gridding",
        references.phantom,
        0.005,
    ),
    "phantom-sense": Case(
        "phantom_radial",
        "traj29 ksp29 --combine sense",
        UNLIKE + "the other scan",
        references.other_phantom,
        0.04,
    ),
    "folded": Case(
        "head_folded", "smallfov.cfl --combine sense", UNLIKE + "BART", references.folded, 0.015
    ),
    "spiral": Case(
        "spiral_mri_2d", f"{SPIRAL} --combine rss", UNLIKE + "CG", references.spiral, 2e-05
    ),
    "echo-planar": Case(
        "epi_ramp_1d",
        "epi.npz --freqs kx,ky --data data --shape 96 --fov 0.22 --delays auto",
        "ghost",
        references.ghost,
        0.04,
    ),
    "bone": Case(
        "epr_bone_2d", "bone.npz --shape 320 --fov 3.68", UNLIKE + "CG", references.bone, 0.008
    ),
    "pasta": Case(
        "epr_pasta_3d", "pasta.npz --shape 80 --fov 4", UNLIKE + "CG", references.pasta, 0.2
    ),
    "m87": Case(
        "vlba_m87",
        "mojave.uvfits --shape 256 --fov 51.2mas --beam auto",
        "peak against the dirty image's",
        references.m87,
        0.04,
    ),
    "eht": Case(
        "eht_m87",
        "SR1_M87_2017_101_lo_hops_netcal_StokesI.uvfits --shape 64 --fov 128uas --method dirty",
        "error against a direct sum",
        references.eht,
        0.0002,
    ),
    "gotcha": Case(
        "gotcha",
        "data_3dsar_pass1_az001_HH.mat data_3dsar_pass1_az002_HH.mat",
        "1 − coherence with backprojection",
        references.gotcha,
        0.03,
    ),
    **{
        name: Case("siemens_pulseq", f"{stem}.dat {stem}.seq", what, figure, bound)
        for name, stem, what, figure, bound in [
            ("siemens-gre", "01_GRE", UNLIKE + "gridding", references.gradient_echo, 1e-6),
            (
                "siemens-echoes",
                "03_GRE_3echoes_bipolar",
                UNLIKE + "echo 1",
                references.echoes,
                0.03,
            ),
            ("siemens-epi", "05_EPI", "ghost", references.ghost, 0.04),
            ("siemens-one-readout", "06_EPI_singleTraj", "ghost", references.ghost, 0.04),
        ]
    },
    "siemens-product": Case(
        "siemens_pulseq", "product_gre.dat", UNLIKE + "an FFT", references.product, 1e-6
    ),
}


def run(case: Case, data: Path) -> tuple[np.ndarray, float, str]:
    """The image, its figure, and what the command printed."""
    said = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(data / case.folder),
        contextlib.redirect_stdout(said),
        contextlib.redirect_stderr(said),
    ):
        out = Path(scratch, "image.npy")
        if jaxfcg(["reconstruct", *case.words.split(), "-o", str(out)]):
            raise RuntimeError(said.getvalue())
        image = np.squeeze(np.load(out))
    return image, case.figure(image, data / case.folder), said.getvalue()


def draw(results: dict[str, tuple[np.ndarray, float]], path: Path) -> None:
    columns = min(len(results), 5)
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(3.6 * columns, 3.9 * rows), layout="constrained")
    for place, (name, (image, value)) in enumerate(results.items(), 1):
        sizes = np.abs(image if image.ndim == 2 else np.abs(image).max(axis=0))
        axes = figure.add_subplot(rows, columns, place)
        axes.imshow(sizes, cmap="gray", vmin=0, vmax=np.quantile(sizes, 0.995))
        axes.set_title(f"{name}\n{CASES[name].what}: {value:.2g}", fontsize=9)
        axes.set_axis_off()
    figure.savefig(path, dpi=100)


def main() -> int:
    root = Path(__file__).resolve().parents[2]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(CASES)}")
    parser.add_argument("--data", type=Path, default=root.parent / "shared" / "data")
    parser.add_argument("--out", type=Path, default=Path("sheet.png"))
    parser.add_argument("--verbose", action="store_true", help="print what the commands say")
    args = parser.parse_args()
    if not args.data.is_dir():
        print(f"skipping the measured data: {args.data} is not a folder")
        return 0
    results = {}
    failed = False
    for name in args.names or CASES:
        case = CASES[name]
        image, value, said = run(case, args.data.resolve())
        results[name] = image, value
        failed |= not value <= case.bound
        print(
            f"{said * args.verbose}{name}: {case.what} {value:.3g}, bound {case.bound:g}",
            flush=True,
        )
    draw(results, args.out)
    print(f"wrote {args.out}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
