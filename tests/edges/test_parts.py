"""The pieces of the search for jumps, each against a plain computation."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

from jaxfcg.edges import basis, proposing
from jaxfcg.edges.householder import Householder

FREQS = np.array([-17.3, -2.0, 0.0, 1e-9, 0.4, 2 / 3, 25.0])
KNOTS = np.array([-0.5, -0.31, 0.2, 0.5])
ORDERS = np.array([3, 12, 1])


def transform(function):
    nodes, weights = np.polynomial.legendre.leggauss(80)
    x = np.concatenate([a + (b - a) * (nodes + 1) / 2 for a, b in pairwise(KNOTS)])
    weights = np.outer(np.diff(KNOTS) / 2, weights).ravel()
    return np.exp(-2j * np.pi * np.outer(FREQS, x)) @ (weights * function(x))


def test_each_term_has_the_transform_of_its_values():
    rng, nu = np.random.default_rng(0), basis.mode_freqs(6)
    a, b = rng.normal(size=ORDERS.sum()), rng.normal(size=6)
    series = np.split(a, np.cumsum(ORDERS)[:-1])
    pairs = [
        (basis.steps(FREQS, KNOTS[[1]])[:, 0], lambda x: x > KNOTS[1]),
        (basis.kinks(FREQS, KNOTS[[2]])[:, 0], lambda x: np.maximum(x - KNOTS[2], 0)),
        (basis.ramps(FREQS, KNOTS, ORDERS) @ a, lambda x: basis.ramp_values(x, KNOTS, series)),
        (basis.modes(FREQS, nu) @ b, lambda x: basis.mode_values(x, nu, b)),
    ]
    for samples, function in pairs:
        assert_allclose(samples, transform(function), atol=1e-13)
    near = basis.ramp_values(KNOTS[1:-1, None] + [-1e-8, 0, 1e-8], KNOTS, series)
    assert_allclose(a @ basis.ramp_bends(ORDERS), near @ [1e8, -2e8, 1e8], atol=1e-4)


def test_spherical_bessel_functions_match_scipy():
    z = np.r_[0, 1e-12, -0.3, np.pi, -2 * np.pi, np.linspace(0.9, 200, 300)]
    expected = scipy.special.spherical_jn(np.arange(91)[:, None], z)
    assert_allclose(basis.spherical_bessel(90, z), expected, atol=1e-13)


def test_the_scan_matches_the_direct_sum():
    values = np.random.default_rng(0).normal(size=(2, len(FREQS))) + 0j
    x, sums = proposing.scan(FREQS, values)
    assert (x[0], x[-1]) == pytest.approx((-0.5, 0.5), abs=x[1] - x[0])
    assert_allclose(sums, values @ np.exp(2j * np.pi * np.outer(FREQS, x)), atol=3e-3)


@pytest.mark.parametrize("unit", [0, 1j])
def test_reflections_act_like_the_pseudo_inverse(unit):
    whole = np.random.default_rng(0).normal(size=(50, 23, 2)) @ [1, unit]
    a, b = whole[:, :20], whole[:, 20:]
    qr, inverse = Householder(a), np.linalg.pinv(a)
    assert_allclose(qr.solve(b), inverse @ b, atol=1e-13)
    assert_allclose(qr.project(b), b - a @ inverse @ b, atol=1e-13)
    assert_allclose(qr.leverages(), np.diag(a @ inverse), atol=1e-13)
    assert_allclose(qr.variances(np.eye(20)), np.diag(inverse @ inverse.conj().T), atol=1e-13)
