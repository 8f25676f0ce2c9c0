"""`Box`, against Gauss's rule in two and three dimensions."""

import jax
import numpy as np
import pytest
from oracles import gauss_rule, noise, relative

import jaxfcg as fcg
from jaxfcg import windows
from jaxfcg.fourier import Convolved
from jaxfcg.fourier.basis import Modes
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
