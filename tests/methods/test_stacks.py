"""Stacks are recognised, and give what the general transform and the direct sum give."""

import jax
import numpy as np
import pytest
from oracles import noise, pixel_matrix, relative

import jaxfcg as fcg
from jaxfcg.spaces.stack import Stack

STAR = np.asarray(fcg.sampling.radial(8, 13))


def stack(heights, axis=2, pattern=STAR):
    """Shape (spokes, planes, samples, 3): a scanner steps through the planes first."""
    return np.stack([np.insert(pattern, axis, height, axis=-1) for height in heights], axis=1)


def general(freqs):
    """The same samples, moved by too little to matter and too much to be a stack."""
    return freqs + 1e-12 * np.random.default_rng(0).random(freqs.shape)


@pytest.mark.parametrize(
    ("axis", "heights", "space"),
    [
        (2, [0, -1, 1, -2, 2], fcg.Grid((8, 8, 5))),
        (0, [-1.5, -0.75, 0, 0.6, 1.9], fcg.Grid((4, 8, 8), centre=0.1, support="disc")),
    ],
)
def test_the_operators_are_the_direct_sums(axis, heights, space):
    freqs, image = stack(heights, axis), noise(space.shape)
    plan = fcg.plan(freqs, space)
    assert plan.problem.stack.axis == axis
    inside = np.asarray(space.masked(np.ones(space.shape))).ravel()
    matrix = pixel_matrix(freqs, space.shape, centre=space.centre) * inside
    data, weights = matrix @ image.ravel(), np.ravel(plan.weights)
    assert relative(fcg.forward(plan, image).ravel(), data) < 1e-7
    back = fcg.adjoint(plan, data.reshape(plan.sample_shape))
    assert relative(back.ravel(), matrix.conj().T @ data) < 1e-7
    assert relative(fcg.normal(plan, image).ravel(), matrix.conj().T @ (weights * data)) < 1e-7


@pytest.mark.parametrize("flagged", [False, True])
def test_the_weights_and_the_image_are_those_of_the_general_path(flagged):
    freqs = stack([0, -1, 1, -2, 2])
    trust = np.random.default_rng(0).choice([0, 1, 2], freqs.shape[:-1]) if flagged else None
    method = fcg.Frame(steps=5)
    quick, slow = (
        fcg.plan(k, (8, 8, 5), method, sample_weights=trust) for k in (freqs, general(freqs))
    )
    assert slow.problem.stack is None
    assert relative(quick.weights, slow.weights) < 1e-6
    if flagged:  # the planes' weights differ, so each has a normal operator of its own
        image = noise((8, 8, 5))
        in_turn = fcg.adjoint(quick, quick.weights * fcg.forward(quick, image))
        assert relative(fcg.normal(quick, image), in_turn) < 1e-7
    else:
        data = noise(freqs.shape[:-1])
        assert relative(fcg.reconstruct(quick, data), fcg.reconstruct(slow, data)) < 1e-6


def test_planes_that_differ_and_traced_frequencies_take_the_general_path():
    freqs = stack([-1, 0, 1])
    assert Stack.find(freqs.reshape(-1, 3), (8, 8, 3)) is not None
    assert jax.eval_shape(lambda k: Stack.find(k, (8, 8, 3)), freqs.reshape(-1, 3)) is None
    freqs[:, 1, :, :2] = STAR[..., ::-1]
    assert Stack.find(freqs.reshape(-1, 3), (8, 8, 3)) is None
