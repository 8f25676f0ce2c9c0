"""The benchmark and the scaling script run, and report sane errors on tiny problems."""

import json
import runpy
import sys

import pytest
from places import EXPERIMENTS


@pytest.fixture
def run(monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXPERIMENTS / "benchmark")

    def script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, "--quick", *map(str, arguments)])
        runpy.run_path(str(EXPERIMENTS / name), run_name="__main__")
        return capsys.readouterr().out

    return script


@pytest.mark.exhaustive
def test_in_the_benchmark_gridding_agrees_with_its_peer(run, tmp_path):
    pytest.importorskip("finufft")
    only = "jaxfcg Gridding|FINUFFT (CG|gridding), Voronoi"
    run("benchmark/speed.py", "--problems", "radial", "--only", only, "--out", tmp_path)
    ours, iterated, plain = json.loads((tmp_path / "speed.json").read_text())["radial"].values()
    assert iterated["error"] < ours["error"] < plain["error"] < 0.1
    assert (tmp_path / "speed.png").is_file()


def test_the_command_is_timed_on_the_image_that_it_wrote(run):
    row = run("benchmark/command.py", "--only", "pure").splitlines()[-1].split("|")
    assert float(row[2]) < 0.02


def test_scaling_compares_with_the_dense_twin(run):
    assert "Gridding: 1.000 to 1.000" in run("benchmark/scaling.py", "--twins")
