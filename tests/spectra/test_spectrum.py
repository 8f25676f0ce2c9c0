"""`spectrum`, against known tones and Astropy's Lomb-Scargle."""

from datetime import datetime, timedelta, timezone

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfcg as fcg

RNG = np.random.default_rng(0)
T = np.r_[0, RNG.uniform(0, 20, 198), 20]
NOISE = RNG.normal(size=200)
Y = 3 + np.cos(2 * np.pi * 1.5 * T + 0.7)


def height(found, frequency):
    return abs(found.amplitudes[abs(found.frequencies - frequency).argmin()])


@pytest.mark.parametrize("scale", [1, 1e-30])
def test_a_tone_and_a_line_come_back(scale):
    with jax.enable_x64(scale == 1):
        found = fcg.spectrum(T + 5, scale * (Y + T / 10))
    assert_allclose(found.tone_frequencies, [1.5], rtol=1e-8)
    assert_allclose(found.tone_amplitudes / scale, [np.exp(0.7j)], atol=1e-6)
    assert_allclose(found.trend / scale, [3, 0.1], rtol=1e-6)
    assert found.start == 5
    assert height(found, 1.5) / scale == pytest.approx(1, abs=0.005)
    assert abs(found.amplitudes[abs(found.frequencies - 1.5) > 0.2]).max() < 1e-6 * scale


def test_complex_values_have_negative_frequencies():
    found = fcg.spectrum(T, 2j * np.exp(-2j * np.pi * 3 * T) + np.exp(2j * np.pi * T))
    assert_allclose(found.tone_frequencies, [-3, 1])
    assert_allclose(found.tone_amplitudes, [2j, 1], atol=1e-6)


@pytest.mark.parametrize(
    ("block", "span", "second", "even"),
    [(3, 10, 12.3, True), (2, 10, 5.45, False), (1, 20, 12.3, False), (1, 100, 9, False)],
)
def test_two_tones_keep_their_amplitudes_across_a_gap(block, span, second, even):
    t = block * (np.arange(200) % 100 / 100 if even else T / 20)
    t[100:] += span - block
    y = np.sin(2 * np.pi * 5.2 * t) + 0.5 * np.cos(2 * np.pi * second * t) + 0.01 * NOISE
    found = fcg.spectrum(t, y)
    assert_allclose(found.tone_frequencies, [5.2, second], atol=0.05 / span)
    assert_allclose([height(found, 5.2), height(found, second)], [1, 0.5], rtol=0.015)


def test_it_agrees_with_lomb_and_scargle():
    peer = pytest.importorskip("astropy.timeseries").LombScargle
    errors = 0.1 + np.arange(200) % 3
    found = fcg.spectrum(T, Y + errors * NOISE, errors)
    theirs = peer(T, Y + errors * NOISE, errors)
    peak = theirs.power(found.frequencies).argmax()
    assert abs(found.amplitudes).argmax() == peak
    size = np.hypot(*theirs.model_parameters(found.frequencies[peak])[1:])
    assert abs(found.amplitudes[peak]) == pytest.approx(size, rel=0.01)

    found = fcg.spectrum(T, NOISE)
    assert not len(found.tone_frequencies)
    left = peer(T, NOISE - np.polyval(np.polyfit(T, NOISE, 1), T))
    waves = np.array([left.model_parameters(f)[1:] for f in found.frequencies[20::100]])
    assert_allclose(found.amplitudes[20::100], waves @ [-1j, 1], atol=1e-4)


def test_a_star_seen_nightly_may_pulse_faster():
    t = 58_000 + np.rint(40 * T) + 0.06 * NOISE
    found = fcg.spectrum(t, 15 + 0.4 * np.sin(2 * np.pi * 1.84 * t) + 0.03 * NOISE[::-1])
    assert_allclose(found.tone_frequencies, [1.84], rtol=1e-5)


def test_regular_times_end_at_nyquist():
    t = np.delete(np.arange(100) / 10, np.s_[30:45])
    y = np.sin(2 * np.pi * 4.7 * t)
    found = fcg.spectrum(t, y)
    assert_allclose([found.frequencies[-1], *found.tone_frequencies], [5, 4.7])
    with pytest.warns(fcg.SamplingWarning, match="aliases beyond 5;"):
        fcg.spectrum(t, y, highest=8)


MICROSECONDS = np.rint(T * 1e6).astype(int)
DATES = np.datetime64("2024-02-29T23:59:50") + MICROSECONDS.astype("m8[us]")
EAST = datetime(2024, 3, 1, tzinfo=timezone(timedelta(hours=2)))


@pytest.mark.parametrize(
    "times",
    [
        1.7e9 + T,
        DATES,
        list(DATES),
        DATES.astype(str),
        DATES - DATES[0],
        [EAST + timedelta(seconds=t) for t in T],
    ],
    ids=["posix", "numpy", "list", "text", "durations", "zoned"],
)
def test_dates_give_hertz(times):
    found = fcg.spectrum(times, Y)
    assert_allclose(found.tone_frequencies[0], 1.5, rtol=1e-6)
    assert_allclose(found.tone_amplitudes[0], np.exp(0.7j), atol=1e-4)


def test_missing_values_are_left_out_and_a_constant_has_no_tone():
    with pytest.warns(fcg.SamplingWarning, match="left out 2 of 200"):
        found = fcg.spectrum(T, np.ma.masked_where(T == 20, np.where(T == 0, np.nan, Y)))
    assert_allclose(found.tone_amplitudes, [np.exp(0.7j)], atol=1e-6)
    assert abs(fcg.spectrum(T, 0 * T + 4).amplitudes).max() < 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((T, Y[1:]), "one for each of 200"),
        ((T, Y, 0 * T), "errors must be positive"),
        ((T, Y + np.inf), "values"),
        ((T[:3], Y[:3]), "4 different times"),
        (((1.7e9 + 100 * T).astype(np.float32), Y), "float64"),
        ((["noon"] * 200, Y), "got 'noon'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fcg.spectrum(*arguments)
