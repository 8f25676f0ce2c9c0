"""The figures and the picture in docs/time-series.md, all from simulated series."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.timeseries import LombScargle
from matplotlib.figure import Figure

import jaxfcg as fcg

Rng = np.random.Generator
Drawn = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None, list[float]]


def nights(rng: Rng, count: int, years: int, season: int = 120) -> np.ndarray:
    """Days on which one telescope saw a star: in its season, within hours of its transit."""
    days = 365 * rng.integers(years, size=count) + rng.integers(season, size=count)
    return np.sort(days * 365.25 / 366.25 + rng.normal(0, 0.05, count))


def sawtooth(phase: np.ndarray, rise: float) -> np.ndarray:
    """Magnitudes that brighten within this share of the period, and fade over the rest."""
    return np.interp(phase % 1, [0, rise, 1], [0.5, -0.5, 0.5])


def keplerian(phase: np.ndarray, eccentricity: float, angle: float) -> np.ndarray:
    """A star's radial velocity, of semi-amplitude one."""
    anomaly = mean = 2 * np.pi * phase
    for _ in range(50):
        anomaly = mean + eccentricity * np.sin(anomaly)
    true = 2 * np.arctan(np.sqrt((1 + eccentricity) / (1 - eccentricity)) * np.tan(anomaly / 2))
    return np.cos(true + angle) + eccentricity * np.cos(angle)


def pulsator(rng: Rng, count: int = 50, outliers: int = 0) -> Drawn:
    t = nights(rng, count, 8)
    period = rng.uniform(0.25, 0.9)
    errors = rng.uniform(0.01, 0.05, count)
    shape = sawtooth(t / period + rng.random(), rng.uniform(0.1, 0.4))
    y = 17 + rng.uniform(0.3, 1) * shape + rng.normal(0, np.hypot(errors, 0.01))
    y[rng.choice(count, outliers, replace=False)] += rng.normal(0, 1, outliers)
    return t, y, errors, None, [period]


def binary(rng: Rng) -> Drawn:
    """Two eclipses of different depths."""
    t = nights(rng, 200, 4)
    period = rng.uniform(0.5, 5)
    phase = np.pi * (t / period + rng.random())
    dips = np.exp(-30 * np.sin(phase) ** 2) + rng.uniform(0.2, 0.7) * np.exp(
        -30 * np.cos(phase) ** 2
    )
    return t, 0.5 * dips + rng.normal(0, 0.02, 200), np.full(200, 0.02), None, [period]


def planets(rng: Rng, count: int = 2) -> Drawn:
    """Three instruments, one after another, each with an offset and unstated jitter."""
    t = nights(rng, 120, 6, season=240)
    groups = np.searchsorted([30, 70], np.arange(120))
    errors = np.array([3, 1.5, 1])[groups] * rng.uniform(0.7, 1.5, 120)
    y = rng.normal(0, 5000, 3)[groups] + rng.normal(
        0, np.hypot(errors, rng.uniform(0, 2, 3)[groups])
    )
    periods = np.exp(rng.uniform(np.log([2, 40]), np.log([20, 500])))[:count]
    for period in periods:
        orbit = keplerian(t / period + rng.random(), rng.uniform(0, 0.5), rng.uniform(0, 2 * np.pi))
        y += rng.uniform(4, 15) * orbit
    return t, y, errors, groups, list(periods)


def scattered(rng: Rng) -> Drawn:
    t = rng.uniform(0, 100, 25)
    return t, rng.normal(size=25), np.ones(25), None, []


def wandering(rng: Rng) -> Drawn:
    t = np.sort(rng.uniform(0, 100, 300))
    return t, np.cumsum(rng.normal(0, np.sqrt(np.diff(t, prepend=0)))), np.ones(300), None, []


def steady(rng: Rng, outliers: int = 0) -> Drawn:
    t, _, errors, _, _ = pulsator(rng)
    y = rng.normal(0, np.hypot(errors, 0.01))
    y[rng.choice(len(t), outliers, replace=False)] += rng.normal(0, 1, outliers)
    return t, y, errors, None, []


SIGNALS: dict[str, Callable[[Rng], Drawn]] = {
    "pulsator, 50 nights": pulsator,
    "pulsator, 25 nights": lambda rng: pulsator(rng, 25),
    "pulsator, 2 outliers": lambda rng: pulsator(rng, outliers=2),
    "eclipsing binary": binary,
    "two planets": planets,
}
NOISES: dict[str, Callable[[Rng], Drawn]] = {
    "50 nights": steady,
    "25 random times": scattered,
    "three instruments": lambda rng: planets(rng, 0),
    "2 outliers": lambda rng: steady(rng, 2),
    "a random walk": wandering,
}


