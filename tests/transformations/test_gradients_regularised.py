"""Derivatives through `Regularised` and `Coils`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import noise, scattered

import jaxfcg as fcg
from jaxfcg import models, priors

SHAPE = (8, 8)
POINT = {
    "data": noise((2, 40)),
    "freqs": scattered(SHAPE, 40),
    "maps": noise((2, *SHAPE), 1),
    "strength": 1.5,
    "rate": 0.3,
}


def blur(params, image, sigma):
    return image - params["rate"] * (image - jnp.roll(image, 1, 0)) * jnp.tanh(sigma)


def loss(point, prior, steps):
    prior = priors.Denoiser(blur, {"rate": point["rate"]}) + prior
    method = fcg.Regularised(prior, point["strength"], noise=0.2, steps=steps)
    plan = fcg.plan(point["freqs"], SHAPE, method, model=models.Coils(point["maps"]))
    error = fcg.reconstruct(plan, point["data"]) - 1
    return jnp.sum(error.real**2 + error.imag**2)


@pytest.mark.parametrize(
    "prior",
    [priors.Wavelet(), pytest.param(priors.TV() + priors.Sparse(), marks=pytest.mark.exhaustive)],
    ids=["wavelet", "others"],
)
def test_gradients_against_finite_differences(prior):
    both = jax.jit(jax.value_and_grad(lambda point: loss(point, prior, 7)))
    gradients = both(POINT)[1]
    for name, value in POINT.items():
        step = 1e-6 * np.roll(value, 1) if np.ndim(value) else 1e-6
        up, down = (float(both(POINT | {name: value + s})[0]) for s in (step, -step))
        slope = float(np.sum(gradients[name] * step).real)
        assert slope == pytest.approx((up - down) / 2, rel=1e-5), name


def test_memory_grows_as_the_root_of_the_steps():
    """What the forward pass leaves for the backward one: plain backpropagation would keep all."""

    def kept(steps):
        def pull(rate):
            return jax.vjp(lambda r: loss(POINT | {"rate": r}, priors.Sparse(), steps), rate)[1]

        leaves = jax.tree.leaves(jax.eval_shape(pull, 0.3))
        return sum(leaf.size * leaf.dtype.itemsize for leaf in leaves)

    assert kept(399) < 4.1 * kept(24)
