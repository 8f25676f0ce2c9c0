"""`Box`, against Gauss's rule in two and three dimensions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import gauss_rule, jitter, noise, pixel_matrix, pixels, relative, with_noise

import jaxfcg as fcg
from jaxfcg import windows
from jaxfcg.fourier import Convolved
from jaxfcg.fourier.basis import Modes
from jaxfcg.io import saved
from jaxfcg.spaces import Series

BOX = fcg.Box((3, 2), bounds=((-1, 1), (0.5, 1)))
WINDOW = (windows.Exponential(1.5), windows.Gaussian(0.4))
PROFILES = (lambda t: np.exp(-1.5 * abs(t - 0.5)), lambda t: np.exp(-(((t - 0.5) / 0.4) ** 2) / 2))


def modes(m):
    return np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in m), indexing="ij"), -1)


def lattice(box, seed=0):
    nodes = modes(box.m).reshape(-1, box.ndim)
    return (nodes + np.random.default_rng(seed).uniform(-0.25, 0.25, nodes.shape)) / box.fov


def by_quadrature(box, freqs, profiles, panels=4):
    """Ψ and Ω, as sums over a product rule. Nothing is factored by axis."""
    nodes, weights = gauss_rule(panels=panels)
    t = np.stack(np.meshgrid(*[nodes] * box.ndim, indexing="ij"), -1).reshape(-1, box.ndim)
    dt = np.prod(np.meshgrid(*[weights] * box.ndim, indexing="ij"), axis=0).ravel()
    w = np.prod([profile(column) for profile, column in zip(profiles, t.T, strict=True)], axis=0)
    waves = np.exp(-2j * np.pi * freqs @ (np.array(box.bounds)[:, 0] + t * box.fov).T)
    series = np.exp(2j * np.pi * t @ modes(box.m).reshape(-1, box.ndim).T)
    return box.volume * (waves * dt / w) @ series, ((waves * dt * w) @ series).conj().T


FREQS = lattice(BOX)
PSI, OMEGA = by_quadrature(BOX, FREQS, PROFILES)
C = noise((7, 5))
DATA = PSI @ C.ravel()


def test_its_geometry_is_that_of_its_sides():
    box = fcg.Box((1, 2, 0), bounds=(-0.5, 0.5), size=6)
    assert box == fcg.Box([1, 2, 0], [[-0.5, 0.5]] * 3, (6, 6, 6))
    assert fcg.Box((16, 16)).bounds == ((0, 1), (0, 1)) and fcg.Box((16, 16)).shape == (33, 33)
    np.testing.assert_allclose(BOX.points[:, 0, 0], fcg.Interval(3, (-1, 1)).points)
    np.testing.assert_allclose(BOX.points[0, :, 1], fcg.Interval(2, (0.5, 1)).points)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fcg.Box(16), "use an Interval"),
        (lambda: fcg.Box((4, 4), bounds=((0, 1),) * 3), "each of the 2 axes"),
        (lambda: fcg.Box((4, 4), bounds=((0, 1), (1, 0))), "start < stop"),
        (lambda: fcg.Box((4, 4), size=(9, 8)), "would alias"),
        (lambda: fcg.plan(FREQS + np.array([0, 99]), BOX), "along axis 1 .* no sample"),
        (lambda: fcg.plan(FREQS, BOX, window=WINDOW + WINDOW[:1]), "windows for 3 axes"),
        (lambda: fcg.plan(FREQS, BOX, fcg.Banded(smoothness=2)), "leave out smoothness"),
        (lambda: fcg.plan(FREQS, BOX, fcg.Banded("graded")), "give r a number"),
    ],
)
def test_bad_input_names_its_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_psi_and_omega_match_quadrature():
    assert abs(fcg.psi(FREQS, BOX, WINDOW) - PSI).max() < 1e-13
    assert abs(fcg.omega(FREQS, BOX, WINDOW) - OMEGA).max() < 1e-13


def test_psi_and_omega_match_quadrature_in_3d_with_a_lopsided_window():
    box = fcg.Box((1, 2, 1))
    freqs = lattice(box)
    psi, omega = by_quadrature(box, freqs, [lambda t: 1 + t] * 3, panels=1)
    assert abs(fcg.psi(freqs, box, lambda t: 1 + t) - psi).max() < 1e-13
    assert abs(fcg.omega(freqs, box, lambda t: 1 + t) - omega).max() < 1e-13


@pytest.mark.parametrize(("ridge", "solver"), [(0.0, "lstsq"), (0.05, "cholesky")])
def test_the_band_solves_the_papers_problem(ridge, solver):
    plan = fcg.plan(FREQS, BOX, fcg.Banded(3, False, ridge, solver=solver), WINDOW)
    matrix = fcg.compensation(plan)
    t = PSI.conj().T @ PSI @ OMEGA
    expected = np.zeros((len(FREQS),) * 2, complex)
    for j, rows in enumerate(np.asarray(matrix.rows)):
        a = np.vstack([t[:, rows], ridge * np.linalg.norm(t[:, rows]) / 5**0.5 * np.eye(5)])
        expected[rows, j] = np.linalg.lstsq(a, np.pad(PSI[j].conj(), (0, 5)))[0]
    assert abs(matrix.dense() - expected).max() < 1e-13
    assert relative(fcg.coefficients(plan, DATA).ravel(), OMEGA @ expected @ DATA) < 1e-13


def test_the_frame_method_recovers_a_member_of_the_space_anywhere():
    def function(x):
        t = (x - np.array(BOX.bounds)[:, 0]) / BOX.fov
        series = np.exp(2j * np.pi * t @ modes(BOX.m).reshape(-1, 2).T) @ C.ravel()
        return series / PROFILES[0](t[..., 0]) / PROFILES[1](t[..., 1])

    plan = fcg.plan(FREQS, BOX, fcg.Frame(ridge=0.0), WINDOW)
    result = fcg.solve(plan, DATA)
    assert relative(result.coefficients, C) < 1e-13
    assert relative(result.values, function(np.asarray(BOX.points))) < 1e-13
    x = np.random.default_rng(0).uniform((-1, 0.5), (1, 1), (2, 6, 2))
    x[0, 0] = 0, 1.01
    expected = function(x) * (x[..., 1] <= 1)
    assert relative(fcg.evaluate(plan, result.coefficients, x), expected) < 1e-13


def test_the_fast_operator_matches_the_matrices():
    plan = fcg.plan(FREQS, BOX, fcg.Gridding(tolerance=1e-11), WINDOW)
    exact = plan.solver.operator
    fast = Convolved.of(plan.problem, Modes(Series.of(BOX, plan.window)))
    apply = jax.jit(lambda a: (a.forward(C), a.adjoint(DATA), a.omega(DATA)))
    for found, expected in zip(apply(fast), apply(exact), strict=True):
        assert relative(found, expected) < 1e-11


@pytest.mark.parametrize("method", [fcg.Frame(ridge=0.01), fcg.Gridding(), fcg.Banded(3)], ids=str)
def test_a_method_runs_under_jit_vmap_and_grad(method):
    def loss(freqs, a):
        plan = fcg.plan(freqs, BOX, method, (windows.Exponential(a), WINDOW[1]))
        return (abs(fcg.reconstruct(plan, DATA)) ** 2).sum()

    step = 1e-6 * noise(FREQS.shape).real
    freqs, a = np.stack([FREQS - step, FREQS, FREQS + step]), 1.5 + 1e-6 * np.arange(-1, 2)
    losses, (by_freqs, by_a) = jax.jit(jax.vmap(jax.value_and_grad(loss, (0, 1))))(freqs, a)
    slope = np.sum(by_freqs[1] * step) + by_a[1] * 1e-6
    assert float(slope) == pytest.approx(float(losses[2] - losses[0]) / 2, rel=1e-6)


@pytest.mark.exhaustive
def test_many_modes_need_no_matrix_and_differentiate():
    box = fcg.Box((24, 24), bounds=(-0.5, 0.5))
    freqs, tone = lattice(box), np.array([20, -7])
    data, truth = np.sinc(freqs - tone).prod(axis=1), np.exp(2j * np.pi * box.points @ tone)
    plan = fcg.plan(freqs, box)
    assert max(np.size(leaf) for leaf in jax.tree.leaves(plan)) < 20 * len(freqs)
    assert relative(fcg.reconstruct(plan, data), truth) < 1e-6

    def loss(freqs):
        return fcg.reconstruct(fcg.plan(freqs, box, fcg.Frame(steps=3)), data)[3, 5].real

    step = 1e-5 * noise(freqs.shape).real
    both = jax.jit(jax.vmap(jax.value_and_grad(loss)))
    (down, up), gradients = both(np.stack([freqs - step, freqs + step]))
    assert float(np.sum(gradients * step[None])) == pytest.approx(float(up - down), rel=1e-5)


@pytest.mark.parametrize(
    "method",
    [fcg.Gridding(oversampling=2), fcg.Gridding(q=20, oversampling=2)],
    ids=["padded", "truncated"],
)
def test_gridding_on_finer_modes_matches_its_sum(method):
    """These Gaussians are all but zero at the ends, so ŵ is their transform over the plane."""
    sigmas = np.array([0.14, 0.15])
    plan = fcg.plan(FREQS, BOX, method, tuple(map(windows.Gaussian, sigmas)))
    nu = modes((6, 4))[:, :, None] / 2 - FREQS * BOX.fov
    kernel = np.prod((2 * np.pi) ** 0.5 * sigmas * np.exp(-2 * (np.pi * sigmas * nu) ** 2), axis=-1)
    centred = DATA * np.exp(2j * np.pi * FREQS @ BOX.centre) * np.asarray(plan.weights)
    assert relative(abs(fcg.coefficients(plan, DATA)), abs(kernel @ centred) / 4) < 3e-3


def test_a_saved_plan_opens_from_its_tables_and_from_its_definition(tmp_path, monkeypatch):
    plan = fcg.plan(FREQS, BOX, fcg.Frame(ridge=0.0), WINDOW)
    fcg.save(tmp_path / "box.plan", plan)
    for rebuilt in (False, True):
        opened = saved.read(tmp_path / "box.plan")
        assert opened.rebuilt == rebuilt and opened.plan.space == BOX
        assert relative(fcg.coefficients(opened.plan, DATA), C) < 1e-13
        monkeypatch.setattr(saved, "_code", lambda: "another release")


def test_a_smooth_function_has_exact_samples_or_warns():
    rates = np.array([0.9, -0.6])
    signal = fcg.signals.Smooth(lambda x: jnp.exp(x @ rates), BOX.bounds)
    z, (starts, stops) = rates - 60j * np.pi * FREQS, np.transpose(BOX.bounds)
    expected = np.prod((np.exp(z * stops) - np.exp(z * starts)) / z, axis=1)
    assert abs(signal.samples(30 * FREQS) - expected).max() < 1e-14
    with pytest.warns(fcg.SamplingWarning, match="raise terms"):
        signal.replace(terms=4).samples(FREQS).block_until_ready()
        jax.effects_barrier()


def test_a_study_scores_the_trials_that_redraw_gives():
    signal = fcg.signals.Smooth(lambda x: jnp.exp(x[..., 0] * x[..., 1]), BOX.bounds, terms=16)
    study = fcg.studies.convergence(signal, n=2, method=fcg.Gridding(), trials=3)
    freqs, data = fcg.studies.redraw(signal, n=2, trial=2)
    assert freqs.shape == (25, 2) and 1.75 <= abs(freqs * np.array([BOX.fov])).max() <= 2.25
    plan = fcg.plan(freqs, fcg.Box((2, 2), BOX.bounds, 512), fcg.Gridding())
    x = np.asarray(plan.space.points)[1::2, 1::2]
    error = relative(fcg.reconstruct(plan, data)[1::2, 1::2], np.exp(x.prod(axis=-1)))
    assert study.errors[0, 2] == pytest.approx(error, rel=1e-10)


@pytest.mark.exhaustive
def test_tuning_finds_each_axis_its_own_window():
    """Only with Gaussians of σ = 0.4 along axis 0 and 0.7 along axis 1 are these in the space."""

    def member(phase, x):
        t = x - 0.5
        wave = jnp.cos(2 * jnp.pi * (t[..., 0] + t[..., 1]) + phase)
        return wave * jnp.exp(t[..., 0] ** 2 / 2 / 0.4**2 + t[..., 1] ** 2 / 2 / 0.7**2)

    family = [fcg.signals.Smooth(jax.tree_util.Partial(member, p), terms=32) for p in range(4)]
    plan = fcg.plan(FREQS, BOX, fcg.Frame(ridge=0.0))
    tuned = fcg.tuning.window(plan, family, "gaussian", steps=40)
    np.testing.assert_allclose([w.sigma for w in tuned.value.factors], [0.4, 0.7], rtol=1e-3)
    assert tuned.after < tuned.before / 1000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [(32, 32), (48,)], ids=["2D", "1D"])
def test_a_grid_warns_of_integrals_over_its_box_and_not_of_pixels(size):
    freqs = lattice(fcg.Box((16, 16))) if len(size) > 1 else jitter(24)[:, None]
    rates = np.array([0.9, -0.6])[: len(size)]
    plan = fcg.plan(freqs, fcg.Grid(size, centre=0.5), fcg.Frame(steps=10))
    z = rates - 2j * np.pi * freqs
    with pytest.warns(fcg.SamplingWarning, match="fills the box.*use an? (Box|Interval)"):
        fcg.solve(plan, with_noise(np.prod(np.expm1(z) / z, axis=1), 40))
    image = np.exp(pixels(size, centre=0.5) @ rates)
    fcg.solve(plan, pixel_matrix(freqs, size, centre=0.5) @ image.ravel())
