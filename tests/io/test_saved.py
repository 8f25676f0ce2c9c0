"""Saved plans: the lasting definition, and the cache of tables."""

import dataclasses
import json
import subprocess
import sys
import zipfile
from itertools import chain

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from places import DATA

import jaxfcg as fcg
from jaxfcg import registry, windows
from jaxfcg.io import saved, trees

V1 = DATA / "plan-v1.plan"
# The shapes of the tests of the command line, so that their compiled code serves again.
LINE, INTERVAL = np.asarray(fcg.sampling.jittered(16)), fcg.Interval(16)
PLANE = np.asarray(fcg.sampling.radial(16))
FLAGS = np.arange(PLANE[..., 0].size) != 100
PLANS = {
    "Frame": lambda: fcg.plan(LINE, INTERVAL),
    "Gridding": lambda: fcg.plan(LINE, INTERVAL, fcg.Gridding()),
    "Banded": lambda: fcg.plan(LINE, INTERVAL, fcg.Banded()),
    "weighted": lambda: fcg.plan(
        LINE / 2,
        fcg.Interval(16, (1, 3), 40),
        fcg.Gridding(abs(LINE), q=2, filter="lanczos"),
        windows.KaiserBessel(7.0),
        sign=1,
        sample_weights=np.arange(33),
    ),
    **{
        f"{name} in 2D": lambda kind=kind: fcg.plan(
            PLANE, (16, 16), kind(), sign=1, sample_weights=FLAGS, dtype=np.float32
        )
        for name, kind in registry.spelled("method").items()
    },
}


