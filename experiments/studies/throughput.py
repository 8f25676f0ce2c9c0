"""A study's time against a NumPy loop, and its time and memory against the number of trials.

Each measurement has a process of its own, with no compilation cache. The NumPy loop gets the
study's own patterns, so its errors can be compared trial by trial.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time

import jax
import numpy as np

import jaxfcg as fcg

R, A, RIDGE, POINTS = 7, 5e-5, 0.05, 2048


def patterns(n: int, trials: int) -> np.ndarray:
    drawn = [fcg.studies.redraw(fcg.signals.example1, n=n, trial=k)[0] for k in range(trials)]
    return np.array(drawn)


def example1(x: np.ndarray) -> np.ndarray:
    return np.cos(np.pi * (x - 0.5) ** 2) ** 2 * np.sin(10 * (x - 0.5) ** 2)


def numpy_errors(patterns: np.ndarray, real: bool) -> np.ndarray:
    """`Banded(r=7)` by one `lstsq` a column: with the paper's matrices, or with their real form."""
    n = patterns.shape[1] // 2
    modes, x = np.arange(-n, n + 1), (np.arange(POINTS) + 0.5) / POINTS
    truth, window = example1(x), np.exp(-A * np.abs(x - 0.5))
    nodes, weights = np.polynomial.legendre.leggauss(2 * n + 32)
    nodes, weights = (nodes + 1) / 2, weights / 2 * example1((nodes + 1) / 2)
    origin = 0.5 if real else 0.0
    errors = []
    for freqs in patterns:
        data = np.exp(-2j * np.pi * np.outer(freqs, nodes - origin)) @ weights
        offsets = freqs[:, None] - modes
        phase = 1.0 if real else np.exp(-1j * np.pi * offsets)
        psi, omega = (
            (np.expm1(z) / z).real * phase
            for z in (b + 1j * np.pi * offsets for b in (A / 2, -A / 2))
        )
        omega = omega.conj().T
        overlap, w = np.sinc(freqs[:, None] - freqs) ** 2, np.ones(len(freqs))
        for _ in range(10):
            w /= overlap @ w
        targets = psi.conj().T * w
        t, compensated = targets @ psi @ omega, np.zeros_like(data)
        for j in range(len(freqs)):
            rows = slice(max(j - R + 1, 0), j + R)
            a = t[:, rows]
            ridge = RIDGE * np.linalg.norm(a) / a.shape[1] ** 0.5 * np.eye(a.shape[1])
            b = np.concatenate([targets[:, j], w[j] * ridge[j - rows.start]])
            compensated[rows] += np.linalg.lstsq(np.vstack([a, ridge]), b)[0] * data[j]
        spectrum = np.zeros(POINTS, complex)
        spectrum[modes] = omega @ compensated * np.exp(2j * np.pi * modes * (x[0] - origin))
        values = np.fft.ifft(spectrum) * POINTS / window
        errors.append(np.linalg.norm(values - truth) / np.linalg.norm(truth))
    return np.array(errors)


def measure(who: str, n: int, trials: int) -> dict:
    drawn = None if who == "study" else patterns(n, trials)
    start = time.perf_counter()
    if drawn is None:
        errors = fcg.studies.convergence(n=n, method=fcg.Banded(r=R), trials=trials).errors[0]
    else:
        errors = numpy_errors(drawn, real=who == "real")
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = 1e-6 if sys.platform == "darwin" else 1024e-6
    return {"seconds": seconds, "megabytes": peak * unit, "errors": errors.tolist()}


def apart(who: str, n: int, trials: int) -> dict:
    command = [sys.executable, __file__, "--one", who, str(n), str(trials)]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    return json.loads(subprocess.check_output(command, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--one", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if args.one:
        print(json.dumps(measure(args.one[0], *map(int, args.one[1:]))))
        return
    n, trials, run = (8, 10, measure) if args.quick else (64, 1000, apart)
    ours = run("study", n, trials)
    print(f"study, {trials:,} trials: {ours['seconds']:.1f} s, {ours['megabytes']:.0f} MB")
    for who in ("complex", "real"):
        peer = run(who, n, trials)
        gap = np.abs(np.array(peer["errors"]) / ours["errors"] - 1).max()
        print(
            f"NumPy loop, {who} matrices: {peer['seconds']:.1f} s, which is "
            f"{peer['seconds'] / ours['seconds']:.1f} times as long; errors agree to {gap:.0e}"
        )
    more = run("study", n, 10 * trials)
    print(
        f"study, {10 * trials:,} trials: {more['seconds']:.1f} s, {more['megabytes']:.0f} MB, "
        f"which is {more['seconds'] / ours['seconds']:.1f} times as long and "
        f"{more['megabytes'] / ours['megabytes']:.2f} times the memory"
    )


if __name__ == "__main__":
    main()
