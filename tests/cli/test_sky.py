"""Dirty and restored images of the sky, against direct sums and closed forms."""

import runpy

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from places import DATA, EXPERIMENTS
from scipy.optimize import brentq
from test_commands import image, in_an_empty_folder, run  # noqa: F401
from test_pictures import picture

import jaxfcg as fcg
from jaxfcg.radio.beam import Beam
from jaxfcg.radio.weighting import weighted

SKY = runpy.run_path(str(EXPERIMENTS / "fields/sky.py"))
UV, GRID = SKY["baselines"](8, 8, 30), "--shape 32 --fov 32arcsec"
SOURCES = [(1, 3.3, -5.6, 0), (0.5, -6, 4, 2), (0.02, 10, 9, 0)]
M87 = "data/vlba_m87/mojave.uvfits"


def test_the_dirty_image_and_beam_are_direct_sums():
    with np.load(SKY["observe"]("a.npz", UV, SOURCES, 0.1)) as file:
        arrays = dict(file, weights=1.0 + np.arange(len(UV)) % 3)
    np.savez("a.npz", **arrays)
    waves = np.exp(-2j * np.pi * fcg.Grid((32, 32), 32).points @ UV.T)
    waves *= arrays["weights"] / arrays["weights"].sum()
    assert_allclose(image("a.npz --method dirty", GRID), (waves @ arrays["vis"]).real, atol=2e-4)
    assert_allclose(np.load("image-beam.npy"), waves.sum(-1).real, atol=2e-4)


def test_left_to_choose_its_pixels_are_square_and_resolve_the_beam(capsys):
    SKY["observe"]("a.npz", UV, SOURCES, 0)
    assert run("reconstruct a.npz --method dirty --fov 32arcsec -o a.png") == 0
    assert "hint" not in capsys.readouterr().out
    side = 2 * np.ceil(64 * abs(UV).max())
    assert picture().shape == picture("a-beam.png").shape == (side, side)
    assert fcg.io.reconstruct("a.npz", method="dirty", fov="32arcsec").shape == (side, side)


def test_briggs_lies_between_uniform_and_natural():
    cycles, w = np.array([[0, 0], [0.2, 0.1], [0.3, 0], [5, 1]]), np.array([1, 2, 1, 2.0])
    uniform = [0.25, 0.5, 0.25, 1]
    assert_allclose(weighted(cycles, w, "uniform"), uniform)
    assert_allclose(weighted(cycles, w, "briggs:0"), w / (1 + 7.5 * np.array([4, 4, 4, 2])))
    assert_allclose(weighted(cycles, w, "briggs:3"), w, rtol=1e-3)
    assert_allclose((low := weighted(cycles, w, "briggs:-2")) / low[-1], uniform, rtol=1e-4)


def test_a_gaussian_beam_is_fitted():
    east, north = np.meshgrid(*[np.linspace(-1.5, 1.5, 61)] * 2)
    along, across = east * 0.5 + north * 0.75**0.5, east * 0.75**0.5 - north * 0.5
    weights = np.exp(-(np.pi**2) * ((3 * along) ** 2 + (2 * across) ** 2) / np.log(16))
    assert_allclose(Beam.fitted(np.c_[east.ravel(), north.ravel()], weights.ravel()), [3, 2, 30])


def test_broad_wings_do_not_widen_the_beam():
    """A dirty beam of two Gaussians, whose widths at half power follow from its closed form."""
    east, north = np.meshgrid(*[np.linspace(-1, 1, 161)] * 2)
    core, wings = (np.exp(-2 * np.pi**2 * s**2 * (east**2 + north**2)) * s**2 for s in (1, 6))
    radius = brentq(lambda r: 0.55 * np.exp(-(r**2) / 2) + 0.45 * np.exp(-(r**2) / 72) - 0.5, 0, 9)
    beam = Beam.fitted(np.stack([east, north], axis=-1), 0.55 * core + 0.45 * wings)
    assert_allclose(beam[:2], 2 * radius, rtol=0.005)


def test_a_saved_plan_gives_one_image():
    SKY["observe"]("a.npz", UV, SOURCES, 0.005)
    assert run("plan a.npz --beam 4arcsec -o a.plan", GRID) == 0
    restored = fcg.io.reconstruct("a.npz", plan="a.plan")
    plan = fcg.load("a.plan")
    result = fcg.solve(plan, fcg.io.read("a.npz", shape=32, fov="32arcsec").data)
    assert plan.method.beam == (4, 4, 0)
    assert_allclose(result.values, restored, atol=2e-4)
    assert result.residual < 0.01
    assert_allclose(fcg.io.reconstruct("a.npz", plan=plan), restored, atol=1e-6)
    wider = fcg.io.reconstruct("a.npz", plan=plan, beam="6arcsec")
    assert_allclose(wider, SKY["seen"](SOURCES, 6, 32), atol=0.005)


