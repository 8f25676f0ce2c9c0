"""Models that state their unknowns, and models whose numbers are estimated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import noise, relative, with_noise
from scanner import IMAGE, MAGNITUDE, MAPS, SHAPE, measure, spokes

import jaxfcg as fcg
from jaxfcg.methods import static
from jaxfcg.models import Coils, Dynamic, Estimated, Model, Subspace

FREQS = np.float32(fcg.sampling.radial(32, 8 * 4)).reshape(8, 4, 64, 2)


def recovery(t1):
    return 1 - 2 * np.exp(-np.multiply.outer(np.arange(8), 1 / t1))


def scan(series):
    exact = [measure(MAPS * image[None], k) for image, k in zip(series, FREQS, strict=True)]
    return np.complex64(with_noise(np.stack(exact), 40))


def test_a_subspace_gives_the_samples_of_its_series():
    basis = noise((8, 2))
    series = np.tensordot(basis, noise((2, *SHAPE), 1), 1)
    expected = np.stack([measure(x, np.float64(k)) for x, k in zip(series, FREQS, strict=True)])
    plan = fcg.plan(np.float64(FREQS), SHAPE, fcg.Gridding(np.ones(1)), model=Subspace(basis))
    assert relative(fcg.forward(plan, series), expected) < 1e-7
    probe = noise(expected.shape)
    assert np.vdot(fcg.adjoint(plan, probe), series) == pytest.approx(np.vdot(probe, expected))


def test_an_inversion_recovery_is_found_in_its_subspace():
    series = IMAGE[None] * recovery(5 - 2 * MAGNITUDE)
    basis = np.linalg.svd(recovery(np.linspace(1, 6, 30)))[0][:, :3]
    result = fcg.solve(fcg.plan(FREQS, SHAPE, model=(Subspace(basis), Coils())), scan(series))
    assert isinstance(result.model[1], Coils)
    assert relative(abs(result.values), abs(series)) < 0.03


def test_frames_that_cancel_still_give_maps():
    plan = fcg.plan(FREQS, SHAPE, model=(Dynamic(), Coils()))
    for factors in np.linspace(-1, 1, 8), np.exp(2j * np.pi * np.arange(8) / 8):
        series = IMAGE[None] * factors[:, None, None]
        assert relative(abs(fcg.reconstruct(plan, scan(series))), abs(series)) < 0.04


@pytest.mark.parametrize(
    ("basis", "message"),
    [(np.ones((2, 8)), "transpose"), (np.ones((8, 2)), "independent"), (np.eye(7, 2), "7 rows")],
)
def test_a_bad_basis_names_its_remedy(basis, message):
    with pytest.raises(ValueError, match=message):
        fcg.plan(FREQS, SHAPE, model=Subspace(basis))


class Species(Model):
    """Water and fat, at two echo times."""

    def unknowns(self, shape):
        return (2, *shape)

    def forward(self, transform, image):
        return jnp.stack([transform(image[0] + image[1]), transform(image[0] - image[1])])


def test_a_users_model_states_its_unknowns():
    freqs, truth = np.float32(spokes(52)), np.stack([IMAGE, 0.3 * IMAGE.T])
    data = measure(np.stack([truth[0] + truth[1], truth[0] - truth[1]]), freqs)
    assert relative(fcg.reconstruct(fcg.plan(freqs, SHAPE, model=Species()), data), truth) < 0.02


class Phases(Model):
    angles: jax.Array

    def forward(self, transform, image):
        samples = transform(image)
        return samples * jnp.broadcast_to(jnp.exp(1j * self.angles)[:, None, None], samples.shape)


@pytest.mark.parametrize("coils", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_a_phase_for_each_shot_is_estimated(coils):
    freqs = np.float32(fcg.sampling.radial(32, 48)).reshape(6, 8, 64, 2)
    angles = np.array([0.9, -0.4, 0.1, -1.0, 0.6, -0.2])
    data = measure(MAPS * IMAGE[None] if coils else IMAGE, freqs)
    data = np.complex64(
        with_noise(data * np.broadcast_to(np.exp(1j * angles)[:, None, None], data.shape), 40)
    )
    model = (Estimated(Phases(np.zeros(6))), Coils())[: 1 + coils]
    result = jax.jit(fcg.solve)(fcg.plan(freqs, SHAPE, model=model), data)
    assert type(result.model[0]) is Phases
    assert np.ptp(result.model[0].angles - angles) < 0.01
    assert relative(abs(result.values), MAGNITUDE) < 0.04


class Gain(Model):
    """With the hooks of a model that refines itself."""

    steps: jax.Array
    open: bool = static(default=True)

    def forward(self, transform, image):
        return transform(image)

    @property
    def pending(self):
        return self.open

    def refined(self, gradient, image):
        return self.replace(steps=self.steps + 1), 0.0


def test_a_models_own_refinement_runs_on_one_channel():
    method = fcg.Regularised(fcg.priors.Sparse(), noise=0.0, steps=1)
    plan = fcg.plan(np.arange(-4.0, 4), (8,), method, model=Gain(jnp.zeros(())))
    assert fcg.solve(plan, np.ones(8)).model.steps > 30


def test_only_a_guess_can_be_estimated():
    with pytest.raises(TypeError, match="estimate themselves"):
        Estimated(Coils())
    with pytest.raises(ValueError, match="no floating-point numbers"):
        Estimated(Phases(np.zeros(6, int)))
