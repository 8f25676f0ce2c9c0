"""Radio interferometry from arrays: a fit that suits the sky, beams and weightings."""

from jaxfcg.radio.beam import Beam
from jaxfcg.radio.islands import Sky
from jaxfcg.radio.products import Images, images
from jaxfcg.radio.restoring import Restored
from jaxfcg.radio.weighting import weights

__all__ = ["Beam", "Images", "Restored", "Sky", "images", "weights"]
