"""The non-uniform FFT between pixels and samples, in any number of dimensions.

Frequencies u are in cycles per field of view, and pixel p of N lies at (p − N//2)/N:

    forward:  y_j = Σ_p x_p exp(−2πi u_j·(p − N//2)/N)
"""

from jaxfcg.nufft.direct import Direct
from jaxfcg.nufft.transform import Nufft

__all__ = ["Direct", "Nufft"]
