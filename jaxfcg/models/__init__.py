"""What was measured, beyond the Fourier transform. Give one or several to `plan(model=...)`."""

from jaxfcg.models.base import Model
from jaxfcg.models.coils import Coils
from jaxfcg.models.displacement import Delays, Motion
from jaxfcg.models.dynamic import Dynamic, Subspace
from jaxfcg.models.estimated import Estimated
from jaxfcg.models.off_resonance import OffResonance

__all__ = ["Coils", "Delays", "Dynamic", "Estimated", "Model", "Motion", "OffResonance", "Subspace"]
