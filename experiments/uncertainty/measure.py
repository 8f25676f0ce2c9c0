"""Measure the error bars: `python experiments/uncertainty/measure.py PART ...`.

The parts are `objects` and `functions`, which scripts make, and `scans` and `phantom`, which need
the folder `shared` beside the project. `picture` draws the manual's.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import objects
from scipy import ndimage

import jaxfcg as fcg
from jaxfcg.uncertainties.figure import uncertainty_figure

ROOT = Path(__file__).resolve().parents[2]
HEADER = "| | 68% | 90% | 99% | Noise alone | Width | Correlation | In the object |"


def scores(bars: fcg.Uncertainty, truth: np.ndarray) -> np.ndarray:
    """The columns of `HEADER`. Width is over that of the constant interval that holds as much."""
    inside = truth >= 0.1 * truth.max()
    error = np.abs(np.abs(bars.values) - truth)
    held = [bars.coverage(truth, probability) for probability in (0.68, 0.9, 0.99)]
    low, high = bars.interval(0.9)
    width = np.mean((high - low)[inside]) / (2 * np.quantile(error[inside], held[1]))
    local = np.sqrt([ndimage.gaussian_filter(size**2, 2) for size in (error, bars.std)])
    alike = [np.corrcoef(part)[0, 1] for part in (local.reshape(2, -1), local[:, inside])]
    return np.array([*held, np.mean((error <= 1.645 * bars.noise)[inside]), width, *alike])


def row(name: str, numbers: np.ndarray) -> None:
    print(f"| {name} | " + " | ".join(f"{x:.3f}" for x in numbers) + " |", flush=True)


def groups(results: dict[str, list[np.ndarray]]) -> None:
    """Medians, then each problem's share in the 90% intervals."""
    for name, group in results.items():
        row(name, np.median(group, axis=0))
        print("   ", np.sort(np.array(group)[:, 1]).round(2))


def of_objects() -> None:
    """The constants were set on seeds below 48."""
    results: dict[str, list[np.ndarray]] = {}
    for seed in range(60, 84):
        freqs, data, truth, name, _ = objects.scan(seed)
        plan = fcg.plan(freqs, truth.shape, model=fcg.models.Coils(margin=(0, 0)))
        results.setdefault(name, []).append(scores(fcg.uncertainty(plan, data), truth))
    groups(results)


def of_functions() -> None:
    space = fcg.Interval(64)
    rng = np.random.default_rng(0)
    patterns = {
        "jittered": fcg.sampling.jittered(64),
        "log": fcg.sampling.logarithmic(64),
        "log, v = 2": fcg.sampling.logarithmic(64, 2.0),
    }
    for label in ("example1", "example2"):
        signal = getattr(fcg.signals, label)
        truth = np.abs(signal(space.points))
        for name, freqs in patterns.items():
            plan = fcg.plan(freqs, space)
            exact = np.asarray(signal.samples(freqs))
            for decibels in (20, 35, 50):
                sigma = 10 ** (-decibels / 20) * np.sqrt(np.mean(np.abs(exact) ** 2) / 2)
                noise = sigma * rng.normal(size=(6, len(exact), 2)).view(complex)[..., 0]
                each = [fcg.uncertainty(plan, exact + n, key=i) for i, n in enumerate(noise)]
                std = np.mean([bars.std for bars in each])
                numbers = np.mean([scores(bars, truth) for bars in each], axis=0)
                row(f"{label}, {name}, {decibels} dB, std {std:.2g}", numbers)


def of_scans() -> None:
    """With the CPU time, over that of one compiled solve."""
    import scans

    for name, make in scans.SCANS.items():
        freqs, data, truth = make()
        plan = fcg.plan(freqs, truth.shape, model=fcg.models.Coils())
        fcg.reconstruct(fcg.calibrate(plan, data), data).block_until_ready()
        start = time.process_time()
        fcg.reconstruct(plan, data).block_until_ready()
        middle = time.process_time()
        bars = fcg.uncertainty(plan, data)
        cost = (time.process_time() - middle) / (middle - start)
        row(f"{name}, {cost:.1f} solves of {middle - start:.1f} s", scores(bars, truth))


def of_phantom() -> None:
    """The share of the object at which two separate scans agree within their joint interval."""
    import measured

    freqs, data, held = measured.phantom()
    pair = []
    for part in (~held, held):
        model = fcg.models.Delays(), fcg.models.Coils()
        pair.append(fcg.uncertainty(fcg.plan(freqs[part], (192, 192), model=model), data[:, part]))
    few, many = (np.abs(bars.values) for bars in pair)
    inside = many > 0.1 * many.max()
    gain = np.vdot(few, many) / np.vdot(few, few)
    for scale in (1, gain):
        shares = []
        for probability in (0.68, 0.9, 0.99):
            a, b = (np.diff(bars.interval(probability), axis=0)[0] / 2 for bars in pair)
            shares.append(np.mean((np.abs(scale * few - many) <= np.hypot(scale * a, b))[inside]))
        row(f"29 spokes times {scale:.3f}, against 69", np.array(shares))


def picture() -> None:
    freqs = fcg.sampling.radial(128, 16)
    exact = np.asarray(fcg.signals.shepp_logan.samples(freqs))
    noise = np.random.default_rng(0).normal(size=(*exact.shape, 2)).view(complex)[..., 0]
    plan = fcg.plan(freqs, (128, 128), fcg.Regularised())
    bars = fcg.uncertainty(plan, exact + 2e-5 * noise)
    figure = uncertainty_figure(bars, plan.space, np.rot90)
    figure.savefig(ROOT / "docs/images/uncertainty.png", dpi=80)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fcg.SamplingWarning)
    sys.path.insert(0, str(ROOT.parent / "shared"))
    parts = {"objects": of_objects, "functions": of_functions, "scans": of_scans}
    parts |= {"phantom": of_phantom, "picture": picture}
    print(HEADER)
    for part in sys.argv[1:]:
        parts[part]()
