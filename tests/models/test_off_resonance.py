"""A field that turns the pixels' phases, against the direct sum."""

import jax
import numpy as np
import pytest
from oracles import noise, pixel_matrix, relative, with_noise
from scanner import IMAGE, MAGNITUDE, MAPS, SHAPE, X

import jaxfcg as fcg
from jaxfcg.models import Coils, OffResonance

FREQS = np.asarray(fcg.sampling.spiral(32, 4))
TIMES = 0.002 + np.linspace(0, 0.02, FREQS.shape[1])
FIELD = 130 * np.exp(-np.sum((X - (-0.2, 0)) ** 2, axis=-1) / 0.3**2) + 40 * X[..., 1] - 20
MODEL = OffResonance(FIELD, TIMES)
ONE_PASS = fcg.Gridding()


def matrix(field=FIELD, times=TIMES, **geometry):
    turns = np.outer(np.broadcast_to(times, FREQS.shape[:-1]), field)
    return pixel_matrix(FREQS, SHAPE, **geometry) * np.exp(-2j * np.pi * turns)


def measure(images, **options):
    flat = images.reshape(-1, FIELD.size) @ matrix(**options).T
    return flat.reshape(images.shape[:-2] + FREQS.shape[:-1])


@pytest.mark.parametrize(("sign", "strength"), [(-1, 1), (1, 1), (-1, 0), (-1, -5)])
def test_the_operators_are_the_direct_sums(sign, strength):
    model = OffResonance(strength * FIELD, TIMES)
    plan = fcg.plan(FREQS, SHAPE, ONE_PASS, sign=sign, model=model)
    exact, image = matrix(strength * FIELD, sign=sign), noise(SHAPE)
    data = fcg.forward(plan, image)
    assert relative(data.ravel(), exact @ image.ravel()) < 3e-8
    assert relative(fcg.adjoint(plan, data).ravel(), exact.conj().T @ np.ravel(data)) < 3e-8


def test_the_terms_follow_the_tolerance():
    def terms(tolerance):
        plan = fcg.plan(FREQS, SHAPE, fcg.Gridding(tolerance=tolerance), model=MODEL)
        assert relative(fcg.forward(plan, IMAGE), measure(IMAGE)) < 2 * tolerance
        return len(plan.model.terms[0])

    assert terms(1e-2) <= 6 < terms(1e-5) <= 10


@pytest.mark.exhaustive
def test_coils_and_a_field_are_solved_together_and_saved(tmp_path):
    data = np.complex64(with_noise(measure(MAPS * IMAGE), 40))
    plan = fcg.plan(np.float32(FREQS), SHAPE, model=(MODEL, Coils()))
    values = fcg.reconstruct(plan, data)
    assert relative(abs(values), MAGNITUDE) < 0.02
    fcg.save(tmp_path / "a.plan", plan)
    np.testing.assert_array_equal(fcg.reconstruct(fcg.load(tmp_path / "a.plan"), data), values)


def test_gradients_in_the_field_and_the_times_are_those_of_the_direct_sum():
    probe = noise(FREQS.shape[:-1])

    def ours(field, times):
        plan = fcg.plan(FREQS, SHAPE, ONE_PASS, model=OffResonance(field, times))
        return (fcg.forward(plan, IMAGE) * probe).real.sum()

    in_field, in_times = jax.jit(jax.grad(ours, (0, 1)))(FIELD, TIMES)
    slopes = -2j * np.pi * probe.reshape(-1, 1) * matrix() * IMAGE.ravel()
    assert relative(in_field.ravel(), (np.tile(TIMES, len(FREQS)) @ slopes).real) < 1e-6
    assert relative(in_times, (slopes @ FIELD.ravel()).real.reshape(probe.shape).sum(0)) < 1e-6


@pytest.mark.parametrize(
    ("field", "times", "message"),
    [
        (FIELD[:16], TIMES, r"\(32, 32\); resample"),
        (FIELD, None, "dwell"),
        (FIELD, TIMES[1:], "one for each sample"),
        (FIELD, 1e3 * TIMES, "divide milliseconds"),
        (1e3 * FIELD, TIMES, "must be in Hz"),
        (np.where(MAGNITUDE > 0.1, FIELD, np.nan), TIMES, "where it is not known"),
    ],
)
def test_bad_input_names_its_remedy(field, times, message):
    with pytest.raises(ValueError, match=message):
        fcg.plan(FREQS, SHAPE, ONE_PASS, model=OffResonance(field, times))


@pytest.mark.parametrize(("factor", "message"), [(3 * np.pi, "rad/s"), (1 / 128, "ppm")])
def test_a_field_in_another_unit_is_pointed_out(factor, message):
    with pytest.warns(fcg.SamplingWarning, match=message):
        fcg.plan(FREQS, SHAPE, ONE_PASS, model=OffResonance(factor * FIELD, TIMES))
