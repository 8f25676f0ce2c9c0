"""Echo trains, in which time runs on from one readout to the next."""

import numpy as np


def numbers(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Each readout's place in its train, from the frequencies at its two ends.

    A readout continues a train if it runs back beside the one before, on the side to which the
    train has been moving. Any other follows an excitation of its own, and has the number 0.
    """
    along = last - first
    sizes = np.linalg.norm(along[1:], axis=-1)
    back = np.linalg.norm(along[1:] + along[:-1], axis=-1) < 1e-3 * sizes
    blips = first[1:] - last[:-1]
    found = np.zeros(len(first), int)
    for i in np.flatnonzero(back):
        across = blips[i] - along[i] * (blips[i] @ along[i]) / sizes[i] ** 2
        onward = not found[i] or across @ blips[i - 1] > 0
        if onward and 1e-4 < np.linalg.norm(across) / sizes[i] < 0.5:
            found[i + 1] = found[i] + 1
    return found


def describe(spacing: float, stated: bool) -> str:
    """The note for a train whose readouts start `spacing` seconds apart."""
    source = "by the header" if stated else "with no gap between readouts"
    return f"times: echo trains, {1e6 * spacing:.5g} us apart {source} (an array 'times' overrides)"
