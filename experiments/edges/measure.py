"""The figures of docs/edges.md, all or the parts named. n = 128 unless stated."""

import argparse
import resource
import time
from collections.abc import Iterator
from itertools import product

import jax
import numpy as np
import scipy.ndimage
import scipy.spatial
from cases import (
    CURVES,
    FAMILIES,
    POINTS,
    Piecewise,
    cubic,
    draw,
    example1,
    example2,
    noisy,
    pattern,
    waves,
)

import jaxfcg as fcg

PATTERNS = ("jittered", "log")
EXACT = np.inf


def generators(count: int, *name: object) -> Iterator[tuple[int, np.random.Generator]]:
    """Numbered generators, which differ from one name to another."""
    for index in range(count):
        yield index, np.random.default_rng([index, *repr(name).encode()])


def sampled(f: Piecewise, name: str, snr: float, rng: np.random.Generator, n: int = 128) -> tuple:
    freqs = pattern(name, n, rng)
    return freqs, noisy(f.samples(freqs), snr, rng)


def locate(f: Piecewise, name: str, snr: float, rng: np.random.Generator) -> fcg.edges.Jumps:
    return jax.device_get(fcg.edges.locate(*sampled(f, name, snr, rng)))


def relative(result: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(result - truth) / np.linalg.norm(truth))


def bumps(quick: bool) -> None:
    """Example 2's jump function against its sum of bumps: n = 512, ε = 0.02, the default plan."""
    (at, heights), n = example2.jumps, 64 if quick else 512
    truth = np.exp(-5 * ((POINTS[:, None] - at) / 0.02) ** 2) @ heights
    for name in PATTERNS:
        freqs, data = sampled(example2, name, EXACT, np.random.default_rng(0), n)
        result = fcg.edges.jump_function(fcg.plan(freqs, fcg.Interval(n)), data, 0.02, POINTS)
        print(f"{name:9} relative error {relative(result, truth):.4f}")


def exact(quick: bool) -> None:
    """Exact samples of functions with 1 to 8 jumps."""
    draws = 1 if quick else 32
    for name, family in product(PATTERNS, ["example 2", *FAMILIES][: 2 if quick else None]):
        errors = []
        for index, rng in generators(draws, "exact", family):
            f = example2 if family == "example 2" else draw(family, 1 + index % 8, rng)
            found, (at, heights) = locate(f, name, EXACT, rng), f.jumps
            if found.count == len(at):
                errors.append(np.abs([found.locations - at, found.heights - heights]).max(axis=1))
        met = np.all(np.array(errors) <= [1e-7, 1e-4], axis=1).sum()
        place, height = np.max(errors, axis=0)
        print(
            f"{name:9} {family:11} right count {len(errors)}/{draws}, worst location {place:.0e}, "
            f"worst height {height:.0e}, within 1e-7 and 1e-4: {met}"
        )


def smooth(quick: bool) -> None:
    """How many functions without a jump are given one."""
    curves = [family for family in CURVES if family != "flat"]
    for kind, name, snr in product(("smooth", "kinks"), PATTERNS, (EXACT, 40)):
        draws, false = 1 if quick else 200 if kind == "smooth" else 100, 0
        for index, rng in generators(draws, kind):
            f = draw(curves[index % len(curves)] if kind == "smooth" else kind, 0, rng)
            false += locate(f, name, snr, rng).count > 0
        print(f"{kind:7} {name:9} {snr:3} dB: {false}/{draws}")


