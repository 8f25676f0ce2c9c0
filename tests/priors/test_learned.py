"""`priors.Learned`: its step, its weights, and what it does for a scan."""

from importlib import resources

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import noise, relative
from places import EXPERIMENTS
from scipy.special import j1

import jaxfcg as fcg
from jaxfcg import priors
from jaxfcg.priors import learned

WEIGHTS = resources.files("jaxfcg.priors") / "learned.npz"
SHAPE = (40, 41)
ROWS, COLUMNS = np.indices(SHAPE) - 20
DISC = np.clip(10.5 - np.hypot(ROWS, COLUMNS), 0, 1) + 0j
prox = jax.jit(priors.Learned().prox)


def direct(image, saved, index=0):
    """The errors that the step removes at sigma = 1, patch by patch."""
    filters, first, second, last = (
        saved[f"{name}{index}"].astype(float) for name in learned.Level._fields
    )
    filters = filters.reshape(36, 2, 2, 3, 3).transpose(0, 1, 3, 2, 4).reshape(36, 6, 6)
    padded = np.pad(image, [(3, 3 + -n % 3) for n in image.shape], "symmetric")
    patches = np.lib.stride_tricks.sliding_window_view(padded, (6, 6))[::3, ::3]
    bands = np.einsum("ijxy,kxy->ijk", patches, filters)
    phase = bands[..., :1] / np.sqrt(abs(bands[..., :1]) ** 2 + 1)
    along = (bands * phase.conj()).real
    parts = np.concatenate([along * phase, bands - along * phase], -1)
    energies = abs(np.concatenate([along, parts[..., 36:]], -1)) ** 2 + 0.01

    def layer(weights, inputs):
        return inputs @ weights[:, :-1].T + weights[:, -1]

    hidden = layer(first, 0.4 * np.log(energies.clip(max=1e3)) + 1).clip(0)
    wide = np.pad(hidden[..., : len(first) // 3], [(1, 1), (1, 1), (0, 0)])
    near = sum(np.roll(wide, by, axis) for by in (-1, 1) for axis in (0, 1)) / 4
    hidden[..., : len(first) // 3] = near[1:-1, 1:-1]
    variances = np.exp(-layer(last, layer(second, hidden).clip(0)).clip(-12, 12))
    errors = np.add(*np.split(parts * variances / (variances + energies), 2, -1))
    errors[..., 0] = direct(bands[..., 0], saved, 1) if index == 0 else 0
    total = np.zeros_like(padded)
    for i, j in np.ndindex(errors.shape[:2]):
        total[3 * i : 3 * i + 6, 3 * j : 3 * j + 6] += np.tensordot(errors[i, j], filters, 1)
    return total[3:, 3:][: image.shape[0], : image.shape[1]]


@pytest.mark.parametrize(
    "shape", [SHAPE, (2, 1, 3), pytest.param((2, 30), marks=pytest.mark.exhaustive)], ids=str
)
def test_the_step_against_a_sum_over_patches(shape):
    image = noise(shape) + np.linspace(0, 4, shape[-1])
    with np.load(WEIGHTS) as saved:
        expected = image - direct(image.squeeze(), saved).reshape(shape)
    assert relative(prox(image, 1 / learned._SHARE), expected) < 1e-12


def test_the_weights_are_small_and_their_frames_tight():
    assert len(WEIGHTS.read_bytes()) < 50_000
    with np.load(WEIGHTS) as saved:
        for filters in (saved["filters0"], saved["filters1"]):
            gram = (filters.T @ filters).reshape(4, 9, 4, 9)
            overlapped = np.einsum("axay->xy", gram)
            np.testing.assert_allclose(overlapped, np.eye(9), atol=3e-6)
            np.testing.assert_allclose(
                gram * ~np.eye(4, dtype=bool)[:, None, :, None], 0, atol=3e-6
            )


def test_it_keeps_constants_and_what_is_far_above_sigma_at_any_scale_and_phase():
    speckle = noise(SHAPE)
    assert relative(prox(0 * speckle + 2j, 1.0), 0 * speckle + 2j) < 1e-5
    assert relative(prox(speckle, 1e-10), speckle) < 1e-9
    assert relative(prox((3 + 4j) * speckle, 2.5), (3 + 4j) * prox(speckle, 0.5)) < 1e-12


def test_it_removes_noise():
    errors = 0.05 * noise(SHAPE)
    assert np.linalg.norm(prox(DISC + errors, 0.15) - DISC) < 0.5 * np.linalg.norm(errors)


@pytest.mark.parametrize("shape", [(1, 1), (17,), (9, 1), (3, 4, 5)], ids=str)
def test_it_is_wavelet_in_other_dimensions(shape):
    image = noise(shape)
    np.testing.assert_array_equal(prox(image, 0.5), jax.jit(priors.Wavelet().prox)(image, 0.5))


def test_derivatives_in_single_precision_under_vmap_and_strict_promotion():
    """Against differences in double precision; and finite at zero, and where sigma vanishes."""
    image, direction, weights = DISC + 0.1 * noise(SHAPE), noise(SHAPE)[::-1], noise(SHAPE)[:, ::-1]

    def loss(step, image, sigma):
        moved = image + step.astype(image.dtype) * direction.astype(image.dtype)
        result = (0.5 * priors.Learned()).prox(moved, sigma)
        assert result.dtype == image.dtype
        return jnp.sum(result * weights.astype(image.dtype)).real

    images = np.complex64([image, 0 * image, image])
    sigmas = np.float32([0.4, 0.4, 1e-15])
    with jax.numpy_dtype_promotion("strict"):
        slopes = jax.jit(jax.vmap(jax.grad(loss, (0, 2))))(0 * sigmas, images, sigmas)
    assert np.isfinite(slopes).all()
    ahead, behind = (prox(image + step * direction, 0.2) for step in (1e-7, -1e-7))
    expected = np.sum((ahead - behind) * weights).real / 2e-7
    np.testing.assert_allclose(slopes[0][0], expected, rtol=1e-4)


def test_round_things_from_few_spokes_are_truer_than_with_wavelets():
    """Discs, whose transform is known, in single precision."""

    def spectrum(k):
        radius = np.linalg.norm(k, axis=-1) + 1e-9
        discs = [(1, 0.4, (0, 0)), (1, 0.05, (0.2, 0.1)), (-0.6, 0.12, (-0.1, -0.15))]
        return sum(
            height * r * j1(2 * np.pi * r * radius) / radius * np.exp(-2j * np.pi * k @ centre)
            for height, r, centre in discs
        )

    angles = np.pi * np.arange(13) / 13
    freqs = np.arange(-48, 48)[:, None, None] / 2 * np.stack([np.cos(angles), np.sin(angles)], -1)
    modes = np.moveaxis(np.indices((48, 48)), 0, -1) - 24
    within = spectrum(modes) * (np.linalg.norm(modes, axis=-1) <= 24)
    truth = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(within), norm="forward"))
    data = np.complex64(spectrum(freqs) + 3e-4 * noise(freqs.shape[:-1]))
    ours, theirs = (
        fcg.solve(fcg.plan(np.float32(freqs), (48, 48), fcg.Regularised(prior, noise=4e-4)), data)
        for prior in (priors.Learned(), priors.Wavelet())
    )
    assert relative(ours.values, truth) < 0.86 * relative(theirs.values, truth)
    assert ours.steps < 100


@pytest.mark.exhaustive
def test_the_training_script_writes_weights_like_those_shipped(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(EXPERIMENTS / "priors")
    import train

    monkeypatch.setattr(train, "POOL", 3)
    monkeypatch.setattr(train, "UNROLLED", 1)
    with jax.enable_x64(False), jax.numpy_rank_promotion("allow"):
        ((levels, error),) = train.train(2, np.random.default_rng(0))
    train.save(levels, tmp_path / "weights.npz")
    assert 0 < error < 1
    with np.load(tmp_path / "weights.npz") as new, np.load(WEIGHTS) as shipped:
        assert {k: v.shape for k, v in new.items()} == {k: v.shape for k, v in shipped.items()}
        assert all(np.isfinite(weights).all() for weights in new.values())
