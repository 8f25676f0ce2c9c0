"""A user's own method, window, pattern and signal, as docs/extending.md writes them."""

import csv
import re
import runpy

import jax
import numpy as np
import pytest
from oracles import jitter, noise, pixel_matrix, relative
from places import ROOT

import jaxfcg as fcg
from jaxfcg.cli import main

FREQS = jitter(8)
DATA = np.asarray(fcg.signals.example1.samples(FREQS))


@pytest.fixture
def own(tmp_path, monkeypatch):
    """The page's definitions, in a file of their own."""
    page = (ROOT / "docs/extending.md").read_text("utf-8")
    first, *_, last = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    blocks = first.partition("\nfreqs =")[0], last.partition("\nstudy =")[0]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("\n".join(blocks), "utf-8")
    return runpy.run_path("own.py")


def test_it_solves_batches_in_the_users_units_with_gradients(own):
    rng, grid = np.random.default_rng(0), fcg.Grid((4, 5), fov=2.0, centre=0.3)
    freqs, images = rng.uniform(-1, 1, (150, 2)) * [1, 1.25], noise((2, 4, 5))
    data = images.reshape(2, -1) @ pixel_matrix(freqs, (4, 5), 2.0, 0.3, +1).T

    def solved(freqs):
        return fcg.reconstruct(fcg.plan(freqs, grid, own["Landweber"](100), sign=+1), data)

    assert relative(solved(freqs), images) < 1e-7
    step = 1e-6 * rng.normal(size=freqs.shape)
    slope = jax.jit(jax.grad(lambda k: solved(k)[0, 1, 2].real))(freqs)
    change = (solved(freqs + step) - solved(freqs - step))[0, 1, 2].real / 2
    np.testing.assert_allclose(np.sum(slope * step), change, rtol=1e-4)


def test_the_command_line_takes_them_from_a_file(own):
    np.savez("in.npz", freqs=FREQS, data=DATA)
    chosen = ["--method", "own.py:Landweber", "--steps", "3", "--window", "own.py:cosine"]
    assert main(["reconstruct", "in.npz", "--modes", "8", *chosen, "-o", "out.npy"]) == 0
    plan = fcg.plan(FREQS, fcg.Interval(8), own["Landweber"](3), own["cosine"])
    found = np.load("out.npy")
    x = np.arange(len(found)) / len(found)
    assert relative(found, fcg.evaluate(plan, fcg.coefficients(plan, DATA), x)) < 1e-12

    chosen = ["--method", "own.py:Landweber:steps=40,own.py:plain_sum", "--signal", "own.py:hump"]
    chosen += ["--pattern", "own.py:drifting", "--n", "8", "--trials", "2"]
    assert main(["study", *chosen, "-o", "study"]) == 0
    with open("study/summary.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["method"] for row in rows] == ["Landweber(steps=40)", "plain_sum"]
    assert all(row["pattern"] == "drifting" and float(row["median"]) < 1e-3 for row in rows)


def test_a_study_takes_numpy_functions_and_notices_a_change(own):
    def by_numpy(freqs, data, x, scale=1):
        return scale * np.exp(2j * np.pi * np.outer(x, freqs)) @ data

    def run(function):
        methods = {"numpy": function, "jax": own["plain_sum"]}
        return fcg.studies.convergence(n=8, method=methods, trials=3, folder="study")

    np.testing.assert_allclose(*run(by_numpy).errors, rtol=1e-12)
    with pytest.raises(ValueError, match="method numpy has other values now"):
        run(lambda *given: by_numpy(*given, scale=2))
    with pytest.raises(ValueError, match="one value for each x"):
        run(lambda freqs, data, x: data)


@pytest.mark.parametrize(
    ("solver", "message"), [(None, "must return a function"), (lambda y: y[1:], "returned shape")]
)
def test_a_faulty_method_is_told_what_is_wrong(solver, message):
    class Faulty(fcg.Method):
        def prepare(self, problem, operator):
            return solver

    with pytest.raises((TypeError, ValueError), match=message):
        fcg.reconstruct(fcg.plan(FREQS, fcg.Interval(8), Faulty()), DATA)
