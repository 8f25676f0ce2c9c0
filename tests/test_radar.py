"""Phase histories of simulated points, the carrier found in Python, and Taylor's taper."""

import runpy

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from places import EXPERIMENTS
from scipy.signal.windows import taylor

import jaxfcg as fcg

sidelobe = runpy.run_path(str(EXPERIMENTS / "fields/radar.py"))["sidelobe"]


def sector(middle, width, band):
    turns = np.exp(1j * np.radians(middle + width * np.linspace(-0.5, 0.5, 40)))
    z = np.outer(turns, 100 * (1 + band * np.linspace(-0.5, 0.5, 40)))
    return np.stack([z.real, z.imag], axis=-1)


def test_the_carrier_is_found_in_python():
    k, flags = sector(30, 8, 0.15), np.ones((40, 40))
    middle = (k[1:].min((0, 1)) + k[1:].max((0, 1))) / 2
    k[0], flags[0] = middle + 10, 0
    space = fcg.Grid((24, 24), carrier="auto")
    plan = fcg.plan(k, space, fcg.Gridding(flags / flags.sum()), sample_weights=flags)
    assert_allclose(plan.space.carrier, middle)
    image = fcg.reconstruct(plan, 1j * np.exp(-2j * np.pi * k @ [0.25, -0.125]))
    assert image[18, 9] == pytest.approx(1j, abs=1e-5)
    with pytest.raises(TypeError, match="not traced"):
        jax.jit(lambda k: fcg.plan(k, space))(k)
    with pytest.raises(ValueError, match="auto"):
        fcg.Grid((24, 24), carrier="middle")


def test_the_taper_is_scipys_on_even_samples():
    theirs = taylor(50, nbar=6, sll=35, norm=False)
    assert_allclose(fcg.taper(7 + np.arange(50) / 3, -35), theirs / theirs.mean(), rtol=1e-12)


@pytest.mark.parametrize("level", [20, 35, 55])
@pytest.mark.parametrize("shape", [(0, 8, 0.15), (125, 8, 0.15), (-70, 30, 0.4)])
def test_the_taper_holds_the_sidelobes(shape, level):
    k = sector(*shape).reshape(-1, 2)
    x = np.linspace(-10, 10, 201) / np.ptp(k, axis=0).max()
    a, b = (np.exp(2j * np.pi * np.outer(x, axis)) for axis in k.T)
    assert -level - 1.5 < sidelobe((a * fcg.taper(k, level)) @ b.T) < -level + 0.3


def test_the_taper_says_what_it_cannot_do():
    with pytest.warns(fcg.SamplingWarning, match="neither a box nor a sector"):
        fcg.taper(sector(0, 120, 0.2))
    with pytest.raises(ValueError, match="14 to 100"):
        fcg.taper([1, 2, 3], 5)
