"""The figures in docs/time-series.md: tones across a gap, and peaks against Astropy's."""

import argparse

import numpy as np
from astropy.timeseries import LombScargle

import jaxfcg as fcg


def across_a_gap(rng: np.random.Generator) -> tuple[float, float]:
    """The worse of two tones' relative errors, here and in Lomb and Scargle's fit of each."""
    first, last, span = *rng.uniform(1, 3, 2), rng.uniform(7, 40)
    t = np.r_[rng.uniform(0, first, 150), span - rng.uniform(0, last, 150)]
    tones = np.cumsum([rng.uniform(2, 10), rng.uniform(0.3, 4)])
    sizes = np.array([1, rng.uniform(0.3, 1)])
    y = np.sin(2 * np.pi * (np.outer(t, tones) + rng.random(2))) @ sizes + rng.normal(0, 0.02, 300)
    found = fcg.spectrum(t, y)
    ours = [abs(found.amplitudes[abs(found.frequencies - f) < 0.5 / span]).max() for f in tones]
    theirs = [np.hypot(*LombScargle(t, y).model_parameters(f)[1:]) for f in tones]
    return abs(ours / sizes - 1).max(), abs(theirs / sizes - 1).max()


def beside_astropy(rng: np.random.Generator) -> tuple[float, float]:
    """For a noisy tone: how far the peaks are apart in cycles a span, and their heights' ratio."""
    t, errors = rng.uniform(0, 100, 300), rng.uniform(0.2, 1, 300)
    y = np.sin(2 * np.pi * (rng.uniform(0.1, 5) * t + rng.random())) + rng.normal(0, errors)
    found, peer = fcg.spectrum(t, y, errors), LombScargle(t, y, errors)
    ours = abs(found.amplitudes).argmax()
    theirs = found.frequencies[peer.power(found.frequencies).argmax()]
    height = np.hypot(*peer.model_parameters(theirs)[1:])
    return abs(found.frequencies[ours] - theirs) * 100, abs(found.amplitudes[ours]) / height


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    trials, rng = range(parser.parse_args().trials), np.random.default_rng(0)
    ours, theirs = np.max([across_a_gap(rng) for _ in trials], axis=0)
    print(f"two tones across a gap: worst error {ours:.1%}; by Lomb-Scargle {theirs:.0%}")
    apart, ratios = np.transpose([beside_astropy(rng) for _ in trials])
    print(f"one tone: peaks {apart.max():.2f} cycles apart, heights {abs(ratios - 1).max():.1%}")
