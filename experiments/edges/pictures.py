"""The pictures of docs/edges.md, with the measured bone where its data are."""

import argparse
from pathlib import Path

import jax
import numpy as np
import shapes
from cases import example2, noisy, pattern
from matplotlib.figure import Figure
from PIL import Image

import jaxfcg as fcg
from jaxfcg.plots.edges import jumps_figure


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path)
    print(f"wrote {path}")


def function(n: int) -> Figure:
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 2001)
    freqs = pattern("jittered", n, rng)
    data, plan = noisy(example2.samples(freqs), 40, rng), fcg.plan(freqs, fcg.Interval(n))
    values, bumps = fcg.edges.reconstruct(freqs, data, x), fcg.edges.jump_function(plan, data, x=x)
    figure = jumps_figure(x, values[None], bumps[None], [fcg.edges.locate(freqs, data)], None)
    top = figure.axes[0]
    top.lines[0].set_label("edges.reconstruct")
    linear = fcg.evaluate(plan, fcg.coefficients(plan, data), x).real
    top.plot(x, linear, color="C1", linewidth=0.7, zorder=1, label="Frame")
    top.legend(frameon=False, fontsize="small", loc="lower left")
    return figure


def curves() -> Figure:
    box = fcg.Box((16, 16), bounds=(-0.5, 0.5), size=300)
    freqs = shapes.jittered()
    data = shapes.noisy(shapes.samples(shapes.SEEN["nested"], freqs), 40)
    plan = fcg.plan(freqs, box, fcg.Gridding())
    linear = fcg.reconstruct(plan, data).real
    sharp = fcg.edges.reconstruct(freqs, data, box.points, space=box).real
    figure = Figure(figsize=(10.5, 3.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    for axes, values in ((left, linear), (middle, sharp)):
        axes.imshow(values.T, "gray", vmin=-0.15, vmax=1.5, extent=(-0.5, 0.5) * 2, origin="lower")
        axes.set(xticks=[], yticks=[])
    for curve in fcg.edges.locate(freqs, data, space=box).curves:
        left.plot(*curve(np.linspace(0, 1, 400)).T, color="C3", linewidth=1)
    middle.axhline(0.05, color="C0", linewidth=0.6)
    x = box.points[:, 165, 0]
    right.plot(x, linear[:, 165], color="C1", linewidth=1, label="Gridding")
    right.plot(x, sharp[:, 165], label="edges.reconstruct")
    right.legend(frameon=False, fontsize="small", loc="upper left")
    left.set_title("Gridding, and the curves found")
    middle.set_title("edges.reconstruct")
    right.set_title("Along the blue line")
    return figure


def maps(folder: Path) -> Figure:
    freqs = fcg.sampling.radial(256)
    plan = fcg.plan(freqs, (256, 256), dtype=np.float32)
    phantom = fcg.edges.edge_map(plan, fcg.signals.shepp_logan.samples(freqs))
    panels = {"Radial phantom (square root)": np.sqrt(phantom).T[::-1]}
    if folder.is_dir():
        scan = fcg.io.read(folder / "epr_bone_2d/bone.npz", shape=320, fov="3.68cm")
        plan = fcg.plan(scan.freqs, scan.space, dtype=np.float32)
        panels["A finger bone, ε = 0.04"] = fcg.edges.edge_map(plan, scan.data, epsilon=0.04)
    figure = Figure(figsize=(3.6 * len(panels), 3.8), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        axes.imshow(panels[title], cmap="gray")
        axes.set(title=title, xticks=[], yticks=[])
    return figure


if __name__ == "__main__":
    root = Path(__file__).resolve().parents[2]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=root.parent / "shared" / "data")
    parser.add_argument("--out", type=Path, default=root / "docs" / "images")
    parser.add_argument("--quick", action="store_true", help="draw one small picture")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    options.out.mkdir(parents=True, exist_ok=True)
    save(function(32 if options.quick else 128), options.out / "edges-function.png")
    if not options.quick:
        curves().savefig(options.out / "edges-curves.png", dpi=80)  # a palette would band it
        save(maps(options.data), options.out / "edges-maps.png")
