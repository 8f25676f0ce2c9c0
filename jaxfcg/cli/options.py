"""Groups of options that subcommands share.

A whole subcommand:

    def command(inputs: Inputs, recipe: Recipe, out: Out) -> None:
        samples = inputs.read()
        values = jaxfcg.reconstruct(recipe.plan(samples), samples.data)
        jaxfcg.io.write(out, values, samples)

For a file of another kind, write inside `with jaxfcg.io.atomic(out, samples.files) as draft`.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

import jaxfcg as fcg
from jaxfcg.io import Samples
from jaxfcg.io.reading import read_samples
from jaxfcg.io.records import Options
from jaxfcg.models import Coils
from jaxfcg.pipeline import choices, coils, corrections, imaging, plans, recipe
from jaxfcg.pipeline.choices import METHODS, PRIORS, WINDOWS, listed

Out = Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")]


def flag(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def say(lines: Iterable[str]) -> None:
    """Print what was read or inferred."""
    for line in lines:
        print(line)


@dataclass
class Inputs:
    """The files to read, and what they do not say themselves."""

    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Frequencies and data: NumPy, MATLAB, text, BART, ISMRMRD, Siemens, Pulseq, "
            "HDF5 or UVFITS.",
        ),
    ]
    shape: Annotated[str | None, flag("NxN", "Pixels along each axis, as in 192x192.")] = None
    fov: Annotated[str | None, flag("SIZE", "Field of view, as in 0.384, 220x180mm or 128uas.")] = (
        None
    )
    units: Annotated[
        str | None,
        flag(
            "UNIT",
            "Of the frequencies: cycles/fov, cycles/pixel, radians/pixel, cycles/m, wavelengths... "
            "Default: the file's, or cycles per unit of --fov.",
        ),
    ] = None
    centre: Annotated[str | None, flag("X,Y", "The middle of the image.")] = None
    carrier: Annotated[
        str | None, flag("KX,KY", "The middle of the band, or auto. Found for radar's sectors.")
    ] = None
    bounds: Annotated[str | None, flag("A,B", "In 1D, the interval. Default: 0,1.")] = None
    modes: Annotated[int | None, flag("M", "In 1D, the interval's highest mode.")] = None
    sign: Annotated[
        int | None, flag("-1|+1", "Sign in the forward transform. Default: the format's, or -1.")
    ] = None
    real: Annotated[
        bool | None,
        typer.Option("--real/--no-real", help="The image is real: complete half-plane data."),
    ] = None
    crop: Annotated[
        bool | None,
        typer.Option("--crop", help="Leave out samples beyond the band, as for a small preview."),
    ] = None
    group: Annotated[str | None, flag("NAME", "Which scan of an ISMRMRD file.")] = None
    freqs: Annotated[
        str | None, flag("NAME", "The frequencies' array or columns, as in traj or kx,ky.")
    ] = None
    data: Annotated[
        str | None, flag("NAME", "The data's array or columns, as in ksp or re,im.")
    ] = None
    weights: Annotated[
        str | None, flag("NAME", "Inverse variances, sigmas or flags of the data, or none.")
    ] = None
    columns: Annotated[
        str | None, flag("NAMES", "Name a table's columns, as in -,kx,ky,re,im.")
    ] = None
    coil_axis: Annotated[int | None, flag("AXIS", "The data's axis of coils.")] = None
    coordinate_axis: Annotated[
        int | None, flag("AXIS", "The frequencies' axis of kx, ky and kz.")
    ] = None
    frame_axis: Annotated[
        int | None, flag("AXIS", "An axis of the frequencies that runs over separate problems.")
    ] = None
    cartesian: Annotated[
        bool | None,
        typer.Option(
            "--cartesian", help="The array is Cartesian k-space, with zeros where unmeasured."
        ),
    ] = None
    source: Annotated[str | None, flag("NAME", "In UVFITS, the source's name or number.")] = None
    calibration: Annotated[
        bool | None,
        typer.Option(
            "--calibration/--no-calibration",
            help="Use ISMRMRD's calibration lines as data. Default: with --combine sense.",
        ),
    ] = None
    weighting: Annotated[
        str | None, flag("NAME", "Of visibilities: natural (the default), uniform or briggs:0.5.")
    ] = None
    beam: Annotated[
        str | None, flag("SIZE", "Give the sky in Jy/beam: auto, 1.5mas, or 2x1mas@-10.")
    ] = None
    taper: Annotated[
        float | None, flag("DB", "Hold a point's sidelobes so far down, by Taylor's taper.")
    ] = None
    field: Annotated[
        str | None, flag("FILE|auto", "Off-resonance to correct, in Hz on the image's pixels.")
    ] = None
    dwell: Annotated[
        str | None, flag("TIME", "Between a readout's samples, as in 4us. Default: the file's.")
    ] = None
    delays: Annotated[
        Literal["auto", "off"] | None,
        flag("auto|off", "Correct gradient delays. Default: auto for sense and a scanner's files."),
    ] = None
    spokes_per_frame: Annotated[
        int | None, flag("N", "Cut a continuous scan into a series, and solve that as one.")
    ] = None

    @property
    def options(self) -> Options:
        """The options, without the files."""
        return Options(**{f.name: getattr(self, f.name) for f in dataclasses.fields(Options)})

    def read(self, need_data: bool = True) -> Samples:
        """Read the files and print what was understood."""
        samples = corrections.corrected(
            read_samples(self.files, self.options, need_data), self.options
        )
        say(samples.notes)
        return samples


@dataclass
class Physics:
    """What shaped the data, besides the Fourier transform."""

    combine: Annotated[
        Literal["none", "rss", "sense"] | None,
        flag(
            "none|rss|sense",
            "Join coils by their root sum of squares, or solve them together (sense), which suits "
            "undersampled scans.",
        ),
    ] = None
    maps: Annotated[Path | None, flag("FILE", "sense: the coils' maps. Default: estimated.")] = None
    keep_coils: Annotated[int | None, flag("N", "sense: compress to so many coils.")] = None
    motion: Annotated[
        int | None, flag("SPOKES_PER_SHOT", "Correct rigid motion between shots of so many spokes.")
    ] = None
    basis: Annotated[
        Path | None, flag("FILE", "Solve a series in this temporal subspace: (frames, rank).")
    ] = None
    uncertainty: Annotated[
        Path | None,
        flag("FILE", "Also write each pixel's error, in 18 solves. A PNG shows it by the image."),
    ] = None

    @property
    def sense(self) -> bool:
        """Whether the coils are to be solved together."""
        return coils.wanted(self.combine, self.maps, self.keep_coils)

    def files(self) -> list[Path]:
        """Those that it reads."""
        return [path for path in (self.maps, self.basis) if path is not None]

    def settings(self) -> dict[str, Any]:
        """The keywords of `jaxfcg.io.reconstruct` that these options stand for."""
        return vars(self) | {"combine": self.combine or imaging.UNSAID}

    def model(self, samples: Samples) -> tuple:
        """For one plan, which serves any scan on these frequencies."""
        if self.motion is not None:
            raise ValueError(
                "--motion differs from scan to scan, so it is for `jaxfcg reconstruct`"
            )
        if self.uncertainty is not None:
            raise ValueError("--uncertainty is for `jaxfcg reconstruct`; leave it out here")
        models = () if self.basis is None else (plans.subspace(self.basis),)
        if not self.sense:
            return models
        maps: Any = coils.given_maps(coils.coils_last(samples), self.maps)
        return Coils(maps, keep=self.keep_coils), *models

    def settle(self, inputs: Inputs) -> None:
        """Fill in the default that differs for coils solved together."""
        if self.sense:
            inputs.calibration = inputs.calibration is not False


@dataclass
class Recipe:
    """How to reconstruct."""

    method: Annotated[
        str | None,
        flag(
            "NAME",
            f"One of dirty, {listed(METHODS)}. Default: frame; regularised for sense, a prior, a "
            "series or a beam; dirty for a radar's phase history.",
        ),
    ] = None
    ridge: Annotated[float | None, flag("X", "frame, banded, local: the ridge.")] = None
    steps: Annotated[int | None, flag("N", "frame, regularised: steps to take.")] = None
    density: Annotated[
        str | None,
        flag("NAME", "gridding: optimal, voronoi, pipe_menon, trapezoid, frame or exact weights."),
    ] = None
    q: Annotated[float | None, flag("CYCLES", "gridding: kernel half-width.", "--q")] = None
    oversampling: Annotated[float | None, flag("X", "gridding: padding factor.")] = None
    r: Annotated[int | None, flag("N", "banded: 2r - 1 entries a column.", "--r")] = None
    neighbours: Annotated[int | None, flag("N", "local: samples for each mode.")] = None
    filter: Annotated[
        str | None, flag("NAME", "gridding: exponential, raised_cosine or lanczos.")
    ] = None
    tolerance: Annotated[float | None, flag("X", "Relative accuracy of the NUFFT.")] = None
    window: Annotated[
        str | None, flag("NAME[:X]", f"One of {listed(WINDOWS)}; as in gaussian:0.3.")
    ] = None
    support: Annotated[
        Literal["box", "disc"] | None, flag("box|disc", "Where the image may be non-zero.")
    ] = None
    precision: Annotated[
        Literal["single", "double"] | None,
        flag("single|double", "Default: double in 1D, single for images."),
    ] = None
    prior: Annotated[
        str | None,
        flag("NAMES", f"regularised: a sum of {listed(PRIORS)}; as in wavelet+0.3*tv."),
    ] = None
    strength: Annotated[
        float | None, flag("X", "regularised: multiplies the strength that it chooses.")
    ] = None
    noise: Annotated[
        float | None, flag("SIGMA", "regularised: of a sample's noise. Default: estimated.")
    ] = None

    def given(self) -> dict[str, Any]:
        """The options that the user set."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def tuned(self) -> dict[str, Any]:
        """Those of them that set the method's arguments."""
        return {name: value for name, value in self.given().items() if name in recipe.OPTIONS}

    def make_method(self, samples: Samples | None = None, joint: bool = False) -> Any:
        """The method, with its settings. Left out, it is the default for these samples."""
        return recipe.method_for(self.method, self.tuned(), samples, joint)

    def make_window(self) -> Any:
        """The window, or None for the method's own."""
        return None if self.window is None else choices.make("window", self.window, WINDOWS)

    def settings(self) -> dict[str, Any]:
        """The keywords of `jaxfcg.io.reconstruct` for these options, but for the method's."""
        dtype = {None: None, "single": np.float32, "double": np.float64}[self.precision]
        return {"window": self.make_window(), "support": self.support, "dtype": dtype}

    def plan(self, samples: Samples, model: Any = None) -> fcg.Plan:
        """Plan on `samples.space`, for samples that have one set of frequencies."""
        own = dataclasses.replace(samples, domain=None)
        return plans.plan_for(own, self.make_method(), **self.settings(), model=model)
