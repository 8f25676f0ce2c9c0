"""Studies over windows and of images, against single reconstructions."""

import csv

import jax.numpy as jnp
import numpy as np
import pytest
from oracles import noise, relative, spectral_error

import jaxfcg as fcg
from jaxfcg import studies
from jaxfcg.cli import main


def test_windows_are_an_axis_and_the_default_one_caps_a_very_smooth_function(tmp_path):
    def bump(x):
        return jnp.sin(jnp.pi * x) ** 6 * jnp.exp(x)

    options = {"n": 64, "trials": 3, "method": fcg.Frame(ridge=0.0), "folder": tmp_path}
    windows = [None, fcg.windows.Exponential(0.0)]
    study = studies.convergence(bump, window=windows, **options)
    default, flat = study.summary()
    assert (default["window"], flat["window"]) == ("default window", "Exponential(a=0.0)")
    assert 5e-9 < default["median"] < 2e-8 and flat["median"] < 5e-12
    assert study.select(window=flat["window"]).cases == study.cases[1:]
    with pytest.raises(ValueError, match="other settings: window"):
        studies.convergence(bump, window=windows[::-1], **options)


def test_error_against_spokes_on_the_command_line(tmp_path, capsys):
    options = (
        "--signal shepp_logan --pattern radial --n 16 --spokes 6,26 --method gridding --snr 30"
    )
    assert main(["study", "-o", str(tmp_path), "--trials", "2", *options.split()]) == 0
    assert "spokes" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "trials.csv").read_text().splitlines()))
    assert [row["spokes"] for row in rows] == ["6", "6", "26", "26"]
    phantom = fcg.signals.shepp_logan
    freqs, data = studies.redraw(phantom, n=16, pattern="radial", spokes=6, snr=30, trial=1)
    image = np.asarray(fcg.reconstruct(fcg.plan(freqs, (16, 16), fcg.Gridding()), data))
    assert float(rows[1]["error"]) == pytest.approx(spectral_error(image, phantom.samples), 1e-6)
    assert float(rows[3]["error"]) < float(rows[1]["error"]) / 3


def test_an_array_is_an_image_and_a_function_a_method():
    def summed(freqs, data, x):
        return jnp.exp(2j * jnp.pi * x @ freqs.T) @ data

    image, methods = noise((8, 8)), [fcg.Gridding("exact"), summed]
    study = studies.convergence(image, n=8, method=methods, jitter=[0, 0.25], trials=2)
    assert study.errors[:3].max() < 1e-13 and study.errors[3].min() > 0.1
    freqs, data = studies.redraw(image, n=8, trial=0)
    assert relative(fcg.reconstruct(fcg.plan(freqs, (8, 8), methods[0]), data), image) < 1e-13


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spokes": 8}, "for an image"),
        ({"signal": [fcg.signals.example1, fcg.signals.shepp_logan]}, "a study of each"),
        ({"signal": fcg.signals.shepp_logan, "pattern": "log"}, "'radial'"),
        ({"signal": fcg.signals.shepp_logan, "modes": 2}, "leave out modes"),
    ],
)
def test_axes_that_do_not_go_together(options, words):
    with pytest.raises(ValueError, match=words):
        studies.convergence(**options)
