"""Tables of times and values: each is read rightly, or a cell is quoted and an option named."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxfcg as fcg
from jaxfcg.io import series
from jaxfcg.spectra.times import elapsed

HOURS = np.r_[0, np.sort(np.random.default_rng(0).choice(np.arange(1, 640), 59, replace=False))]
START = datetime(2024, 3, 1, 3)
VALUES = np.rint(1000 + 150 * np.sin(2 * np.pi * HOURS / 24))


def rows(row):
    for i, (h, y) in enumerate(zip(HOURS.tolist(), VALUES.astype(int).tolist(), strict=True)):
        t = START + timedelta(hours=h)
        late = t - timedelta(hours=1)
        yield row.format(
            **{"i": i, "h": h, "s": 3600 * h, "t": t, "y": y, "dots": f"{y:,}".replace(",", ".")},
            **{"days": h // 24, "hour": h % 24, "span": timedelta(hours=h), "band": "gr"[i % 2]},
            level="high" if y > 1000 else "low",
            **{"ending": f"{late:%Y-%m-%d},{late.hour + 1:02}:00", "low": y - 2000},
            **{"local": t + timedelta(hours=i > 30), "zone": "CEST" if i > 30 else "CET"},
        )


@pytest.fixture
def read(tmp_path):
    def read(header, row, footer="", time_format=None, comma=None, notes=None, **chosen):
        lines = rows(row) if isinstance(row, str) else row
        (path := tmp_path / "a.csv").write_text("\n".join([header, *lines, footer]), "utf-8")
        return series.read(path, chosen, None, [] if notes is None else notes, time_format, comma)

    return read


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time,load", '{t},"{y:,}"', {}),
        ("time,load", '{t},"{y:,}.0"', {}),
        ("Zeit;Last", "{t};{dots}", {}),
        ("elapsed (s),T (°C)", "{s},{y}", {}),
        (",hours,temp", "{i},{h},{y}", {}),
        ("time,temp", "{t:%a %b %e %H:%M:%S %Y},{y}", {}),
        ("date,value", "{t:%Y%m%d%H},{y}", {}),
        ("date,value", "{t:%Y%m%d%H%M},{y}", {}),
        ("date,time,value", "{t:%Y%m%d},{t:%H:%M},{y}", {}),
        ("date,value", "{t:%y/%m/%d %H:%M},{y}", {}),
        ("date,value", "{t:%d/%m/%y %H:%M},{y}", {}),
        ("date,time,ampm,temp", "{t:%m/%d/%Y,%I:%M,%p},{y}", {}),
        ("datetime\ttz_cd\ttemp", "{local}\t{zone}\t{y}", {}),
        ("time,temp", "{local} {zone},{y}", {}),
        ("date time temp", "{t} +0100 {y}", {}),
        ("time,temp", "{days} days {hour:02}:00:00,{y}", {}),
        ("time,temp", "{h}:00:00,{y}", {}),
        ("day,time,temp", "{days},{hour}:00,{y}", {}),
        ("time,v", "{t},{y} °C", {}),
        ("time,v", "{t:%Y%m%d %H:%M},{y}", {}),
        ("time,sensor", "{t},{y}", {}),
        ("date,time,v", "{ending},{y}", {}),
        ("date,hour,v", "{t:%Y-%m-%d,%H},{y}", {}),
        ("year,month,day,hour,v", "{t:%Y,%m,%d,%H},{y}", {}),
        ("time,temp", "{t},{y}", {"footer": "Average,20.1\nMax,23.1"}),
        ("time,temp", "{t},{y}", {"footer": "2024-04-01 00:00,-999"}),
        ("hours mnvel errvel tel", "{h} {y} 1.0 {band}", {}),
        ("ra,hours,v", "12:30:{hour:02},{h},{y}", {}),
        ("when v", "{t:%Y.%j at %Hh} {y}", {"time_format": "%Y.%j at %Hh"}),
        ("date,v", "{t:%d%m%y%H},{y}", {"time_format": "%d%m%y%H"}),
        ("date,time,v", "{t:%Y-%m-%d,%H%M},{y}", {"time_format": "%Y-%m-%d %H%M"}),
        ("a,b,v", "{t:%Y-%m-%d,%H:%M},{y}", {"time": "a,b"}),
        ("x,v", "{h},{y}", {"time_format": "h"}),
    ],
)
def test_what_is_unambiguous_is_read(read, header, row, options):
    found = read(header, row, **options)
    assert_allclose(elapsed(found.times)[0] / {"s": 3600, "h": 1}[found.unit], HOURS)
    assert_array_equal(found.values, VALUES)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,v", '{t},"1,{hour:03}"', "'1,000' may have three decimals.*--decimal-comma"),
        ("time,v", "{days:02}:{hour:02},{y}", "'26:.*--time-format %M:%S"),
        ("date,v", "{t:%d%m%y},{y}", "'270324'.*--time-format %"),
        ("date,time,v", "{t:%Y-%m-%d,%H%M},{y}", "time of day.*--time-format"),
        ("time,v", "{t:%Yd%jh%H},{y}", "'2024d061h03'.*--time-format"),
        ("time,v", "{t} {band}T,{y}", "'2024-03-01 03:00:00 gT'"),
        ("time,v", "{t},{y} {band}", "holds '1000 g'|holds '.* r'"),
        ("", "{i} {h}.5 {y}", "give --time, one of column 1, column 2"),
        ("t,v,band,site", "{h},{y},{band},{band}", "give --by, one of band, site"),
        ("t,v,who", "{h},{y},{level}", "--by 'who'"),
    ],
)
def test_what_is_not_is_quoted(read, header, row, message):
    with pytest.raises(ValueError, match=message):
        read(header, row)


def test_a_bad_date_is_quoted_as_the_file_has_it(read):
    with pytest.raises(ValueError, match="'2024-02-30 10:00'"):
        read("time,v", "{t},{y}", "2024-02-30 10:00,1")
    with pytest.raises(ValueError, match="'2024-04-01 10:00,1,2', has 3 cells"):
        read("time,v", "{t},{y}", "2024-04-01 10:00,1,2")


def test_options_settle_it(read):
    assert read("time,v", '{t},"1,{hour:03}"', comma=False).values[0] == 1000
    clock = [f"{s // 60:02}:{s % 60:02},{s % 7}" for s in HOURS]
    assert_array_equal(elapsed(read("time,v", clock, time_format="%M:%S").times)[0], HOURS)
    assert_array_equal(elapsed(read("time (mm:ss),v", clock).times)[0], HOURS)


def test_a_negative_value_is_no_time_zone(read):
    assert_array_equal(read("", "{t:%Y-%m-%dT%H:%M:%S} {low} 5.0").values, VALUES - 2000)


def test_months_and_centuries(read):
    months = [f"{2000 + i // 12}{i % 12 + 1:02},{i % 5}" for i in range(40)]
    assert_allclose(read("date,v", months).times, 2000 + np.arange(40) / 12)
    years = [f"01/13/{year % 100:02},{year % 5}" for year in range(1950, 2020)]
    assert_array_equal(read("date,v", years).times.astype("M8[Y]").astype(int), range(-20, 50))


def test_bands_are_groups_and_other_columns_are_named(read):
    notes = []
    found = read("t,mag,magerr,band,airmass", "{h},{y},0.5,{band},1.{i}", notes=notes)
    assert list(found.groups) == ["g", "r"] * 30
    assert "band has its own offset: g (30), r (30)" in notes[-2]
    assert notes[-1] == "not used: airmass"
    assert read("t,mag,band", "{h},{y},{band}", by="none").groups is None
    assert list(read("", "{h} {y} 0.5 {band}").groups) == ["g", "r"] * 30
    assert read("t,a,a_err,b", "{h},{y},0.5,{s}", data="b").errors is None


def test_a_workbook_with_durations_and_notes(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["time", "temp", "note"])
    for h, y in zip(HOURS.tolist(), VALUES, strict=True):
        book.active.append([timedelta(hours=h), y, None if h % 7 else 'open; 5, "x"\nnext'])
    book.save(tmp_path / "a.xlsx")
    found = series.read(tmp_path / "a.xlsx", {}, None, [])
    assert_array_equal(elapsed(found.times)[0], 3600 * HOURS)
    assert_array_equal(found.values, VALUES)


def test_thousands_in_a_scan(tmp_path):
    data = [1, 27, 254, 962, 1342, 1500, 1342, 552]
    lines = [f'{k},"{y:,}",0' for k, y in enumerate(data, -4)]
    (tmp_path / "a.csv").write_text("\n".join(["k,re,im", *lines]))
    assert_array_equal(fcg.io.read(tmp_path / "a.csv").data, data)
