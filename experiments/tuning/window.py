"""What tuning the window buys, on signals that were not trained on.

"banded" tunes `Banded(r=3)` at n = 32 on nine jittered patterns. "beatty" recovers the published
Kaiser-Bessel shape. "blind" tunes without ground truth, and scores with it.
"""

import argparse
import warnings
from typing import Any

import jax
import numpy as np

import jaxfcg as fcg

X = (np.arange(2048) + 0.5) / 2048
BLIND = {"frame": fcg.Frame(ridge=0.01), "gridding": fcg.Gridding(), "banded": fcg.Banded(r=3)}
BEATTY = np.pi * np.sqrt((4 / 2 * (2 - 0.5)) ** 2 - 0.8)


def error(plan: fcg.Plan, signals: list, data: Any = None) -> float:
    """The root mean square of the relative errors."""
    data = np.stack([s.samples(plan.freqs) for s in signals]) if data is None else data
    truth = np.stack([signal(X) for signal in signals])
    misfit = fcg.evaluate(plan, fcg.coefficients(plan, data), X) - truth
    return float(np.sqrt(np.mean(np.sum(np.abs(misfit) ** 2, 1) / np.sum(truth**2, 1))))


def spread(ratios: Any) -> str:
    low, median, high = np.percentile(ratios, [0, 50, 100]) - 1
    return f"{median:+.0%} ({low:+.0%} to {high:+.0%})"


def banded(method: fcg.Banded, kinds: list[str], n: int = 32, patterns: int = 9) -> None:
    unseen = [fcg.signals.random_smooth(seed) for seed in range(1000, 1064)]
    training = [fcg.signals.random_smooth(seed) for seed in range(48)]
    print(f"{method}, trained on random_smooth")
    print("  change in error from the paper's window, median and range")
    for kind in kinds:
        ratios = []
        for seed in range(patterns):
            plan = fcg.plan(fcg.sampling.jittered(n, key=seed), fcg.Interval(n), method)
            window = fcg.tuning.window(plan, training, kind).value
            tuned = fcg.plan(plan.freqs, plan.space, method, window)
            ratios.append(
                [error(tuned, s) / error(plan, s) for s in (unseen, [fcg.signals.example1])]
            )
        family, example = map(spread, np.transpose(ratios))
        print(f"  {kind}: 64 unseen signals {family}, the paper's example {example}", flush=True)


def beatty() -> None:
    rng, space, method = np.random.default_rng(0), fcg.Grid((64,)), fcg.Gridding(np.ones(400), q=1)
    freqs, (train, test) = rng.uniform(-32, 32, 400), rng.normal(size=(2, 64, 400, 2)) @ [1, 1j]
    direct = test @ np.exp(2j * np.pi * np.outer(freqs, space.points))

    def plan(beta: float) -> fcg.Plan:
        return fcg.plan(freqs, space, method, fcg.windows.KaiserBessel(beta))

    beta = fcg.tuning.window_from_data(plan(5.0), train).value.beta
    print(f"Kaiser-Bessel, width 4, twofold oversampling: {beta / BEATTY - 1:+.1%} from Beatty's β")
    for name, value in {"start": 5.0, "tuned": beta, "Beatty": BEATTY}.items():
        misfit = np.linalg.norm(fcg.reconstruct(plan(value), test) - direct) / np.linalg.norm(
            direct
        )
        print(f"  {name}: β = {value:.3f}, error against the direct sum {misfit:.2e}")


def blind(method: Any, kind: str, patterns: int = 5) -> None:
    """One signal at a time, at twice the Nyquist rate and 60 dB."""
    warnings.filterwarnings("ignore", "held-out samples show a gain of under")
    rng, ratios = np.random.default_rng(0), []
    for seed in range(patterns):
        signal, freqs = fcg.signals.random_smooth(seed), fcg.sampling.jittered(64, 0.5, seed) / 2
        data, noise = signal.samples(freqs), rng.normal(size=(len(freqs), 2)) @ [1, 1j]
        data = data + noise * 1e-3 * np.linalg.norm(data) / np.linalg.norm(noise)
        plan = fcg.plan(freqs, fcg.Interval(32), method)
        found = fcg.tuning.window_from_data(plan, data, kind)
        tuned = fcg.plan(freqs, plan.space, method, found.value)
        true = error(tuned, [signal], data[None]) / error(plan, [signal], data[None])
        ratios.append([found.after / found.before, true])
    reported, true = map(spread, np.transpose(ratios))
    print(f"{type(method).__name__}, {kind}: reported {reported}, true error {true}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=["banded", "beatty", "blind"])
    parser.add_argument("--kinds", nargs="+", default=["exponential", "free-form"])
    parser.add_argument("--methods", nargs="+", choices=BLIND, default=list(BLIND))
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if args.quick:
        return beatty()
    if args.only in (None, "banded"):
        banded(fcg.Banded(r=3), args.kinds)
    if args.only in (None, "beatty"):
        beatty()
    if args.only in (None, "blind"):
        for name in args.methods:
            blind(BLIND[name], "exponential")


if __name__ == "__main__":
    main()
