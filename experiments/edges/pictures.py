"""The pictures of docs/edges.md, and its figures for the measured scans where their data are."""

import argparse
from pathlib import Path

import jax
import numpy as np
from cases import example2, noisy, pattern
from matplotlib.figure import Figure
from PIL import Image

import jaxfcg as fcg
from jaxfcg.plots.edges import jumps_figure

SIDES = np.array([-0.083, 0.079])  # of the echo-planar scan's disc, in metres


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


def echo_planar(folder: Path) -> Figure:
    """Draw two lines, and count those among every sixth on which both sides are found."""
    scan, space = np.load(folder / "epi_ramp_1d/epi.npz"), fcg.Grid((96,), fov=0.22)
    lines = range(1, 96, 6)
    found = [
        jax.device_get(
            fcg.edges.locate(scan["kx"][i], scan["data_pe0"][0, i], space=space, kinks=True)
        )
        for i in lines
    ]
    for i, one in zip(lines, found, strict=True):
        kinds = np.where(one.heights == 0, "kink", "jump")
        print(
            f"line {i}:", *(f"{k} {1e3 * x:.1f}" for k, x in zip(kinds, one.locations, strict=True))
        )
    near = [np.abs(one.locations[:, None] - SIDES) < 2 * 0.22 / 96 for one in found]
    jumps = [hits[one.heights != 0] for hits, one in zip(near, found, strict=True)]
    both = [sum(hits.any(axis=0).all() for hits in kind) for kind in (near, jumps)]
    print(f"both sides to two pixels on {both[0]} of {len(found)} lines, as jumps on {both[1]}")
    x, shown = np.linspace(-0.11, 0.11, 1001), (0, 8)
    pairs = [(scan["kx"][lines[i]], scan["data_pe0"][0, lines[i]]) for i in shown]
    values = [fcg.edges.reconstruct(k, y, x, space=space) for k, y in pairs]
    bumps = [fcg.edges.jump_function(fcg.plan(k, space), y, x=x) for k, y in pairs]
    return jumps_figure(x, np.array(values), np.array(bumps), [found[i] for i in shown], "m")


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
        save(maps(options.data), options.out / "edges-maps.png")
        if options.data.is_dir():
            save(echo_planar(options.data), options.out / "edges-echo-planar.png")
        else:
            print(f"skipped the measured scans: there is no {options.data}")