def same_tree(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        assert (type(x), jax.typeof(x)) == (type(y), jax.typeof(y))
        assert_array_equal(x, y)


def edited(source, target, **changes):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "plan.json":
                content = json.dumps(json.loads(content) | changes)
            new.writestr(name, content)
    return target


@pytest.mark.parametrize("name", PLANS)
def test_tables_and_definition_each_give_the_plan_back(tmp_path, monkeypatch, name):
    plan, path = PLANS[name](), tmp_path / "a.plan"
    fcg.save(path, plan)
    opened = saved.read(path)
    assert not opened.rebuilt
    same_tree(opened.plan, plan)

    monkeypatch.setattr(saved, "_code", lambda: "another release")
    opened = saved.read(path)
    assert opened.rebuilt
    assert jax.tree.structure(opened.plan) == jax.tree.structure(plan)
    for x, y in zip(jax.tree.leaves(opened.plan), jax.tree.leaves(plan), strict=True):
        assert_allclose(x, y, rtol=1e-13)


@pytest.mark.parametrize("kind", registry.spelled("window").values())
def test_every_window_is_described(kind):
    described = trees.describe("window", kind(), arrays := {})
    same_tree(trees.construct("window", json.loads(json.dumps(described)), arrays.get), kind())


def test_tables_keep_their_types():
    tree = {0: [jnp.asarray(2.0), jnp.full(3, 2.0), np.float32(1)], 1: (np.ones(2), None, 3)}
    encoded = json.dumps(trees.encode(tree, arrays := {}, ""))
    same_tree(trees.decode(json.loads(encoded), arrays.get), tree)
    with pytest.raises(TypeError, match="dataclasses of jaxfcg"):
        trees.decode({"object": ["pathlib", "Path", {}]}, arrays.get)


def test_a_new_process_without_x64_gives_the_same_result(tmp_path):
    plan = fcg.plan(LINE, INTERVAL, fcg.Gridding("trapezoid"), dtype=np.float32)
    fcg.save(tmp_path / "a.plan", plan)
    code = """
import sys, numpy, jaxfcg
numpy.save("a", jaxfcg.reconstruct(jaxfcg.load("a.plan"), numpy.ones(33)))
assert not {"matplotlib", "typer", "h5py"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert_allclose(np.load(tmp_path / "a.npy"), fcg.reconstruct(plan, np.ones(33)), atol=1e-6)


def test_the_file_of_version_1():
    plan, j = fcg.load(V1), np.arange(12)
    k = np.stack([np.cos(j) + 10, np.sin(2 * j)], -1)
    assert_allclose(plan.freqs, k.reshape(3, 4, 2), atol=1e-13)
    assert plan.space == fcg.Grid((4, 5), fov=(1.5, 2), centre=(0.25, 0), carrier=(10, 0))
    assert (plan.window, plan.sign, plan.dtype) == (windows.Gaussian(0.75), 1, np.float32)
    assert_array_equal(plan.sample_weights.ravel(), j != 5)
    direct = np.exp(-2j * np.pi * np.asarray(plan.space.points) @ k.T) @ (
        (1 + j / 8) * (j != 5) * j
    )
    assert_allclose(fcg.reconstruct(plan, j.reshape(3, 4)), direct, atol=1e-3 * abs(direct).max())


VERSION_1 = {
    "Interval": "m bounds size",
    "Grid": "shape fov centre carrier support",
    "Frame": "ridge steps tolerance",
    "Gridding": "weights q oversampling filter tolerance",
    "Banded": "r weighted ridge tolerance",
    "Local": "neighbours ridge tolerance",
    "Exponential": "a",
    "Gaussian": "sigma",
    "KaiserBessel": "beta q",
    "FreeForm": "coefficients",
}


@pytest.mark.parametrize("name", VERSION_1)
def test_the_arguments_that_old_files_hold_are_still_taken(name):
    kinds = {e.kind.__name__: e for entries in registry.PARTS.values() for e in entries}
    assert kinds[name].first == VERSION_1[name]


@pytest.mark.parametrize("entry", [*chain(*registry.PARTS.values())], ids=lambda e: e.kind.__name__)
def test_the_registry_knows_every_argument(entry):
    fields = {field.name for field in dataclasses.fields(entry.kind) if field.init}
    assert fields == {*entry.first.split(), *entry.later}


def test_a_later_option_is_stored_only_when_in_use(monkeypatch):
    """As if `Frame` had gained `steps` after files were first written, which then meant 3."""
    entry = registry.Entry(fcg.Frame, "ridge tolerance", {"steps": 3})
    monkeypatch.setitem(registry.PARTS, "method", [entry])
    old = {"kind": "Frame", "ridge": None, "tolerance": None}
    assert trees.describe("method", fcg.Frame(steps=3), {}) == old
    assert trees.construct("method", old, None) == fcg.Frame(steps=3)
    assert trees.describe("method", fcg.Frame(), {}) == old | {"steps": None}


def test_an_edited_definition_overrules_the_tables(tmp_path):
    fcg.save(tmp_path / "a.plan", PLANS["Frame"]())
    assert fcg.load(edited(tmp_path / "a.plan", tmp_path / "b.plan", sign=1)).sign == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "newer release.*version 2.*upgrade"),
        ({"method": {"kind": "Future"}}, "newer release.*the method Future"),
        ({"method": {"kind": "Frame", "colour": 1}}, r"newer release.*Frame\(colour="),
        ({"format": "other"}, "not a saved plan"),
        ({"space": None}, "not a readable plan"),
    ],
)
def test_newer_and_foreign_files(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        fcg.load(edited(V1, tmp_path / "a.plan", **changes))


@pytest.mark.parametrize("member", ["freqs.npy", "tables/1.npy"])
def test_damage_is_noticed(tmp_path, member):
    fcg.save(path := tmp_path / "a.plan", PLANS["Frame"]())
    with zipfile.ZipFile(path) as archive:
        end = archive.infolist()[archive.namelist().index(member) + 1].header_offset
    content = bytearray(path.read_bytes())
    content[end - 5] ^= 1
    for damaged in (content, content[:-100]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"not a readable plan.*make the plan again"):
            fcg.load(path)


def test_double_precision_is_not_lost_silently(tmp_path):
    fcg.save(tmp_path / "a.plan", PLANS["Frame"]())
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        fcg.load(tmp_path / "a.plan")


def test_what_cannot_be_saved(tmp_path):
    plan, path = PLANS["Gridding"](), tmp_path / "a.plan"
    with pytest.raises(ValueError, match="window of your own"):
        fcg.save(path, fcg.plan(LINE, INTERVAL, fcg.Gridding("trapezoid"), jnp.exp))
    with pytest.raises(ValueError, match="filter is a function"):
        fcg.save(path, plan.replace(method=fcg.Gridding(filter=jnp.cos)))
    with pytest.raises(ValueError, match="batch of plans"):
        fcg.save(path, jax.tree.map(lambda leaf: np.stack([leaf] * 2), plan))
    with pytest.raises(TypeError, match="inside jit"):
        jax.jit(lambda plan: fcg.save(path, plan))(plan)
    with pytest.raises(TypeError, match="path comes first"):
        fcg.save(plan, path)
    assert not list(tmp_path.iterdir())
