"""Read one problem from one file or several."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.core import checks
from jaxfcg.io.formats import foreign, nifti, table, text, uvfits
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.interpret import (
    apertures,
    field_maps,
    parts,
    placing,
    readouts,
    resolving,
    scans,
    selection,
    tables,
    visibilities,
)
from jaxfcg.io.records import Measurement, Named, Options, PulseSequence, RawScan, Samples
from jaxfcg.io.targets import PathLike

Contents = list[Named] | Measurement | RawScan | PulseSequence

_CHOOSING = ("freqs", "data", "columns", "coil_axis", "coordinate_axis", "frame_axis", "cartesian")


def read(*paths: PathLike, **options: Any) -> Samples:
    """Read frequencies and data from one file or several, in any supported format.

    Arrays are told apart by name and shape. What was inferred is in the result's `notes`, and
    what is ambiguous raises a `ValueError` that names the option which settles it. Errors spell
    options as the command line does: `--coil-axis` is `coil_axis`.

    Keyword Args:
        shape: Pixels along each axis, as in (192, 192) or "192x192".
        fov: The field of view, as in 0.384, (0.2, 0.3) or "128uas".
        units: Of the frequencies, as in "cycles/pixel" or "radians/mm". Left out, they are the
            file's, or else cycles per unit of `fov`.
        centre: The middle of the image, in the unit of `fov`.
        carrier: The middle of the band, in cycles per unit of `fov`, or "auto".
        bounds: The ends of an `Interval`, in 1D.
        modes: That interval's highest mode.
        sign: The sign in the exponent of the forward transform.
        real: Whether the image is real, so that half of the plane gives the other half.
        crop: Whether to leave out the samples beyond the grid's band, as for a preview.
        group: Which scan to read, of an ISMRMRD file that holds several.
        freqs: The name of the frequencies' array or column, or of each coordinate: "kx,ky".
        data: The name of the data, or of their two parts: "re,im" or "amp,phase".
        weights: The name of the inverse variances, standard deviations or flags, or "none".
        columns: Names for all of a table's columns, with "-" for one to skip.
        coil_axis: The axis of the data that runs over coils.
        coordinate_axis: The axis of the frequencies that runs over kx, ky and kz.
        frame_axis: An axis of the frequencies that runs over separate problems.
        cartesian: Whether a lone array is Cartesian k-space, with zeros where it was not measured.
        source: The name or number of the source to read, in a UVFITS file with several.
        calibration: Whether an ISMRMRD file's calibration lines count as data, for `Coils`.
        weighting: "natural", "uniform" or "briggs:0.5", which the result's `weights` then hold.
        beam: For the sky in janskys per beam: "auto", "1.5mas", or "2x1mas@-10" at an angle.
        taper: How many decibels down to hold a point's sidelobes: see `jaxfcg.taper`.
        field: An MRI scan's off-resonance in Hz, or its file: one map, or one for each slice.
            "auto" estimates it by `tuning.field`.
        dwell: The time between a readout's samples, as in 4e-6 or "4us", if the file has no times.
        delays: "auto" corrects the samples by what `models.Delays` finds. "off" keeps
            `reconstruct` from doing so by itself.
        spokes_per_frame: Cuts a continuous scan into frames, along a batch axis "time".
    """
    return read_samples(paths, gather(options))


def gather(options: dict[str, Any]) -> Options:
    """The keywords of `read`, checked."""
    known = [field.name for field in dataclasses.fields(Options)]
    if unknown := sorted(set(options) - set(known)):
        raise TypeError(f"read has no option {unknown[0]!r}; it has {', '.join(known)}")
    return Options(**options)


def read_arrays(path: PathLike) -> dict[str, np.ndarray]:
    """Every array or column of numbers in a file, by name and as it is stored.

    A scanner's or a telescope's file gives what it has of "freqs", "data" and "weights".
    """
    found = arrays_in(load(locate(path), Options(), []))
    return {a.name: a.values for a in found if a.values.size or not a.fault}


def arrays_in(contents: Contents) -> list[Named]:
    """What a file holds, as arrays with names."""
    if isinstance(contents, RawScan | PulseSequence):
        return scans.arrays(contents)
    if not isinstance(contents, Measurement):
        return contents
    arrays = [Named("freqs", contents.freqs, contents.units or ""), Named("data", contents.data)]
    return arrays + ([] if contents.weights is None else [Named("weights", contents.weights)])


def read_samples(paths: Iterable[PathLike], options: Options, need_data: bool = True) -> Samples:
    """`read`, for options that are already gathered."""
    notes: list[str] = []
    files = locate_all(paths)
    # No name is kept for the files' arrays, so that they are freed as soon as they are joined.
    found = measure([load(path, options, notes) for path in files], options, notes, need_data)
    found = readouts.laid_out(found, options, notes)
    samples = resolving.resolve(found, options, notes)
    if isinstance(options.field, str) and options.field == "auto":
        pass  # `pipeline` estimates it
    elif isinstance(options.field, str | os.PathLike):
        files.append(locate(options.field))
        said = list(samples.notes)
        field = _read_map(options.field, "field", samples, said)
        samples = field_maps.attached(dataclasses.replace(samples, notes=tuple(said)), field)
    elif options.field is not None:
        samples = field_maps.attached(samples, np.asarray(checks.numbers("field", options.field)))
    return dataclasses.replace(samples, files=every_part(files))


def read_map(path: PathLike, name: str, like: Samples) -> np.ndarray:
    """A file's "field" or "maps", on the pixels of an image."""
    return _read_map(path, name, like, [])


