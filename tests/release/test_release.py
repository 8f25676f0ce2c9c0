"""What each release wrote still opens, and what it offered is still there. See record.py."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import relative

import jaxfcg as fcg
from release import record

RELEASES = [Path(__file__).parent / name for name in ("0.1.0", "5414b50")]
each_release = pytest.mark.parametrize("stored", RELEASES, ids=lambda folder: folder.name)
# Where the folders share a name they share its definition, so the older one is an extra case.
LATEST = {path.name: path for folder in RELEASES for path in sorted(folder.glob("*.plan"))}
PLANS = [
    pytest.param(
        path,
        id=f"{folder.name}-{path.stem}",
        marks=() if path == LATEST[path.name] else pytest.mark.exhaustive,
    )
    for folder in RELEASES
    for path in sorted(folder.glob("*.plan"))
]


@each_release
def test_every_name_takes_the_arguments_that_it_took(stored):
    now, faults = record.names(), []
    for name, old in json.loads((stored / "names.json").read_text()).items():
        new = now.get(name)
        if new is None:
            faults.append(f"{name} is gone")
            continue
        positional = [p for p in old if p[1].startswith("POSITIONAL")]
        if [p[0] for p in new[: len(positional)]] != [p[0] for p in positional]:
            faults.append(f"{name} takes its arguments in another order")
        for parameter, kind, default in old:
            kept = [p for p in new if p[:2] == [parameter, kind] and default in (p[2], "required")]
            if not kept:
                faults.append(f"{name} has lost {parameter}={default}")
        added = [p for p in new if p[0] not in [q[0] for q in old] and not p[1].startswith("VAR")]
        # Only `plan` makes a Plan.
        if name != "jaxfcg.Plan":
            faults += [f"{name} now requires {p[0]}" for p in added if p[2] == "required"]
    assert not faults


@each_release
def test_every_flag_is_still_taken(stored):
    now = record.flags()
    for command, flags in json.loads((stored / "flags.json").read_text()).items():
        assert set(flags) <= set(now[command])


@pytest.mark.parametrize("path", PLANS)
def test_a_stored_plan_gives_what_it_gave(path):
    plan = fcg.load(path)
    assert type(plan.method).__name__ == path.stem.partition("-")[0]
    with np.load(path.parent / "results.npz") as results:
        then = results[path.stem]
    bound = 1e-9 if plan.dtype == np.float64 else 1e-4
    if isinstance(plan.method, fcg.Regularised):  # a hundred steps magnify the rounding errors
        bound = 5e-3
    assert relative(fcg.reconstruct(plan, record.data(plan)), then) < bound


def test_a_stored_plan_of_the_sky_gives_what_it_gave(tmp_path):
    image = fcg.io.reconstruct(record.sky(tmp_path), plan=RELEASES[1] / "sky.command-plan")
    with np.load(RELEASES[1] / "results.npz") as results:
        assert relative(image, results["sky"]) < 1e-3


@each_release
@pytest.mark.filterwarnings("ignore:resuming with other software", "ignore:the samples are too")
@pytest.mark.parametrize(("name", "run"), list(record.studies()), ids=["convergence", "detection"])
def test_a_half_finished_study_resumes(tmp_path, stored, name, run):
    folder, progress = shutil.copytree(stored / name, tmp_path / name), []
    kept = (folder / "trials.csv").read_bytes().rpartition(b"\n")[0]
    run(folder=folder, progress=lambda done, total: progress.append(done))
    assert progress[0] == kept.count(b"\n") > 0
    assert (folder / "trials.csv").read_bytes().startswith(kept)
    now, then = (
        list(csv.reader(path.read_text().splitlines()))
        for path in (folder / "trials.csv", stored / f"{name}-finished.csv")
    )
    assert [row[:7] for row in now] == [row[:7] for row in then]
    assert_allclose(*(np.array([r[7:] for r in rows[1:]], float) for rows in (now, then)), 1e-6)
