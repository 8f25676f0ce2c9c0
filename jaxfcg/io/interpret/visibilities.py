"""From an interferometer's rows to one source's total intensity, without what is flagged."""

from dataclasses import replace

import numpy as np

from jaxfcg.io.formats.uvfits import Visibilities
from jaxfcg.io.guards import FileError, parsing, plain
from jaxfcg.io.records import Measurement, Options, Sky

_INTENSITY = {(1,): "I", (-1, -2): "RR and LL", (-5, -6): "XX and YY"}
_INTENSITY |= {(-1,): "RR", (-2,): "LL", (-5,): "XX", (-6,): "YY"}
_BLOCK = 1 << 17  # visibilities converted at a time
_NO_BASELINE = 1e-11  # seconds, or 3 mm


def measurement(held: Visibilities, options: Options, notes: list[str]) -> Measurement:
    """Stokes I at every channel of every row of the chosen source."""
    with parsing("UVFITS"):
        hands = next((pair for pair in _INTENSITY if set(pair) <= set(held.stokes)), None)
        if hands is None:
            raise FileError("has no total intensity; export Stokes I, RR and LL, or XX and YY")
        chosen, sky, declination = _source(held, options.source)
        u, v = held.parameters["UU"], held.parameters["VV"]
        if held.polar:
            if declination is None:
                raise FileError("has NCP baselines but no declination; export them as SIN")
            tilt = np.radians(declination)
            v = v * np.sin(tilt) + held.parameters.get("WW", 0) * np.cos(tilt)
            notes.append("baselines: turned from the pole (NCP) to the source")
        antennas = _antennas(held.parameters)
        alone = antennas is not None and antennas[0] == antennas[1]
        rows = np.flatnonzero(chosen & ~(alone & (np.hypot(u, v) < _NO_BASELINE)))
        flagged = _flagged(held, antennas, notes)
        columns = [held.stokes.index(code) for code in hands]
        gain = 2 if held.summed and hands != (1,) else 1
        hertz, setups = _setups(held)

        channels, count, moment, depth = hertz.shape[1], 0, 0.0, 0.0
        w = np.abs(held.parameters.get("WW", 0 * u))
        size = len(rows) * channels
        freqs, data, weights = np.empty((size, 2)), np.empty(size, complex), np.empty(size)
        for block in np.array_split(rows, size // _BLOCK + 1):
            cube = held.stored[block][..., columns, :].astype(float) * held.scale[0] + held.scale[1]
            value, weight = _intensity(cube, flagged[block][..., columns])
            kept = weight > 0
            place = slice(count, count := count + int(kept.sum()))
            scale = hertz[setups[block]].reshape(kept.shape)
            for axis, seconds in enumerate((u, v)):
                freqs[place, axis] = (seconds[block, None, None] * scale)[kept]
            data[place], weights[place] = gain * value[kept], weight[kept] / gain**2
            moment += weights[place] @ scale[kept]
            depth = np.max(w[block, None, None] * scale, where=kept, initial=depth)
    if not count:
        raise FileError("has no visibility with a positive weight; check its flags")
    notes.append(
        f"UVFITS{f' of {sky.target}' if sky.target else ''}: {chosen.sum():,} rows of {channels} "
        f"channel(s) about {hertz.mean() / 1e9:.6g} GHz; intensity from {_INTENSITY[hands]}"
        f"{' (summed, as POLCONV says)' if gain > 1 else ''}, with the file's weights; left out "
        f"{chosen.sum() * channels - count:,} flagged or autocorrelated"
    )
    began = held.parameters["DATE"][rows].min() if "DATE" in held.parameters else 0
    mean = float(moment / weights[:count].sum())
    sky = replace(sky, hertz=mean, date=_date(began) or _date(held.day), depth=float(depth))
    arrays = freqs[:count], data[:count], weights[:count]
    return Measurement(*arrays, units="wavelengths", sign=1, sky=sky)


def _date(julian: float | None) -> str:
    """A Julian date in ISO's form, if it is a likely one."""
    if julian is None or not 2.4e6 < julian < 2.6e6:
        return ""
    return str(np.datetime64(round((julian - 2_440_587.5) * 86_400), "s"))


def _source(held: Visibilities, option: str | None) -> tuple[np.ndarray, Sky, float | None]:
    """The rows of one source, its pointing and its declination on the day."""
    numbers = held.parameters.get("SOURCE", np.ones(len(held.stored))).astype(int)
    listed = held.sources if "SOURCE" in held.parameters or held.sky.centre == (0, 0) else {}
    present = {n: listed.get(n, (held.sky, 0.0)) for n in np.unique(numbers).tolist()}
    hits = list(present)
    if option is not None:
        wanted = str(option).strip().lower()
        hits = [n for n in present if present[n][0].target.lower() == wanted]
        hits = hits or [n for n in present if str(n) == wanted]
    if len(hits) != 1:
        names = ", ".join(f"{sky.target} ({n})".strip() for n, (sky, _) in present.items())
        asked = "" if option is None else f", and '{plain(option, 40)}' names {len(hits) or 'none'}"
        raise FileError(
            f"holds {len(present)} sources{asked}; choose with --source NAME or NUMBER, from "
            f"{plain(names, 400)}"
        )
    sky, apparent = present[hits[0]]
    return numbers == hits[0], sky, apparent or (sky.centre[1] if sky.centre else None)


def _setups(held: Visibilities) -> tuple[np.ndarray, np.ndarray]:
    """Each set-up's channels in hertz, and each row's place among the set-ups."""
    numbers = sorted(held.hertz)
    used = held.parameters.get("FREQSEL") if numbers[1:] else None
    used = np.full(len(held.stored), numbers[0]) if used is None else used
    if not np.isin(used, numbers).all():
        raise FileError("has rows whose FREQSEL is not in its AIPS FQ table; export it again")
    return np.stack([held.hertz[n].ravel() for n in numbers]), np.searchsorted(numbers, used)


def _antennas(parameters: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's two antennas. Past 255 of them, BASELINE is 2048 a + b + 65536, or absent."""
    if "ANTENNA1" in parameters and "ANTENNA2" in parameters:
        return parameters["ANTENNA1"], parameters["ANTENNA2"]
    if not (baseline := np.floor(parameters.get("BASELINE", 0))).any():
        return None
    large = baseline > 65535
    return np.divmod(baseline - 65536 * large, np.where(large, 2048, 256))


def _flagged(held: Visibilities, antennas: tuple | None, notes: list[str]) -> np.ndarray:
    """Where the flag table applies. In each of its columns, 0 stands for all."""
    shape, given = held.stored.shape[:-1], held.parameters
    if not held.flags:
        return np.broadcast_to(False, shape)
    if antennas is None or "DATE" not in given:
        raise FileError("has a flag table but no antennas or dates; apply it in AIPS, and export")
    day = held.day or np.floor(given["DATE"].min() - 0.5) + 0.5
    times = (given["DATE"] - day).astype(np.float32)  # as the table's are
    order = np.argsort(times)
    times = times[order]
    subarray = given.get("SUBARRAY", np.round(100 * (given.get("BASELINE", 0 * times) % 1)) + 1)
    keys = {"SOURCE": given.get("SOURCE"), "SUBARRAY": subarray, "FREQ ID": given.get("FREQSEL")}

    flagged = np.zeros(shape, bool)
    for values in zip(*held.flags.values(), strict=True):
        entry = dict(zip(held.flags, values, strict=True))
        start, end = entry["TIME RANGE"] if entry["TIME RANGE"].any() else (-np.inf, np.inf)
        rows = order[times.searchsorted(start) : times.searchsorted(end, "right")]
        for name, column in keys.items():
            if column is not None and entry.get(name, 0) > 0:
                rows = rows[column[rows] == entry[name]]
        (a, b), first, second = entry["ANTS"], antennas[0][rows], antennas[1][rows]
        hit = ((first == a) | (a == 0)) & ((second == b) | (b == 0))
        hit |= ((second == a) | (a == 0)) & ((first == b) | (b == 0))
        spans = (slice(max(i - 1, 0), j or None) for i, j in (entry["IFS"], entry["CHANS"]))
        flagged[(rows[hit], *spans)] |= entry["PFLAGS"][: shape[-1]].astype(bool)
    notes.append(f"flag table: applied, to {flagged.sum():,} values")
    return flagged


def _intensity(hands: np.ndarray, flagged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the unflagged hands, from shape (..., hands, parts), and its inverse variance."""
    weight = hands[..., 2] if hands.shape[-1] > 2 else np.ones(hands.shape[:-1])
    good = (weight > 0) & np.isfinite(hands).all(axis=-1) & ~flagged
    count = good.sum(axis=-1)
    total = np.where(good, hands[..., 0] + 1j * hands[..., 1], 0).sum(axis=-1)
    variance = np.where(good, 1 / weight, 0).sum(axis=-1)
    return total / count, np.where(count > 0, count**2 / variance, 0)
