"""The published one-pass methods beside the converging ones: their errors, and their cost."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxfcg as fcg

jax.config.update("jax_enable_x64", True)
EXACT, PUBLISHED = fcg.Gridding("exact"), fcg.Banded(weighted=False, ridge=0.0)
METHODS = {  # each with its bandwidth
    "gridding, as published": (fcg.Gridding("trapezoid"), None),
    "the band, as published": (PUBLISHED, "log"),
    "graded band": (fcg.Banded(), "graded"),
    "exact weights": (EXACT, None),
    "joint band": (fcg.Banded(smoothness=2), "log"),
    "joint band for 40 dB": (fcg.Banded(smoothness=2, snr=40), "log"),
    "frame method": (fcg.Frame(), None),
}


def errors(name: str, sizes: list[int], trials: int) -> dict[str, list[float]]:
    """A method's medians for example 1. On the log pattern only the noise varies between trials."""
    (method, r), found = METHODS[name], {}
    for pattern, levels in (("jittered", [None]), ("log", [None, 40])):
        if name.startswith("joint" if pattern == "jittered" else ("graded", "exact")):
            continue
        count = max(trials // 10, 1) if r == "graded" else trials  # its set-up is far slower
        study = fcg.studies.convergence(
            n=sizes, method=method, r=r, pattern=pattern, snr=levels, trials=count
        )
        for snr in levels:
            title = pattern + ", 40 dB" * bool(snr)
            found[title] = [row["median"] for row in study.select(snr=snr).summary()]
            print(f"{title}: {name}:", *(f"{error:.2g}" for error in found[title]), flush=True)
    return found


def draw(sizes: list[int], medians: dict[str, dict[str, list[float]]], path: Path) -> None:
    figure, lines = Figure(figsize=(9, 3.8), layout="constrained"), {}
    panels = figure.subplots(1, 3, sharey=True)
    for axes, title in zip(panels, ("jittered", "log", "log, 40 dB"), strict=True):
        for index, (name, curves) in enumerate(medians.items()):
            style = "k:" if "frame" in name else f"C{index}o-" + "-" * ("published" in name)
            if title in curves:
                (lines[name],) = axes.loglog(sizes, curves[title], style)
        axes.set(title=title, xlabel="n")
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
    panels[0].set_ylabel("median relative error")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def seconds(function: Callable, *arguments: Any, repeats: int = 3) -> float:
    """The least time of a call after the first."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - start)
    return min(times[1:])


def ramp(freqs: np.ndarray) -> np.ndarray:
    """The samples of x(1 − x), in closed form."""
    z = np.pi * freqs
    return np.exp(-1j * z) * (np.sin(z) - z * np.cos(z)) / (2 * z**3)


def exact(sizes: list[int]) -> None:
    for n in sizes:
        freqs, space = np.asarray(fcg.sampling.jittered(n)), fcg.Interval(n)
        x, data = np.asarray(space.points), ramp(freqs)
        for method in (EXACT, fcg.Frame())[: 1 + (n <= 4096)]:
            repeats = 1 if n > 10_000 else 20
            setup = seconds(fcg.plan, freqs, space, method, repeats=min(repeats, 3))
            plan = fcg.plan(freqs, space, method)
            run = seconds(fcg.reconstruct, plan, data, repeats=repeats)
            error = np.linalg.norm(fcg.reconstruct(plan, data) - x * (1 - x)) / np.sqrt(len(x) / 30)
            print(
                f"{type(method).__name__}, n = {n:,}: set-up {setup:.3g} s, "
                f"applied in {1000 * run:.3g} ms, error {error:.1e}"
            )


def joint(sizes: list[int]) -> None:
    x = (np.arange(2048) + 0.5) / 2048
    for n in sizes:
        freqs, start = fcg.sampling.logarithmic(n), time.perf_counter()
        plan = fcg.plan(freqs, fcg.Interval(n), fcg.Banded(n.bit_length() - 1, smoothness=2))
        jax.block_until_ready(plan)
        setup, truth = time.perf_counter() - start, fcg.signals.example1(x)
        values = fcg.evaluate(plan, fcg.coefficients(plan, fcg.signals.example1.samples(freqs)), x)
        error = np.linalg.norm(values - truth) / np.linalg.norm(truth)
        print(f"joint band, n = {n:,}: set-up and compilation {setup:.1f} s, error {error:.1e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, for CI")
    parser.add_argument("--out", type=Path, default=Path("paper-one-pass.png"))
    parser.add_argument("part", choices=["errors", "cost"])
    args = parser.parse_args()
    if args.part == "errors":
        sizes, trials = ([8], 2) if args.quick else ([16, 32, 64, 128], 1000)
        draw(sizes, {name: errors(name, sizes, trials) for name in METHODS}, args.out)
    else:
        exact([16] if args.quick else [4096, 500_000])
        joint([16] if args.quick else [1024])
