"""Pulseq sequences beside Siemens, ISMRMRD and array data."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sequences as made
from numpy.testing import assert_allclose, assert_array_equal
from oracles import relative
from sequences import FOV, N, block, checksum, measured, pp, samples, truth, twix, written
from test_conventions import _in_an_empty_folder, run, scan  # noqa: F401

import jaxfcg as fcg

nibabel = pytest.importorskip("nibabel")

LINES = np.stack(np.meshgrid(np.arange(N) - 7.5, np.arange(N) - 8), -1) / FOV


def read(k, **options):
    """Of "a.seq", with exact samples in an array."""
    np.save("data.npy", samples(k))
    return fcg.io.read("data.npy", "a.seq", **options)


@pytest.mark.parametrize("version", [{}, {"v141_compat": True}], ids=["1.5", "1.4"])
@pytest.mark.parametrize(
    ("make", "shape"),
    [
        (made.cartesian, (N, N)),
        (lambda: made.cartesian(range(-7, 8)), (N, 15)),
        (lambda: made.cartesian(range(-4, 8)), (N, N)),
        (lambda: made.cartesian([-8], echoes=N, blip=1), (N, N)),
        (lambda: made.cartesian(range(-8, 8, 4), echoes=4, blip=1), (N, N)),
        (lambda: made.radial(8, 2 * np.pi), (N, N)),
        (made.spiral, (N, N)),
        (lambda: made.radial(5, planes=4), (N, N, 4)),
    ],
    ids=["cartesian", "odd", "partial", "epi", "segmented", "radial", "spiral", "stack"],
)
def test_one_image_with_its_frequencies_and_its_matrix(make, shape, version):
    k = written(make(), len(shape))
    make().write("a.seq", **version)
    found = read(k)
    assert found.space == fcg.Grid(shape, fov=made.SIDES[: len(shape)])
    assert (found.domain, found.axes) == (None, ())
    assert_allclose(found.freqs, k, atol=0.01)
    assert not found.scanner


@pytest.mark.parametrize(
    ("make", "shape"),
    [
        pytest.param(made.radial, (N, N), marks=pytest.mark.exhaustive),
        (made.spiral, (N, N)),
        pytest.param(lambda: made.cartesian(planes=8), (N, N, 8), marks=pytest.mark.exhaustive),
    ],
)
def test_the_command_gives_the_object(make, shape, capsys):
    measured(written(make(), len(shape)), gains=(0.6, 0.8j))
    assert run("reconstruct meas.dat a.seq -o a.nii") == 0
    assert relative(nibabel.load("a.nii").get_fdata(), truth(shape)) < 0.01
    assert run("info meas.dat a.seq") == run("info meas.dat") == 0
    assert "Surname" not in "".join(capsys.readouterr())
    assert b"Surname" not in Path("a.nii").read_bytes()


def test_oversampled_spokes_keep_their_margin_if_something_lies_there():
    k = written(made.radial(8))
    np.save("data.npy", samples(k) * np.exp(-2j * np.pi * 0.4 * FOV * k[..., 0]))
    assert fcg.io.read("data.npy", "a.seq").domain.shape == (2 * N, 2 * N)


def test_bipolar_echoes_are_contrasts_and_copies_are_repetitions():
    k = written(made.cartesian([*range(-8, 8)] * 2, echoes=3))
    found = read(k)
    assert (found.axes, found.separate) == (("repetition", "contrast"), 2)
    assert_allclose(found.freqs, k.reshape(2, N, 3, N, 2).swapaxes(1, 2), atol=1e-4)
    assert_allclose(found.data, samples(found.freqs), atol=1e-8)
    assert read(written(made.cartesian(np.repeat(range(-8, 8), 2)))).axes == ()  # averages


def test_slices_lie_where_they_were_excited():
    heights = (0.01, -0.01, 0.03)
    k = written(made.cartesian(heights=heights))
    blocks = [block(samples(p) * (1 + i % 3), position=(5, 6, 7)) for i, p in enumerate(k)]
    found = fcg.io.read(twix(blocks, variant=checksum()), "a.seq")
    assert (found.axes, found.separate, found.scanner) == (("slice",), 0, True)
    assert_allclose(found.data, np.multiply.outer([2, 1, 3], samples(found.freqs)), atol=1e-7)
    fcg.io.write("a.nii", found.data, found)
    # Head first and supine, the gradients' z runs to the feet. The image's x runs to the right.
    centre = nibabel.load("a.nii").affine @ [9, 10, 2, 1]
    assert_allclose(centre, [-5 + 12.5, -6 - 25, 7 - 30, 1], atol=1e-3)
    assert read(k).thickness == pytest.approx(0.02)


@pytest.mark.parametrize("use", ["refocusing", "undefined"])
def test_a_spin_echo_train(use):
    sequence = made.begin()
    for first in range(-8, 8, 2):
        made.excite(sequence, use="excitation" if use == "refocusing" else use)
        made.move(sequence, made.EDGE, 0)
        for y in (first, first + 1):
            sequence.add_block(pp.make_block_pulse(np.pi, duration=1e-3, use=use))
            made.move(sequence, 0, y)
            made.line(sequence)
            made.move(sequence, 0, -y)
    sequence.write("a.seq")
    found = read(LINES)
    assert_allclose(found.freqs, LINES, atol=0.01)
    # The echo comes as long after the refocusing pulse as the excitation came before it.
    ends = np.cumsum(list(sequence.block_durations.values()))
    excited = sequence.get_block(1).rf
    echo = 2 * (ends[2] + 5e-4) - excited.delay - excited.center
    assert_allclose(found.times[0], sequence.adc_times()[0][:N] - echo, atol=1e-9)


def test_a_waveform_that_stops_short_of_zero_adds_nothing_in_the_pause():
    sequence = made.begin()
    for y in range(-8, 8):
        made.excite(sequence)
        sequence.add_block(pp.make_arbitrary_grad("y", np.array([2e4, -2e4]), first=0, last=-2e4))
        sequence.add_block(pp.make_delay(0.01))
        made.move(sequence, -made.EDGE, y)
        made.line(sequence)
    sequence.write("a.seq")
    assert_allclose(read(LINES).freqs, LINES, atol=0.1)


def test_the_times_correct_a_field():
    sequence = made.spiral()
    k = written(sequence)
    since = sequence.adc_times()[0].reshape(k.shape[:2]) - np.c_[sequence.rf_times()[0]]
    np.save("data.npy", samples(k) * np.exp(-2j * np.pi * 200 * since))
    found = fcg.io.read("data.npy", "a.seq", field=np.full((N, N), 200))
    assert_allclose(found.times, since, atol=1e-9)
    assert relative(fcg.io.reconstruct(found), truth()) < 0.02


@pytest.mark.parametrize("separate", [False, True])
def test_labels_mark_noise_navigators_and_reference_lines(separate):
    sequence = made.begin()
    made.line(sequence, (0, 0), NOISE=1)
    rows = [(0, 1, 0, 0), *((y, 0, 1, 0) for y in ((-1, 0, 1) if separate else (-1, 1)))]
    for y, nav, ref, ima in rows + [(y, 0, y == 0, y == 0) for y in range(-8, 8, 2)]:
        made.excite(sequence)
        made.move(sequence, -made.EDGE, y)
        made.line(sequence, NOISE=0, NAV=nav, REF=ref, IMA=ima)
    found = fcg.io.read(measured(written(sequence), gains=(1, 2)), "a.seq")
    assert_allclose(found.covariance / found.covariance[0, 0], [[1, 2], [2, 4]], rtol=1e-6)
    assert len(found.freqs) == (8 if separate else 10)
    assert (found.reference and found.reference.data.shape) == ((2, 3, N) if separate else None)


def test_unlabelled_navigators_are_left_out():
    sequence = made.begin()
    made.excite(sequence)
    made.move(sequence, -made.EDGE, 0)
    for echo in range(2 + N):
        made.line(sequence, ((-1) ** echo, 0))
        made.move(sequence, 0, [0, -8, 1][min(echo, 2)])
    assert_allclose(read(written(sequence)).freqs[:, 0, 1] * FOV, range(-8, 8), atol=1e-3)


def test_long_readouts_in_parts_and_runs_that_the_scanner_repeats():
    sequence = made.spiral()
    sequence.add_block(pp.make_adc(800, dwell=1e-5), *made.marks(ONCE=2, NOISE=1))
    k = written(sequence)[:-1]
    parts = [block(samples(part)) for part in k.reshape(-1, 100, 2)]
    found = fcg.io.read("a.seq", twix([*parts * 2, block(np.ones(800))], variant=checksum()))
    assert found.axes == ("repetition",)
    assert_allclose(found.data[1], samples(k), atol=1e-9)


@pytest.mark.parametrize(
    "save",
    [
        lambda y: np.save("y.npy", y) or "y.npy",
        lambda y: np.save("y.npy", y.reshape(2, -1).T) or "y.npy",
        lambda y: scipy.io.savemat("y.mat", {"raw": y.transpose(2, 0, 1)}) or "y.mat",
        lambda y: scan([(None, readout, {}) for readout in y.swapaxes(0, 1)]),
    ],
)
def test_data_in_other_formats(save):
    y = np.multiply.outer([1, 2j], samples(written(made.cartesian())))
    found = fcg.io.read(save(y), "a.seq")
    assert found.axes == ("coil",)
    assert_array_equal(found.data, y.astype(np.complex64))


def edit(old, new):
    text = Path("a.seq").read_text()
    Path("a.seq").write_text(re.sub(old, new, text, count=1, flags=re.DOTALL))


def test_a_pair_that_does_not_match():
    k = written(made.radial(8))
    measured(k)
    with pytest.raises(ValueError, match=r"by a Pulseq sequence.*add that file"):
        fcg.io.read("meas.dat")
    for other, message in [
        (made.radial(9), "256 samples, and the sequence takes 288"),
        (made.radial(4), "256 samples, and the sequence takes 128"),
        (made.cartesian(), "readouts have different lengths"),
        (made.radial(8, 2 * np.pi), r"checksum.*delete its \[SIGNATURE\]"),
    ]:
        written(other)
        with pytest.raises(ValueError, match=f"do not match.*{message}"):
            fcg.io.read("meas.dat", "a.seq")
    edit(r"\n\[SIGNATURE.*", "")
    with pytest.warns(fcg.SamplingWarning, match="not the file that the scanner ran"):
        fcg.io.read("meas.dat", "a.seq")

    twix([block(samples(path), TimeStamp=100 * i) for i, path in enumerate(k)])
    with pytest.raises(ValueError, match=r"do not match.*time stamps"):
        fcg.io.read("meas.dat", "a.seq")
    with pytest.raises(ValueError, match=r"do not match.*256 samples in 8 readouts"):
        read(k[:, :20])


def test_what_is_no_image():
    with pytest.raises(ValueError, match="fewer than two directions"):
        read(written(made.cartesian([0] * 4)))
    with pytest.raises(ValueError, match="along y, so they are no image"):
        read(written(made.cartesian()) * [1, 0])
    with pytest.raises(ValueError, match="miss the centre"):
        read(written(made.cartesian(range(3, 9))))
    with pytest.raises(ValueError, match="holds no data"):
        fcg.io.read("a.seq")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"\[SHAPES", "extension ROTATIONS 1\n1 1 0 0 0\n\n[SHAPES", "ROTATIONS.*does not apply"),
        (r"\[SHAPES", "extension RF_SHIMS 1\n1 1 1 0\n\n[SHAPES", "RF_SHIMS.*does not apply"),
        ("minor 5", "minor 6", "version 1.5 or earlier"),
        (r"\n+\[SIGNATURE.*", "\n", "cut short"),
        (r"\[TRAP.*", "\n", "not a readable Pulseq"),
        (r"FOV [^\n]*\n", "", "give the field of view"),
    ],
)
def test_sequences_that_cannot_be_used(old, new, message):
    k = written(made.radial(4))
    edit(old, new)
    with pytest.raises(ValueError, match=message):
        read(k)
    if "FOV" in old:
        assert read(k, fov="200mm").space == fcg.Grid((N, N), fov=FOV)
