"""Which of the paper's claims carry over to a `Box`: rates on jittered lattices, and windows."""

import argparse
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from claims import PUBLISHED, norm, show
from matplotlib.figure import Figure

import jaxfcg as fcg
from jaxfcg.signals import Smooth, example1


def rippled(factor: Callable) -> Smooth:
    """A function of each axis, times a periodic wave that keeps the product from factoring."""

    def function(x: jax.Array) -> jax.Array:
        first, second = x[..., 0], x[..., 1]
        return factor(first) * factor(second) * (1 + jnp.cos(2 * jnp.pi * (first - second)) / 2)

    return Smooth(function)


# Continued periodically, each has a jump in its pth derivative.
SIGNALS = {
    "p = 0": rippled(jnp.exp),
    "p = 1": rippled(example1),
    "p = 2": rippled(lambda x: x * (1 - x) * (1 - 2 * x)),
}


def rates(sizes: tuple[int, ...], trials: int, picture: Path | None) -> None:
    """Each method on lattices whose nodes move independently, and then on products of axes."""
    methods = {
        "Gridding()": fcg.Gridding(),
        "the band as published, r = 4": PUBLISHED.replace(r=4),
        "Banded(r=13)": fcg.Banded(r=13),
        "Frame()": fcg.Frame(),
    }
    options = {"n": sizes, "trials": trials}
    others = {name: SIGNALS[name] for name in ("p = 0", "p = 2")}
    one = {"p = 1": SIGNALS["p = 1"]}
    exact = {'Gridding("exact"), product of axes': fcg.Gridding("exact")}
    studies = []
    for signals, method, pattern in [
        (one, methods, "jittered"),
        (one, exact, "product"),
        (others, {"Frame()": fcg.Frame()}, "jittered"),
    ]:
        studies.append(fcg.studies.convergence(signals, method=method, pattern=pattern, **options))
        show(studies[-1])
    if picture:
        draw(studies, picture)


def draw(studies: list[fcg.studies.Study], picture: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for study in studies:
        for fit in study.rates():
            rows = study.select(signal=fit["signal"], method=fit["method"]).summary()
            n, medians = ([row[key] for row in rows] for key in ("n", "median"))
            rate = f"{fit['rate']:.2f}"
            if fit["signal"] == "p = 1":
                style = "x:" if fit["pattern"] == "product" else "o-"
                left.loglog(n, medians, style, label=f"{fit['method']}: {rate}")
            if fit["method"] == "Frame()":
                right.loglog(n, medians, "o-", label=f"{fit['signal']}: {rate}")
    for axes, title in ((left, "Each method, p = 1"), (right, "Frame(), by smoothness")):
        axes.set(title=title, xlabel="n, for (2n + 1)² samples")
        axes.minorticks_off()
        axes.set_xticks(n, map(str, n))
        axes.legend(frameon=False, fontsize="small", loc="lower left")
    left.set_ylabel("median relative error")
    figure.savefig(picture, dpi=100)


def bound(n: int) -> None:
    """Ψ's condition, which the bound needs, and what a wider band buys."""
    box, freqs = fcg.Box((n, n)), np.asarray(fcg.sampling.jittered((n, n))).reshape(-1, 2)
    psi, omega = np.asarray(fcg.psi(freqs, box)), np.asarray(fcg.omega(freqs, box))
    data, singular = np.asarray(SIGNALS["p = 1"].samples(freqs)), np.linalg.svd(psi)[1]
    frame = np.linalg.solve(psi, data)
    print(f"n = {n}: cond Ψ {singular[0] / singular[-1]:.2g}")
    for r in (1, 5, 25):
        d = np.asarray(fcg.compensation(fcg.plan(freqs, box, PUBLISHED.replace(r=r))).dense())
        misfit = norm(psi.conj().T @ psi @ omega @ d - psi.conj().T)
        left, right = norm(omega @ d @ data - frame), misfit * norm(data) / singular[-1] ** 2
        print(f"r = {r}: {left / norm(frame):.2g} from the frame method; {left:.2g} ≤ {right:.2g}")


def spaces(n: int) -> None:
    """A function that fills the box and is not periodic. Errors are at the even `Grid`'s pixels."""
    freqs, rates = np.asarray(fcg.sampling.jittered((n, n))), np.array([0.9, -0.6])
    z = rates - 2j * np.pi * freqs
    data, box = np.prod(2 * np.sinh(z / 2) / z, axis=-1), fcg.Box((n, n), (-0.5, 0.5))
    grid = fcg.Grid((2 * n, 2 * n))
    x = np.asarray(grid.points)[1:, 1:]  # not on the sides, where a series takes the mean of both
    results = {"Grid": fcg.reconstruct(fcg.plan(freqs, grid), data)[1:, 1:]}
    plan = fcg.plan(freqs, box)
    results["Box"] = fcg.evaluate(plan, fcg.coefficients(plan, data), x)
    for name, values in results.items():
        error, inner = np.asarray(values) - np.exp(x @ rates), np.all(abs(x) < 0.4, axis=-1)
        relative = norm(error) / norm(np.exp(x @ rates))
        print(f"{name}: {relative:.2g}; at most {abs(error[inner]).max():.2g} in the middle 80%")


def windows(n: int, steps: int) -> None:
    """For functions that vanish at both ends of axis 0, and at neither end of axis 1."""

    def signal(seed: int) -> Smooth:
        start, stop = np.random.default_rng(seed).uniform(0.1, 0.3, 2)
        return fcg.signals.random_smooth(seed, 2).replace(bounds=[(0, 1), (start, 1 - stop)])

    plan = fcg.plan(fcg.sampling.jittered((n, n)), fcg.Box((n, n)), fcg.Frame(ridge=0.0))
    tuned = fcg.tuning.window(plan, [signal(seed) for seed in range(48)], steps=steps)
    ends = [f"{float(factor(jnp.zeros(()))):.2g}" for factor in tuned.value.factors]
    print(f"n = {n}: {tuned}; the windows end at {' and '.join(ends)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rates", "bound", "spaces", "windows"])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--picture", type=Path)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    sizes, trials = ((2, 4), 2) if args.quick else ((6, 12, 24), 10)
    if "rates" in args.parts:
        rates(sizes, trials, args.picture)
    if "bound" in args.parts:
        bound(sizes[1])
    if "spaces" in args.parts:
        spaces(4 if args.quick else 16)
    if "windows" in args.parts:
        windows(sizes[0], 2 if args.quick else 30)


if __name__ == "__main__":
    main()
