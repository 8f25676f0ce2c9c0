"""Periods, their errors, false alarms and aliases, on simulated stars and planets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfcg as fcg
from jaxfcg.spectra.periodogram import Periodogram


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def sine(t, period, phase=0.0):
    return np.sin(2 * np.pi * t / period + phase)


def nights(rng, count, scatter):
    return np.sort(rng.choice(1900, count, replace=False) + rng.normal(0, scatter, count))


def test_the_periodogram_is_that_of_direct_least_squares(rng):
    t, y, w = rng.random((3, 40))
    w = np.minimum(w, 0.5)
    scan = Periodogram(t, 50, 4, real=True)
    scan.weigh(w, 0)
    for frequency, amplitude in zip(
        scan.frequencies[3::20], scan.amplitudes(y)[3::20], strict=True
    ):
        terms = np.c_[np.cos(2 * np.pi * frequency * t), -np.sin(2 * np.pi * frequency * t), t**0]
        a, b, _ = np.linalg.lstsq(terms * np.sqrt(w)[:, None], y * np.sqrt(w))[0]
        assert amplitude == pytest.approx(a + 1j * b, abs=2e-6)


@pytest.mark.parametrize("outlier", [0, 2])
def test_a_sawtooth_seen_nightly_is_one_period_with_harmonics(rng, outlier):
    t = nights(rng, 60, 0.04)
    y = np.interp(t / 0.6417 % 1, [0, 0.15, 1], [0.4, -0.4, 0.4]) + rng.normal(0, 0.01, 60)
    y[20] += outlier
    found = fcg.spectrum(t, y, 0.01)
    assert_allclose(found.periods, [0.6417], atol=3 * found.period_errors[0])
    assert found.period_errors[0] < 3e-6
    assert_allclose(found.tone_frequencies[:3] * found.periods[0], [1, 2, 3])
    assert not found.tone_signals.any()
    assert not len(found.aliases[0])


def test_harmonics_that_regular_times_fold_back_are_no_periods(rng):
    t = np.arange(300)
    found = fcg.spectrum(t, np.sign(sine(t, 13.37)) + rng.normal(0, 0.1, 300))
    assert_allclose(found.periods, [13.37], rtol=1e-3)
    assert found.tone_frequencies.max() > found.frequencies[-1] == pytest.approx(0.5)


def test_a_day_and_a_week_are_two_periods(rng):
    t = np.arange(1000)
    y = (t % 24 < 7) + 0.3 * (t % 168 < 48) + rng.normal(0, 0.05, 1000)
    assert_allclose(fcg.spectrum(t, y).periods, [24, 168], rtol=2e-3)


def test_one_spike_is_no_signal():
    assert not len(fcg.spectrum(np.arange(100), np.arange(100) == 40).periods)


def test_unequal_eclipses_give_the_whole_orbit(rng):
    t = rng.uniform(0, 60, 300)
    y = np.exp(-20 * sine(t, 5.4) ** 2) + 0.6 * np.exp(-20 * sine(t, 5.4, np.pi / 2) ** 2)
    assert_allclose(fcg.spectrum(t, y + rng.normal(0, 0.02, 300)).periods, [2.7], rtol=1e-4)


@pytest.mark.parametrize("periods", [(24, 168), (20, 30), (30.1, 61)])
def test_tones_that_are_no_harmonics_are_signals_of_their_own(rng, periods):
    t = np.arange(500) * 2.0
    y = sine(t, periods[0]) + 0.5 * sine(t, periods[1], 1) + rng.normal(0, 0.02, 500)
    assert_allclose(fcg.spectrum(t, y).periods, periods, rtol=1e-3)


def test_each_group_has_its_own_offset_and_noise(rng):
    t = np.sort(rng.uniform(0, 100, 90))
    early = t < 40
    y = 5 * sine(t, 7) + np.where(early, rng.normal(-6690, 3, 90), rng.normal(12, 0.1, 90))
    found = fcg.spectrum(t, y, groups=np.where(early, "old", "new"))
    assert_allclose(found.periods, [7], rtol=3e-4)
    assert_allclose(abs(found.tone_amplitudes), [5], atol=0.05)
    assert list(found.groups) == ["old", "new"]
    assert_allclose(found.offsets, [-6690, 12], atol=1)
    assert found.residuals[~early].std() == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize("trouble", ["parabola", "tiny error bar", "random walk"])
def test_a_tone_is_all_that_is_found(rng, trouble):
    t = np.sort(rng.uniform(0, 10, 200))
    errors = np.full(200, 0.05)
    errors[50] /= 100 if trouble == "tiny error bar" else 1
    y = sine(t, 1 / 3) + rng.normal(0, errors)
    y += 0.4 * (t - 5) ** 2 * (trouble == "parabola")
    y += np.cumsum(rng.normal(0, np.sqrt(np.diff(t, prepend=0)) / 2)) * (trouble == "random walk")
    found = fcg.spectrum(t, y, errors)
    assert_allclose(found.tone_frequencies, [3], rtol=1e-3)
    assert_allclose(abs(found.tone_amplitudes), [1], rtol=0.05)


def test_slow_tones_are_not_taken_for_a_walk(rng):
    t = np.linspace(0, 1, 100)
    cycles = np.array([2.9, 4.3, 7.5, 9.3, 17.7])
    y = np.sin(2 * np.pi * np.outer(t, cycles) + cycles) @ [1, 0.9, 0.8, 0.7, 0.6]
    assert_allclose(fcg.spectrum(t, y + rng.normal(0, 0.02, 100)).periods, 1 / cycles, rtol=2e-3)


def test_an_alias_that_fits_as_well_is_named(rng):
    t = nights(rng, 60, 0.01)
    found = fcg.spectrum(t, sine(t, 1 / 1.3) + rng.normal(0, 0.3, 60))
    named = np.r_[found.periods, found.aliases[0]]
    for frequency in 0.3, 1.3:
        assert abs(1 / named - frequency).min() < 1e-4


def test_repeated_exposures_are_no_further_evidence(rng):
    t = (nights(rng, 40, 0.05)[:, None] + np.arange(4) / 2000).ravel()
    y = np.repeat(rng.normal(size=40), 4) + rng.normal(0, 0.1, 160)
    assert not len(fcg.spectrum(t, y, 0.1).periods)


def test_rounding_gives_no_tones():
    t = np.arange(240)
    assert_allclose(fcg.spectrum(t, sine(t, 12).round(4)).tone_frequencies, [1 / 12])


@pytest.mark.exhaustive
def test_errors_of_periods_match_their_scatter(rng):
    t = rng.uniform(0, 100, 60)
    trials = [fcg.spectrum(t, sine(t, 7) + rng.normal(0, 0.3, 60), highest=1) for _ in range(80)]
    deviations = [(found.periods[0] - 7) / found.period_errors[0] for found in trials]
    assert 0.8 < np.std(deviations) < 1.2


def test_false_alarms_come_as_often_as_stated(rng):
    t = rng.uniform(0, 100, 50)
    trials = [fcg.spectrum(t, rng.normal(size=50), highest=1) for _ in range(150)]
    chances = np.array([min([*found.false_alarms, *found.runner_up[1:]]) for found in trials])
    assert 0.2 < np.mean(chances < 0.3) < 0.37
    assert 0.04 < np.mean(chances < 0.1) < 0.15
    assert sum(len(found.periods) for found in trials) <= 1


def test_astropys_masks_and_durations(rng):
    masked = pytest.importorskip("astropy.utils.masked").Masked
    from astropy import time, units

    t = rng.uniform(0, 10, 50)
    values = masked(np.where(t < 1, 99, sine(t, 2)) * units.mag, mask=t < 1)
    with pytest.warns(fcg.SamplingWarning, match="left out"):
        found = fcg.spectrum(time.TimeDelta(t * units.min), values)
    assert_allclose(found.periods, [120])
    with pytest.raises(ValueError, match="times has masked entries"):
        fcg.spectrum(masked(t, mask=t < 1), t)


@pytest.mark.parametrize(("groups", "message"), [([1, 2], "each of 20"), (range(20), "20 groups")])
def test_bad_groups_are_named(groups, message):
    with pytest.raises(ValueError, match=message):
        fcg.spectrum(np.arange(20), np.arange(20) % 3, groups=groups)