def _read_map(path: PathLike, name: str, like: Samples, notes: list[str]) -> np.ndarray:
    found = locate(path)
    reader = table.find(found, "read").read
    contents = reader(found, Options(), []) if reader else None
    try:
        array = selection.pixel_map(contents if isinstance(contents, list) else [], name, notes)
        if reader is not nifti.read:
            return array.values
        return placing.on_scan(array.values, nifti.placement(found), like, notes)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None


def every_part(files: Iterable[Path]) -> tuple[Path, ...]:
    """The files, with the companions that their formats have."""
    return tuple(part for path in files for part in table.find(path, "read").parts(path))


def locate(path: PathLike) -> Path:
    """The file that a path stands for. BART's may be named without a suffix, as BART does."""
    found = Path(path)
    if not found.is_file() and Path(f"{found}.cfl").is_file():
        found = Path(f"{found}.cfl")
    foreign.check_folder(found)
    if not found.exists():
        raise FileNotFoundError(f"{path} does not exist; check the name and the folder")
    companions = every_part([found])
    for part in companions:
        if not part.is_file():
            raise FileNotFoundError(f"{part} is missing or not a regular file; put it in place")
        if not part.stat().st_size:
            raise FileError(f"{part} is empty; copy or export it again")
    return companions[0]


def locate_all(paths: Iterable[PathLike]) -> list[Path]:
    """Each file once."""
    files = list({path.resolve(): path for path in map(locate, paths)}.values())
    if not files:
        raise ValueError("no file was given; name those that hold the frequencies and the data")
    return files


def load(path: Path, options: Options, notes: list[str]) -> Contents:
    """What one file holds."""
    reader = table.find(path, "read").read
    assert reader is not None
    try:
        with np.errstate(all="ignore"):
            contents = reader(path, options, notes)
            if isinstance(contents, RawScan):
                return dataclasses.replace(contents, source=str(path))
            if isinstance(contents, PulseSequence):
                return contents
            if isinstance(contents, uvfits.Visibilities):
                return visibilities.measurement(contents, options, notes)
            if isinstance(contents, text.Sheets):
                contents = tables.arrays(contents, options, notes)
    except FileError as error:
        raise FileError(f"{path}: {plain(error)}") from error.__cause__
    if len(contents) == 1:
        return [dataclasses.replace(parts.as_trajectory(contents[0]), source=path.stem)]
    return contents


def measure(
    contents: list[Contents],
    options: Options,
    notes: list[str],
    need_data: bool = True,
    known: np.ndarray | None = None,
) -> Measurement:
    """The one measurement that these files' contents make up."""
    whole = [held for held in contents if not isinstance(held, list)]
    if whole:
        beside = [array for held in contents if isinstance(held, list) for array in held]
        item = scans.measurement(whole, beside, options, notes, need_data)
        if len(whole) == 1 and isinstance(whole[0], PulseSequence):
            options = dataclasses.replace(options, data=None, coil_axis=None)  # they served
        unweighted = (options.weights or "none").lower() == "none"
        for name in (*_CHOOSING, *(() if unweighted else ("weights",))):
            if getattr(options, name) is not None:
                raise FileError(
                    f"--{name.replace('_', '-')} does not apply to ISMRMRD, Siemens, Pulseq and "
                    "UVFITS files, which say what each array is; leave it out"
                )
        if options.weights is not None and item.weights is not None:
            item.weights = (item.weights > 0).astype(float)
        return item
    files = [arrays_in(held) for held in contents]
    if any(map(apertures.holds_history, files)) and options.freqs is options.data is None:
        return apertures.measurement(files, options, notes)
    arrays = [array for held in files for array in held]
    with np.errstate(all="ignore"):
        before = len(notes)
        try:
            return selection.select(arrays, options, notes, known=known)
        except FileError:
            if need_data:
                raise
        notes[before:] = ["no data, only frequencies"]
        return selection.select(arrays, options, notes, need_data=False)
