"""`Frame()` on samples with a scanner's faults, against every fixed number of iterations."""

import itertools

import numpy as np
import pytest
from oracles import pixels, relative, with_noise

import jaxfcg as fcg

N = 32
WIDE = pixels((2 * N, 2 * N), fov=2)
INSIDE = (slice(N // 2, -N // 2),) * 2
PATTERNS = "few spokes", "spokes", "spiral"
SEEDS = range(100, 104)
FAULTS = "noise", "delays", "phases", "drift", "past the edge"


def waves(freqs, size):
    x = (np.arange(size) - size // 2) / N
    return (np.exp(-2j * np.pi * np.outer(k, x)).astype(np.complex64) / N for k in freqs.T)


def body(rng, size):
    """What one coil sees of an ellipse with spots, on twice the field of view."""
    image = np.exp(-(np.sum((WIDE / (size * rng.uniform(0.33, 0.42, 2))) ** 2, -1) ** 4))
    for _ in range(5):
        spot = np.sum(((WIDE - rng.uniform(-0.3, 0.3, 2)) / rng.uniform(0.04, 0.15, 2)) ** 2, -1)
        image *= 1 + rng.uniform(-0.7, 1) * np.exp(-(spot**2))
    return image / (WIDE @ [1, 1j] - 0.8 * np.exp(2j * np.pi * rng.random()))


def scan(pattern, fault, rng):
    """Frequencies, flags, data and the truth. All have one shape, to share their compiled code."""
    freqs = np.asarray(fcg.sampling.radial(N), float)
    shots = {"few spokes": rng.integers(8, 20), "spokes": 51, "spiral": 8}[pattern]
    if pattern == "spiral":
        t = np.linspace(0, 1, 408)
        turns = np.arange(8)[:, None] / 8 + rng.uniform(1, 2.2) * t
        path = N / 2 * t * np.exp(2j * np.pi * turns)
        freqs = np.stack([path.real, path.imag], -1)
    order = np.broadcast_to(np.arange(len(freqs))[:, None], freqs.shape[:-1])
    level = 10 ** rng.uniform(-1.3, 0)

    image = body(rng, rng.uniform(1.3, 1.7) if fault == "past the edge" else 0.8)
    true = freqs
    if fault == "delays":
        velocity = np.gradient(freqs, axis=1)
        true = freqs + level * rng.uniform(0.2, 0.8, 2) * velocity / abs(velocity).max()
    rows, columns = waves(true.reshape(-1, 2), 2 * N)
    data = np.sum(rows @ image * columns, axis=1).reshape(order.shape)
    if fault == "phases":
        data *= np.exp(0.4j * level * rng.normal(size=(len(data), 1)))
    if fault == "drift":
        data *= np.exp(level * (1j - 0.5) * (np.minimum(order / shots, 1) - 0.5))
    data = with_noise(data.ravel(), rng.choice([20, 30, 40, 60]), rng.integers(99))
    return freqs.reshape(-1, 2), (order < shots).ravel(), np.complex64(data), image[INSIDE]


def least_error(freqs, weights, data, truth):
    """Of textbook conjugate gradients, over 40 iterations."""
    live = weights > 0
    rows, columns = waves(freqs[live], N)

    def adjoint(samples):
        return (rows.conj().T * (weights[live] * samples)) @ columns.conj() * N**2

    x, errors = 0, []
    residual = direction = adjoint(data[live])
    for _ in range(40):
        product = adjoint(np.sum(rows @ direction * columns, axis=1))
        size = np.vdot(residual, residual).real
        alpha = size / np.vdot(direction, product).real
        x = x + alpha * direction
        residual = residual - alpha * product
        direction = residual + np.vdot(residual, residual).real / size * direction
        errors.append(relative(x, truth))
    return min(errors)


def regret(pattern, fault, seed):
    """The default's error, over the least that any number of iterations gives."""
    freqs, live, data, truth = scan(pattern, fault, np.random.default_rng(seed))
    plan = fcg.plan(freqs, (N, N), sample_weights=live, dtype=np.float32)
    least = least_error(freqs, np.asarray(plan.weights), data, truth)
    return relative(fcg.reconstruct(plan, data), truth) / least


FOLDED = pytest.mark.xfail(
    strict=True,
    reason="a spiral folds what lies past the edge into an image that fits almost as well",
)
CASES = [
    pytest.param(*case, marks=[FOLDED] * (case == ("spiral", "past the edge")))
    for case in itertools.product(PATTERNS, FAULTS)
]


@pytest.mark.parametrize(("pattern", "fault"), CASES)
def test_the_default_is_never_much_worse_than_the_best_number_of_iterations(pattern, fault):
    regrets = [regret(pattern, fault, seed) for seed in SEEDS]
    assert np.median(regrets) < 1.15 and max(regrets) < 1.45
