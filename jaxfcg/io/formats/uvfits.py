"""UVFITS, the random-groups format of AIPS Memo 117, through Astropy."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io.guards import FileError, check_size, parsing, plain, require
from jaxfcg.io.records import Options, Sky

_CUBE = ("IF", "FREQ", "STOKES", "COMPLEX")
_FRAMES = ("ICRS", "FK5", "FK4", "FK4-NO-E", "GAPPT")
_WANTED = "UU VV WW DATE BASELINE ANTENNA1 ANTENNA2 SUBARRAY SOURCE FREQSEL".split()  # noqa: SIM905


@dataclass(frozen=True)
class Visibilities:
    """What a file holds.

    Attributes:
        stored: Shape (rows, IFs, channels, polarisations, parts), mapped from the file.
        scale: BSCALE and BZERO, which turn `stored` into values.
        parameters: One value a row, by name, with "UU" for the likes of "UU---SIN".
        polar: Whether the baselines' w points at the celestial pole (NCP), and not at the source.
        stokes: The code of each polarisation.
        summed: Whether Stokes I is the sum of two hands, and not their mean.
        hertz: For each frequency set-up's number, shape (IFs, channels).
        sky: The header's pointing.
        sources: For each source's number, its pointing and its apparent declination.
        flags: The columns of the latest flag table.
        day: The Julian date from which that table counts days, if the file gives it.
    """

    stored: np.ndarray
    scale: tuple[float, float]
    parameters: dict[str, np.ndarray]
    polar: bool
    stokes: list[int]
    summed: bool
    hertz: dict[int, np.ndarray]
    sky: Sky
    sources: dict[int, tuple[Sky, float]]
    flags: dict[str, np.ndarray]
    day: float | None


def read(path: Path, options: Options, notes: list[str]) -> Visibilities:
    fits = require("astropy.io.fits", "fits")
    with parsing("UVFITS"), open(path, "rb") as file:
        _check_header(fits.Header.fromfile(file), path.stat().st_size - file.tell())
        file.seek(0)
        with fits.open(file, memmap=True) as hdus:
            return _fetch(hdus)


def _check_header(header: Any, held: int) -> None:
    if not header.get("GROUPS") or not 2 <= header["NAXIS"] <= 16:
        raise FileError("holds an image or tables, not visibilities; export them as UVFITS")
    sizes = [header[f"NAXIS{i}"] for i in range(2, header["NAXIS"] + 1)]
    if min(*sizes, header["GCOUNT"]) < 1 or not 2 <= header["PCOUNT"] <= 999:
        raise FileError("holds no visibilities; export it again")
    group = (header["PCOUNT"] + math.prod(sizes)) * abs(header["BITPIX"]) // 8
    check_size("its header", header["GCOUNT"] * group, held)


def _fetch(hdus: Any) -> Visibilities:
    header, groups = hdus[0].header, hdus[0].data
    numbers = range(header["NAXIS"], 1, -1)  # of the axes, in NumPy's order
    axes = {_stem(header.get(f"CTYPE{i}", i)): i for i in numbers}
    for name in ("COMPLEX", "FREQ"):
        if name not in axes:
            raise FileError(f"has no {name} axis; is it UVFITS?")
    order = [axes[name] for name in _CUBE if name in axes]
    if any(header[f"NAXIS{i}"] > 1 for i in numbers if i not in order):
        raise FileError("has axes besides IF, FREQ, STOKES and COMPLEX; split it")
    shape = [header[f"NAXIS{axes[name]}"] if name in axes else 1 for name in _CUBE]
    # The records as stored, since Astropy scales a group's array without its BZERO.
    records = groups.view(np.ndarray)
    *columns, cube = (records[name] for name in records.dtype.names)
    cube = np.moveaxis(cube, [1 + numbers.index(i) for i in order], range(1, len(order) + 1))

    parameters: dict[str, Any] = {}
    for i, (name, column) in enumerate(zip(map(_stem, groups.parnames), columns, strict=True), 1):
        if name in _WANTED:  # a parameter that comes twice is a sum, for precision
            values = column.astype(float) * header.get(f"PSCAL{i}", 1) + header.get(f"PZERO{i}", 0)
            parameters[name] = parameters.get(name, 0) + values
    if not {"UU", "VV"} <= set(parameters):
        raise FileError("has no UU and VV parameters; is it UVFITS?")

    centre = [header.get(f"CRVAL{axes.get(n)}", header.get(f"OBS{n}")) for n in ("RA", "DEC")]
    return Visibilities(
        cube.reshape(len(cube), *shape),
        (header.get("BSCALE", 1), header.get("BZERO", 0)),
        parameters,
        any(name.strip().upper().endswith("-NCP") for name in groups.parnames),
        [round(code) for code in _along(header, axes["STOKES"])] if "STOKES" in axes else [1],
        _stem(header.get("POLCONV")) == "SUM",
        _frequencies(header, axes["FREQ"], shape[0], _table(hdus, "AIPS FQ")),
        _sky(header, header.get("OBJECT", ""), *centre),
        _sources(header, _table(hdus, "AIPS SU")),
        _table(hdus, "AIPS FG"),
        _day(header.get("DATE-OBS")),
    )


def _stem(name: object) -> str:
    return str(name).strip(" _").upper().split("-")[0]


def _table(hdus: Any, name: str) -> dict[str, np.ndarray]:
    """The columns of a table's highest version, which is the one that AIPS applies."""
    found = max((hdu for hdu in hdus if hdu.name == name), key=lambda hdu: hdu.ver, default=None)
    if found is None or not len(found.data):
        return {}
    return {column.strip().upper(): np.array(found.data[column]) for column in found.data.names}


