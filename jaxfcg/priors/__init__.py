"""What is known of the image, for `Regularised`. Priors add up, as in `Wavelet() + 0.3 * TV()`."""

from jaxfcg.priors.base import Denoiser, Prior, Sum
from jaxfcg.priors.haar import Wavelet
from jaxfcg.priors.learned import Learned
from jaxfcg.priors.pointwise import Positive, Sparse
from jaxfcg.priors.temporal import Temporal
from jaxfcg.priors.variation import TV

__all__ = ["TV", "Denoiser", "Learned", "Positive", "Prior", "Sparse", "Sum", "Temporal", "Wavelet"]
