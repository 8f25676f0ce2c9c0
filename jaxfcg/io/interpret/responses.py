"""How a point will look: the weighting, taper and beam asked for, and what a wide field does."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxfcg.core import checks
from jaxfcg.io import units
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret.values import lengths
from jaxfcg.io.records import Options, Samples, Sky
from jaxfcg.radio.beam import Beam
from jaxfcg.radio.weighting import weighted
from jaxfcg.weights.taylor import taper

OWN = "own"
"""The beam of a dirty image: "auto" for the sky, and none for other data."""

_PHASE = 0.3  # radians of w-term that are worth a warning


def shaped(samples: Samples, options: Options) -> Samples:
    """The samples with these options applied."""
    if str(options.beam) == OWN:
        options = replace(options, beam="auto" if samples.sky and samples.space.ndim == 2 else None)
    asked = [name for name in ("weighting", "taper", "beam") if getattr(options, name) is not None]
    if not asked:
        return samples
    if samples.separate:
        raise FileError(f"--{asked[0]} needs one set of frequencies; give one {samples.axes[0]}")
    space, notes, data, sky = samples.space, list(samples.notes), samples.data, samples.sky
    freqs, given = samples.freqs.reshape(-1, space.ndim), samples.weights
    layout = data.shape[len(samples.axes) :]
    weights = np.ones(len(freqs)) if given is None else given.ravel().astype(float)
    if options.weighting is not None:
        weights = weighted((freqs - space.carrier) * space.fov, weights, options.weighting)
        given = weights.reshape(layout)
    if options.taper is not None:
        factors = np.zeros(len(freqs))
        factors[weights > 0] = taper(freqs[weights > 0], options.taper)
        factors /= np.average(factors, weights=weights)
        data, weights = data * factors.reshape(layout).astype(data.real.dtype), weights * factors
        notes.append(f"taper: Taylor's over the samples' band, for -{abs(options.taper):g} dB")
    if options.beam is not None:
        if sky is None or space.ndim != 2:
            raise FileError("--beam is for an image of the sky: UVFITS, or u and v with --fov 1deg")
        beam = Beam.fitted(freqs, weights) if options.beam == "auto" else _beam(options, samples)
        sky = replace(sky, beam=beam)
        notes.append(
            f"beam: {beam.major:.4g} x {beam.minor:.4g} {samples.unit} at {beam.angle:.1f}° east "
            f"of north{'' if sky.janskys else '; the data are taken to be in janskys'}"
        )
        if beam.minor < 1.5 * (pixel := np.max(np.divide(space.fov, space.shape))):
            checks.warn(
                f"the beam is {beam.minor / pixel:.2g} pixels wide, too few to measure a flux; "
                "give a larger --shape"
            )
    return replace(samples, data=data, weights=given, sky=sky, notes=tuple(notes))


def beam_as_read(freqs: Any, weights: Any, space: Any, reading: dict[str, Any]) -> Beam | None:
    """The beam that `shaped` gives these samples, by a saved plan's record of its options."""
    data = np.zeros(freqs.shape[:-1])
    samples = Samples(freqs, data, space, weights, unit=reading.get("unit"), sky=Sky())
    sky = shaped(samples, Options(beam=reading["beam"], taper=reading.get("taper"))).sky
    return sky.beam if sky else None


def _beam(options: Options, samples: Samples) -> Beam:
    if isinstance(options.beam, Beam):
        return options.beam
    size, _, angle = options.beam.partition("@") if isinstance(options.beam, str) else ("", "", "")
    fault = FileError(
        "--beam must be auto, a width such as 1.5mas, or two and an angle in degrees, as in "
        f"2x1mas@-10; got {plain(options.beam, 40)}"
    )
    try:
        widths, unit = lengths("--beam", size or options.beam)
        turn = float(angle.removesuffix("deg") or 0)
    except ValueError:
        raise fault from None
    scale = 1.0 if unit is None else units.ratio(unit, samples.unit or "rad")
    if not scale or len(widths) > 2 or not widths[0] >= widths[-1] > 0 or not abs(turn) <= 360:
        raise fault
    if widths[0] * scale > max(samples.space.fov):
        raise FileError(f"--beam {options.beam} is wider than the field of view; check its unit")
    return Beam(float(widths[0] * scale), float(widths[-1] * scale), turn)


def check_width(samples: Samples) -> None:
    """Warn where the sky's curvature matters, since it is not modelled."""
    unit = samples.unit
    corner = _corner(samples)
    if samples.sky and (radians := units.in_base(unit, "rad")):
        phase = 2 * np.pi * samples.sky.depth * (1 - math.sqrt(max(1 - (corner * radians) ** 2, 0)))
        if phase > _PHASE:
            checks.warn(
                f"the w-term is not corrected, and reaches {phase:.3g} radians at the field's "
                f"corners (|w| is up to {samples.sky.depth:.3g} wavelengths); sources over "
                f"{math.sqrt(_PHASE / np.pi / samples.sky.depth) / radians:.3g} {unit} from the "
                "phase centre will be smeared, so choose a smaller --fov, or an imager with "
                "w-projection"
            )


def check_flat(samples: Samples) -> None:
    """Warn where a radar's curved wavefront matters, for a method that takes it as flat."""
    if not samples.distance:
        return
    metres = units.in_base(samples.unit, "m") or 1.0
    shift = (_corner(samples) * metres) ** 2 / (2 * samples.distance)
    if shift > 2 * metres / np.ptp(samples.freqs.reshape(-1, samples.space.ndim), axis=0).max():
        checks.warn(
            f"the wavefront is taken as flat, which moves targets at the scene's corners by about "
            f"{shift:.2g} m; --method dirty follows its curve"
        )


def _corner(samples: Samples) -> float:
    return float(np.linalg.norm(np.abs(samples.space.centre) + np.divide(samples.space.fov, 2)))
