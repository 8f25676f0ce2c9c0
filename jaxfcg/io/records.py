"""What passes between the formats and the rest: arrays, then a measurement, then samples."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxfcg.io.aperture import Aperture
from jaxfcg.io.guards import plain
from jaxfcg.io.units import Frequency, required
from jaxfcg.radio.beam import Beam
from jaxfcg.spaces import Grid, Interval

TIME_AXES = ("time", "repetition", "phase", "frame")
"""The batch axes that a series may run along. The first is that of `spokes_per_frame`."""

_STEPS = ("kspace_encode_step_1", "kspace_encode_step_2")
_COUNTERS = (*_STEPS, "slice", "contrast", "phase", "repetition", "set")
HEAD = np.dtype(
    [
        *((name, int) for name in ("active_channels", "trajectory_dimensions", "center_sample")),
        *((name, int) for name in ("number_of_samples", "discard_pre", "discard_post")),
        *((name, float, 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")),
        ("sample_time_us", float),
        ("idx", [(name, int) for name in _COUNTERS]),
    ]
)
"""The fields of ISMRMRD's acquisition header that are used, for other formats to fill."""


@dataclass(frozen=True)
class Options:
    """What the user says about the files. The fields are the keywords of `read`."""

    shape: Any = None
    fov: Any = None
    units: str | None = None
    bounds: Any = None
    modes: int | None = None
    centre: Any = None
    carrier: Any = None
    sign: int | None = None
    real: bool | None = None
    crop: bool | None = None
    group: str | None = None
    freqs: str | None = None
    data: str | None = None
    weights: str | None = None
    columns: str | None = None
    coil_axis: int | None = None
    coordinate_axis: int | None = None
    frame_axis: int | None = None
    source: str | None = None
    calibration: bool | None = None
    weighting: str | None = None
    beam: Any = None
    taper: float | None = None
    field: Any = None
    dwell: Any = None
    delays: str | None = None
    spokes_per_frame: int | None = None
    cartesian: bool | None = None


@dataclass(frozen=True)
class Named:
    """An array or a column from a file, whose part in the problem is still to be found.

    Attributes:
        unit: As the file spells it.
        axes: A name for each axis that the format reserves (such as "coil"), "" for the others.
        order: The order in which the file's language flattens arrays.
        fault: Where the file's first unreadable entry is, now NaN.
        bare: Whether this is a table without names for its columns.
        source: The file's stem if this is all that it holds: a second opinion on the name.
    """

    name: str
    values: np.ndarray
    unit: str = ""
    axes: tuple[str, ...] = ()
    order: Literal["C", "F"] = "C"
    fault: str = ""
    bare: bool = False
    source: str = ""

    def __str__(self) -> str:
        return f"{plain(self.name, 40)} {self.values.shape}"


@dataclass(frozen=True)
class Sky:
    """Where a telescope pointed, in degrees, as far as the file says.

    Attributes:
        hertz: The weighted mean frequency.
        date: When the observation began, as in 2006-06-15T20:53:05.
        depth: The largest |w|, in wavelengths.
        beam: In the unit of the space. With one, an image's values are per beam.
    """

    centre: tuple[float, float] | None = None
    equinox: float | None = None
    target: str = ""
    janskys: bool = False
    frame: str = ""  # FITS's RADESYS, such as ICRS
    hertz: float | None = None
    date: str = ""
    depth: float = 0.0
    beam: Beam | None = None


class Box(NamedTuple):
    """A matrix and its field of view in metres, along x, y and z."""

    shape: np.ndarray
    fov: np.ndarray

    @property
    def pixel(self) -> np.ndarray:
        return self.fov / self.shape


class Pose(NamedTuple):
    """Where an image lies, in metres towards the patient's left, back and head.

    Attributes:
        directions: A row for each of the image's axes, or the slice's normal.
        position: Of the first slice's origin.
        step: From one slice to the next, if there are several.
    """

    directions: np.ndarray
    position: np.ndarray
    step: np.ndarray | None


@dataclass(frozen=True)
class Acquisitions:
    """The readouts of an MRI scan as they are stored, with what its header claims.

    Attributes:
        head: ISMRMRD's header of each, beside its flat trajectory in `paths` and data in `values`.
        centres: The steps at k = 0 along y and z, where they are stated.
        noise: The samples of the noise scans, of shape (coils, samples).
        spacing: From one echo of a train to the next, in seconds, if the header says.
        reference: Lines that were taken apart from the scan, to calibrate the coils.
        starts: The time of each one's first sample, in seconds, if a pulse sequence gives it.
    """

    head: np.ndarray
    paths: np.ndarray
    values: np.ndarray
    reversed: np.ndarray
    encoded: Box
    target: Box
    centres: list[int | None]
    cartesian: bool
    noise: np.ndarray | None = None
    spacing: float | None = None
    reference: "Acquisitions | None" = None
    starts: np.ndarray | None = None

    def taken(self, index: np.ndarray) -> "Acquisitions":
        """These of the readouts."""
        return replace(
            self,
            head=self.head[index],
            paths=self.paths[index],
            values=self.values[index],
            reversed=self.reversed[index],
            starts=None if self.starts is None else self.starts[index],
        )


