"""Text tables, as people and programs write them."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from places import DATA

import jaxfcg as fcg
from jaxfcg.io.formats import text
from jaxfcg.io.interpret import tables

ROWS = np.random.default_rng(1).uniform(-4, 4, (12, 4)).round(3)
K, Y = ROWS[:, :2], ROWS[:, 2] + 1j * ROWS[:, 3]


def table(header="kx,ky,re,im", row="{0},{1},{2},{3}"):
    lines = [row.format(*r, abs(y), np.angle(y, True)) for r, y in zip(ROWS, Y, strict=True)]
    return "\n".join([header, *lines]) + "\n"


def numbered(header, name, separator):
    rows = (name.format(i) + separator.join(map(str, r)) for i, r in enumerate(ROWS, 1))
    return "\n".join([header, *rows]) + "\n"


CLEAN = table()
VARIANTS = {
    "clean": CLEAN,
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", "|", " ", "   ", ", ")},
    **{f"decimal commas {s!r}": CLEAN.replace(",", s).replace(".", ",") for s in ";\t "},
    "quoted decimal commas": table(row='"{0}","{1}","{2}","{3}"').replace(".", ","),
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le")},
    "cp1252": ("Mesuré à 20 °C\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "title": "Scan 3, 12 May 2024\n\n" + CLEAN,
    "spreadsheet's title": "Scan 3,,,\n,,,\n" + CLEAN + ",,,\n",
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "no last newline": CLEAN.strip(),
    "comments": "% made by hand\n" + CLEAN + "# the end\n",
    "header in a comment": "# 12 rows\n# " + CLEAN.replace(",", " "),
    "upper case": CLEAN.upper(),
    "another order": table("Imag,KY,Real,KX", "{3},{1},{2},{0}"),
    "index and text": table(",name,kx,ky,re,im", "7,a b,{0},{1},{2},{3}"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "total": CLEAN + "Total,1,2,3\n",
    "polar": table("k_x,k_y,Amplitude,Phase (deg)", "{0},{1},{4},{5}"),
    "row of units": table("kx,ky,amp,phase\n1/fov,1/fov,V,deg", "{0},{1},{4},{5}"),
    "1+2i": table("kx,ky,data", "{0},{1},{2}{3:+}i"),
    "(1+2j)": table("kx ky data", "{0} {1} ({2}{3:+}j)"),
    "Fortran exponents": table(row="{0}D0,{1}d+00,{2}E0,{3}+000"),
    "all quoted": table('"kx","ky","re","im"', '"{0}","{1}","{2}","{3}"'),
    "R's write.table": numbered('"kx" "ky" "re" "im"', '"{}" ', " "),
    "R, without quotes": numbered("kx\tky\tre\tim", "{}\t", "\t"),
    "R, with named rows": numbered("kx,ky,re,im", "row{},", ","),
    "R's write.csv2": numbered('"";"kx";"ky";"re";"im"', '"{}";', ";").replace(".", ","),
    "a stray quotation mark": table("kx,ky,re,im,note", '{0},{1},{2},{3},"a'),
    "img": table("kx,ky,vis_real,vis_img"),
    "real and img": table("kx,ky,real,img"),
    "data and data_im": table("kx,ky,data,data_im"),
    "data and phase": table("kx,ky,data,phase(deg)", "{0},{1},{4},{5}"),
    "minus signs": CLEAN.replace("-", "−"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fcg.io.read(path, **options)

    return read


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_result(read, name):
    samples = read(VARIANTS[name])
    assert_array_equal(samples.freqs, K)
    assert_allclose(samples.data, Y, rtol=1e-14)


def test_blocks_join_up_on_either_parser(read, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 100)
    body = CLEAN.partition("\n")[2]
    samples = read(CLEAN + body.replace("-", "−") + CLEAN + body)
    assert_array_equal(samples.data, np.tile(Y, 4))


def test_a_table_without_names_needs_them(read):
    with pytest.raises(ValueError, match="--columns kx,ky,re,im"):
        read(table(""))
    assert_array_equal(read(table(""), columns="kx,ky,re,im").data, Y)
    assert_array_equal(read(table("a,b,c,d"), freqs="b,a", data="c,d").freqs, K[:, ::-1])


def test_a_file_that_octave_wrote():
    samples = fcg.io.read(DATA / "octave.csv")
    assert_array_equal(samples.freqs, np.arange(-2, 3))
    assert_array_equal(samples.data, np.arange(1, 6) - 0.5j)


def test_baselines_in_wavelengths_follow_radio_astronomy(read):
    samples = read(table("U(klambda),V(klambda),re,im"), fov="1arcmin", shape=4)
    assert (samples.sign, samples.real, samples.unit) == (1, True, "arcmin")
    assert_allclose(samples.freqs[:12], K * 1000 * np.radians(1 / 60))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "1,2,n/a,4\n", "line 14, column 3 holds 'n/a'"),
        (CLEAN + "1,2,,4\n", "line 14, column 3 is empty"),
        (CLEAN + "1,2\n", "line 14, column 3 is empty"),
        (CLEAN + "#DIV/0!,2,3,4\n", "line 14, column 1"),
        (CLEAN + "1,2,3,4,5\n", "line 14.*5 cells"),
        (CLEAN.replace(".", ","), "separator as a decimal mark"),
        (table("kx,ky,re,imm"), "no other half for re"),
        (table("kx(1/m),ky(1/mm),re,im"), "different units"),
        (table("kx(inch),ky(inch),re,im"), "--units"),
        ("k,amp,phase\n1,1,5\n2,1,7\n3,1,9\n", "degrees or radians"),
        (table("kx,ky,data,phase"), "--data 'data,phase'"),
        (table("kx,ky,data,data_q"), "--data 'data,data_q'"),
        (table("kx,ky,re(V),im(Jy)"), "different units"),
        (table("KX,KY,RE (JY),IM (MJY)"), "mega, or milli"),
        (table("kx,ky,re(dB),im(dB)"), "decibels"),
        (table("coil,kx,ky,re,im", "left,{0},{1},{2},{3}"), "number each row's coil"),
        ("kx,ky,re,im\n", "no rows of numbers"),
        (b"PK\x03\x04 a workbook", "not text"),
        ("", "empty"),
    ],
)
def test_errors_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def written(header, *columns):
    return "\n".join([header, *(",".join(map(str, r)) for r in np.column_stack(columns))]) + "\n"


@pytest.mark.parametrize(
    "name", ["all quoted", "quoted decimal commas", "R's write.table", "R, with named rows"]
)
def test_quotes_and_row_names_take_the_fast_parser(read, monkeypatch, name):
    monkeypatch.delattr(tables._Rows, "_cell_by_cell")
    assert_array_equal(read(VARIANTS[name]).data, Y)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_packed_text(tmp_path, suffix, module):
    (path := tmp_path / f"a.csv.{suffix}").write_bytes(module.compress(CLEAN.encode("utf-16")))
    assert_array_equal(fcg.io.read(path).data, Y)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="not a readable text file"):
        fcg.io.read(path)


def test_workbooks(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Read me first"])

    def add(title, rows):
        sheet = book.create_sheet(title)
        for row in [["Scan 3"], [], ["kx", "ky", "re", "im"], *rows.tolist(), ["Total", 1, 2, 3]]:
            sheet.append(row)
        book.save(path := tmp_path / "a.xlsx")
        return path

    samples = fcg.io.read(add("first", ROWS))
    assert_array_equal(samples.freqs, K)
    assert_array_equal(samples.data, Y)
    with pytest.raises(ValueError, match=r"--data|--freqs"):
        fcg.io.read(path := add("second", 2 * ROWS))
    chosen = fcg.io.read(path, freqs="second.kx,second.ky", data="second.re,second.im")
    assert_array_equal(chosen.data, 2 * Y)


@pytest.mark.parametrize(
    "label", ["mag (dB)", "mag (dBsm)", "amp [dBm]", "amp_dBV", "data (dBFS)", "RCS (dBsm)"]
)
def test_decibels(read, label):
    content = written(f"kx,ky,{label},phase (deg)", K, 20 * np.log10(abs(Y)), np.angle(Y, True))
    assert_allclose(read(content).data, Y, rtol=1e-14)


def test_units_of_the_data(read):
    sigma = abs(Y)
    samples = read(
        written("kx,ky,re (Jy),im (mJy),err (mJy)", K, Y.real, 1e3 * Y.imag, 1e3 * sigma)
    )
    assert_allclose(samples.data, Y, rtol=1e-14)
    assert_allclose(samples.weights, sigma**-2, rtol=1e-14)
    assert_allclose(read(written("kx,ky,data (dB)", K, 20 * np.log10(sigma))).data, sigma)
    assert_allclose(read(written("kx,ky,amp,phase (mrad)", K, sigma, 1e3 * np.angle(Y))).data, Y)
    assert sum("'bels' is unknown" in n for n in read(table("kx,ky,re(bels),im(bels)")).notes) >= 1


@pytest.mark.parametrize("name", ["coil", "Coil No", "channel"])
def test_a_column_of_coils(read, name):
    k, y = np.repeat(K, 2, axis=0), np.outer(Y, [1, 2j]).ravel()
    samples = read(written(f"{name},kx,ky,re,im", np.tile([3, 7], 12), k, y.real, y.imag))
    assert (samples.axes, samples.separate, samples.weights) == (("coil",), 0, None)
    assert_array_equal(samples.freqs, K)
    assert_array_equal(samples.data, [Y, 2j * Y])


def test_slices_with_frequencies_of_their_own(read):
    slices, y = np.tile(np.arange(12) >= 7, 2), np.r_[Y, 2 * Y]
    columns = np.arange(24) // 12, slices, np.r_[K, K], y.real, y.imag
    first, second = read(written("coil,slice,kx,ky,re,im", *columns)).frames()
    assert_array_equal(first.data, [Y[:7], 2 * Y[:7]])
    assert_array_equal(second.freqs[second.weights > 0], K[7:])
    assert_array_equal(second.data[1, second.weights > 0], 2 * Y[7:])


def test_channels_that_fill_one_plane_are_pooled(read):
    assert_array_equal(read(written("channel,kx,ky,re,im", np.arange(12) % 2, ROWS)).data, Y)


def test_pandas_numbers_its_columns(read):
    k = np.arange(1, 13) * 1.1
    assert_array_equal(read(written("0,1,2", k, ROWS[:, 2:])).data, Y)
    assert_array_equal(read(numbered(",0,1,2,3", "{},", ","), columns="kx,ky,re,im").data, Y)
    assert_array_equal(read(written(",0,1,2", np.arange(12), k, ROWS[:, 2:])).data, Y)
    assert_array_equal(read("0,1\n1,0.5\n2,0.25\n").data, [1, 0.5, 0.25])
    assert read(written("0.0,1.0,2.0", k, ROWS[:, 2:])).data[0] == 1 + 2j
