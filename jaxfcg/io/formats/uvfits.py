"""UVFITS, the random-groups format of AIPS, through Astropy. Stokes I is read."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxfcg.io.guards import FileError, check_size, parsing, plain, require
from jaxfcg.io.records import Measurement, Options, Sky

_INTENSITY = {(1,): "I", (-1, -2): "RR and LL", (-5, -6): "XX and YY"}
_INTENSITY |= {(-1,): "RR", (-2,): "LL", (-5,): "XX", (-6,): "YY"}
_BLOCK = 1 << 17  # visibilities converted at a time


def read(path: Path, options: Options, notes: list[str]) -> Measurement:
    fits = require("astropy.io.fits", "fits")
    with parsing("UVFITS"), open(path, "rb") as file:
        _check_header(fits.Header.fromfile(file), path.stat().st_size - file.tell())
        file.seek(0)
        with fits.open(file, memmap=True) as hdus:
            return _measurement(hdus, notes)


def _check_header(header: Any, held: int) -> None:
    if not header.get("GROUPS") or not 2 <= header["NAXIS"] <= 16:
        raise FileError("holds an image or tables, not visibilities; export them as UVFITS")
    sizes = [header[f"NAXIS{i}"] for i in range(2, header["NAXIS"] + 1)]
    if min(*sizes, header["GCOUNT"]) < 1 or not 2 <= header["PCOUNT"] <= 999:
        raise FileError("holds no visibilities; export it again")
    group = (header["PCOUNT"] + math.prod(sizes)) * abs(header["BITPIX"]) // 8
    check_size("its header", header["GCOUNT"] * group, held)


def _measurement(hdus: Any, notes: list[str]) -> Measurement:
    header, groups = hdus[0].header, hdus[0].data
    numbers = range(header["NAXIS"], 1, -1)  # of the axes, in NumPy's order
    axes = {str(header.get(f"CTYPE{i}", i)).strip().upper().split("-")[0]: i for i in numbers}
    for name in ("COMPLEX", "FREQ"):
        if name not in axes:
            raise FileError(f"has no {name} axis; is it UVFITS?")
    order = [axes[name] for name in ("IF", "FREQ", "STOKES", "COMPLEX") if name in axes]
    if any(header[f"NAXIS{i}"] > 1 for i in numbers if i not in order):
        raise FileError("has axes besides IF, FREQ, STOKES and COMPLEX; split it")
    permutation = [0, *(1 + numbers.index(i) for i in [*order, *set(numbers) - set(order)])]
    codes = [round(c) for c in _along(header, axes["STOKES"])] if "STOKES" in axes else [1]
    hands = next((pair for pair in _INTENSITY if set(pair) <= set(codes)), None)
    if hands is None:
        raise FileError("has no total intensity; export Stokes I, RR and LL, or XX and YY")
    hertz = _frequencies(hdus, axes)
    channels = hertz.shape[1]

    freqs, data = np.empty((len(groups) * channels, 2)), np.empty(len(groups) * channels, complex)
    weights, count, sources = np.empty(len(data)), 0, set()
    for start in range(0, len(groups), step := max(_BLOCK // channels, 1)):
        block = groups[start : start + step]
        u, v = _parameter(block, "UU"), _parameter(block, "VV")
        if u is None or v is None:
            raise FileError("has no UU and VV parameters; is it UVFITS?")
        cube = np.asarray(block.data, float).transpose(permutation)
        cube = cube.reshape(len(u), channels, len(codes), -1)
        value, weight = _intensity(cube[:, :, [codes.index(code) for code in hands]])
        if (baseline := _parameter(block, "BASELINE")) is not None:
            first, second = np.divmod(np.floor(baseline), 256)
            weight[(first == second) & (first > 0) & (u == 0) & (v == 0)] = 0
        if (source := _parameter(block, "SOURCE")) is not None:
            sources |= set(np.unique(source).tolist())
        setup = _parameter(block, "FREQSEL") if len(hertz) > 1 else None
        scale = hertz[np.zeros(len(u), int) if setup is None else setup.astype(int) - 1]
        kept = weight > 0
        place = slice(count, count := count + int(kept.sum()))
        freqs[place, 0], freqs[place, 1] = (u[:, None] * scale)[kept], (v[:, None] * scale)[kept]
        data[place], weights[place] = value[kept], weight[kept]
    if len(sources) > 1:
        raise FileError(f"holds {len(sources)} sources; split off one, with AIPS or CASA")
    if not count:
        raise FileError("has no visibility with a positive weight; check its flags")

    sky = _sky(header, axes)
    notes.append(
        f"UVFITS{f' of {sky.target}' if sky.target else ''}: {len(groups):,} rows of {channels} "
        f"channel(s) about {hertz.mean() / 1e9:.6g} GHz; intensity from {_INTENSITY[hands]}, with "
        f"the file's weights; left out {len(data) - count:,} flagged or autocorrelated"
    )
    arrays = freqs[:count], data[:count], weights[:count]
    return Measurement(*arrays, units="wavelengths", sign=1, sky=sky)


def _along(header: Any, axis: int, step: Any = None) -> np.ndarray:
    pixels = np.arange(header[f"NAXIS{axis}"]) + 1 - header.get(f"CRPIX{axis}", 1)
    step = header.get(f"CDELT{axis}", 1) if step is None else step
    return header[f"CRVAL{axis}"] + pixels * step


def _frequencies(hdus: Any, axes: dict[str, int]) -> np.ndarray:
    """In hertz: a row for each frequency set-up, with each channel of each IF along it."""
    header, axis = hdus[0].header, axes["FREQ"]
    bands = header[f"NAXIS{axes['IF']}"] if "IF" in axes else 1
    if "AIPS FQ" in hdus:
        table = hdus["AIPS FQ"].data
        rows = np.argsort(table["FRQSEL"])

        def column(name: str, default: float) -> np.ndarray:
            values = table[name] if name in table.names else np.full((len(rows), bands), default)
            return np.asarray(values, float).reshape(len(rows), bands, 1)[rows]

        width, nominal = column("CH WIDTH", 0), header.get(f"CDELT{axis}", 0)
        width = np.where(column("SIDEBAND", 1) < 0, -np.abs(width), width)
        # The header's increment is in double precision, and the table's only in single.
        width = np.where((width == 0) | np.isclose(width, nominal, 1e-6), nominal, width)
        hertz = (column("IF FREQ", 0) + _along(header, axis, width)).reshape(len(rows), -1)
    elif bands > 1:
        raise FileError(f"has {bands} IFs but no AIPS FQ table of their frequencies; export again")
    else:
        hertz = _along(header, axis)[None]
    if not np.all(hertz > 0):
        raise FileError("has channels whose frequency is not positive; mend its FREQ axis")
    return hertz


def _parameter(groups: Any, name: str) -> np.ndarray | None:
    """A random parameter. Names vary, as in UU---SIN, and repeats are summed for precision."""
    found = [i for i, n in enumerate(groups.parnames) if n.strip().upper().split("-")[0] == name]
    return sum(np.asarray(groups.par(i), float) for i in found) if found else None  # type: ignore[return-value]


def _intensity(hands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the unflagged hands, from shape (..., hands, parts), and its inverse variance."""
    weight = hands[..., 2] if hands.shape[-1] > 2 else np.ones(hands.shape[:-1])
    good = (weight > 0) & np.isfinite(hands).all(axis=-1)
    count = good.sum(axis=-1)
    total = np.where(good, hands[..., 0] + 1j * hands[..., 1], 0).sum(axis=-1)
    variance = np.where(good, 1 / weight, 0).sum(axis=-1)
    return total / count, np.where(count > 0, count**2 / variance, 0)


def _sky(header: Any, axes: dict[str, int]) -> Sky:
    def angle(name: str) -> Any:
        return header.get(f"CRVAL{axes.get(name)}", header.get(f"OBS{name}"))

    centre = angle("RA"), angle("DEC")
    pointed = all(isinstance(c, int | float) for c in centre) and abs(centre[1]) <= 90
    year = re.search(r"\d{4}(\.\d*)?", str(header.get("EQUINOX", header.get("EPOCH", ""))))
    return Sky(
        (float(centre[0]), float(centre[1])) if pointed else None,
        float(year[0]) if year else None,
        plain(header.get("OBJECT", ""), 60),
        str(header.get("BUNIT", "")).strip().upper() == "JY",
    )
