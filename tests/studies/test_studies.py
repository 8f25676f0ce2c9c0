"""Studies, against NumPy and against themselves run another way."""

import csv
import json
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from places import EXPERIMENTS

import jaxfcg as fcg
from jaxfcg import studies
from jaxfcg.cli import cache, main
from jaxfcg.plots.studies import study_figure
from jaxfcg.studies import Case, Study, cases, statistics

CHEAP = {"n": 6, "method": fcg.Gridding("trapezoid"), "snr": [None, 20], "trials": 10}


@pytest.fixture(autouse=True)
def _compile_once(monkeypatch):
    for folder in ("paper", "studies"):
        monkeypatch.syspath_prepend(EXPERIMENTS / folder)
    with cache.kept():
        yield


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    with cache.kept():
        study = studies.convergence(**CHEAP, chunk=3, folder=folder)
    return study, {path.name: path.read_bytes() for path in folder.iterdir()}


def restore(files, folder):
    for name, content in files.items():
        (folder / name).write_bytes(content)


def made_up(errors, sizes):
    rows = tuple(Case("f", "method", "jittered", 0.25, np.inf, n) for n in sizes)
    return Study(rows, {"error": np.array(errors, float)}, {})


def test_each_trial_is_what_a_numpy_loop_gives():
    import throughput

    study = studies.convergence(n=8, r=7, trials=3)
    for real in (False, True):
        expected = throughput.numpy_errors(throughput.patterns(8, 3), real)
        np.testing.assert_allclose(study.errors[0], expected, rtol=1e-10)


def test_noise_has_the_ratio_asked_for_and_leaves_the_pattern_alone():
    freqs, exact = studies.redraw(fcg.signals.example1, n=8, trial=1)
    drawn = [studies.redraw(fcg.signals.example1, n=8, trial=k, snr=20) for k in range(60)]
    assert np.array_equal(drawn[1][0], freqs)
    noise = [data - fcg.signals.example1.samples(freqs) for freqs, data in drawn]
    assert np.linalg.norm(noise) / np.linalg.norm(exact) / 60**0.5 == pytest.approx(0.1, rel=0.06)
    shifts = np.array([freqs for freqs, _ in drawn]) - np.arange(-8, 9)
    assert np.abs(shifts).max() <= 0.25 and shifts.std() == pytest.approx(0.25 / 3**0.5, rel=0.05)


def test_a_users_signal_and_pattern_compile_once_and_failures_are_counted(tmp_path):
    traces = []

    def flaky(key, n, jitter):
        traces.append(isinstance(jitter, jax.core.Tracer))
        return jnp.arange(-n, n + 1) + jnp.where(jax.random.uniform(key) < jitter, jnp.nan, 0)

    tone = fcg.signals.Signal(lambda x: 1e200 * jnp.cos(jnp.pi * x), (2.0, 6.0))
    options = {"pattern": flaky, "jitter": [0.0, 0.3, 1.0], "trials": 40, "folder": tmp_path}
    options |= {"n": 4, "method": CHEAP["method"], "window": fcg.windows.Exponential(0.0)}
    study = studies.convergence(tone, **options, chunk=7)
    assert sum(traces) == 1
    none, some, every = study.summary()
    assert none["failed"] == 0 and none["high"] < 1e-13
    assert 4 < some["failed"] < 20 and some["median"] < 1e-13 and some["high"] == np.inf
    assert every["failed"] == 40 and every["median"] == np.inf
    assert re.search(r"inf +40$", str(study))
    assert "40 FAILED" in study_figure(study).subfigs[0].legends[0].texts[2].get_text()
    np.testing.assert_array_equal(studies.convergence(tone, **options).errors, study.errors)
    assert sum(traces) == 1


def test_a_small_budget_changes_the_chunks_and_not_the_errors(finished):
    steps = []
    study = studies.convergence(**CHEAP, memory=4e-4, progress=lambda done, _: steps.append(done))
    assert steps[0] == 0 and steps[-1] == 20
    np.testing.assert_allclose(study.errors, finished[0].errors, rtol=1e-12)
    assert len(np.unique(study.errors)) == 20


def test_too_large_a_study_is_refused_with_a_size_that_fits():
    options, steps = {"method": CHEAP["method"], "trials": 1, "memory": 5e-4}, [0]
    with pytest.raises(MemoryError, match=r"n=\d+ would fit") as refusal:
        studies.convergence(n=[4, 10**9], **options, progress=lambda done, _: steps.append(done))
    assert max(steps) == 0
    fits = int(re.search(r"n=(\d+) would fit", str(refusal.value))[1])
    assert fits > 20 and np.isfinite(studies.convergence(n=fits, **options).errors).all()
    with pytest.raises(MemoryError, match=r"trials=\d+ would fit"):
        studies.convergence(trials=10**9, memory=1)