def test_a_plan_restores_another_methods_model():
    SKY["observe"]("a.npz", UV, SOURCES, 0.005)
    assert run("plan a.npz --method gridding --beam auto -o a.plan", GRID) == 0
    data = fcg.io.read("a.npz", shape=32, fov="32arcsec").data
    restored = image("a.npz --plan a.plan")
    assert_allclose(fcg.reconstruct(fcg.load("a.plan"), data), restored, atol=2e-4)
    assert_allclose(image("a.npz --method gridding --beam auto", GRID), restored, atol=1e-5)


@pytest.mark.exhaustive
def test_half_of_the_plane_as_arrays_gives_the_commands_image():
    with np.load(SKY["observe"]("a.npz", UV, SOURCES, 0.05)) as file:
        vis = file["vis"]
    grid = fcg.Grid((32, 32), fov=32)
    weights = fcg.radio.weights(UV, grid, "briggs:0")
    plan = fcg.plan(UV, grid, fcg.radio.Sky(beam="auto"), sign=1, sample_weights=weights)
    scan = fcg.io.read("a.npz", shape=32, fov="32arcsec", beam="auto", weighting="briggs:0")
    assert_allclose(plan.method.beam, scan.sky.beam, rtol=1e-4)
    assert_allclose(fcg.radio.images(plan, vis).restored, fcg.io.reconstruct(scan), atol=0.004)


@pytest.mark.exhaustive
def test_the_restored_image_has_a_gradient():
    """The image scales with the data, so by Euler's theorem its peak is the gradient times them."""
    vis = SKY["visibilities"](UV, SOURCES) + np.random.default_rng(0).normal(0, 0.01, len(UV))
    plan = fcg.plan(UV, fcg.Grid((32, 32), fov=32), fcg.radio.Sky(beam=4, steps=100), sign=1)
    peak, slope = jax.jit(jax.value_and_grad(lambda y: fcg.reconstruct(plan, y).real.max()))(vis)
    assert float(np.sum(slope * vis).real) == pytest.approx(float(peak), rel=0.01)


def test_the_model_and_residual_are_written_and_add_up(capsys):
    fits = pytest.importorskip("astropy.io.fits")
    SKY["observe"]("a.npz", UV, SOURCES, 0.005)
    restored = image("a.npz --beam 4arcsec --model m.fits --residual r.npy", GRID)
    model, header = fits.getdata("m.fits", header=True)
    residual = np.load("r.npy")
    points = [(flux, 15 - i, j - 16, 0) for (j, i), flux in np.ndenumerate(model)]
    assert header["BUNIT"] == "Jy/pixel"
    inner = np.s_[6:-6, 6:-6]  # beyond the light of what the model holds outside the field
    assert_allclose((SKY["seen"](points, 4, 32) + residual)[inner], restored[inner], atol=2e-6)
    words = capsys.readouterr().out.split("rms: ")[1].split()
    dark = restored[SKY["seen"](SOURCES, 4, 32) < 1e-4]
    assert float(words[0]) == pytest.approx(dark.std(), rel=0.3)
    assert float(words[5]) == pytest.approx(np.sqrt(np.mean(residual**2)), rel=1e-3)


def test_gain_errors_cost_no_more_than_they_cost_clean():
    sources = [(0.5, 0.2, -0.3, 0.2), (0.02, -5, 3, 1)]
    gains = np.exp(0.01 * np.random.default_rng(0).normal(size=(8, 2)) @ [1, 1j])
    factors = np.repeat(np.outer(gains, gains.conj())[np.triu_indices(8, 1)], 30)
    with np.load(SKY["observe"]("a.npz", UV, sources, 0.003)) as file:
        arrays = dict(file)
    np.savez("a.npz", **arrays | {"vis": arrays["vis"] * factors})
    ours = fcg.io.reconstruct("a.npz", shape=32, fov="32arcsec", beam="4arcsec")
    cleaned = [SKY["clean"]("a.npz", 4, 32, steps=n)[0] for n in (300, 1000, 3000)]
    assert SKY["dynamic_range"](ours) > max(map(SKY["dynamic_range"], cleaned))


@pytest.mark.parametrize(
    ("beam", "space", "message"),
    [
        ("4arcsec", (32, 32), "beam must be"),
        ((1, 2, 0), (32, 32), "major >= minor"),
        (4, (32, 32), "unit of fov"),
        (None, fcg.Grid((32, 32), carrier=0.1), "no carrier"),
    ],
)
def test_a_wrong_argument_is_named(beam, space, message):
    with pytest.raises(ValueError, match=message):
        fcg.plan(UV * 32, space, fcg.radio.Sky(beam=beam))


