"""Exact weights, and the joint and graded bands, against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import jitter, noise, pixel_matrix, relative, with_noise

import jaxfcg as fcg
from jaxfcg.core.linalg import solve_positive
from jaxfcg.methods.banded import joint

EXACT, N = fcg.Gridding("exact"), 32
SPACE, MODES = fcg.Interval(N), np.arange(-N, N + 1)


def flat_psi(freqs, xp=np):
    z = freqs[:, None] - MODES[None, :]
    return xp.exp(-1j * np.pi * z) * xp.sinc(z)


@pytest.mark.parametrize(
    ("theta", "dtype", "bound"),
    [(0.25, None, 1e-12), (0.49, None, 1e-11), (0, None, 1e-14), (0.49, np.float32, 1e-6)],
)
def test_exact_weights_invert_psi(theta, dtype, bound):
    freqs, data = np.random.default_rng(0).permutation(jitter(N, 0, theta)), noise(2 * N + 1)
    found = fcg.coefficients(fcg.plan(freqs, SPACE, EXACT, dtype=dtype), data)
    assert relative(found, np.linalg.solve(flat_psi(freqs), data)) < bound


def test_exact_weights_are_gridding_with_a_filter():
    freqs, data = jitter(N), noise((2, 2 * N + 1))
    plan = fcg.plan(freqs, SPACE, EXACT)
    gridded = data @ (flat_psi(freqs).conj().T @ fcg.compensation(plan).dense()).T
    others = ~np.eye(2 * N + 1, dtype=bool)
    ratios = (MODES[:, None] - freqs[None]) / np.where(others, MODES[:, None] - MODES[None], 1)
    beta = (freqs - MODES) * np.prod(ratios, axis=1, where=others)
    assert relative(fcg.coefficients(plan, data), beta[None] * gridded) < 1e-11


@pytest.mark.parametrize("sign", [-1, 1])
def test_exact_weights_on_a_product_of_axes(sign):
    shape, rng = (30, 5), np.random.default_rng(0)
    axes = [np.arange(n) - n // 2 + rng.uniform(-0.4, 0.4, n) for n in shape]
    freqs = rng.permutation(np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)) / 2
    image = noise(shape)
    data = pixel_matrix(freqs, shape, 2.0, 0.3, sign) @ image.ravel()
    plan = fcg.plan(freqs, fcg.Grid(shape, 2.0, 0.3), EXACT, sign=sign)
    assert relative(fcg.reconstruct(plan, data), image) < 1e-11
    with pytest.raises(ValueError, match=r"not a product.*Frame"):
        fcg.plan(freqs + 0.01 * noise(freqs.shape).real, plan.space, EXACT, sign=sign)


def test_exact_weights_have_a_gradient_also_on_the_modes():
    freqs, data = np.where(MODES % 3, jitter(N), MODES), noise(2 * N + 1)

    def gradient(coefficients):
        return jax.jit(jax.grad(lambda k: jnp.sum(coefficients(k) ** 2).real))(freqs)

    found = gradient(lambda k: fcg.coefficients(fcg.plan(k, SPACE, EXACT), data))
    assert relative(found, gradient(lambda k: jnp.linalg.solve(flat_psi(k, jnp), data))) < 1e-9


def test_what_exact_weights_cannot_serve_names_the_method_that_can():
    log = fcg.sampling.logarithmic(N)
    for freqs, options in [
        (log, {}),
        (jitter(N + 1), {}),
        (jitter(N), {"sample_weights": MODES != 3}),
        (jitter(N), {"window": fcg.windows.Gaussian()}),
    ]:
        with pytest.raises(ValueError, match="use Frame"):
            fcg.plan(freqs, SPACE, EXACT, **options)
    with pytest.warns(fcg.SamplingWarning, match="use Frame"):
        values = jax.jit(lambda k: fcg.reconstruct(fcg.plan(k, SPACE, EXACT), k))(log)
        assert np.isnan(values).all()


def error(freqs, method, snr=None):
    data, x = np.asarray(fcg.signals.example1.samples(freqs)), (np.arange(512) + 0.5) / 512
    plan = fcg.plan(freqs, fcg.Interval(len(freqs) // 2), method)
    c = fcg.coefficients(plan, data if snr is None else with_noise(data, snr))
    return relative(fcg.evaluate(plan, c, x), fcg.signals.example1(x))


def test_the_joint_band_converges_on_log_samples():
    coarse, fine = fcg.sampling.logarithmic(32), fcg.sampling.logarithmic(64)
    assert error(coarse, fcg.Banded(5, smoothness=2)) < 2.7e-2
    assert error(coarse, fcg.Banded(5, smoothness=2, snr=40), 40) < 3.5e-2
    assert error(fine, fcg.Banded(6, smoothness=2)) < 1.1e-2


@pytest.mark.parametrize("most_direct", [joint._MOST_DIRECT, 0], ids=["direct", "iterative"])
def test_the_joint_band_minimises_the_expected_error(most_direct, monkeypatch):
    """With a complex Ψ, unequal noise and a flagged sample; once with examples."""
    monkeypatch.setattr(joint, "_MOST_DIRECT", most_direct)
    joint.band.clear_cache()
    freqs, trust = jitter(N), np.random.default_rng(0).uniform(0.5, 2, 2 * N + 1) * (MODES != 5)
    x = (np.arange(256) + 0.5) / 256
    examples = np.exp(np.outer([1, 9j], x)) if most_direct else np.zeros((0, len(x)))
    method = fcg.Banded(2, smoothness=1, snr=20, examples=examples if most_direct else None)

    def window(x):
        return 1 + x

    plan = fcg.plan(freqs, SPACE, method, window, sample_weights=trust)

    live = trust > 0
    psi = np.asarray(fcg.psi(freqs, SPACE, window))[live] / (1 + np.abs(MODES))
    omega = np.asarray(fcg.omega(freqs, SPACE, window))[:, live]
    sizes = 1 / (1 + np.abs(MODES))
    f = examples.T / np.linalg.norm(examples, axis=1) * (1e3 * sizes @ sizes / 2 / len(x)) ** 0.5
    psi = np.c_[psi, np.exp(-2j * np.pi * np.outer(freqs[live], x)) @ f]
    c = np.exp(-2j * np.pi * np.outer(MODES, x)) * window(x) @ f
    variances = 0.01 * np.sum(np.abs(psi) ** 2) / np.sum(1 / trust[live]) / trust[live]
    sources = np.c_[psi, np.diag(variances**0.5)]
    wanted = np.c_[np.diag(sizes), c, np.zeros((len(MODES), live.sum()))]
    i, j = np.nonzero(np.abs(MODES[live, None] - MODES[live]) < 2)
    design = (omega[:, None, i] * sources.T[None, :, j]).reshape(-1, len(i))
    expected = np.zeros((len(freqs),) * 2, complex)
    at = np.flatnonzero(live)
    expected[at[i], at[j]] = np.linalg.lstsq(design, wanted.ravel(), rcond=None)[0]
    assert relative(fcg.compensation(plan).dense(), expected) < 1e-5


def test_the_joint_band_has_the_gradient_of_central_differences():
    freqs, data = jitter(4), noise(9)

    @jax.jit
    def loss(z):
        method = fcg.Banded(2, smoothness=2 + z[0], snr=20 + z[1])
        plan = fcg.plan(freqs * (1 + z[2]), fcg.Interval(4), method, lambda x: 1 + x + z[3])
        return jnp.sum(fcg.coefficients(plan, data) ** 2).real

    expected = [(loss(step) - loss(-step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert relative(jax.grad(loss)(np.zeros(4)), np.array(expected)) < 1e-7


def test_the_graded_band_solves_each_column_on_its_own_rows():
    freqs = jitter(N)
    plan = fcg.plan(freqs, SPACE, fcg.Banded("graded", False, 0.0), fcg.windows.Exponential(0.0))
    psi, expected = flat_psi(freqs), np.zeros((len(freqs),) * 2, complex)
    t = psi.conj().T @ psi @ psi.conj().T
    for j, mode in enumerate(MODES):
        rows = np.abs(MODES - mode) < np.ceil(N / max(1, abs(mode)))
        expected[rows, j] = np.linalg.lstsq(t[:, rows], psi[j].conj(), rcond=None)[0]
    assert relative(fcg.compensation(plan).dense(), expected) < 1e-12


@pytest.mark.parametrize("m", [N, 4])
def test_the_solvers_agree_whether_or_not_the_ridge_is_traced(m):
    def band(method):
        return fcg.compensation(fcg.plan(jitter(N) * m / N, fcg.Interval(m), method)).band

    stated = band(fcg.Banded(3, solver="lstsq"))
    assert relative(band(fcg.Banded(3, solver="cholesky")), stated) < 1e-11
    if m == N:
        traced = jax.jit(band)
        assert relative(traced(fcg.Banded(3)), stated) < 1e-11
        assert relative(traced(fcg.Banded(3, ridge=0.0)), band(fcg.Banded(3, ridge=0.0))) < 1e-11


def test_many_small_systems_are_solved_side_by_side():
    root, b = noise((40, 5, 5)), noise((40, 5), 1)
    matrices = root @ root.conj().transpose(0, 2, 1) + np.eye(5)
    expected = np.linalg.solve(matrices, b[..., None])[..., 0]
    assert relative(jax.jit(jax.vmap(solve_positive))(matrices, b), expected) < 1e-14


@pytest.mark.parametrize(
    ("method", "space", "words"),
    [
        (lambda: fcg.Banded(snr=40), SPACE, "give smoothness"),
        (lambda: fcg.Banded(smoothness=2, examples=np.ones((3, 9))), SPACE, "would alias"),
        (lambda: fcg.Banded(smoothness=2, examples=np.zeros((3, 99))), SPACE, "zero throughout"),
        (lambda: fcg.Banded("graded", smoothness=2), SPACE, "leave out smoothness"),
        (lambda: fcg.Banded(ridge=0.0, solver="cholesky"), SPACE, "lstsq"),
        (lambda: fcg.Banded(smoothness=2), (65,), "for an Interval"),
        (lambda: fcg.Banded("graded"), (65,), "for an Interval"),
        (lambda: fcg.Gridding("exact", q=2), SPACE, "leave out q"),
    ],
)
def test_options_that_do_not_go_together(method, space, words):
    with pytest.raises(ValueError, match=words):
        fcg.plan(jitter(N), space, method())


@pytest.mark.parametrize(
    "method", [EXACT, fcg.Banded(5, smoothness=2, snr=40)], ids=["exact", "joint"]
)
def test_the_plan_can_be_saved(method, tmp_path):
    plan, data = fcg.plan(jitter(N), SPACE, method), noise(2 * N + 1)
    fcg.save(tmp_path / "p.plan", plan)
    loaded = fcg.load(tmp_path / "p.plan")
    assert loaded.method == method
    assert relative(fcg.reconstruct(loaded, data), fcg.reconstruct(plan, data)) < 1e-14
