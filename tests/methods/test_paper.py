"""The paper's matrices and methods on an `Interval`, against quadrature and dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import gauss_rule, jitter, noise, relative, transform, with_noise

import jaxfcg as fcg
from jaxfcg import sampling, signals, windows
from jaxfcg.spaces import interval

X = (np.arange(1024) + 0.5) / 1024
STEEP = windows.Exponential(2.0)


class Tilted(windows.Window):
    slope: float = 0.8

    def __call__(self, x):
        return 1 + self.slope * x


def error(plan, data, signal=signals.example1):
    return relative(fcg.evaluate(plan, fcg.coefficients(plan, data), X), signal(X))


def matrices(freqs, m, window):
    x, weights = gauss_rule(panels=128)
    w = np.asarray(window(jnp.asarray(x)))
    waves, modes = (np.exp(-2j * np.pi * np.outer(k, x)) for k in (freqs, np.arange(-m, m + 1)))
    return (waves * weights / w) @ modes.conj().T, (modes * weights * w) @ waves.conj().T


@pytest.mark.parametrize(
    "window",
    [
        windows.Exponential(),
        STEEP,
        windows.Exponential(-1.0),
        windows.Gaussian(0.3),
        windows.KaiserBessel(5.0),
        Tilted(),
        lambda x: 2 + jnp.sin(3 * x),
    ],
    ids=["paper", "steep", "negative", "gaussian", "kaiser", "subclass", "function"],
)
def test_psi_and_omega_are_their_integrals(window):
    freqs = np.r_[jitter(6), 0.0, 3.0, 3 + 1e-9, 150.3]
    psi, omega = matrices(freqs, 6, window)
    assert relative(fcg.psi(freqs, fcg.Interval(6), window), psi) < 1e-13
    assert relative(fcg.omega(freqs, fcg.Interval(6), window), omega) < 1e-13


@pytest.mark.parametrize(("name", "a"), [("flat", 5e-5), ("steep", 2.0)])
def test_the_reference_values(shared, name, a):
    reference = np.load(shared / "reference" / "paper_n8.npz")
    freqs, space, window = reference["freqs"], fcg.Interval(8), windows.Exponential(a)
    found = {"psi": fcg.psi(freqs, space, window), "omega": fcg.omega(freqs, space, window)}
    methods = {"frame": fcg.Frame(ridge=0.0), "trapezoid": fcg.Gridding("trapezoid")}
    methods |= {f"banded{r}": fcg.Banded(r, weighted=False, ridge=0.0) for r in (1, 3)}
    for key, method in methods.items():
        plan = fcg.plan(freqs, space, method, window)
        c = fcg.coefficients(plan, reference["data"])
        found[key] = fcg.evaluate(plan, c, reference["x"])
        if key.startswith("banded"):
            found[f"D{method.r}"] = fcg.compensation(plan).dense()
    for key, value in found.items():
        assert relative(value, reference[f"{name}_{key}"]) < 1e-13, key


def test_the_published_band_solves_each_column_by_least_squares():
    freqs = np.random.default_rng(0).permutation(jitter(6))
    psi, omega = matrices(np.sort(freqs), 6, STEEP)
    t, expected = psi.conj().T @ psi @ omega, np.zeros((13, 13), complex)
    for j in range(13):
        rows = slice(max(j - 2, 0), j + 3)
        expected[rows, j] = np.linalg.lstsq(t[:, rows], psi[j].conj(), rcond=None)[0]
    plan = fcg.plan(freqs, fcg.Interval(6), fcg.Banded(3, weighted=False, ridge=0.0), STEEP)
    d = fcg.compensation(plan)
    assert d.band.shape == (13, 5)
    assert relative(np.asarray(d.dense())[np.ix_(d.order, d.order)], expected) < 1e-12
    data = noise(13)
    assert relative(fcg.coefficients(plan, data), omega @ expected @ data[d.order]) < 1e-12

    lemma = fcg.density(np.sort(freqs), fcg.Interval(6), "frame", STEEP)
    assert relative(lemma, (np.sum(psi.T * t, axis=0) / np.sum(abs(t) ** 2, axis=0)).real) < 1e-12


def test_the_shared_gram_matrix_gives_the_band_of_lstsq():
    """A traced ridge might be too small for normal equations, and so takes the other path."""
    freqs = sampling.logarithmic(12)

    def band(ridge):
        return fcg.compensation(fcg.plan(freqs, fcg.Interval(12), fcg.Banded(4, ridge=ridge))).band

    assert relative(band(0.05), jax.jit(band)(0.05)) < 1e-11


def test_frame_without_a_ridge_is_the_pseudoinverse():
    freqs, data = jitter(9), noise(19)
    plan = fcg.plan(freqs, fcg.Interval(6), fcg.Frame(ridge=0.0), STEEP)
    expected = np.linalg.pinv(matrices(freqs, 6, STEEP)[0]) @ data
    assert relative(fcg.coefficients(plan, data), expected) < 1e-12


@pytest.mark.parametrize("q", [None, 2.5])
def test_gridding_is_algorithm_one(q):
    freqs, data, modes = jitter(6), noise(13), np.arange(-6, 7)
    omega = matrices(freqs, 6, STEEP)[1] * (abs(modes[:, None] - freqs) <= (q or np.inf))
    c = (1 + np.cos(np.pi * modes / 6)) / 2 * (omega @ (np.gradient(freqs) * data))
    space = fcg.Interval(6, size=20)
    plan = fcg.plan(freqs, space, fcg.Gridding("trapezoid", q, filter="raised_cosine"), STEEP)
    x = np.arange(20) / 20
    expected = np.exp(2j * np.pi * np.outer(x, modes)) @ c / np.exp(-2 * abs(x - 0.5))
    assert relative(fcg.reconstruct(plan, data), expected) < 1e-12


@pytest.mark.parametrize(("q", "limit"), [(None, 1e-4), (1.0, 1e-3), (2.0, 1e-6)])
def test_padded_gridding_tends_to_the_direct_sum(q, limit):
    freqs = jitter(30) / 3
    data, space = noise(61), fcg.Interval(16)
    window = windows.Gaussian(0.2) if q is None else None
    plan = fcg.plan(freqs, space, fcg.Gridding(np.ones(61), q, oversampling=2), window)
    expected = np.exp(2j * np.pi * np.outer(space.points, freqs)) @ data
    middle = slice(12, 21) if q is None else slice(None)
    assert relative(fcg.reconstruct(plan, data)[middle], expected[middle]) < limit * (q or 100)


PATTERNS = {"jittered": jitter(128)} | {v: sampling.logarithmic(128, v) for v in (0.8, 1.0, 1.4)}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_default_recovers_example_one(pattern):
    freqs = PATTERNS[pattern]
    plan, data = fcg.plan(freqs, fcg.Interval(128)), signals.example1.samples(freqs)
    assert error(plan, data) < (4e-4 if pattern == "jittered" else 5e-4)

    left, singular, right = np.linalg.svd(np.asarray(fcg.psi(freqs, plan.space)))
    waves = np.exp(2j * np.pi * np.outer(X, np.arange(-128, 129))) @ right.conj().T
    truth, ours, best = np.asarray(signals.example1(X)), [], []
    for seed in range(7):
        noisy = with_noise(np.asarray(data), 40, seed)
        truncated = np.cumsum(waves * (left.conj().T @ noisy / singular), axis=1)
        best.append(np.linalg.norm(truncated - truth[:, None], axis=0).min())
        ours.append(error(plan, noisy) * np.linalg.norm(truth))
    assert np.median(ours) < 1.7 * np.median(best)


def test_the_default_band_is_stable_where_the_published_one_is_not():
    freqs = sampling.logarithmic(32)
    data, space = signals.example1.samples(freqs), fcg.Interval(32)
    assert error(fcg.plan(freqs, space, fcg.Banded(25, weighted=False, ridge=0.0)), data) > 1
    assert error(fcg.plan(freqs, space, fcg.Banded(25)), data) < 0.2


@pytest.mark.parametrize(
    ("method", "limit"),
    [(fcg.Gridding("trapezoid"), 3e-8), (fcg.Frame(ridge=0.0), 1e-7), (fcg.Frame(ridge=0.1), 1e-4)],
    ids=["gridding", "pseudoinverse", "weighted"],
)
def test_the_fft_model_is_its_dense_twin(method, limit, monkeypatch):
    """The optimal weights differ a little, since by FFT their sinc is a periodic one."""
    freqs, data = jitter(40), noise(81)

    def results(space):
        plan = fcg.plan(freqs, space, method, Tilted())
        values = fcg.reconstruct(plan, data)
        return plan.solver.operator.dense, values, fcg.forward(plan, values)

    dense = results(fcg.Interval(36))
    monkeypatch.setattr(interval, "MOST_DENSE", 0)
    fast = results(fcg.Interval(36, size=73))  # a new space, so that nothing compiled is reused
    assert (dense[0], fast[0]) == (True, False)
    assert max(relative(a, b) for a, b in zip(fast[1:], dense[1:], strict=True)) < limit


@pytest.mark.parametrize("sign", [-1, 1])
def test_other_bounds_and_either_sign(sign):
    def function(x):
        return np.exp(-4 * (x - 0.6) ** 2) * (1 + 0.5j * x)

    freqs, space = jitter(24) / 5, fcg.Interval(24, bounds=(-2, 3))
    plan = fcg.plan(freqs, space, sign=sign)
    data = transform(function, -sign * freqs, -2, 3)
    result = fcg.solve(plan, data)
    assert relative(result.values, function(np.asarray(space.points))) < 1e-4
    assert relative(fcg.forward(plan, result.values), data) < 1e-6
    inside, outside = fcg.evaluate(plan, result.coefficients, [0.6, 3.5])
    assert (inside, outside) == (pytest.approx(1 + 0.3j, abs=1e-4), 0)


@pytest.mark.parametrize("signal", [signals.example1, signals.example2], ids=["one", "two"])
def test_the_examples_samples_are_their_integrals(signal):
    freqs = np.array([0, 0.3, -7.7, 130.2])
    pieces = zip(signal.breaks[:-1], signal.breaks[1:], strict=True)
    expected = sum(transform(lambda x: np.asarray(signal(x)), freqs, *piece) for piece in pieces)
    np.testing.assert_allclose(signal.samples(freqs), expected, atol=1e-14)


def test_the_patterns():
    offsets = sampling.jittered(200, 0.2, key=3) - np.arange(-200, 201)
    assert 0.19 < abs(offsets).max() <= 0.2
    np.testing.assert_allclose(sampling.logarithmic(2), [-2, -0.1, 0, 0.1, 2])
    spiral = np.asarray(sampling.spiral(32))
    assert np.median(np.linalg.norm(np.diff(spiral, axis=1), axis=-1)) == pytest.approx(0.5, 1e-3)
    assert np.linalg.norm(spiral, axis=-1).max() == pytest.approx(16, abs=0.5)