def _along(header: Any, axis: int, step: Any = None) -> np.ndarray:
    pixels = np.arange(header[f"NAXIS{axis}"]) + 1 - header.get(f"CRPIX{axis}", 1)
    step = header.get(f"CDELT{axis}", 1) if step is None else step
    return header[f"CRVAL{axis}"] + pixels * step


def _frequencies(header: Any, axis: int, bands: int, table: dict) -> dict[int, np.ndarray]:
    if not table and bands > 1:
        raise FileError(f"has {bands} IFs but no AIPS FQ table of their frequencies; export again")
    setups = table.get("FRQSEL", [1])
    offset, width = (
        np.reshape(table.get(name, np.zeros((len(setups), bands))), (-1, bands, 1)).astype(float)
        for name in ("IF FREQ", "CH WIDTH")
    )
    # A width carries its own sign: SIDEBAND tells of the receiver, and not of the channels' order.
    # The header's increment is in double precision, and the table's only in single.
    nominal = header.get(f"CDELT{axis}", 0 if table else 1)
    same = np.isclose(width if bands > 1 else np.copysign(width, nominal), nominal, 1e-6)
    hertz = offset + _along(header, axis, np.where(same | (width == 0), nominal, width))
    if not np.all(hertz > 0):
        raise FileError("has channels whose frequency is not positive; mend its FREQ axis")
    return dict(zip(map(int, setups), hertz, strict=True))


def _sources(header: Any, table: dict) -> dict[int, tuple[Sky, float]]:
    found = {}
    for i, number in enumerate(table.get("ID. NO.", ())):
        row = {name: column[i] for name, column in table.items()}
        centre = float(row["RAEPO"]), float(row["DECEPO"])
        sky = _sky(header, row["SOURCE"], *centre, row.get("EPOCH"))
        found[int(number)] = sky, float(row.get("DECAPP", 0))
    return found


def _sky(header: Any, target: Any, ra: Any, dec: Any, epoch: Any = None) -> Sky:
    pointed = isinstance(ra, int | float) and isinstance(dec, int | float) and abs(dec) <= 90
    year = re.search(r"\d{4}(\.\d*)?", f"{epoch} {header.get('EQUINOX')} {header.get('EPOCH')}")
    frames = (str(header.get(key)).strip().upper() for key in ("PHSFRAME", "RADESYS", "RADESYSA"))
    return Sky(
        (float(ra), float(dec)) if pointed else None,
        float(year[0]) if year else None,
        plain(target.decode("latin-1") if isinstance(target, bytes) else target, 60),
        _stem(header.get("BUNIT")) == "JY",
        next((frame for frame in frames if frame in _FRAMES), ""),
    )


def _day(date: object) -> float | None:
    """The Julian date at which a day begins, from 1999-12-31 or the older 31/12/99."""
    text = re.sub(r"^(\d\d)/(\d\d)/(\d\d)$", r"19\3-\2-\1", str(date).strip())[:10]
    dated = re.fullmatch(r"\d{4}-[01]\d-[0-3]\d", text)
    return 2_440_587.5 + int(np.datetime64(text).astype(int)) if dated else None