def intervals(quick: bool) -> None:
    """At 40 dB: what is found, and how often the 95% intervals hold the truth."""
    draws = 1 if quick else 200
    for kind, name in product(("example 2", "random"), PATTERNS):
        rows, right, total, extra = [], 0, 0, 0
        for index, rng in generators(draws, "intervals"):
            f = example2 if kind != "random" else draw(FAMILIES[index // 8 % 8], 1 + index % 8, rng)
            found, (at, heights) = locate(f, name, 40, rng), f.jumps
            right, total = right + (found.count == len(at)), total + len(at)
            for x, height, dx, dh in zip(*jax.tree.leaves(found)[:4], strict=True):
                k = np.argmin(np.abs(at - x))
                miss = abs(x - at[k])
                extra += miss > 0.02
                if miss <= 0.02:
                    rows.append([miss, miss / dx, abs((height - heights[k]).real) / dh])
        misses, *scores = np.reshape(rows, (-1, 3)).T
        held = [np.mean(score < 1.96) for score in scores]
        print(
            f"{kind:10} {name:9} right count {right}/{draws}, found {len(rows)}/{total}, false "
            f"{extra}, location error {np.median(misses):.0e} (worst {misses.max():.0e}), "
            f"intervals hold {held[0]:.1%} of locations and {held[1]:.1%} of heights"
        )


def reconstruction(quick: bool) -> None:
    """Median errors of edges.reconstruct and of Frame, and the worst ratio of the two.

    In noise, the points within 1e-3 of a jump are left out.
    """
    kinds = ["example 1", "example 2", "smooth", "kinks", "jumps"][: 1 if quick else None]
    for name in PATTERNS:
        freqs = pattern(name, 32 if quick else 128, np.random.default_rng(0))
        plan = fcg.plan(freqs, fcg.Interval(len(freqs) // 2))
        for kind, snr in product(kinds, (EXACT, 40, 20, 5)):
            errors = []
            for index, rng in generators(1 if quick else 10, "reconstruction", kind):
                family = "kinks" if kind == "kinks" else FAMILIES[1 + index % 5]
                f = draw(family, (1 + index % 8) * (kind == "jumps"), rng)
                f = {"example 1": example1, "example 2": example2}.get(kind, f)
                data = noisy(f.samples(freqs), snr, rng)
                ours = fcg.edges.reconstruct(freqs, data, POINTS)
                frame = fcg.evaluate(plan, fcg.coefficients(plan, data), POINTS)
                gaps = np.abs(POINTS[:, None] - f.jumps[0]).min(axis=1, initial=1)
                kept = (gaps > 1e-3) | (snr == EXACT)
                errors.append(
                    [relative(np.asarray(v)[kept], f(POINTS)[kept]) for v in (ours, frame)]
                )
            (ours, frame), ratio = np.median(errors, axis=0), max(a / b for a, b in errors)
            print(
                f"{name:9} {kind:10} {snr:3} dB: {ours:.0e} / {frame:.0e}, worst ratio {ratio:.2g}"
            )


def resolved(at: np.ndarray, heights: np.ndarray, within: float, *setting: object) -> bool:
    """Whether these steps on a smooth curve of size about 1 are found in 18 of 20 draws."""
    name, snr, draws = setting
    failures = 0
    for index, rng in generators(draws, "limits"):
        curve = (waves, cubic)[index % 2](rng)
        size, places = np.sqrt(np.mean(curve(POINTS) ** 2)), at + rng.uniform(0.2, 0.8)
        pieces = [lambda x, c=c, f=curve, s=size: f(x) / s + c for c in np.cumsum([0, *heights])]
        found = locate(Piecewise(np.r_[0, places, 1], pieces), name, snr, rng)
        failures += found.count != len(at) or np.abs(found.locations - places).max() > within
        if failures > draws // 10:
            return False
    return True


def limits(quick: bool) -> None:
    """The closest two jumps of height 1 that are told apart, and the lowest jump that is seen."""
    draws = 1 if quick else 20
    gaps = [0.0005, 0.001, 0.002, 0.003, 0.004, 0.006, 0.008, 0.012, 0.016, 0.024, 0.032, 0.048]
    sizes = np.outer(10.0 ** np.arange(-9, 1), [1, 2, 5]).ravel()
    for name, snr in product(PATTERNS, (40,) if quick else (EXACT, 60, 40, 20)):
        setting, closest = (name, snr, draws), []
        for heights in (np.array([1, 1]), np.array([1, -1])):
            apart = (g for g in gaps if resolved(np.array([0, g]), heights, g / 4, *setting))
            closest.append(next(apart, None))
        tried = sizes[sizes > 10 ** (-snr / 20)]
        lowest = next((h for h in tried if resolved(np.zeros(1), [h], 0.01, *setting)), np.nan)
        print(f"{name:9} {snr:3} dB: stairs {closest[0]}, pulse {closest[1]}, lowest {lowest:.0e}")


def image(quick: bool) -> None:
    """The radial phantom's ridges: pixels above 0.05 that are highest across the edge."""
    size, phantom = 64 if quick else 256, fcg.signals.shepp_logan
    freqs = fcg.sampling.radial(size)
    plan = fcg.plan(freqs, (size, size), dtype=np.float32)
    parts = np.asarray(fcg.edges.jump_function(plan, phantom.samples(freqs)))
    edge, pixels = np.hypot(*np.abs(parts)), np.indices((size, size))
    sides = [
        scipy.ndimage.map_coordinates(edge, pixels + s * parts.real / edge, order=1)
        for s in (1, -1)
    ]
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 4000))
    outline = np.concatenate(
        [
            (a * circle.real + 1j * b * circle.imag) * np.exp(1j * np.radians(turn)) + x + 1j * y
            for _, a, b, x, y, turn in phantom.ellipses
        ]
    )
    outline = np.c_[outline.real, outline.imag] * size + size // 2
    ridge = (edge > 0.05) & (edge >= np.max(sides, axis=0))
    for name, chosen in (("ridges", ridge), ("above half the peak", edge > edge.max() / 2)):
        points = np.argwhere(chosen)
        near = scipy.spatial.KDTree(outline).query(points)[0] <= 1
        traced = scipy.spatial.KDTree(points).query(outline)[0] <= 1
        print(
            f"{name}: {near.mean():.1%} of {len(points)} pixels within one of an outline; "
            f"{traced.mean():.1%} of the outlines' points within one of them"
        )


def speed(quick: bool) -> None:
    """CPU seconds for locate on jittered samples, exact and at 40 dB, and the peak memory."""

    def seconds(f: Piecewise, n: int, snr: float, rng: np.random.Generator) -> float:
        inputs, start = sampled(f, "jittered", snr, rng, n), time.process_time()
        fcg.edges.locate(*inputs)
        return time.process_time() - start

    seconds(example2, 32, 40, np.random.default_rng(0))
    for n in (32,) if quick else (128, 512, 2048, 8192):
        times = [seconds(example2, n, snr, np.random.default_rng(0)) for snr in (EXACT, 40)]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"example 2, n = {n}: {times[0]:.2f} and {times[1]:.2f} s, {peak:.2f} GB")
    for family in () if quick else FAMILIES:
        times = [
            seconds(draw(family, 2 + 2 * i, g), 512, EXACT, g) for i, g in generators(4, "speed")
        ]
        print(f"{family}, n = 512, exact, 2 to 8 jumps: {min(times):.2f} to {max(times):.2f} s")


PARTS = (speed, bumps, exact, smooth, intervals, reconstruction, limits, image)

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="one draw of each, at small sizes")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is called {unknown.pop()}; choose from {', '.join(parts)}")
    jax.config.update("jax_enable_x64", True)
    for name in options.parts or parts:
        print(f"\n{name}: {parts[name].__doc__.splitlines()[0]}", flush=True)
        parts[name](options.quick)