@dataclass(frozen=True)
class RawScan:
    """Every readout of an MRI scan in the order of time, before it is known where they lie.

    Attributes:
        head: As for `Acquisitions`, and so is `values`.
        noisy: Whether each is a noise scan.
        fov: The header's, along x, y and z in metres, or zeros.
        by_header: Gives the acquisitions if no pulse sequence does. It appends to the notes.
        clock: When each was taken, in seconds of the day.
        checksum: Of the Pulseq file that the scanner ran.
        source: The file, for errors.
    """

    head: np.ndarray
    values: np.ndarray
    noisy: np.ndarray
    noise: np.ndarray | None
    fov: np.ndarray
    by_header: Callable[[list[str]], Acquisitions] | None = None
    clock: np.ndarray | None = None
    checksum: str | None = None
    siemens: bool = False
    source: str = ""


@dataclass(frozen=True)
class PulseSequence:
    """What a sequence does at each of its readouts, in seconds and metres.

    Attributes:
        paths: The frequencies of each, of shape (samples, 3).
        starts: The time of its first sample since the excitation, or since the spin echo.
        dwells: The time between its samples.
        clock: When it starts, unless triggers or the operator set the pace.
        shots: The number of its excitation, or -1 before the first.
        places: The middle of what that excited, along x, y and z.
        labels: The value of each label that is used.
        checksums: The file's MD5, as it stands and with the line ends of Unix.
        signed: Whether the file has a signature.
    """

    paths: list[np.ndarray]
    starts: np.ndarray
    dwells: np.ndarray
    clock: np.ndarray | None
    shots: np.ndarray
    places: np.ndarray
    labels: dict[str, np.ndarray]
    fov: np.ndarray | None
    thickness: float | None
    checksums: tuple[str, ...]
    signed: bool

    def label(self, name: str) -> np.ndarray:
        """Its value at each readout."""
        return self.labels.get(name, np.zeros(len(self.paths), int))

    def repeated(self, runs: int) -> "PulseSequence":
        """Run so many times. ONCE keeps a readout to the first run (1) or the last (2)."""
        once = self.label("ONCE")
        played = np.tile(once == 0, (runs, 1))
        played[0] |= once == 1
        played[-1] |= once == 2
        run, index = np.nonzero(played)
        shots = self.shots[index]
        return replace(
            self,
            paths=[self.paths[i] for i in index],
            starts=self.starts[index],
            dwells=self.dwells[index],
            clock=None,
            shots=np.where(shots < 0, shots, shots + run * (shots.max() + 1)),
            places=self.places[index],
            labels={name: values[index] for name, values in self.labels.items()},
        )


@dataclass
class Measurement:
    """Frequencies and data, with what the file says of their geometry.

    The layout is that of `Samples`, except that `freqs` ends in a coordinate axis in 1D too.
    `converted` says that the reader has already applied the user's `units`. `length` is the unit
    of `fov` where the format fixes one, and `extent` is the encoded field of view in that unit.
    """

    freqs: np.ndarray
    data: np.ndarray
    weights: np.ndarray | None = None
    axes: tuple[str, ...] = ()
    separate: int = 0
    units: str | None = None
    converted: bool = False
    sign: Any = None
    shape: Any = None
    fov: Any = None
    bounds: Any = None
    thickness: float | None = None
    sky: Sky | None = None
    fault: str = ""
    baselines: Sky | None = None  # the sky, if the frequencies are u and v and prove to be angular
    length: str | None = None
    extent: np.ndarray | None = None
    distance: float | None = None
    pose: Pose | None = None
    real: bool = False
    covariance: np.ndarray | None = None
    times: np.ndarray | None = None
    reference: "Measurement | None" = None
    scanner: bool = False
    aperture: Aperture | None = None

    def unit(self, options: Options) -> Frequency:
        """The unit of `freqs`."""
        text = self.units if self.converted or options.units is None else options.units
        return Frequency() if text is None else required(text)


