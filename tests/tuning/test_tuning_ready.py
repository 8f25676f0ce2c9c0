"""The ready tuners and `jaxfcg tune`, judged by losses written out here."""

import runpy
import subprocess
import sys

import numpy as np
import pytest
from places import EXPERIMENTS
from test_tuning import quick_compiles  # noqa: F401

import jaxfcg as fcg
from jaxfcg import cli, signals, tuning
from jaxfcg.tuning import folds, widths
from jaxfcg.tuning.examples import Examples, smooth_piece


def rms_error(results, truths):
    errors = np.linalg.norm(results - truths, axis=1) / np.linalg.norm(truths, axis=1)
    return np.sqrt(np.mean(errors**2))


def uniform(n):
    return np.arange(-n, n + 1.0)


def test_kaiser_bessel_from_5_finds_beattys_shape(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["tuning/window.py", "--quick"])
    runpy.run_path(str(EXPERIMENTS / "tuning/window.py"), run_name="__main__")
    rows = [line.replace(",", "").split() for line in capsys.readouterr().out.splitlines()[1:]]
    start, tuned, beatty = ([float(row[3]), float(row[-1])] for row in rows)
    assert start[0] == 5 and beatty[0] == 8.996
    assert abs(tuned[0] / beatty[0] - 1) < 0.03
    assert tuned[1] <= beatty[1]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("script", "printed"),
    [("band", "unseen"), ("law", "alone"), ("positions", "uniform"), ("gradients_cost", "times")],
)
def test_the_other_experiments_run(script, printed):
    command = [sys.executable, EXPERIMENTS / f"tuning/{script}.py", "--quick"]
    assert printed in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_command_saves_a_better_window_and_reports_on_unseen_signals(tmp_path, capsys):
    freqs = np.arange(-8, 9) + np.random.default_rng(0).uniform(-0.25, 0.25, 17)
    np.save(tmp_path / "k.npy", freqs)
    outs = ["-o", f"{tmp_path}/tuned.plan", "-o", f"{tmp_path}/loss.png"]
    options = ["--method", "gridding", "--density", "trapezoid", "--kind", "gaussian"]
    assert cli.main(["tune", "window", f"{tmp_path}/k.npy", *options, *outs]) == 0
    assert (tmp_path / "loss.png").read_bytes().startswith(b"\x89PNG")

    tuned = fcg.load(tmp_path / "tuned.plan")
    nodes, weights = np.polynomial.legendre.leggauss(100)
    x, nodes = np.arange(68) / 68, (nodes + 1) / 2
    unseen = [smooth_piece(seed) for seed in range(36, 48)]
    values = np.stack([s(np.interp(np.r_[x, nodes], [0, 1], s.breaks)) for s in unseen])
    truth = values[:, :68]
    data = values[:, 68:] * weights / 2 @ np.exp(-2j * np.pi * np.outer(nodes, freqs))

    def error(plan):
        waves = np.exp(2j * np.pi * np.outer(np.arange(-8, 9), x)) / np.array(plan.window(x))
        return rms_error(np.asarray(fcg.coefficients(plan, data)) @ waves, truth)

    before, after = error(fcg.plan(freqs, tuned.space, tuned.method)), error(tuned)
    assert after < before
    assert f"loss {before:.3g} -> {after:.3g}" in capsys.readouterr().out


