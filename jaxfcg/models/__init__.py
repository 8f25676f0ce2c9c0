"""What was measured, beyond the Fourier transform. Give one or several to `plan(model=...)`."""

from jaxfcg.models.base import Model
from jaxfcg.models.coils import Coils

__all__ = ["Coils", "Model"]