def test_the_restored_image_is_the_sky_seen_through_the_beam():
    SKY["observe"]("a.npz", UV, SOURCES, 0.005)
    restored = image("a.npz --beam 4arcsec", GRID)
    assert_allclose(restored, SKY["seen"](SOURCES, 4, 32), atol=0.005)
    again, flux = SKY["restore"]("a.npz", shape=32, fov="32arcsec", beam="4arcsec")
    assert flux == pytest.approx(1.52, rel=0.005)
    assert_allclose(again, restored, atol=1e-6)

    assert run("reconstruct a.npz --beam 4arcsec -o a.png", GRID) == 0
    assert picture()[::-1, ::-1].T[26, 25] > 100  # a fiftieth of the peak


def test_noise_is_a_fault_only_if_nothing_stands_out(capsys):
    for flux, warned in (0.5, False), (0, True):
        found = image(SKY["observe"]("a.npz", UV, [(flux, 3, 2, 0)], 1), "--beam auto", GRID)
        assert found[19, 18] == pytest.approx(flux, abs=0.1)
        assert ("explains little" in capsys.readouterr().err) == warned


@pytest.mark.exhaustive
def test_a_plan_keeps_its_weighting():
    SKY["observe"]("a.npz", UV, SOURCES, 0.005)
    words = "--weighting briggs:-1 --beam auto", GRID
    assert run("plan a.npz -o a.plan", *words) == 0
    assert_allclose(image("a.npz --plan a.plan"), image("a.npz", *words), atol=1e-5)


def test_the_w_term_is_sized():
    rows = np.c_[UV * 100, np.full(len(UV), -2.0), np.ones((len(UV), 2))]
    np.savetxt("a.csv", rows, delimiter=",", header="u(klambda),v(klambda),w(klambda),re,im")
    phase = 2 * np.pi * 2000 * (1 - np.sqrt(1 - 2 * np.radians(0.5) ** 2))
    with pytest.warns(fcg.SamplingWarning, match=f"w-term.* {phase:.3g} radians"):
        fcg.io.read("a.csv", fov="1deg", shape=1024)
    fcg.io.read("a.csv", fov="0.3deg", shape=1024)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method dirty --model m.npy", "for a restored image"),
        ("--residual a.npy", "a file each"),
        ("--beam wide", "--beam must be"),
        ("--beam 1x2arcsec", "--beam must be"),
        ("--beam 4deg", "check its unit"),
        ("--method dirty --weighting robust", "natural, uniform or briggs"),
        ("--method dirty --steps 3", "--steps does not apply"),
    ],
)
def test_a_wrong_option_is_named(words, message, capsys):
    assert run("reconstruct", SKY["observe"]("a.npz", UV, SOURCES, 0), GRID, words, "-o a.npy") == 1
    assert message in capsys.readouterr().err


def test_fits_carries_the_beam_frequency_and_date():
    fits, wcs, units = (pytest.importorskip(f"astropy.{n}") for n in ("io.fits", "wcs", "units"))
    path = DATA / "pyuvdata.uvfits"
    scan = fcg.io.read(path, shape=64, fov="64arcsec", beam="6x3arcsec@20")
    fcg.io.write("a.fits", np.ones((64, 64)), scan)
    with fits.open("a.fits") as written, fits.open(path) as read:
        written.verify("exception")
        header, began = written[0].header, read[0].data.par("DATE").min()
    assert header["RESTFRQ"] == 1.25e9
    assert wcs.WCS(header).has_celestial
    assert units.Unit(header["BUNIT"], format="fits") == units.Jy / units.beam
    assert_allclose([header[key] for key in ("BMAJ", "BMIN", "BPA")], [6 / 3600, 3 / 3600, 20])
    assert header["MJD-OBS"] == pytest.approx(began - 2_400_000.5, abs=1e-5)


def test_m87s_dirty_peak(shared):
    pytest.importorskip("astropy")
    dirty = image(shared / M87, "--shape 256 --fov 51.2mas --method dirty")
    assert dirty.max() == pytest.approx(1.527, abs=5e-4)


@pytest.mark.exhaustive
def test_m87s_jet(shared):
    pytest.importorskip("astropy")
    jet, flux = SKY["restore"](shared / M87, shape=256, fov="51.2mas", beam="1.5mas")
    assert flux == pytest.approx(2.73, rel=0.05)
    assert SKY["dynamic_range"](jet) > 5000
