"""Units of length, angle and time, and of the frequencies that go with them."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxfcg.io.guards import FileError, plain

_ARCSEC = math.pi / 648_000
_UNITS = {
    **{f"{p}m": ("m", s) for p, s in {"": 1, "k": 1e3, "c": 1e-2, "m": 1e-3}.items()},
    **{"um": ("m", 1e-6), "nm": ("m", 1e-9)},
    **{f"{p}s": ("s", s) for p, s in {"": 1, "m": 1e-3, "u": 1e-6, "n": 1e-9}.items()},
    **{"rad": ("rad", 1.0), "deg": ("rad", 3600 * _ARCSEC), "arcmin": ("rad", 60 * _ARCSEC)},
    **{"arcsec": ("rad", _ARCSEC), "mas": ("rad", 1e-3 * _ARCSEC), "uas": ("rad", 1e-6 * _ARCSEC)},
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_HERTZ = {"hz": "s", "khz": "ms", "mhz": "us", "ghz": "ns"}
_ALIASES = {"px": "pixel", "voxel": "pixel", "sample": "pixel", "metre": "m", "meter": "m"}
NAMES = ", ".join(_UNITS)
CHOICES = "cycles/fov, cycles/pixel, radians/pixel, nyquist, cycles/m, wavelengths or the like"


@dataclass(frozen=True)
class Frequency:
    """A unit of frequency: so many `cycles` `per` "fov", "pixel", a named unit, or that of fov."""

    cycles: float = 1.0
    per: str | None = None

    @property
    def named(self) -> str | None:
        return self.per if self.per in _UNITS else None


def _spelled(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().replace(" per ", "/")
    return re.sub(r"[\s^]", "", text).translate({0x3BC: "u", 0x3BB: "lambda", 0x2212: "-"})


def frequency(text: str) -> Frequency | None:
    """Parse a unit of frequency, or return None."""
    text = _spelled(text)
    if match := re.fullmatch(r"([kmg]?)(?:lambda|wavelength)s?", text):
        return Frequency(_PREFIXES[match[1]], "rad")
    if text == "nyquist":  # the band runs from -1 to 1
        return Frequency(0.5, "pixel")
    if text in _HERTZ:
        return Frequency(1.0, _HERTZ[text])
    if text.endswith("-1"):
        text = "1/" + text[:-2]
    top, slash, per = text.partition("/")
    per = _ALIASES.get(per, per)
    if slash and per not in ("fov", "pixel", *_UNITS):
        return None
    if top in ("cycles", "cycle", "cyc") or (slash and top == "1"):
        return Frequency(1.0, per or None)
    if top in ("radians", "radian", "rad"):
        return Frequency(1 / (2 * math.pi), per or None)
    return None


def required(text: str) -> Frequency:
    """Parse a unit of frequency, or raise."""
    if (found := frequency(text)) is None:
        raise FileError(f"--units must be {CHOICES}; got '{plain(text, 30)}'")
    return found


def conversion(
    given: Frequency, unit: str | None, shape: Any, fov: Any
) -> tuple[np.ndarray, str | None]:
    """What turns frequencies into cycles per unit of a space, and the name of that unit."""
    factor: Any = 1.0
    if given.per == "pixel" and shape is None:
        raise FileError("frequencies per pixel need a grid of pixels; give --shape and no --bounds")
    if given.per in ("pixel", "fov"):
        factor = np.divide(shape if given.per == "pixel" else 1, fov)
    elif given.named is None:
        # Nobody counts cycles per arcsecond: beside an angle, bare frequencies are wavelengths.
        factor = in_base(unit, "rad") or 1.0
    elif unit is not None and (factor := ratio(unit, given.named)) is None:
        raise FileError(
            f"the frequencies are per {given.named}, which does not go with a size in {unit}; "
            "change the unit of --fov or --bounds, or give --units"
        )
    return np.atleast_1d(given.cycles * factor), unit or given.named


def describe(given: Frequency, unit: str | None) -> str:
    """Words for a unit of frequency that is used with a field of view in `unit`."""
    if given.per == "rad" or (given.per is None and in_base(unit, "rad")):
        return "wavelengths" if given.cycles == 1 else f"units of {given.cycles:g} wavelengths"
    if given == frequency("nyquist"):
        return "units of the Nyquist frequency"
    per = given.per or unit or "unit of the field of view"
    return f"{'cycles' if given.cycles == 1 else 'radians'} per {per}"


def suggest(reach: float, unit: str | None) -> str:
    """A field of view of about 64 pixels, for frequencies of up to `reach` cycles per `unit`."""
    if unit is None or not reach:
        return "1"
    base, size = _UNITS[unit]
    fov = 32 / reach * size
    units = sorted((s, name) for name, (b, s) in _UNITS.items() if b == base)
    size, name = max((pair for pair in units if pair[0] <= fov), default=units[0])
    return f"{float(f'{fov / size:.1g}'):g}{name}"


def length(text: str) -> str | None:
    """The usual spelling of a unit of length, angle or time, or None."""
    text = _spelled(text)
    return text if text in _UNITS else None


def in_base(unit: str | None, base: str) -> float | None:
    """The size of `unit` in "m", "rad" or "s", or None if it is of another kind."""
    return _UNITS[unit][1] if unit in _UNITS and _UNITS[unit][0] == base else None


def ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`, or None if they are of different kinds."""
    size = in_base(unit, _UNITS[other][0])
    return size and size / _UNITS[other][1]
