"""What the converging one-pass forms cost, with compilation left out unless stated."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxfcg as fcg

jax.config.update("jax_enable_x64", True)
EXACT = fcg.Gridding("exact")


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
    quick = parser.parse_args().quick
    exact([16] if quick else [4096, 500_000])
    joint([16] if quick else [1024])
