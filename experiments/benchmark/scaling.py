"""The figures in docs/speed.md: every method on an `Interval`, up to a million samples.

Double precision, jittered samples of sin(πx). `Local` gets them at 1.3 times
the Nyquist rate. Each size runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxfcg as fcg
from jaxfcg.spaces import interval

METHODS = ("Frame", "Gridding", "Banded", "Local")
SIZES = (5_000, 50_000, 500_000)


def pattern(method: str, n: int, seed: int = 0) -> tuple[np.ndarray, fcg.Interval]:
    rate = 1.3 if method == "Local" else 1.0
    jitter = np.random.default_rng(seed).uniform(-0.25, 0.25, 2 * n + 1)
    return (np.arange(-n, n + 1) + jitter) / rate, fcg.Interval(int(n / rate))


def error(method: str, n: int, seed: int) -> float:
    """On the paper's first example."""
    (freqs, space), x = pattern(method, n, seed), (np.arange(2048) + 0.5) / 2048
    plan, signal = fcg.plan(freqs, space, getattr(fcg, method)()), fcg.signals.example1
    values = fcg.evaluate(plan, fcg.coefficients(plan, signal.samples(freqs)), x)
    return float(np.linalg.norm(values - signal(x)) / np.linalg.norm(signal(x)))


def timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float, float]:
    """The result, a first call's seconds, and the median of later ones, which compile nothing."""
    seconds = []
    for _ in range(1 + repeats):
        result, start = None, time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
    return result, seconds[0], statistics.median(seconds[1:])


def measure(method: str, n: int) -> dict[str, float]:
    freqs, space = pattern(method, n)
    data = np.exp(-1j * np.pi * freqs) * (np.sinc(freqs - 0.5) + np.sinc(freqs + 0.5)) / 2
    repeats = 1 if n > 100_000 else 3
    plan, first, set_up = timed(lambda: fcg.plan(freqs, space, getattr(fcg, method)()), repeats)
    values, second, run = timed(lambda: fcg.reconstruct(plan, data), 3 if n > 100_000 else 15)
    unit = 1e9 if sys.platform == "darwin" else 1e9 / 1024
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    truth = np.sin(np.pi * np.asarray(space.points))
    missed = float(np.linalg.norm(values - truth) / np.linalg.norm(truth))
    return {
        "first": first + second,
        "set_up": set_up,
        "run": run,
        "memory": memory,
        "error": missed,
    }


def scaling(methods: list[str], sizes: list[int]) -> None:
    print("| Method | Samples | First time, s | Set-up, s | Application, s | GB | Error |")
    print("|---|---|---|---|---|---|---|")
    for method in methods:
        before = None
        for n in sizes:
            command = [sys.executable, __file__, "--one", "--methods", method, "--sizes", str(n)]
            row = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
            times = [
                f"{row[key]:.3g}" + (f" (×{row[key] / before[key]:.1f})" if before else "")
                for key in ("first", "set_up", "run")
            ]
            rest = f"{row['memory']:.1f} | {row['error']:.1e}"
            print(f"| `{method}` | {2 * n + 1:,} | {' | '.join(times)} | {rest} |", flush=True)
            before = row


def twins(methods: list[str], n: int, seeds: int) -> None:
    """Each method's error by FFTs and patches, over its error by dense matrices."""
    errors: dict[str, list[list[float]]] = {method: [] for method in methods}
    usual = interval.MOST_DENSE
    for limit in 0, sys.maxsize:
        interval.MOST_DENSE = limit
        jax.clear_caches()
        for method in methods:
            errors[method].append([error(method, n, seed) for seed in range(seeds)])
    interval.MOST_DENSE = usual
    print(f"Error over the dense twin's, for n = {n} and {seeds} pattern(s)")
    for method, (fast, dense) in errors.items():
        ratios = np.array(fast) / np.array(dense)
        print(f"  {method}: {ratios.min():.3f} to {ratios.max():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--sizes", nargs="+", type=int, default=list(SIZES), metavar="N")
    parser.add_argument("--twins", action="store_true", help="compare with dense matrices instead")
    parser.add_argument("--quick", action="store_true", help="one method, at one tiny size")
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if args.one:
        print(json.dumps(measure(args.methods[0], args.sizes[0])))
    elif args.twins:
        twins(*((["Gridding"], 20, 1) if args.quick else (args.methods, 500, 8)))
    else:
        scaling(*((["Gridding"], [20]) if args.quick else (args.methods, args.sizes)))


if __name__ == "__main__":
    main()
