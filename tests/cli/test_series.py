"""`jaxfcg spectrum`, and the ways in which people write their times."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from test_commands import in_an_empty_folder, run  # noqa: F401

from jaxfcg.io import series
from jaxfcg.spectra.times import elapsed

SECONDS = 60 * np.r_[0, np.sort(np.random.default_rng(0).choice(30 * 1440, 59, replace=False))]
MOMENTS = [datetime(2024, 1, 5) + timedelta(seconds=int(s)) for s in SECONDS]
VALUES = (20 + 2 * np.sin(2 * np.pi * SECONDS / 86_400 / 3.5)).round(6)


def table(header, row, moments=MOMENTS):
    rows = [
        row.format(t=t, s=int(s), y=y, d=s / 86_400 + 45_296, p=int(s) + 1_704_412_800)
        for t, s, y in zip(moments, SECONDS, VALUES, strict=False)
    ]
    Path("a.csv").write_text("\n".join([header, *rows]))
    return Path("a.csv")


@pytest.mark.parametrize(
    ("header", "row", "unit"),
    [
        ("when,level", "{t:%Y-%m-%dT%H:%M}+02:00,{y}", "s"),
        ("level;Datum", "{y};{t:%d.%m.%Y %H:%M}", "s"),
        ("date,time,level", "{t:%m/%d/%Y},{t:%I:%M %p},{y}", "s"),
        ("date,level", '"{t:%b %d, %Y %H:%M}",{y}', "s"),
        ("timestamp,level", "{p}000,{y}", "s"),
        ("", "{p} {y} 0.5", "s"),
        ("date,level,level_err", "{d},{y},0.5", "day"),
        ("level,sigma,MJD", "{y},0.5,{d}", "day"),
    ],
)
def test_times_are_read_as_written(header, row, unit):
    found = series.read(table(header, row), {}, None, [])
    assert found.unit == unit
    assert_allclose(elapsed(found.times)[0] * (86_400 if unit == "day" else 1), SECONDS, atol=1e-4)
    assert_allclose(found.values, VALUES)
    assert np.all(found.errors == 0.5) if "0.5" in row else found.errors is None


def test_a_workbook_keeps_its_dates():
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("date", "level"), *zip(MOMENTS, VALUES, strict=True)]:
        book.active.append(row)
    book.save("a.xlsx")
    assert_allclose(elapsed(series.read(Path("a.xlsx"), {}, None, []).times)[0], SECONDS)


def test_it_lists_plots_and_saves(capsys):
    assert run("spectrum", table("date,level", "{t},{y}"), "-o s.png -o s.csv -o s.npz") == 0
    assert "amplitude 2 at 3.306878e-06 Hz, period 3.5 days" in capsys.readouterr().out
    frequency, amplitude, _ = np.loadtxt("s.csv", delimiter=",", skiprows=1).T
    assert_allclose([1 / frequency[amplitude.argmax()], amplitude.max()], [302_400, 2], rtol=0.01)
    with np.load("s.npz") as saved, Image.open("s.png") as picture:
        assert_allclose(abs(saved["amplitudes"]), amplitude)
        assert picture.size == (800, 550)


@pytest.mark.parametrize(
    ("header", "row", "words", "message"),
    [
        ("date,level", "{t:%d/%m/%Y},{y}", "", "--day-first"),
        ("time,a,b", "{s},{y},{d}", "", "give --data, one of a, b"),
        ("time,a", "{s},{y}", "--data b", "there are time, a"),
        ("time,a", "{s},{y}", "-o a.csv", "a.csv"),
        ("time,a", "{s},{y}", "--highest 1e6", "highest must be"),
    ],
)
def test_what_is_unclear_is_asked(header, row, words, message, capsys):
    before = table(header, row, MOMENTS[:8]).read_text()
    assert run("spectrum a.csv", words) == 1
    assert message in capsys.readouterr().err
    assert Path("a.csv").read_text() == before


def test_the_tone_needs_no_option(shared, capsys):
    assert run("spectrum", shared / "faults/tone.csv") == 0
    assert "tone: amplitude 1 at 15 " in capsys.readouterr().out


def test_instruments_and_aliases_are_named(shared, capsys):
    assert (
        run("spectrum", shared / "data/radial_velocities/rvs_toi141.dat", "-o s.png -o s.npz") == 0
    )
    out = capsys.readouterr().out
    assert "own offset: FEROS" in out
    assert out.count("aliases fit nearly as well") == 2
    with np.load("s.npz") as saved:
        assert_allclose(saved["periods"], [4.785, 1.009], rtol=1e-3)
        assert set(saved["aliases"][:, 0]) == {0, 1}