@pytest.mark.parametrize("blind", [False, True], ids=["with truth", "from data"])
def test_epsilon_is_as_good_as_a_fine_search(blind):
    n, margin, length = 48, 0.04, 2.0
    u = np.arange(-n, n + 1.0)
    plan = fcg.plan(u / length, fcg.Interval(n, (1, 3)), fcg.Gridding("trapezoid"), sign=+1)
    clean = length * np.exp(1j * np.pi * u) * np.asarray(signals.example2.samples(-u))
    noise = np.random.default_rng(1).normal(size=(64, len(u), 2)) @ [1, 1j]
    data = clean + noise * 0.03 * np.linalg.norm(clean) / (2 * len(u)) ** 0.5
    if blind:
        tuned = tuning.epsilon_from_data(plan, data[:2], margin=margin)
    else:
        tuned = tuning.epsilon(plan, [signals.example2] * 32, snr=30.5, margin=margin)

    at, heights = map(np.asarray, signals.example2.jumps())
    x = np.arange(1000) / 1000
    x = np.r_[at, x[np.abs(x[:, None] - np.r_[0, at, 1]).min(axis=1) > margin]]
    waves = np.exp(-2j * np.pi * np.outer(u, x + 0.5)) / length

    def loss(epsilon):
        nu = -u * epsilon
        factors = 2j * np.pi * nu * (np.pi / 5) ** 0.5 * np.exp(-((np.pi * nu) ** 2) / 5)
        peaks, rest = np.split((data * factors) @ waves, [len(at)], axis=1)
        return np.mean(np.abs(peaks - heights) ** 2) + np.mean(np.abs(rest) ** 2)

    assert loss(tuned.value) < 1.02 * min(map(loss, np.geomspace(0.01, 0.1, 200)))


@pytest.mark.exhaustive
def test_the_law_is_as_good_as_a_fine_search_at_an_unseen_size():
    method, family = fcg.Gridding("trapezoid"), [signals.example2] * 8
    law = tuning.epsilon_law([24, 64], family, snr=30, method=method, pattern=uniform)
    assert law(40) == pytest.approx(law.scale * 40**-law.rate)
    assert law.loss[0] < law.paper[0]
    loss = widths.losses(fcg.plan(uniform(40), fcg.Interval(40), method), family, 30)[1]
    assert loss(law(40)) < 1.1 * min(map(loss, np.geomspace(0.01, 0.1, 50)))


