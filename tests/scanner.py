"""A small multi-coil scan with a known answer, by direct sums."""

import numpy as np
from oracles import pixel_matrix, pixels

SHAPE = (32, 32)
X = pixels(SHAPE)


def blob(at, sides):
    return 1 / (1 + np.sum(((X - at) / sides) ** 2, axis=-1) ** 6)


MAGNITUDE = blob(0, (0.4, 0.33)) - 0.6 * blob((0.1, 0.05), (0.15, 0.1)) + 0.5 * blob(-0.15, 0.08)
IMAGE = MAGNITUDE * np.exp(1j * X[..., 0])
WIRES = 0.8 * np.exp(2j * np.pi * (np.arange(4) + 0.3) / 4)[:, None, None]
MAPS = 1 / (X[..., 0] + 1j * X[..., 1] - WIRES)
MAPS /= np.linalg.norm(MAPS, axis=0)


def spokes(count):
    angles = np.arange(count) * np.pi / count
    k = np.outer(np.exp(1j * angles), np.arange(-32, 32) / 2)
    return np.stack([k.real, k.imag], -1)


def measure(images, freqs, **geometry):
    flat = images.reshape(-1, np.prod(SHAPE)) @ pixel_matrix(freqs, SHAPE, **geometry).T
    return flat.reshape(images.shape[:-2] + freqs.shape[:-1])


def ismrmrd_header(encoded, target, trajectory):
    """Each space is square: its pixels and its millimetres along a side."""
    space = """<matrixSize><x>{0}</x><y>{0}</y><z>1</z></matrixSize>
<fieldOfView_mm><x>{1}</x><y>{1}</y><z>5</z></fieldOfView_mm>"""
    return f"""<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<experimentalConditions><H1resonanceFrequency_Hz>1</H1resonanceFrequency_Hz></experimentalConditions>
<encoding><encodedSpace>{space.format(*encoded)}</encodedSpace>
<reconSpace>{space.format(*target)}</reconSpace>
<encodingLimits/><trajectory>{trajectory}</trajectory></encoding></ismrmrdHeader>"""


FREQS = spokes(12).astype(np.float32)  # a quarter of Nyquist's rate
EXACT = measure(MAPS * IMAGE, FREQS)
