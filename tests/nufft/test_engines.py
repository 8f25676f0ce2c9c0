"""FINUFFT and an accelerator's layouts give what the CPU's pure JAX does; and who picks which."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import noise, pixel_matrix, relative, scattered

import jaxfcg as fcg
from jaxfcg.nufft import Direct, Nufft
from jaxfcg.nufft.engines import ENGINES, available, choose_engine

SHAPE = (5, 4, 3)
FREQS, DATA, IMAGES = scattered(SHAPE, 150), noise((2, 150)), noise((2, *SHAPE))
MATRIX = pixel_matrix(FREQS, SHAPE)

fast = pytest.mark.skipif(not available("finufft"), reason="needs the extra `fast`")


def uninstall(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax_finufft", None)


@pytest.fixture
def accelerator(monkeypatch):
    """Its choices, on the CPU. Code that was traced under the other choices must go."""
    jax.clear_caches()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    yield
    jax.clear_caches()


def derivatives(make, sharded=True):
    """Of a batch through both directions: the value, a slope, and both gradients."""
    mesh = jax.make_mesh((1,), ("items",), axis_types=(jax.sharding.AxisType.Auto,))
    split = {"mesh": mesh, "in_specs": (jax.P(), jax.P("items")), "out_specs": jax.P("items")}

    def both(freqs, images):
        transform = make(freqs)
        return jax.vmap(lambda x: transform.adjoint(DATA[0] * transform.forward(x)))(images)

    def loss(freqs, images):
        return jnp.sum((jax.shard_map(both, **split) if sharded else both)(freqs, images) ** 2).real

    def everything(*point):
        return jax.jvp(loss, point, tuple(x[::-1] for x in point)), jax.grad(loss, (0, 1))(*point)

    return jax.tree.leaves(jax.jit(everything)(FREQS, IMAGES))


@pytest.fixture(scope="module")
def exact():
    return derivatives(lambda freqs: Direct(freqs, SHAPE), sharded=False)


@fast
def test_finufft_is_differentiated_batched_and_sharded_as_the_direct_sum(exact):
    found = derivatives(lambda freqs: ENGINES["finufft"].of(freqs, SHAPE, 1e-11))
    assert max(map(relative, found, exact)) < 1e-9


@fast
def test_a_plan_on_finufft_gives_what_one_on_jax_does():
    ours, theirs = (fcg.plan(FREQS, SHAPE, fcg.Frame(steps=3), engine=name) for name in ENGINES)
    assert (ours.engine, theirs.engine) == ("jax", "finufft")
    assert relative(fcg.reconstruct(theirs, DATA), fcg.reconstruct(ours, DATA)) < 1e-7
    x, y = IMAGES[0], DATA[0]
    there, back = fcg.forward(theirs, x), fcg.adjoint(theirs, y)
    assert np.vdot(y, there) == pytest.approx(np.vdot(back, x), 1e-13)


@fast
def test_finufft_meets_the_tolerance_on_a_long_axis_in_single_precision():
    freqs, image = scattered((8192,), 50), noise(8192)
    with jax.enable_x64(False):
        plan = fcg.plan(freqs, (8192,), fcg.Gridding(np.ones(50)), engine="finufft")
        samples = fcg.forward(plan, image)
    assert samples.dtype == np.complex64
    assert relative(samples, pixel_matrix(freqs, (8192,)) @ image) < 1e-4


@fast
def test_a_traced_frequency_that_is_not_finite_spoils_the_result_and_no_memory():
    adjoint = jax.jit(lambda freqs: ENGINES["finufft"].of(freqs, SHAPE, 1e-3).adjoint(DATA[0]))
    for bad in np.nan, np.inf:
        assert np.isnan(adjoint(np.where(FREQS[7, 1] == FREQS, bad, FREQS))).all()


@fast
def test_a_saved_plan_opens_with_or_without_its_engine(tmp_path, monkeypatch):
    plan = fcg.plan(FREQS, SHAPE, fcg.Frame(steps=3), engine="finufft")
    fcg.save(tmp_path / "fast.plan", plan)
    expected, same = fcg.reconstruct(plan, DATA), fcg.load(tmp_path / "fast.plan")
    assert same.engine == "finufft" and relative(fcg.reconstruct(same, DATA), expected) == 0
    uninstall(monkeypatch)
    other = fcg.load(tmp_path / "fast.plan")
    assert other.engine == "jax" and relative(fcg.reconstruct(other, DATA), expected) < 1e-7


@fast
def test_the_rule_picks_finufft_for_many_samples_in_3d_on_a_cpu(monkeypatch):
    assert choose_engine(None, 3, 20_000) == "finufft"
    assert choose_engine(None, 3, 19_999) == choose_engine(None, 2, 10**7) == "jax"
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert choose_engine(None, 3, 20_000) == "jax"
    with pytest.raises(ValueError, match="CPU only"):
        choose_engine("finufft", 3, 20_000)


def test_without_the_extra_the_rule_picks_jax_and_asking_names_the_extra(monkeypatch):
    uninstall(monkeypatch)
    assert choose_engine(None, 3, 10**7) == "jax"
    with pytest.raises(ImportError, match=r"jaxfcg\[fast\]"):
        fcg.plan(FREQS, SHAPE, engine="finufft")
    with pytest.raises(ValueError, match="engine must be one of 'jax', 'finufft'"):
        fcg.plan(FREQS, SHAPE, engine="ducc")


def test_normal_builds_its_kernel_once(monkeypatch):
    plan, built = fcg.plan(FREQS, SHAPE, fcg.Gridding(np.ones(150))), []
    operator = type(plan.solver.operator)
    gram = operator.gram
    monkeypatch.setattr(operator, "gram", lambda *given: built.append(1) or gram(*given))
    inside = jax.jit(lambda x: fcg.normal(plan, x))(IMAGES[0])
    for found in inside, fcg.normal(plan, IMAGES[0]):
        assert relative(found.ravel(), MATRIX.conj().T @ (MATRIX @ IMAGES[0].ravel())) < 2e-8
    assert len(built) == 1


def test_an_accelerators_layouts_give_the_same_with_no_loop_and_no_tables(exact, accelerator):
    found = derivatives(lambda freqs: Nufft.of(freqs, SHAPE, 1e-11))
    assert max(map(relative, found, exact)) < 1e-9

    plan = fcg.plan(FREQS, SHAPE, fcg.Gridding(np.ones(150)))
    assert plan.solver.operator.transform.spreader is None

    def operators(images, data):
        return fcg.forward(plan, images), fcg.adjoint(plan, data), fcg.normal(plan, images)

    assert "while" not in jax.jit(operators).lower(IMAGES, DATA).as_text()
    samples = IMAGES.reshape(2, -1) @ MATRIX.T
    expected = samples, DATA @ MATRIX.conj(), samples @ MATRIX.conj()
    for found, truth in zip(operators(IMAGES, DATA), expected, strict=True):
        assert relative(found.reshape(2, -1), truth) < 2e-8
