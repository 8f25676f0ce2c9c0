"""The picture and the figures in docs/scanner-files.md.

`--data` names a folder with the pairs of pulseq/tutorials, 11_from_GRE_to_EPI (CC0).
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxfcg as fcg

ROOT = Path(__file__).resolve().parents[2]


def ghost(image: np.ndarray) -> float:
    """The mean of the eight outermost lines at each end over that of the middle 40²."""
    middle = image[44:84]
    return float(np.c_[middle[:, :8], middle[:, -8:]].mean() / middle[:, 44:84].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data/siemens_pulseq")
    parser.add_argument("--out", type=Path, default=ROOT / "docs/images/scanner-files.png")
    arguments = parser.parse_args()

    def image(name: str, **options: object) -> np.ndarray:
        files = (arguments.data / f"{name}.{suffix}" for suffix in ("dat", "seq"))
        return fcg.io.reconstruct(*files, **options)

    plain = {"method": "gridding", "delays": "off"}
    pairs = {name: (image(name, **plain), image(name)) for name in ("05_EPI", "06_EPI_singleTraj")}
    for name, (gridded, ours) in pairs.items():
        print(f"{name}: ghost {ghost(gridded):.3f} by gridding, and {ghost(ours):.3f} by default")
    echoes = image("03_GRE_3echoes_bipolar")
    print("correlation of the bipolar echoes:", np.corrcoef(echoes.reshape(3, -1))[0, 1:].round(3))

    panels = {
        "Echo planar, by plain gridding": pairs["05_EPI"][0],
        "The same, by default": pairs["05_EPI"][1],
        "The second of three bipolar echoes": echoes[1],
    }
    figure = Figure(figsize=(9.6, 3.5), layout="constrained")
    for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(values.T, cmap="gray", vmin=0, vmax=np.quantile(values, 0.995))
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(arguments.out, dpi=90)


if __name__ == "__main__":
    main()
