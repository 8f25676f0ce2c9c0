"""What the command calibrates, from files that lack it, and how it can be stopped."""

import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from oracles import relative, with_noise
from scanner import EXACT, FREQS, IMAGE, MAGNITUDE, MAPS, SHAPE, X, measure
from test_commands import in_an_empty_folder  # noqa: F401

import jaxfcg as fcg
from jaxfcg.cli import main


def image(words):
    assert main(["reconstruct", *words.split(), "-o", "image.npy"]) == 0
    return np.load("image.npy")


def test_sense_corrects_delays_unless_told_not_to(capsys):
    late = FREQS + 0.9 * (FREQS[:, 1:2] - FREQS[:, :1])
    np.savez("a.npz", freqs=FREQS, data=with_noise(measure(MAPS * IMAGE, late), 40))
    assert relative(abs(image("a.npz --shape 32x32 --combine sense")), MAGNITUDE) < 0.03
    assert "delays: [[0.45" in capsys.readouterr().out
    assert relative(abs(image("a.npz --shape 32x32 --combine sense --delays off")), MAGNITUDE) > 0.1
    assert "delays" not in capsys.readouterr().out
    image("a.npz --shape 32x32 --combine rss")
    assert "--delays auto corrects them" in capsys.readouterr().out


@pytest.mark.exhaustive
def test_motion_is_corrected_and_its_range_printed(capsys):
    freqs = np.asarray(fcg.sampling.radial(32, 52))
    shifts = np.repeat([[1, 0], [-1, 0], [0, 0.5], [0, -0.5]], 13, axis=0)[..., None] / 32
    np.savez(
        "a.npz",
        freqs=freqs,
        data=measure(IMAGE, freqs) * np.exp(-2j * np.pi * freqs @ shifts)[..., 0],
    )
    assert relative(image("a.npz --shape 32x32 --motion 13"), IMAGE) < 0.02
    assert re.search(r"shifts of -(0.99|1.0\d) to (0.99|1.0\d) pixels", capsys.readouterr().out)


def test_a_basis_from_a_file_and_options_from_python():
    freqs, factors = np.asarray(fcg.sampling.radial(32, 52)), np.linspace(1, 2, 4)
    np.savez("a.npz", freqs=freqs, data=measure(IMAGE, freqs) * factors.repeat(13)[:, None])
    np.save("basis.npy", factors)
    options = {"shape": SHAPE, "spokes_per_frame": 13, "prior": "tv", "noise": 0.0}
    series = fcg.io.reconstruct("a.npz", basis="basis.npy", **options)
    assert relative(series, factors[:, None, None] * IMAGE[None]) < 0.03


def slices():
    maps = np.stack([MAPS, MAPS[::-1]])
    data = measure(maps * IMAGE[None, None], FREQS)
    return maps, fcg.io.Samples(FREQS, data, fcg.Grid(SHAPE), axes=("slice", "coil"))


def test_each_slice_has_its_own_maps():
    maps, samples = slices()
    options = {"method": fcg.Frame(steps=20), "delays": "off"}
    for given in maps, maps.transpose(2, 3, 1, 0):
        assert relative(fcg.io.reconstruct(samples, maps=given, **options), [IMAGE] * 2) < 0.06
    with pytest.warns(fcg.SamplingWarning, match="one set of maps is used for all 2 slices"):
        fcg.io.reconstruct(samples, maps=MAPS, **options)


@pytest.mark.exhaustive
def test_frames_that_lack_the_centre_share_their_maps():
    freqs = np.stack([32 * X[::2], 32 * X[1::2]])
    data = with_noise(np.stack([measure(MAPS * IMAGE, k) for k in freqs]), 50)
    scan = fcg.io.Samples(freqs, data, fcg.Grid(SHAPE), axes=("repetition", "coil"), separate=1)
    assert relative(abs(fcg.io.reconstruct(scan, combine="sense")), [MAGNITUDE] * 2) < 0.03


def test_a_loaded_plan_remembers_that_the_image_is_real():
    np.savez("a.npz", freqs=FREQS[:, 32:], data=measure(MAGNITUDE, FREQS[:, 32:]))
    assert (
        main(["plan", "a.npz", "--shape=32x32", "--real", "--method=gridding", "-o", "a.plan"]) == 0
    )
    by_file = fcg.io.reconstruct("a.npz", plan="a.plan")
    np.testing.assert_array_equal(fcg.io.reconstruct("a.npz", plan=fcg.load("a.plan")), by_file)


@pytest.mark.exhaustive
@pytest.mark.parametrize("importing", [True, False])
def test_an_interrupt_ends_the_command_quietly(importing):
    np.savez("a.npz", freqs=FREQS, data=EXACT[0])
    words = "-m jaxfcg reconstruct a.npz --shape 32x32 --prior sparse --noise 0 --steps 99999999"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *words.split(), "-o", "a.npy"], **pipes) as process:
        try:
            importing or process.stdout.readline()
            time.sleep(0.6 if importing else 8)
            process.send_signal(signal.SIGINT)
            assert b"Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode in (130, -signal.SIGINT)