def test_a_journal_cut_anywhere_resumes_to_the_same_file(finished, tmp_path):
    whole = finished[1]["trials.csv"]
    header = whole.index(b"\n") + 1
    for cut in (5, header, whole.index(b"\n", 500) + 1, len(whole) - 3):
        restore(finished[1] | {"trials.csv": whole[:cut]}, tmp_path)
        steps = []
        study = studies.convergence(
            **CHEAP, chunk=3, folder=tmp_path, progress=lambda done, _, s=steps: s.append(done)
        )
        assert steps[0] == max(whole[:cut].count(b"\n") - 1, 0)
        assert (tmp_path / "trials.csv").read_bytes() == whole
        np.testing.assert_array_equal(study.errors, finished[0].errors)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"n": [6, 8]}, r"n was \[6\]"),
        ({"snr": 20}, "snr was"),
        ({"method": {"Gridding(weights=trapezoid)": fcg.Gridding()}}, "weights was trapezoid"),
        ({"signal": {"example1": lambda x: fcg.signals.example1(x) + 1e-6 * x}}, "other values"),
        ({"window": fcg.windows.Gaussian()}, "window was None"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_lost(finished, tmp_path, change, message):
    restore(finished[1], tmp_path)
    with pytest.raises(ValueError, match=message):
        studies.convergence(**CHEAP | change, folder=tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == finished[1]


def test_a_damaged_folder_is_refused(finished, tmp_path):
    lines = finished[1]["trials.csv"].splitlines(keepends=True)
    for change, message in [
        ({"trials.csv": b"".join(lines[:3] + lines[2:])}, "line 4 of"),
        ({"trials.csv": b"".join(lines + lines[-1:])}, "line 22 of"),
        ({"settings.json": b"[]"}, "does not hold a study's settings"),
    ]:
        restore(finished[1] | change, tmp_path)
        with pytest.raises(ValueError, match=message):
            studies.convergence(**CHEAP, folder=tmp_path)
    (tmp_path / "settings.json").unlink()
    with pytest.raises(ValueError, match=r"no settings\.json"):
        studies.convergence(**CHEAP, folder=tmp_path)


def test_one_run_at_a_time_and_other_software_is_noted(finished, tmp_path):
    stored = json.loads(finished[1]["settings.json"])
    stored["versions"][0]["jax"] = "0.0"
    files = {"settings.json": json.dumps(stored).encode()}
    restore(files | {"trials.csv": finished[1]["trials.csv"][:300]}, tmp_path)

    def second_run(done, total):
        studies.convergence(**CHEAP, folder=tmp_path)

    with pytest.warns(match="jax was 0.0"), pytest.raises(OSError, match="another study"):
        studies.convergence(**CHEAP, folder=tmp_path, progress=second_run)
    assert len(json.loads((tmp_path / "settings.json").read_text())["versions"]) == 2


def test_the_sweep_multiplies_out():
    methods = [fcg.Frame(), fcg.Banded(ridge=0.0)]
    axes = cases.axes(
        jnp.sin, methods, [1, "log", "full"], ["jittered", "log"], [0, 0.1], 9, [20, 8]
    )
    names = [f"Banded(r={r}, ridge=0.0)" for r in (1, "log n", "full")]
    assert list(axes.method) == ["Frame()", *names]
    assert [axes.method[name].at(20).r for name in names] == [1, 5, 41]
    assert [case[2:] for case in axes.cases()][3:6] == [
        ("jittered", 0.1, 9, 20),
        ("log", None, 9, 8),
        ("log", None, 9, 20),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": []}, "n is empty"),
        ({"n": [8, 8]}, "twice"),
        ({"n": 8.5}, "integer"),
        ({"method": "frame"}, r"such as Frame\(\)"),
        ({"method": "locate"}, "studies.detection"),
        ({"method": fcg.Frame(), "r": 3}, "bandwidth of Banded"),
        ({"r": "wide"}, "'log' or 'full'"),
        ({"pattern": "radial"}, "pattern must be one of"),
        ({"pattern": lambda key, n, jitter: jnp.ones((n, 2))}, "one row"),
        ({"snr": np.nan}, "finite"),
        ({"trials": 0}, "at least 1"),
        ({"signal": np.sin}, "jax.numpy"),
        ({"signal": jnp.zeros_like}, "not zero"),
        ({"signal": np.ones(8)}, "Signal"),
        ({"devices": 2}, "Mesh"),
        ({"trails": 5}, "trails"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        studies.convergence(**options)


def test_bands_are_quantiles_and_a_failure_is_the_worst_error():
    errors = np.random.default_rng(0).lognormal(size=(1, 30))
    row = made_up(errors, [8]).summary(band=0.5)[0]
    expected = np.quantile(errors, [0.25, 0.5, 0.75])
    np.testing.assert_allclose([row["low"], row["median"], row["high"]], expected)
    study = made_up([[1, 2, 3, np.nan, np.nan], [1, 1, np.nan, np.nan, np.nan]], [8, 16])
    assert [row["median"] for row in study.summary()] == [3, np.inf]
    assert np.isnan(study.rates()[0]["rate"]) and "no rate" in str(study)
    assert study.select(n=16, snr=None).errors.shape == (1, 5)
    with pytest.raises(ValueError, match=r"choose from \[8, 16\]"):
        study.select(n=9)


def test_the_rates_interval_covers_the_truth_and_widens_for_a_bend():
    rng, n = np.random.default_rng(0), np.array([16.0, 32, 64, 128])
    fits = [
        statistics.rate(n, n[:, None] ** -1.5 * rng.lognormal(size=(4, 40))) for _ in range(200)
    ]
    rate, low, high = np.transpose(fits)
    assert rate.mean() == pytest.approx(-1.5, abs=0.03)
    assert np.mean((low < -1.5) & (high > -1.5)) >= 0.95
    assert np.median(high - low) < 2 * 3.92 * rate.std()
    _, low, high = statistics.rate(n, np.maximum(n**-2, 1e-3)[:, None] * np.ones(40))
    assert high - low > 1
    assert statistics.share(np.r_[np.ones(8), 0, np.nan]) == pytest.approx(
        (0.8, 0.4902, 0.9433), abs=1e-4
    )


def test_detection_scores_what_the_detectors_find():
    signal = fcg.signals.Signal(lambda x: 1.0 + (x > 0.3) - 2.0 * (x > 0.7), (0, 0.3, 0.5, 0.7, 1))
    methods = {"search": "locate", "peaks": CHEAP["method"]}
    study = studies.detection(signal, n=16, method=methods, jitter=0.02, snr=[40, -20], trials=2)
    clear, drowned = study.select(snr=40), study.select(snr=-20)
    assert (clear.scores["detected"] == 1).all() and not clear.scores["false_alarms"].any()
    assert clear.errors.max() < 2e-3
    found = fcg.edges.locate(*studies.redraw(signal, n=16, trial=1, jitter=0.02, snr=40)).locations
    assert clear.errors[0, 1] == pytest.approx(
        np.sqrt(np.mean((found - np.r_[0.3, 0.7]) ** 2)), 1e-4
    )
    search, peaks = drowned.summary()
    assert (search["detected"], search["median"], search["failed"]) == (0, np.inf, 0)
    assert peaks["false_alarms"] > 3
    assert len(study_figure(study).axes) == 3
    with pytest.raises(ValueError, match="no jumps"):
        studies.detection(fcg.signals.example1)


def test_the_command_writes_its_tables_and_refuses_other_settings(finished, tmp_path, capsys):
    restore(finished[1] | {"trials.csv": finished[1]["trials.csv"][:400]}, tmp_path)
    command = ["study", "-o", str(tmp_path), "--method", "gridding:weights=trapezoid"]
    command += "--n 6 --snr inf,20 --trials 10 --chunk 3".split()  # noqa: SIM905
    assert main(command) == 0
    assert "resuming: 4 of 20" in capsys.readouterr().out
    with open(tmp_path / "summary.csv") as file:
        medians = [float(row["median"]) for row in csv.DictReader(file)]
    np.testing.assert_allclose(medians, np.median(finished[0].errors, axis=1))
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "mine.py").write_text("def ramp(x):\n    return x\n")
    for more, message in [
        (["--signal", f"{tmp_path / 'mine.py'}:ramp"], "other settings"),
        (["--signal", f"{tmp_path / 'mine.py'}:step"], "does not define"),
        (["--n", "8;16"], "whole numbers"),
        (["--method", "banded:width=3"], "options of banded"),
        (["--epsilon", "0.1"], "add --edges"),
        (["--processes", "2"], "go together"),
    ]:
        assert main(command + more) == 1
        assert message in capsys.readouterr().err


def test_the_first_reading_of_the_paper_is_the_published_method(monkeypatch, capsys):
    import readings

    freqs = np.asarray(fcg.sampling.jittered(8))
    plan = fcg.plan(freqs, fcg.Interval(8), fcg.Banded(3, weighted=False, ridge=0.0))
    c, x = fcg.coefficients(plan, fcg.signals.example1.samples(freqs)), readings.X + 0.5
    truth = fcg.signals.example1(x)
    error = np.linalg.norm(fcg.evaluate(plan, c, x) - truth) / np.linalg.norm(truth)
    assert readings.errors(readings.FIRST, freqs, [3]) == pytest.approx([error], 1e-9)
    monkeypatch.setattr(sys, "argv", ["paper/readings.py", "--quick"])
    readings.main()
    assert capsys.readouterr().out.count("→") > 3 * len(readings.READINGS)


@pytest.mark.exhaustive
def test_the_papers_figures(monkeypatch, tmp_path):
    import figures

    monkeypatch.setattr(sys, "argv", ["paper/figures.py", "--quick", "--out", str(tmp_path)])
    figures.main()
    assert len(list(tmp_path.glob("paper-*.png"))) == 10
