"""Coils solved together from files. Most commands share one compiled program."""

from contextlib import closing

import numpy as np
import pytest
from oracles import noise, relative
from scanner import EXACT, FREQS, IMAGE, MAGNITUDE, MAPS, SHAPE, ismrmrd_header

import jaxfcg as fcg
from jaxfcg import priors
from jaxfcg.cli import main
from jaxfcg.pipeline import choices

ismrmrd = pytest.importorskip("ismrmrd")
HEADER = ismrmrd_header((64, 2000), (32, 1000), "radial")
MIXING = 5e-4 * np.diag([1, 1, 4, 1]) @ (np.eye(4) + 0.3j * np.eye(4, k=1))
DATA = EXACT + np.tensordot(MIXING, noise(EXACT.shape), 1)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_scan(noise_samples):
    """The last spoke is flagged as calibration only."""
    made = [ismrmrd.Acquisition.from_array(np.complex64(MIXING @ noise((4, noise_samples), 1)))]
    made += [
        ismrmrd.Acquisition.from_array(np.complex64(DATA[:, i]), k / 32)
        for i, k in enumerate(FREQS)
    ]
    made[0].set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    made[-1].set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    with closing(ismrmrd.Dataset("scan.h5")) as file:
        file.write_xml_header(HEADER)
        for acquisition in made:
            file.append_acquisition(acquisition)


def image(words):
    assert main(["reconstruct", *words.split(), "-o", "image.npy"]) == 0
    return np.load("image.npy")


def test_a_scan_is_whitened_and_solved_in_one_command_or_by_a_saved_plan(capsys):
    write_scan(500)
    samples = fcg.io.read("scan.h5")
    assert relative(samples.covariance, 2 * MIXING @ MIXING.conj().T) < 0.1
    values = image("scan.h5 --combine sense")
    assert relative(abs(values), MAGNITUDE) < 0.045
    said = capsys.readouterr()
    assert not said.err and "hint" not in said.out
    for words in ("12 acquisitions", "maps from the scan, whitened", "noise 0.001"):
        assert words in said.out

    fcg.save("a.plan", fcg.plan(FREQS, SHAPE, model=fcg.models.Coils()))
    assert relative(image("scan.h5 --plan a.plan"), values) < 1e-3


def test_given_maps_serve_frame_and_a_saved_plan(capsys):
    np.savez("scan.npz", freqs=FREQS, data=np.moveaxis(EXACT, 0, -1))
    np.save("maps.npy", np.moveaxis(MAPS, 0, -1))
    options = "--shape 32x32 --maps maps.npy --method frame --steps 20"
    values = image(f"scan.npz {options}")
    assert relative(values, IMAGE) < 0.06
    assert main(f"plan scan.npz {options} -o a.plan".split()) == 0
    np.testing.assert_array_equal(image("scan.npz --plan a.plan --combine sense"), values)


def test_coils_reconstructed_alone_get_a_hint(capsys):
    np.savez("scan.npz", freqs=FREQS, data=EXACT)
    image("scan.npz --shape 32x32 --combine rss --method gridding")
    assert "hint: the scan is undersampled" in capsys.readouterr().out


def test_compare_solves_the_coils_together(capsys):
    np.savez("scan.npz", freqs=FREQS, data=EXACT)
    assert (
        main(["compare", "scan.npz", "--shape", "32x32", "--method", "gridding,regularised"]) == 0
    )
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    held_out = {row[0]: float(row[1]) for row in rows if row[0] in choices.METHODS}
    assert held_out["regularised"] < held_out["gridding"] / 10


def test_too_few_noise_samples_do_not_whiten():
    write_scan(2)
    with pytest.warns(fcg.SamplingWarning, match="not whitened"):
        values = fcg.io.reconstruct("scan.h5", combine="sense")
    assert relative(abs(values), MAGNITUDE) < 0.06


def test_priors_by_name():
    assert choices.prior("wavelet+3e-1*TV") == priors.Wavelet() + 0.3 * priors.TV()
    assert choices.make("method", "regularised:sparse", choices.METHODS).prior == priors.Sparse()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--maps maps.npy", "resample"),
        ("--keep-coils 2 --combine rss", "for --combine sense"),
        ("--keep-coils 0", "--keep-coils must"),
        ("--combine sense --method frame", "leave out --method"),
        ("--combine sense --prior positive", "give maps"),
        ("--prior smooth", "wavelet, tv, sparse, positive"),
        ("--prior tv --method frame", "--method regularised"),
    ],
)
def test_refusals(words, message, capsys):
    np.savez("scan.npz", freqs=FREQS, data=EXACT)
    np.save("maps.npy", MAPS[:, :16])
    assert main(f"reconstruct scan.npz --shape 32x32 {words} -o a.npy".split()) == 1
    assert message in capsys.readouterr().err
