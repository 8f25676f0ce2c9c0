"""Text tables, as people and programs write them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from places import DATA

import jaxfcg as fcg
from jaxfcg.io.formats import text

ROWS = np.random.default_rng(1).uniform(-4, 4, (12, 4)).round(3)
K, Y = ROWS[:, :2], ROWS[:, 2] + 1j * ROWS[:, 3]


def table(header="kx,ky,re,im", row="{0},{1},{2},{3}"):
    lines = [row.format(*r, abs(y), np.angle(y, True)) for r, y in zip(ROWS, Y, strict=True)]
    return "\n".join([header, *lines]) + "\n"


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
        ("kx,ky,re,im\n", "no rows of numbers"),
        (b"PK\x03\x04 a workbook", "not text"),
        ("", "empty"),
    ],
)
def test_errors_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
