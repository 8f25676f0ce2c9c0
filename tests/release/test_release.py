"""What release 0.1.0 wrote still opens, and what it offered is still there. See record.py."""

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

STORED = Path(__file__).parent / "0.1.0"


def test_every_name_takes_the_arguments_that_it_took():
    now, faults = record.names(), []
    for name, old in json.loads((STORED / "names.json").read_text()).items():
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


def test_every_flag_is_still_taken():
    now = record.flags()
    for command, flags in json.loads((STORED / "flags.json").read_text()).items():
        assert set(flags) <= set(now[command])


@pytest.mark.parametrize("path", sorted(STORED.glob("*.plan")), ids=lambda path: path.stem)
def test_a_stored_plan_gives_what_it_gave(path):
    plan = fcg.load(path)
    assert type(plan.method).__name__ == path.stem.partition("-")[0]
    with np.load(STORED / "results.npz") as results:
        then = results[path.stem]
    bound = 1e-9 if plan.dtype == np.float64 else 1e-4
    assert relative(fcg.reconstruct(plan, record.data(plan)), then) < bound


@pytest.mark.filterwarnings("ignore:resuming with other software", "ignore:the samples are too")
@pytest.mark.parametrize(("name", "run"), list(record.studies()), ids=["convergence", "detection"])
def test_a_half_finished_study_resumes(tmp_path, name, run):
    folder, progress = shutil.copytree(STORED / name, tmp_path / name), []
    kept = (folder / "trials.csv").read_bytes().rpartition(b"\n")[0]
    run(folder=folder, progress=lambda done, total: progress.append(done))
    assert progress[0] == kept.count(b"\n") > 0
    assert (folder / "trials.csv").read_bytes().startswith(kept)
    now, then = (
        list(csv.reader(path.read_text().splitlines()))
        for path in (folder / "trials.csv", STORED / f"{name}-finished.csv")
    )
    assert [row[:7] for row in now] == [row[:7] for row in then]
    assert_allclose(*(np.array([r[7:] for r in rows[1:]], float) for rows in (now, then)), 1e-6)
