"""Errors on problems with known answers: the figures of docs/accuracy.md."""

import argparse

import jax
import numpy as np
from problems import make

import jaxfcg as fcg
from jaxfcg.signals import example1

X = (np.arange(2048) + 0.5) / 2048
METHODS = {"Frame": fcg.Frame(), "Banded": fcg.Banded(), "Gridding": fcg.Gridding()}


def relative(result: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.asarray(result) - truth, axis=-1) / np.linalg.norm(truth)


def error(plan: fcg.Plan, data: np.ndarray) -> np.ndarray:
    return relative(fcg.evaluate(plan, fcg.coefficients(plan, data), X), np.asarray(example1(X)))


def noisy(data: np.ndarray, decibels: float, draws: int) -> np.ndarray:
    real, imaginary = np.random.default_rng(0).normal(size=(2, draws, *data.shape))
    size = 10 ** (-decibels / 20) * np.linalg.norm(data) / np.sqrt(2 * data.size)
    return data + size * (real + 1j * imaginary)


def best_truncated_svd(plan: fcg.Plan, draws: np.ndarray) -> list[float]:
    """For each draw, the least error at any rank: a choice that needs the answer."""
    left, singular, right = np.linalg.svd(np.asarray(fcg.psi(plan.freqs, plan.space)))
    waves = np.asarray(fcg.evaluate(plan, right.conj(), X))
    truth = np.asarray(example1(X))
    terms = (draws @ left.conj()) / singular
    return [relative(np.cumsum(waves * row[:, None], axis=0), truth).min() for row in terms]


def functions(n: int) -> None:
    print(f"| Samples | {' | '.join(METHODS)} | Frame, 40 dB | Best truncated SVD, 40 dB |")
    print("|---" * 6 + "|")
    patterns = {"jittered": fcg.sampling.jittered(n)}
    patterns |= {f"log, v = {v}": fcg.sampling.logarithmic(n, v) for v in (0.8, 1.0, 1.2, 1.4)}
    for name, freqs in patterns.items():
        data = np.asarray(example1.samples(freqs))
        plans = [fcg.plan(freqs, fcg.Interval(n), method) for method in METHODS.values()]
        draws = noisy(data, 40, 25)
        row = [error(plan, data) for plan in plans]
        row += [np.median(error(plans[0], draws)), np.median(best_truncated_svd(plans[0], draws))]
        print(f"| {name} | {' | '.join(f'{e:.1e}' for e in row)} |")


def stability(sizes: list[int], widths: list[int]) -> None:
    errors = []
    for n in sizes:
        for r in widths:
            for v in (0.8, 1.0, 1.2, 1.4):
                freqs = fcg.sampling.logarithmic(n, v)
                plan = fcg.plan(freqs, fcg.Interval(n), fcg.Banded(r))
                errors.append(error(plan, example1.samples(freqs)))
    print(f"\nBanded on log samples, n in {sizes}, r in {widths}: at most {max(errors):.3f}")


def images(quick: bool) -> None:
    methods = {"Frame()": fcg.Frame(), "Local()": fcg.Local(), "Banded()": fcg.Banded()}
    methods |= {f'Gridding("{k}")': fcg.Gridding(k) for k in ("optimal", "voronoi", "pipe_menon")}
    problems = [make(name, quick) for name in ("radial", "spiral")]
    print("\n| | radial | disc | disc, 30 dB | spiral | disc |\n" + "|---" * 6 + "|")
    for name, method in methods.items():
        row = []
        for problem in problems:
            for support in ("box", "disc"):
                plan = fcg.plan(problem.flat, fcg.Grid(problem.shape, support=support), method)
                row.append(problem.error(fcg.reconstruct(plan, problem.data[0])))
            if problem is problems[0]:
                draw = noisy(problem.data[0], 30, 1)[0]
                row.append(problem.error(fcg.reconstruct(plan, draw)))
        print(f"| `{name}` | {' | '.join(f'{e:.1e}' for e in row)} |", flush=True)


def foretold(quick: bool) -> None:
    """What `assess` expects, over the error on the phantom, which it has not seen."""
    ratios, methods = [], [fcg.Gridding(), fcg.Frame(steps=5), fcg.Banded(), fcg.Local()]
    for problem in (make(name, quick) for name in ("radial", "spiral")):
        for method in methods[:1] if quick else methods:
            plan = fcg.plan(problem.flat, fcg.Grid(problem.shape), method)
            actual = problem.error(fcg.reconstruct(plan, problem.data[0]))
            ratios.append(fcg.assess(plan).error / actual)
    print(f"\nassess foretells {min(ratios):.2f} to {max(ratios):.2f} times the phantom's error")


def transforms(shapes: list[tuple[int, ...]]) -> None:
    rng, worst = np.random.default_rng(0), {}
    for shape in shapes:
        freqs = (rng.uniform(-0.5, 0.5, (1000, len(shape))) * shape).astype(np.float32)
        grid = fcg.Grid(shape)
        points = np.asarray(grid.points).reshape(-1, len(shape))
        matrix = np.exp(-2j * np.pi * freqs.astype(float) @ points.T) / len(points)
        image, data = (rng.normal(size=(n, 2)) @ [1, 1j] for n in matrix.shape[::-1])
        for dtype, digits in (np.float32, 5), (np.float64, 12):
            for tolerance in 10.0 ** -np.arange(2, digits + 1):
                method = fcg.Gridding(np.ones(1000), tolerance=tolerance)
                plan = fcg.plan(freqs, grid, method, dtype=dtype)
                there = relative(fcg.forward(plan, image.reshape(shape)), matrix @ image)
                back = relative(fcg.adjoint(plan, data).ravel(), matrix.conj().T @ data)
                worst[dtype] = max(worst.get(dtype, 0), there / tolerance, back / tolerance)
    for dtype, ratio in worst.items():
        print(f"\nNUFFT in {dtype.__name__}, on {shapes}: at most {ratio:.2f} × the tolerance")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny problems, to try the script")
    quick = parser.parse_args().quick
    jax.config.update("jax_enable_x64", True)
    functions(16 if quick else 128)
    stability(*(([16], [3]) if quick else ([16, 32, 64, 128], [1, 2, 3, 7, 15, 25])))
    images(quick)
    foretold(quick)
    transforms([(9,)] if quick else [(101,), (33, 48), (9, 16, 13)])


if __name__ == "__main__":
    main()
