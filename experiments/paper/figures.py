"""Every figure of Gelb and Song's paper, with the methods exactly as published.

FA is the frame approximation, CG gridding with trapezoidal weights, and FCG the banded method.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import jaxfcg as fcg
from jaxfcg.plots.studies import study_figure
from jaxfcg.signals import example1, example2

X = (np.arange(2048) + 0.5) / 2048
EPSILON = 0.02
PATTERNS = {"jittered": fcg.sampling.jittered, "log": fcg.sampling.logarithmic}
PUBLISHED = fcg.Banded(weighted=False, ridge=0.0)


def methods(r: int) -> dict:
    return {
        "CG": fcg.Gridding("trapezoid"),
        f"FCG, r = {r}": PUBLISHED.replace(r=r),
        "FA": fcg.Frame(ridge=0.0),
    }


def panels(rows: int, columns: int, title: str, height: float = 3.0) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(9, rows * height), layout="constrained")
    figure.suptitle(title)
    return figure, np.ravel(figure.subplots(rows, columns))


def sampling() -> Figure:
    figure, axes = panels(1, 2, "Sampling patterns, right half, n = 16", 1.6)
    for one, (name, pattern) in zip(axes, PATTERNS.items(), strict=True):
        one.plot(np.asarray(pattern(16))[16:], np.zeros(17), "|", markersize=18)
        one.set(title=name, xlabel="λ", yticks=[], xticks=range(0, 17, 2))
        one.grid(alpha=0.3)
    return figure


def gridding(n: int) -> Figure:
    """The paper does not name its f or w. These are example 2 and a Gaussian."""
    figure, axes = panels(3, 2, f"Convolutional gridding, step by step: jittered, n = {n}", 2.1)
    window, freqs = fcg.windows.Gaussian(0.25), fcg.sampling.jittered(n, 0.1)
    data, nu = example2.samples(freqs), np.linspace(-4, 4, 401)
    plan = fcg.plan(freqs, fcg.Interval(n), fcg.Gridding("trapezoid"), window)
    values = np.real(fcg.evaluate(plan, fcg.coefficients(plan, data), X))
    curves = {
        "(a) |f̂| at the samples": (freqs, np.abs(data), "."),
        "(b) |ŵ|": (nu, window.kernel(nu), "-"),
        "(c) the series of g = fw": (X, values * window(X), "-"),
        "(d) w": (X, window(X), "-"),
        "(e) the series over w": (X, values, "-"),
        "(f) f": (X, example2(X), "-"),
    }
    for one, (title, curve) in zip(axes, curves.items(), strict=True):
        one.plot(*curve, linewidth=1, markersize=3)
        one.set(title=title, xlabel="x" if curve[0] is X else "λ")
    axes[5].sharey(axes[4])
    return figure


def density(pattern: str, n: int) -> Figure:
    figure, axes = panels(1, 3, f"Density compensation factors: {pattern}, n = {n}", 2.8)
    freqs = PATTERNS[pattern](n)
    kinds = {"trapezoidal": "trapezoid", "iterative": "pipe_menon", "frame theoretic": "frame"}
    for one, (title, kind) in zip(axes, kinds.items(), strict=True):
        one.plot(freqs, fcg.density(freqs, fcg.Interval(n), kind), ".", markersize=3)
        one.set(title=title, xlabel="λ")
    return figure


def compared(title: str, truth: np.ndarray, results: dict) -> Figure:
    figure, (left, right) = panels(1, 2, title, 3.6)
    for name, values in results.items():
        error = np.abs(np.asarray(values) - truth)
        label = f"{name}: {np.linalg.norm(error) / np.linalg.norm(truth):.2g}"
        left.plot(X, np.real(values), linewidth=0.7, label=label)
        right.semilogy(X, error, linewidth=0.5)
    left.plot(X, truth, "k:", linewidth=1, label="truth")
    margin = 0.3 * np.ptp(truth)
    left.set(title="recovered", xlabel="x", ylim=(truth.min() - margin, truth.max() + margin))
    right.set(title="pointwise error", xlabel="x")
    options = {"ncols": 5, "frameon": False, "fontsize": "small"}
    figure.legend(loc="outside lower center", title="relative L² error", **options)
    return figure


def plans(pattern: str, n: int, r: int, default: bool) -> Iterator[tuple[str, fcg.Plan]]:
    """The paper's three methods, and beside them on request the regularised default."""
    for name, method in (methods(r) | ({"Frame()": fcg.Frame()} if default else {})).items():
        yield name, fcg.plan(PATTERNS[pattern](n), fcg.Interval(n), method)