@dataclass(frozen=True, eq=False)
class Samples:
    """Fourier samples, ready for `jaxfcg.io.reconstruct`, or for `jaxfcg.plan`.

    Attributes:
        freqs: Shape (*samples, d), or (M,) in 1D, in cycles per `unit`.
        data: Shape (*batch, *samples).
        space: The `Grid` or `Interval` to reconstruct on.
        weights: Inverse variances, 0 at flagged samples, or None: `plan`'s `sample_weights`.
        sign: The sign in the exponent of the forward transform.
        real: Whether the samples were completed by symmetry, so that the image is real.
        unit: The unit of the space's lengths, such as "m" or "rad", where it is known.
        axes: A name for each batch axis, such as "slice" or "coil".
        separate: How many leading batch axes `freqs` and `weights` have too, since each frame
            has frequencies of its own. If it is not 0, plan each of `frames()`.
        notes: What was read and inferred, a line each.
        files: The files read, which `write` will not replace.
        thickness: Of a slice, in `unit`.
        sky: The pointing, for radio visibilities.
        domain: A wider grid of the same pixels, to solve on and crop, if the scan encodes one.
        pose: Where the image lies in the scanner, if the file says.
        covariance: Of the noise between coils, if the file has noise scans.
        distance: From the antenna to the scene, in metres, for a radar's phase history.
        times: Each sample's, in seconds and laid out as `weights`, if the file or `dwell` tells.
        field: In Hz, on the pixels of `space` or `domain`, after the `separate` axes.
        series: Whether the first of the samples' axes runs over frames to be solved together.
        reference: Lines that were taken apart from the scan, perhaps with another contrast: they
            give the coils' maps, and are no part of the data. They are on the same space, with
            one set of frequencies, and have the same batch axes or else only "coil".
        scanner: Whether the samples come from a scanner's own file, which by default has its
            coils combined and its delays corrected.
        aperture: Where the antenna was for each sample of a phase history.
    """

    freqs: np.ndarray = dataclasses.field(repr=False)
    data: np.ndarray = dataclasses.field(repr=False)
    space: Grid | Interval
    weights: np.ndarray | None = dataclasses.field(default=None, repr=False)
    sign: int = -1
    real: bool = False
    unit: str | None = None
    axes: tuple[str, ...] = ()
    separate: int = 0
    notes: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    files: tuple[Path, ...] = ()
    thickness: float | None = None
    sky: Sky | None = None
    domain: Grid | None = None
    pose: Pose | None = None
    covariance: np.ndarray | None = dataclasses.field(default=None, repr=False)
    distance: float | None = None
    times: np.ndarray | None = dataclasses.field(default=None, repr=False)
    field: np.ndarray | None = dataclasses.field(default=None, repr=False)
    series: bool = False
    reference: "Samples | None" = dataclasses.field(default=None, repr=False)
    scanner: bool = False
    aperture: Aperture | None = dataclasses.field(default=None, repr=False)

    def frames(self) -> list["Samples"]:
        """One `Samples` for each set of frequencies, in row-major order."""
        return [
            replace(
                self,
                freqs=self.freqs[index],
                data=self.data[index],
                weights=None if self.weights is None else self.weights[index],
                times=None if self.times is None else self.times[index],
                field=None if self.field is None else self.field[index],
                axes=self.axes[self.separate :],
                separate=0,
                reference=self._reference_at(index),
            )
            for index in np.ndindex(self.data.shape[: self.separate])
        ]

    def referred_to(self, reference: "Samples | None") -> "Samples":
        """With this reference, whose batch axes are some of these, spread over all of them."""
        if reference is not None and set(reference.axes) - {"coil"}:
            order = [reference.axes.index(name) for name in self.axes if name in reference.axes]
            data = np.moveaxis(reference.data, order, range(len(order)))
            missing = [axis for axis, name in enumerate(self.axes) if name not in reference.axes]
            shape = self.data.shape[: len(self.axes)] + data.shape[len(order) :]
            data = np.broadcast_to(np.expand_dims(data, missing), shape)
            reference = replace(reference, data=data, axes=self.axes)
        return replace(self, reference=reference)

    def _reference_at(self, index: tuple[int, ...]) -> "Samples | None":
        if self.reference is None:
            return None
        chosen = dict(zip(self.axes, index, strict=False))
        where: Any = tuple(chosen.get(name, slice(None)) for name in self.reference.axes)
        axes = tuple(name for name in self.reference.axes if name not in chosen)
        return replace(self.reference, data=self.reference.data[where], axes=axes)


@dataclass(frozen=True)
class Image:
    """Values of shape (*batch, *space.shape), with what a format may record about them."""

    values: np.ndarray
    space: Grid | Interval
    axes: tuple[str, ...]
    unit: str | None = None
    thickness: float | None = None
    sky: Sky | None = None
    pose: Pose | None = None
    stretch: str = "linear"
    ground: bool = False  # whether it is a map, with x to the right and y up

    @property
    def step(self) -> np.ndarray:
        """The distance between points along each axis."""
        return np.asarray(self.space.fov, float) / self.space.shape

    @property
    def origin(self) -> np.ndarray:
        """The position of the first point."""
        return np.array([s[0] for s in self.space.axes]) * self.space.fov + self.space.centre

    @property
    def leading(self) -> int:
        """The batch axis of time, or else the first."""
        return next((self.axes.index(name) for name in TIME_AXES if name in self.axes), 0)

    def coordinates(self, axis: int) -> np.ndarray:
        """The positions of the points along one axis."""
        return self.origin[axis] + self.step[axis] * np.arange(self.space.shape[axis])

    def real(self) -> np.ndarray:
        """The values if they are real, else their magnitudes."""
        return np.abs(self.values) if np.iscomplexobj(self.values) else self.values
