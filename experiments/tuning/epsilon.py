"""The tuned ε against the highest frequency n and the noise, and two checks on the tuner.

"rule" tunes on random piecewise smooth signals, from jittered samples, with `Frame()`. "grid"
compares the tuner with a fine search, and "blind" tuning without ground truth with tuning with it.
Both use the paper's second example, and a loss written out here.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxfcg as fcg

SIGNAL, MARGIN = fcg.signals.example2, 0.015


def jittered(n: int) -> fcg.Plan:
    return fcg.plan(fcg.sampling.jittered(n), fcg.Interval(n))


def rule(sizes: list[int], levels: list[float | None], out: Path | None) -> None:
    figure = Figure(figsize=(5, 3.4), layout="constrained")
    axes = figure.subplots()
    for snr in levels:
        found, name = [], "no noise" if snr is None else f"{snr:g} dB"
        for n in sizes:
            tuned = fcg.tuning.epsilon(jittered(n), snr=snr)
            found.append(tuned.value)
            print(f"{name}, n = {n}: ε = {tuned.value:.4f} = {n * tuned.value:.2f}/n, {tuned}")
        axes.loglog(sizes, found, "o-", label=name)
    if out:
        default = [fcg.edges.width.default_epsilon(jittered(n)) for n in sizes]
        axes.loglog(sizes, default, "k:", label="the default")
        axes.set(xlabel="highest frequency n", ylabel="tuned ε")
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        axes.legend(frameon=False)
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / "tuning-epsilon.png", dpi=100)


def noisy(plan: fcg.Plan, snr: float, count: int) -> np.ndarray:
    clean = np.asarray(SIGNAL.samples(plan.freqs))
    noise = np.random.default_rng(1).normal(size=(count, len(clean), 2)) @ [1, 1j]
    return clean + noise * 10 ** (-snr / 20) * np.linalg.norm(clean) / (2 * len(clean)) ** 0.5


def true_loss(plan: fcg.Plan, data: np.ndarray) -> Callable[[float], float]:
    at, heights = map(np.asarray, SIGNAL.jumps())
    x = (np.arange(2048) + 0.5) / 2048
    x = np.r_[at, x[np.abs(x[:, None] - np.r_[0, at, 1]).min(axis=1) > MARGIN]]
    bumps = jax.jit(lambda epsilon: fcg.edges.jump_function(plan, data, epsilon, x))

    def loss(epsilon: float) -> float:
        peaks, rest = np.split(np.asarray(bumps(float(epsilon))), [len(at)], axis=1)
        return float(np.mean(np.abs(peaks - heights) ** 2) + np.mean(np.abs(rest) ** 2))

    return loss


def grid(snr: float) -> None:
    plan, widths = jittered(128), np.geomspace(0.004, 0.06, 300)
    tuned = fcg.tuning.epsilon(plan, [SIGNAL] * 48, snr=snr, margin=MARGIN)
    loss = true_loss(plan, noisy(plan, snr, 64))
    losses = [loss(epsilon) for epsilon in widths]
    print(
        f"{snr:g} dB, 64 unseen draws of noise: tuned ε = {tuned.value:.4f}, searched "
        f"{widths[np.argmin(losses)]:.4f}, loss {loss(tuned.value) / min(losses) - 1:+.2%}"
    )


def blind(snr: float) -> None:
    plan, widths, excess = jittered(128), np.geomspace(0.004, 0.06, 100), []
    for data in noisy(plan, snr, 5):
        loss = true_loss(plan, data[None])
        tuned = fcg.tuning.epsilon_from_data(plan, data, margin=MARGIN)
        chosen = [tuned.value, float(fcg.edges.width.default_epsilon(plan))]
        excess.append(np.array([loss(e) for e in chosen]) / min(map(loss, widths)) - 1)
    tuned, default = np.median(excess, axis=0)
    print(
        f"{snr:g} dB, one draw at a time, median of 5: true loss above its least by {tuned:.0%} "
        f"when tuned from the data, and by {default:.0%} at the default"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, help="a folder for the picture")
    parser.add_argument("--only", choices=["rule", "grid", "blind"])
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if args.quick:
        return rule([32], [40.0], args.out)
    if args.only in (None, "rule"):
        rule([32, 64, 128, 256], [None, 40.0, 20.0], args.out)
    for check in (grid, blind):
        if args.only in (None, check.__name__):
            check(40.0)
            check(20.0)


if __name__ == "__main__":
    main()