def recovered(pattern: str, n: int, r: int, default: bool) -> Figure:
    results = {
        name: fcg.evaluate(plan, fcg.coefficients(plan, example1.samples(plan.freqs)), X)
        for name, plan in plans(pattern, n, r, default)
    }
    return compared(f"Example 1: {pattern}, n = {n}", np.asarray(example1(X)), results)


def convergence(sizes: tuple[int, ...], patterns: list[str], trials: int) -> Figure:
    named = {"FCG": PUBLISHED, "FA": fcg.Frame(ridge=0.0)}
    study = fcg.studies.convergence(
        n=sizes, method=named, r=[1, "log"], pattern=patterns, trials=trials
    )
    print(study)
    return study_figure(study)


def target() -> np.ndarray:
    """Example 2's jumps, each times h((x − ξ)/ε)."""
    at, heights = map(np.asarray, example2.jumps())
    return np.exp(-5 * ((X[:, None] - at[None, :]) / EPSILON) ** 2) @ heights


def second_example() -> Figure:
    figure, (left, right) = panels(1, 2, "Example 2", 2.8)
    left.plot(X, example2(X))
    left.set(title="f", xlabel="x")
    right.plot(X, target())
    right.set(title=f"target edge function, ε = {EPSILON}", xlabel="x")
    return figure


def edges(pattern: str, n: int, r: int, default: bool) -> Figure:
    results = {
        name: fcg.edges.jump_function(plan, example2.samples(plan.freqs), EPSILON, X)
        for name, plan in plans(pattern, n, r, default)
    }
    truth = target()
    smooth = np.abs(truth) < 1e-3
    for name, values in results.items():
        error = np.abs(np.asarray(values) - truth)
        print(
            f"edges, {pattern}, {name}: error {np.linalg.norm(error) / np.linalg.norm(truth):.2g}, "
            f"RMS {np.sqrt(np.mean(error[smooth] ** 2)):.2g} away from the jumps"
        )
    return compared(f"Edge functions of example 2: {pattern}, n = {n}", truth, results)


def figures(quick: bool) -> Iterator[tuple[str, Figure]]:
    """In the paper's order. The quick ones share one size, so that they share compiled code."""

    def size(n: int) -> int:
        return 12 if quick else n

    yield "01-sampling", sampling()
    yield "02-gridding", gridding(size(64))
    for number, pattern in enumerate(PATTERNS, 3):
        yield f"{number:02}-density-{pattern}", density(pattern, size(128))
    for number, pattern in enumerate(PATTERNS, 5):
        default = pattern == "log" and not quick
        yield f"{number:02}-example1-{pattern}", recovered(pattern, size(200), 3, default)
    study = ((12,), ["jittered"], 2) if quick else ((16, 32, 64, 128), list(PATTERNS), 100)
    yield "07-convergence", convergence(*study)
    yield "08-example2", second_example()
    for number, pattern in enumerate(PATTERNS, 9):
        default = pattern == "log" and not quick
        yield f"{number:02}-edges-{pattern}", edges(pattern, size(512), 3 if quick else 25, default)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("figures"))
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    args.out.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    for name, figure in figures(args.quick):
        path = args.out / f"paper-{name}.png"
        figure.savefig(path, dpi=40 if args.quick else 90)
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(path, optimize=True)
        print(f"wrote {path} after {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
