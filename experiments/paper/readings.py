"""Does any reading of the paper make example 1 converge at r = log n, and not at r = 1?

The method is written out here in plain NumPy, so that the answer does not rest on jaxfcg. Each row
changes one thing in the first. It gives the median error at the smallest and largest n, and in
brackets the rate fitted over all sizes. r = 4 shows what a fixed band does.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

X = (np.arange(2048) + 0.5) / 2048 - 0.5  # the origin is the interval's middle, so Ψ and Ω are real
INNER = np.abs(X) < 0.4


def example1(s: np.ndarray) -> np.ndarray:
    return np.cos(np.pi * s**2) ** 2 * np.sin(10 * s**2)


def jittered(theta: float, low: float = -1.0, density: float = 1.0) -> Callable:
    return lambda n, rng: (np.arange(-n, n + 1) + theta * rng.uniform(low, 1, 2 * n + 1)) / density


def logarithmic(v: float) -> Callable:
    def pattern(n: int, rng: np.random.Generator) -> np.ndarray:
        half = np.logspace(-v, np.log10(n), n)
        return np.r_[-half[::-1], 0, half]

    return pattern


def exponential(a: float) -> Callable:
    return lambda s: np.exp(-a * np.abs(s))


MEASURES = {
    "relative L²": lambda e: np.linalg.norm(e) / np.linalg.norm(example1(X)),
    "largest": np.max,
    "geometric mean": lambda e: np.exp(np.mean(np.log(e))),
    "L² on [0.1, 0.9]": lambda e: np.linalg.norm(e[INNER]) / np.linalg.norm(example1(X[INNER])),
}


@dataclass(frozen=True)
class Reading:
    pattern: Callable = jittered(0.25)  # noqa: RUF009
    modes: float = 1.0
    window: Callable = exponential(5e-5)  # noqa: RUF009
    rule: Callable = np.log2
    measure: str = "relative L²"
    square: bool = False
    random: bool = True


FIRST = Reading()
LOG = Reading(logarithmic(1), random=False)
DENSER = Reading(jittered(0.25, density=1.5), modes=1 / 1.5)
READINGS = {
    "jittered: m = n, θ = ¼, r = log₂ n": FIRST,
    "r = ln n": replace(FIRST, rule=np.log),
    "r = 3 log₂ n": replace(FIRST, rule=lambda n: 3 * np.log2(n)),
    "m = n/2": replace(FIRST, modes=0.5),
    "m = 0.8n": replace(FIRST, modes=0.8),
    "m = 3n, as in the theorem": replace(FIRST, modes=3.0),
    "θ = 0.02": replace(FIRST, pattern=jittered(0.02)),
    "jitter of one sign": replace(FIRST, pattern=jittered(0.25, low=0.0)),
    "θ = 4/n": replace(FIRST, pattern=lambda n, rng: jittered(4 / n)(n, rng)),
    **{f"error: {name}": replace(FIRST, measure=name) for name in list(MEASURES)[1:]},
    "window a = 5": replace(FIRST, window=exponential(5.0)),
    "window a = −5": replace(FIRST, window=exponential(-5.0)),
    "Gaussian window, σ = 0.25": replace(FIRST, window=lambda s: np.exp(-8 * s**2)),
    "square blocks of T": replace(FIRST, square=True),
    "samples 1.5 times denser": DENSER,
    "the same, with m = n": replace(DENSER, modes=1.0),
    "log: m = n, v = 1, r = log₂ n": LOG,
    "log, v = 0.1": replace(LOG, pattern=logarithmic(0.1)),
    "log, v = 3": replace(LOG, pattern=logarithmic(3)),
    "log, m = n/4": replace(LOG, modes=0.25),
    "log, m = 3n": replace(LOG, modes=3.0),
    **{f"log, error: {name}": replace(LOG, measure=name) for name in list(MEASURES)[1:]},
    "log, square blocks": replace(LOG, square=True),
}


@cache
def half_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule on [0, ½], doubled: every integrand here is even."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 4, weights / 2


def errors(reading: Reading, freqs: np.ndarray, bandwidths: list[int]) -> list[float]:
    """The error of the published method for each bandwidth."""
    n = len(freqs) // 2
    modes = np.arange(-round(reading.modes * n), round(reading.modes * n) + 1)
    s, weights = half_rule(n + int(modes[-1]) + 32)
    left, right = (np.exp(2j * np.pi * np.outer(k, s)) for k in (-freqs, modes))
    psi, omega = (((left * weights * reading.window(s) ** p) @ right.T).real for p in (-1, 1))
    data, t = (left @ (weights * example1(s))).real, psi.T @ psi @ omega.T
    found = []
    for r in bandwidths:
        compensated = np.zeros(len(freqs))
        for j in range(len(freqs)):
            band = slice(max(j - r + 1, 0), j + r)
            rows = band if reading.square else slice(None)
            compensated[band] += np.linalg.lstsq(t[rows, band], psi[j, rows])[0] * data[j]
        spectrum = np.zeros(len(X), complex)
        spectrum[modes] = omega.T @ compensated * np.exp(2j * np.pi * modes * X[0])
        values = np.fft.ifft(spectrum) * len(X) / reading.window(X)
        found.append(MEASURES[reading.measure](np.abs(values - example1(X))))
    return found


def curves(reading: Reading, sizes: tuple[int, ...], draws: int) -> np.ndarray:
    """Errors by draw, size and rule: r = 1, r = 4 and r = log n."""
    rng = np.random.default_rng(0)
    rules = {n: [1, 4, int(np.ceil(reading.rule(n)))] for n in sizes}
    count = draws if reading.random else 1
    return np.array(
        [[errors(reading, reading.pattern(n, rng), rules[n]) for n in sizes] for _ in range(count)]
    )


def row(name: str, sizes: tuple[int, ...], found: np.ndarray) -> None:
    cells = [
        f"{m[0]:.2g} → {m[-1]:.2g} ({np.polyfit(np.log(sizes), np.log(m), 1)[0]:+.2f})"
        for m in np.median(found, axis=0).T
    ]
    print(f"| {name} | {' | '.join(cells)} |".replace("(-", "(−"), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    sizes, draws = ((8, 16), 1) if parser.parse_args().quick else ((16, 32, 64, 128), 50)
    print(f"| n = {sizes[0]} → {sizes[-1]} | r = 1 | r = 4 | r = log n |\n|---|---|---|---|")
    for name, reading in READINGS.items():
        row(name, sizes, curves(reading, sizes, draws))


if __name__ == "__main__":
    main()
