"""Where a radar's antenna was for each sample."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int


@dataclass(frozen=True, eq=False)
class Aperture:
    """What the curved wavefront needs, and the frequencies alone do not tell.

    Attributes:
        antennas: Each pulse's, in metres from the scene's centre.
        pulse: Each sample's.
        wavenumbers: Each sample's 2f/c, in cycles per metre of range.
    """

    antennas: Float[np.ndarray, "pulses 3"]
    pulse: Int[np.ndarray, " M"]
    wavenumbers: Float[np.ndarray, " M"]

    def freqs(self, ndim: int) -> Float[np.ndarray, "M d"]:
        """In cycles per metre, on the ground or in space."""
        looks = -self.antennas / np.linalg.norm(self.antennas, axis=1, keepdims=True)
        return looks[self.pulse, :ndim] * self.wavenumbers[:, None]
