"""Memory, time and compiled code stay bounded."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jaxfcg as fcg
from jaxfcg.core import compiled, memory


@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_the_memory_guard_knows_of_rlimits(name, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.delenv("JAXFCG_MEMORY_GB", raising=False)
    limits = {getattr(resource, name): (10**9, 10**9)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, [resource.RLIM_INFINITY]))
    assert memory.available() < 10**9 + (not Path("/proc/self/statm").exists())


def test_a_band_that_would_take_minutes_is_refused():
    freqs = np.random.default_rng(0).uniform(-8, 8, (832, 2))
    with pytest.raises(ValueError, match="lower r to 356 or less"):
        fcg.plan(freqs, (16, 16), fcg.Banded(r=100_000))


def test_a_huge_study_of_ones_own_pattern_is_refused_before_it_is_drawn():
    with pytest.raises(MemoryError, match="lower n"):
        fcg.studies.convergence(n=10**12, pattern=lambda key, n, jitter: jax.numpy.arange(n))


def test_compiled_code_is_let_go_but_not_the_users_nor_that_of_a_cycle(monkeypatch):
    for name, value in {"_limit": 2, "_kept": set(), "_dropped": set()}.items():
        monkeypatch.setattr(compiled, name, value)
    traces = []
    own, users = (jax.jit(lambda x, who=who: traces.append(who) or x) for who in ("own", "user"))
    monkeypatch.setattr(compiled, "probe", own, raising=False)
    # The rest of the package keeps its code, which other tests would have to compile again.
    monkeypatch.setattr(compiled, "sys", type("sys", (), {"modules": {"jaxfcg": compiled}}))

    def cycle():
        for count in range(1, 6):
            compiled.make_room(count)
            own(np.zeros(count)), users(1.0)

    cycle()
    assert own._cache_size() == 1
    cycle()
    assert traces.count("user") == 1 and traces.count("own") <= 10
    traces.clear()
    cycle()
    assert not traces
