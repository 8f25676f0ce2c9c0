"""Small Pulseq sequences and Siemens files, with exact samples of an asymmetric object."""

import hashlib
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest

pp = pytest.importorskip("pypulseq")
twixtools = pytest.importorskip("twixtools")

N, FOV, DEPTH = 16, 0.2, 0.1
PATIENT = "Surname^Forename"
BLOBS = ((1.0, (0.12, -0.06, 0.1)), (0.5, (-0.15, 0.14, -0.1)))  # in fields of view
SIDES = np.array([FOV, FOV, DEPTH])
SHARPNESS = np.array([110, 110, 30])


def truth(shape=(N, N)):
    d = len(shape)
    x = np.stack(np.meshgrid(*((np.arange(n) - n // 2) / n for n in shape), indexing="ij"), -1)
    return sum(peak * np.exp(-((x - at[:d]) ** 2) @ SHARPNESS[:d]) for peak, at in BLOBS)


def samples(k):
    """The transform of `truth`, at frequencies in cycles per metre."""
    d = k.shape[-1]
    k = k * SIDES[:d]
    envelope = np.exp(-((np.pi * k) ** 2) @ (1 / SHARPNESS[:d]))
    size = np.prod(SIDES[:d] * np.sqrt(np.pi / SHARPNESS[:d]))
    return size * envelope * sum(peak * np.exp(-2j * np.pi * k @ at[:d]) for peak, at in BLOBS)


def begin(depth=0.005):
    sequence = pp.Sequence()
    sequence.set_definition("FOV", [FOV, FOV, depth])
    return sequence


def excite(sequence, height=0.0, use="excitation"):
    rf, gz, rephaser = pp.make_sinc_pulse(
        0.3, duration=1e-3, slice_thickness=0.01, return_gz=True, use=use
    )
    rf.freq_offset = gz.amplitude * height
    sequence.add_block(rf, gz)
    sequence.add_block(rephaser)


def move(sequence, *cycles):
    """By so many cycles per field of view."""
    areas = zip("xyz", cycles / SIDES[: len(cycles)], strict=False)
    sequence.add_block(*(pp.make_trapezoid(axis, area=area, duration=1e-3) for axis, area in areas))


def marks(**labels):
    return [pp.make_label(name, "SET", int(value)) for name, value in labels.items()]


def line(sequence, direction=(1, 0), count=N, **labels):
    """Read N cycles in this direction. Each ramp goes half a cycle besides."""
    flat = {"flat_time": 6.4e-4, "rise_time": 4e-5}
    areas = zip("xy", np.multiply(direction, N / FOV), strict=True)
    gradients = [pp.make_trapezoid(axis, flat_area=area, **flat) for axis, area in areas]
    sequence.add_block(
        *gradients, pp.make_adc(count, duration=6.4e-4, delay=4e-5), *marks(**labels)
    )


EDGE = N / 2 + 0.5  # from the middle of a line to where its ramp starts


def cartesian(lines=range(-N // 2, N // 2), echoes=1, blip=0, heights=(0,), planes=None):
    """Bipolar echoes, which `blip` turns into an echo-planar train."""
    sequence = begin(DEPTH if planes else 0.005)
    for z in range(-planes // 2, planes // 2) if planes else [0]:
        for y in lines:
            for height in heights:
                excite(sequence, height)
                move(sequence, -EDGE, y, z)
                for echo in range(echoes):
                    line(sequence, ((-1) ** echo, 0))
                    move(sequence, 0, blip)
    return sequence


def radial(spokes=26, turn=np.pi, planes=None):
    sequence = begin(DEPTH if planes else 0.005)
    for angle in np.arange(spokes) * turn / spokes:
        direction = np.array([np.cos(angle), np.sin(angle)])
        for z in range(-planes // 2, planes // 2) if planes else [0]:
            excite(sequence)
            move(sequence, *(-EDGE * direction), z)
            line(sequence, direction, 2 * N)
    return sequence


def spiral(arms=2):
    sequence = begin()
    t = np.linspace(0, 1, 801) ** 2
    for arm in range(arms):
        k = N / 2 / FOV * t * np.exp(2j * np.pi * (N / 2 / arms * 1.25 * t + arm / arms))
        g = np.diff(k) / 1e-5
        g = np.r_[g, g[-1] * np.linspace(1, 0, 41)[1:]]
        waves = {"x": g.real, "y": g.imag}
        excite(sequence)
        sequence.add_block(
            *(pp.make_arbitrary_grad(axis, wave, first=0, last=0) for axis, wave in waves.items()),
            pp.make_adc(800, dwell=1e-5),
        )
    return sequence


def written(sequence, ndim=2, name="a.seq", **options):
    """Save it, and give PyPulseq's own frequencies for each readout of the saved file."""
    sequence.write(name, **options)
    saved = pp.Sequence()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        saved.read(name)
    k = saved.calculate_kspace()[0].T[:, :ndim]
    return k.reshape(len(saved.adc_times()[1]), -1, ndim)


def checksum(name="a.seq"):
    return hashlib.md5(Path(name).read_bytes().partition(b"\n[SIGNATURE]")[0]).hexdigest()


def block(data, *flags, modern=True, position=(0, 0, 0), turn=(1, 0, 0, 1), **fields):
    """The bytes of one readout. `turn` is its quaternion: by default, a transverse slice."""
    definitions = twixtools.mdh_def
    data = np.atleast_2d(data).astype("<c8")
    head = definitions.Scan_header() if modern else definitions.VB17_header()
    head.UsedChannels, head.SamplesInScan = data.shape
    head.CenterCol = data.shape[1] // 2
    place = np.r_[position, turn / np.linalg.norm(turn)].astype("<f4")
    head.SliceData = definitions.SliceData.from_buffer_copy(place)
    for flag in flags:
        definitions.add_flag(head, flag)
    for name, value in fields.items():
        setattr(head.Counter if hasattr(head.Counter, name) else head, name, value)
    if not modern:
        return b"".join(bytes(head) + row.tobytes() for row in data)
    channels = (bytes(definitions.Channel_header(ChannelId=i)) for i in range(len(data)))
    return bytes(head) + b"".join(c + row.tobytes() for c, row in zip(channels, data, strict=True))


def twix(*measurements, modern=True, variant="SP", settings=(), name="meas.dat"):
    """Write a file of measurements, each a list of blocks."""
    protocol = {
        "tSequenceFileName": '"%SiemensSeq%\\gre"',
        "sKSpace.lBaseResolution": N,
        "sKSpace.ucDimension": 2,
        "sRXSPEC.alDwellTime[0]": 10000,
        "sSliceArray.asSlice[0].dReadoutFOV": 1000 * FOV,
        "sSliceArray.asSlice[0].dPhaseFOV": 1000 * FOV,
        "sSliceArray.asSlice[0].dThickness": 5,
        **dict(settings),
    }
    lines = "".join(f"{key} = {value}\n" for key, value in protocol.items())
    patient = f'<ParamString."tPatientName"> {{ "{PATIENT}" }}\n'
    sections = {
        "Config": patient,
        "Dicom": f'{patient}<ParamString."tSequenceVariant"> {{ "{variant}" }}\n',
        "Meas": patient,
        "MeasYaps": f"### ASCCONV BEGIN ###\n{lines}\n### ASCCONV END ###\n",
    }
    header = b"".join(
        key.encode() + b"\0" + struct.pack("<I", len(text)) + text.encode()
        for key, text in sections.items()
    )
    header = struct.pack("<II", len(header) + 8, len(sections)) + header
    end = block(np.zeros(16), "ACQEND", modern=modern)
    parts = [header + b"".join(blocks) + end for blocks in measurements]
    directory = np.zeros(1, twixtools.hdr_def.MultiRaidFileHeader)
    directory["hdr"]["count_"] = len(parts)
    directory["entry"]["off_"][0, : len(parts)] = np.cumsum([10240, *map(len, parts[:-1])])
    directory["entry"]["patName_"] = PATIENT
    Path(name).write_bytes(directory.tobytes().ljust(10240, b"\0") * modern + b"".join(parts))
    return name


def measured(k, gains=(1,), **options):
    """The Siemens file of "a.seq", whose readouts lie at `k`."""
    blocks = [block(np.outer(gains, samples(path)), **options) for path in k]
    return twix(blocks, variant=checksum())
