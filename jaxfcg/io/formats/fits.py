"""FITS images, through Astropy, with world coordinates. Axis 0 of the image is FITS axis 1."""

from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np

from jaxfcg.io import units
from jaxfcg.io.guards import plain, require
from jaxfcg.io.records import Image, Sky


@dataclass(frozen=True)
class Components(Sky):
    """The pointing of an image whose values are per pixel, as a model's are."""


def check(ndim: int) -> ModuleType:
    return require("astropy.io.fits", "fits")


def write(path: Path, image: Image) -> None:
    ndim, batch, sky = image.space.ndim, len(image.axes), image.sky
    fits = check(ndim)
    values = image.real().transpose(*range(batch), *range(batch + ndim - 1, batch - 1, -1))
    step, unit = image.step, image.unit
    zero = 1 - image.origin / step  # the pixel at position 0, counted from 1
    if radians := units.in_base(unit, "rad"):
        step, unit = np.degrees(radians * step), "deg"
    if sky:  # east is to the left
        values, step[0], zero[0] = values[..., ::-1], -step[0], image.space.shape[0] + 1 - zero[0]
    pointing = sky.centre if sky else None

    hdu = fits.PrimaryHDU(np.ascontiguousarray(values))
    for axis, kind in enumerate(("RA---SIN", "DEC--SIN") if pointing else "XYZ"[:ndim]):
        hdu.header[f"CTYPE{axis + 1}"] = kind
        hdu.header[f"CRPIX{axis + 1}"] = round(zero[axis], 9)
        hdu.header[f"CRVAL{axis + 1}"] = pointing[axis] if pointing else 0.0
        hdu.header[f"CDELT{axis + 1}"] = step[axis]
        if unit:
            hdu.header[f"CUNIT{axis + 1}"] = unit
    if sky and sky.equinox:
        hdu.header["EQUINOX"] = sky.equinox
    if sky and sky.frame:
        hdu.header["RADESYS"] = sky.frame
    if sky and sky.target:
        hdu.header["OBJECT"] = plain(sky.target, 60).encode("ascii", "replace").decode()
    if sky and sky.hertz:
        hdu.header["RESTFRQ"] = hdu.header["FREQ"] = sky.hertz, "[Hz] weighted mean frequency"
    if sky and sky.date:
        hdu.header["DATE-OBS"] = sky.date
        since = np.datetime64(sky.date) - np.datetime64("1858-11-17")
        hdu.header["MJD-OBS"] = since / np.timedelta64(1, "D")
    assumed = "" if sky and sky.janskys else "if the visibilities are in janskys"
    if isinstance(sky, Components):
        hdu.header["BUNIT"] = "Jy/pixel", assumed
    elif sky and sky.beam and radians:
        hdu.header["BUNIT"] = "Jy/beam", assumed
        hdu.header["BMAJ"], hdu.header["BMIN"] = np.degrees(radians * np.array(sky.beam[:2]))
        hdu.header["BPA"] = sky.beam.angle
    elif sky and radians:
        brightness = require("astropy.units", "fits").Unit(f"Jy/{image.unit}2")
        hdu.header["BUNIT"] = brightness.to_string("fits"), assumed
    hdu.writeto(path)