@pytest.mark.exhaustive
def test_the_command_draws_the_law_with_no_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    options = "--law --n 16,24 --iterations 2 --method gridding --density trapezoid"
    assert cli.main(["tune", "epsilon", *options.split()]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[2:4]] == ["16", "24"]
    assert (tmp_path / "epsilon-law.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.exhaustive
def test_the_command_saves_a_band_and_window_that_are_better_on_other_signals(tmp_path, capsys):
    freqs = np.asarray(fcg.sampling.logarithmic(12))
    np.save(tmp_path / "k.npy", freqs)
    options = f"{tmp_path}/k.npy --r 3 --iterations 3 -o {tmp_path}/tuned.plan"
    assert cli.main(["tune", "band", *options.split()]) == 0
    assert "the band is fitted for" in capsys.readouterr().out
    tuned = fcg.load(tmp_path / "tuned.plan")
    others = Examples.of(tuned, [smooth_piece(seed) for seed in range(100, 148)], None)
    plain = fcg.plan(freqs, tuned.space, fcg.Banded(3))
    before, after = (others.error(plan, others.data(plan)) for plan in (plain, tuned))
    assert after < 0.85 * before


def test_positions_stay_in_bounds_and_approach_the_uniform_grid():
    nodes, space, method = np.arange(-4.0, 4), fcg.Grid((8,)), fcg.Gridding(np.ones(8))
    start = nodes + np.array([0.1, -0.1, 0.15, 0.4, -0.15, 0.1, -0.1, 0.1])
    images = np.random.default_rng(0).normal(size=(64, 8))
    bounds = (start - 0.25, start + 0.25)
    tuned = tuning.positions(fcg.plan(start, space, method), images, bounds, rate=0.05)
    assert np.all(np.abs(tuned.value - start) <= 0.25 + 1e-12)
    assert np.isclose(tuned.value[3], start[3] - 0.25, atol=1e-3)

    for freqs, reported in [(start, tuned.before), (np.asarray(tuned.value), tuned.after)]:
        waves = np.exp(-2j * np.pi * np.outer(nodes / 8, freqs))
        assert np.isclose(
            rms_error(images[48:] @ waves @ waves.conj().T / 8, images[48:]), reported
        )
    assert tuned.after < 0.4 * tuned.before


def test_phantoms_fill_any_grid_and_noise_has_the_level_asked_for():
    space = fcg.Grid((6, 5), fov=(2.0, 3.0), centre=(0.3, -1.0), carrier=(4.0, 0.0))
    freqs = np.asarray(fcg.sampling.cartesian(space.shape)) / space.fov + space.carrier
    plan = fcg.plan(freqs, space, fcg.Gridding(np.full((6, 5), 1 / 6)))
    examples = Examples.of(plan, [signals.random_phantom(seed) for seed in range(2)], snr=20)
    assert np.isclose(examples.error(plan, examples.data(plan)), 0.1)
    assert examples.error(plan, examples.data(plan) - examples.noise) < 1e-7


def test_held_out_samples_choose_a_window_that_is_truly_better():
    freqs = (np.arange(-24, 25) + np.random.default_rng(0).uniform(-0.3, 0.3, 49)) / 3
    signal, method = signals.random_smooth(0), fcg.Frame(ridge=0.0)
    plan = fcg.plan(freqs, fcg.Interval(8), method, fcg.windows.Exponential(8.0))
    train, test = folds.deal(plan)
    assert (train.sum(axis=0) + test.sum(axis=0)).tolist()[1:-1] == [1] * 47

    data = signal.samples(freqs)
    tuned = tuning.window_from_data(plan, data, "exponential", steps=10)
    plans = plan, fcg.plan(freqs, plan.space, method, tuned.value)
    truth = signal(plan.space.points)[None]
    before, after = (rms_error(fcg.reconstruct(p, data)[None], truth) for p in plans)
    assert tuned.after < tuned.before / 2 and after < before / 2


def test_a_small_gain_on_held_out_samples_is_not_trusted(monkeypatch):
    plan = fcg.plan(np.arange(-24, 25) / 3, fcg.Interval(8), fcg.Gridding("trapezoid"))
    slight = tuning.Tuned(plan.window, 1.0, 0.9, np.ones(1), "samples")
    monkeypatch.setattr(tuning.shapes, "_tune", lambda *_: slight)
    with pytest.warns(UserWarning, match="keep the plan's own"):
        tuning.window_from_data(plan, np.ones(49), "exponential")


def test_what_cannot_be_tuned_is_refused_with_the_reason():
    freqs, method = np.arange(-48, 49.0), fcg.Gridding("trapezoid")
    line = fcg.plan(freqs, fcg.Interval(48), method)
    pixels = fcg.plan(np.arange(-4.0, 4), (8,), fcg.Gridding(np.ones(8)))
    for call, message in [
        (lambda: tuning.window(pixels), "window cancels"),
        (lambda: tuning.window(line, kind="hann"), "kind must be one of"),
        (lambda: tuning.window(line, signals.example1), "two or more signals"),
        (lambda: tuning.window(line, [signals.shepp_logan] * 2), "Signals in 1D"),
        (lambda: tuning.window_from_data(line, np.ones(97)), "cannot be predicted"),
        (lambda: tuning.window_from_data(line, np.zeros(97)), "all zero"),
        (lambda: tuning.band(line), "tuned for Banded"),
        (lambda: tuning.epsilon_law([32, 32]), "two or more different n"),
        (lambda: tuning.positions(line, bounds=3.0), "pair"),
        (lambda: tuning.epsilon(line, [signals.example1] * 2), "has no jump"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("epsilon --kind gaussian", "--kind names a window"),
        ("epsilon -o a.plan", "holds no epsilon"),
        ("epsilon --law", "draws its own"),
        ("band --from-data", "example signals"),
        ("window --from-data --snr 20", "their own noise"),
        ("window -o a.txt", "or .plan"),
    ],
)
def test_the_command_refuses_options_that_do_not_go_together(options, message, tmp_path, capsys):
    np.save(tmp_path / "k.npy", np.arange(-8.0, 9))
    assert cli.main(["tune", *options.split(), f"{tmp_path}/k.npy"]) == 1
    assert message in capsys.readouterr().err
