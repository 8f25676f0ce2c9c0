"""The table of file formats."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from jaxfcg.io.formats import (
    bart,
    fits,
    foreign,
    gif,
    matlab,
    mrd,
    nifti,
    npy,
    png,
    pulseq,
    siemens,
    text,
    uvfits,
    xlsx,
)
from jaxfcg.io.records import Image, Named, Options, PulseSequence, RawScan
from jaxfcg.io.targets import PathLike

_START = 256  # bytes that tell a format

Contents = list[Named] | text.Sheets | RawScan | PulseSequence | uvfits.Visibilities


@dataclass(frozen=True)
class Format:
    """How to read or write files with these suffixes.

    Attributes:
        read: Fetches what a file holds. Appends what it passes over to the list that it is given.
        write: Creates the file, and its companions beside it.
        check: Raises before any work is done if an image with this many axes cannot be written.
        parts: Every file that a path stands for.
        real: Whether the format is for viewing, and holds real numbers only.
        knows: Whether a file that starts so is of this format, whatever its suffix.
    """

    suffixes: tuple[str, ...]
    read: Callable[[Path, Options, list[str]], Contents] | None = None
    write: Callable[[Path, Image], None] | None = None
    check: Callable[[int], object] = lambda ndim: None
    parts: Callable[[Path], tuple[Path, ...]] = lambda path: (path,)
    real: bool = False
    knows: Callable[[bytes], bool] = lambda start: False


FORMATS = (
    Format((".npy",), npy.read, npy.write),
    Format((".npz", ".plan"), npy.read),
    Format((".mat",), matlab.read, matlab.write),
    Format((".csv",), text.read, text.write, text.check),
    Format((".tsv", ".txt", ".dat", ".asc"), text.read),
    Format((".csv.gz", ".tsv.gz", ".txt.gz", ".dat.gz", ".csv.bz2", ".csv.xz"), text.read),
    Format((".xlsx", ".xlsm"), xlsx.read),
    Format((".cfl", ".hdr"), bart.read, bart.write, parts=bart.parts),
    Format((".h5", ".hdf5", ".mrd", ".ismrmrd"), mrd.read),
    Format((), siemens.read, knows=siemens.knows),
    Format((".seq",), pulseq.read, knows=pulseq.knows),
    Format(
        (".uvfits", ".uvf"), foreign.read_fits, knows=lambda start: start.startswith(b"SIMPLE  =")
    ),
    Format((".fits", ".fit"), foreign.read_fits, fits.write, fits.check, real=True),
    Format((".nii", ".nii.gz"), nifti.read, nifti.write, nifti.check, real=True),
    Format((".png",), write=png.write, real=True),
    Format((".gif",), write=gif.write, check=gif.check, real=True),
)


def find(path: PathLike, action: str) -> Format:
    """The format that can `action` ("read" or "write") this path."""
    able = [f for f in FORMATS if getattr(f, action)]
    if action == "read" and Path(path).is_file():
        with open(path, "rb") as file:
            start = file.read(_START)
        if known := [candidate for candidate in able if candidate.knows(start)]:
            return known[0]
    for candidate in able:
        if Path(path).name.lower().endswith(candidate.suffixes):
            return candidate
    suffixes = ", ".join(suffix for f in able for suffix in f.suffixes)
    raise ValueError(f"cannot {action} {path}: its suffix must be one of {suffixes}")