def recovery(draw: Callable[[Rng], Drawn], trials: int, rng: Rng) -> str:
    """A period is right within a quarter of a cycle over the span."""
    outcomes = dict.fromkeys(["right", "named as an alias", "none found", "wrong"], 0)
    peer = extra = 0
    deviations = []
    began = time.process_time()
    for _ in range(trials):
        t, y, errors, groups, periods = draw(rng)
        found = fcg.spectrum(t, y, errors, groups=groups)
        extra += len(found.periods) > len(periods)
        for period in periods:
            hits = np.flatnonzero(_near(found.periods, period, t))
            deviations += [abs(found.periods[i] - period) / found.period_errors[i] for i in hits]
            named = any(_near(aliases, period, t).any() for aliases in found.aliases)
            missing = len(found.periods) < len(periods)
            outcomes[list(outcomes)[[len(hits) > 0, named, missing, True].index(True)]] += 1
        if len(periods) == 1:
            grid, power = LombScargle(t, y, errors).autopower(maximum_frequency=5)
            peer += _near(1 / grid[power.argmax()], periods[0], t)
    within = [f"{np.mean(np.less(deviations, sigmas)):.0%}" for sigmas in (1, 2)]
    seconds = (time.process_time() - began) / trials
    return (
        f"{outcomes}; a period too many {extra}; within 1 and 2 σ {within}; "
        f"Lomb-Scargle right {peer}; {seconds:.2f} s each"
    )


def _near(found: np.ndarray, period: float, t: np.ndarray) -> np.ndarray:
    return np.abs(1 / found - 1 / period) * np.ptp(t) < 0.25


def false_alarms(draw: Callable[[Rng], Drawn], trials: int, rng: Rng) -> str:
    """How often the best peak of noise is given a probability under each level."""
    chances = []
    for _ in range(trials):
        t, y, errors, groups, _ = draw(rng)
        found = fcg.spectrum(t, y, errors, groups=groups)
        chances.append(min([*found.false_alarms, *found.runner_up[1:], 1]))
    return ", ".join(f"{np.mean(np.less(chances, p)):.3f} under {p}" for p in (0.1, 0.01, 0.001))


def across_a_gap(rng: Rng) -> tuple[float, float]:
    """The worse of two tones' relative errors, here and in Lomb and Scargle's fit of each."""
    first, last = rng.uniform(1, 3, 2)
    span = rng.uniform(7, 40)
    t = np.r_[rng.uniform(0, first, 150), span - rng.uniform(0, last, 150)]
    tones = np.cumsum([rng.uniform(2, 10), rng.uniform(0.3, 4)])
    sizes = np.array([1, rng.uniform(0.3, 1)])
    y = np.sin(2 * np.pi * (np.outer(t, tones) + rng.random(2))) @ sizes + rng.normal(0, 0.02, 300)
    found = fcg.spectrum(t, y)
    ours = [abs(found.amplitudes[abs(found.frequencies - f) < 0.5 / span]).max() for f in tones]
    theirs = [np.hypot(*LombScargle(t, y).model_parameters(f)[1:]) for f in tones]
    return abs(ours / sizes - 1).max(), abs(theirs / sizes - 1).max()


def picture(path: Path) -> None:
    """The first simulated pulsator that the plain periodogram gets wrong."""
    rng = np.random.default_rng(0)
    while True:
        t, y, errors, _, (period,) = pulsator(rng)
        grid, power = LombScargle(t, y, errors).autopower(maximum_frequency=5)
        if not _near(plain := 1 / grid[power.argmax()], period, t):
            break
    found = fcg.spectrum(t, y, errors)
    figure = Figure(figsize=(9, 5), layout="constrained")
    figure.suptitle(f"A simulated star with a period of {period:.6f} days, seen on 50 nights")
    columns = (
        ("Lomb-Scargle", "power", grid, power, plain),
        ("jaxfcg", "amplitude", found.frequencies, abs(found.amplitudes), found.periods[0]),
    )
    for (top, bottom), column in zip(figure.subplots(2, 2).T, columns, strict=True):
        name, label, frequencies, heights, best = column
        top.plot(frequencies, heights, linewidth=0.6)
        top.plot(1 / period, 1.06 * heights.max(), "v", color="tab:red", label="true frequency")
        top.set(title=name, xlabel="cycles per day", ylabel=label, xlim=(0, 5), ylim=(0, None))
        top.legend(loc="upper right")
        bottom.errorbar(t / best % 1, y, errors, fmt=".")
        bottom.set(xlabel=f"phase, folded at {best:.6f} days", ylabel="magnitude")
        bottom.invert_yaxis()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["periods", "noise", "gap"])
    parser.add_argument("--trials", type=int, default=40, help="three times as many of noise")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--picture", type=Path, help="such as docs/images/periods.png")
    given = parser.parse_args()
    rng = np.random.default_rng(given.seed)
    for name, draw in SIGNALS.items() if "periods" in given.parts else ():
        print(f"{name}: {recovery(draw, given.trials, rng)}", flush=True)
    for name, draw in NOISES.items() if "noise" in given.parts else ():
        print(f"noise, {name}: {false_alarms(draw, 3 * given.trials, rng)}", flush=True)
    if "gap" in given.parts:
        ours, theirs = np.max([across_a_gap(rng) for _ in range(given.trials)], axis=0)
        print(f"two tones across a gap: worst error {ours:.1%}; by Lomb-Scargle {theirs:.0%}")
    if given.picture:
        picture(given.picture)
