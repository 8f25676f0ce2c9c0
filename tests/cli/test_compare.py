"""`jaxfcg compare`, run in this process on small synthetic files."""

import re
from pathlib import Path

import numpy as np
import pytest
from oracles import bell_samples, jitter, pixels, with_noise

import jaxfcg as fcg
from jaxfcg.cli import main
from jaxfcg.cli.compare import Recipes
from jaxfcg.io import Samples
from jaxfcg.plots.compare import compare_figure

FREQS = jitter(40) / 2.5


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(capsys, words):
    """The printed text, and each method's held-out and fitted residuals."""
    assert main(["compare", *words.split()]) == 0
    text = capsys.readouterr().out
    rows = re.findall(r"^(\w+) +(\S+) +(\S+e-\d+) +[\d.]+ +[\d.]+$", text, re.MULTILINE)
    return text, {name: (None if a == "-" else float(a), float(b)) for name, a, b in rows}


@pytest.mark.exhaustive
def test_every_method_runs_and_the_held_out_residual_is_that_of_a_plan_without_them(capsys):
    data = np.asarray(fcg.signals.example2.samples(FREQS))
    np.savez("in.npz", freqs=FREQS, data=data)
    text, rows = table(capsys, "in.npz --modes 16")
    assert list(rows) == ["frame", "gridding", "banded", "local"]
    assert "of 81 samples, in 10 turns" in text and Path("compare.png").read_bytes().startswith(
        b"\x89PNG"
    )
    assert rows["frame"][0] < rows["banded"][0] < rows["gridding"][0]

    space = fcg.Interval(16)
    areas = np.asarray(fcg.density(FREQS, space))
    misfit = np.zeros(81, complex)
    for turn in range(10):
        held = np.isin(np.arange(81), np.flatnonzero(areas < 0.7)[turn::10])
        plan = fcg.plan(FREQS, space, fcg.Gridding(), sample_weights=~held)
        misfit[held] = (np.asarray(fcg.forward(plan, fcg.reconstruct(plan, data))) - data)[held]
    areas = areas * (areas < 0.7)
    expected = np.sqrt(areas @ abs(misfit) ** 2 / (areas @ abs(data) ** 2))
    assert rows["gridding"][0] == pytest.approx(expected, rel=0.01)


def test_it_takes_the_strongest_item_and_fits_noise_better_than_it_predicts_it(capsys):
    data = with_noise(np.asarray(fcg.signals.example2.samples(FREQS)), 20)
    np.savez("in.npz", freqs=FREQS, data=np.multiply.outer([[0, 0], [1, 1j]], data))
    text, rows = table(capsys, "in.npz --modes 16 --coil-axis 1 --method frame -o out.svg")
    assert "strongest of 2" in text and rows["frame"][0] > rows["frame"][1] > 0.05


def test_nothing_is_held_out_at_the_nyquist_rate(capsys):
    freqs = np.arange(-40.0, 41)
    np.savez("in.npz", freqs=freqs, data=bell_samples(freqs[:, None], at=0.5))
    text, rows = table(capsys, "in.npz --method gridding")
    assert "none is held out" in text and rows["gridding"][0] is None


def test_a_method_that_fails_leaves_the_others(capsys, monkeypatch):
    np.savez("in.npz", freqs=FREQS, data=fcg.signals.example2.samples(FREQS))
    monkeypatch.setenv("JAXFCG_MEMORY_GB", "0.001")
    text, rows = table(capsys, "in.npz --modes 16 --method banded,gridding --r 80")
    assert list(rows) == ["gridding"] and re.search("banded +failed: .*lower r", text)


def test_options_go_to_the_methods_that_take_them():
    made = {name: r.make_method() for name, r in Recipes(steps=3, r=2).each().items()}
    assert list(made.values()) == [fcg.Frame(steps=3), fcg.Gridding(), fcg.Banded(2), fcg.Local()]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method frame,best", "must be one of"),
        ("--method frame,local --r 3", "--r does not apply"),
        ("--steps 0", "steps must be at least 1"),
        ("-o out.npy", "suffix must be one of"),
        ("--modes 16", "nothing to compare"),
    ],
)
def test_what_it_refuses(words, message, capsys):
    np.savez("in.npz", freqs=FREQS, data=np.zeros(81, complex))
    assert main(["compare", "in.npz", *words.split()]) == 1
    assert message in capsys.readouterr().err


def test_a_volume_shows_the_middle_slice_of_its_coils_combined():
    volume = 1 + pixels((4, 5, 6)).sum(axis=-1) / 2
    results = {"a": np.stack([3 * volume, 4j * volume]), "b": np.stack([3 * volume, 0j * volume])}
    samples = Samples(np.zeros((1, 3)), np.zeros((2, 1)), fcg.Grid(volume.shape))
    figure = compare_figure(samples, results, {"a": "A", "b": "B"}, "a")
    drawn = [axes.images[0].get_array() for axes in figure.axes[:4]]
    np.testing.assert_allclose(drawn, np.multiply.outer([5, 3, 0, 4], volume[:, :, 3]))
