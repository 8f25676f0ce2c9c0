"""Put together arrays that a file stores in parts, and take apart tables that have no header."""

import re
from dataclasses import replace

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.guards import FileError, plain
from jaxfcg.io.records import Named

HALVES = ("real", "imag", "amplitude", "phase")

_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}
_LINEAR = re.compile(rf"([{''.join(_PREFIXES)}]?) ?(jy|v|a|w|t|k|pa|m|s|ohm|ω)", re.IGNORECASE)
_PLAIN = re.compile(r"|1|-|a\.?u\.?|arb.*|lin(?:ear)?|counts?", re.IGNORECASE)
_RADIANS = {"mrad": 1e-3, **dict.fromkeys(("r", "rad", "radian", "radians"), 1.0)}
_RADIANS |= dict.fromkeys(("cycle", "cycles", "turn", "turns"), 2 * np.pi)


def role(array: Named) -> tuple[str | None, int]:
    """The part that an array's name suggests, or else its file's."""
    found = ("freqs", 2) if "coordinate" in array.axes else names.role(array.name)
    return found if found[0] or not array.source else names.role(array.source)


def as_trajectory(array: Named) -> Named:
    """BART reserves axes and holds only complex numbers. Real ones in threes are a trajectory."""
    if not array.axes or len(array.values) != 3 or array.values.imag.any():
        return array
    axes = ("coordinate", *array.axes[1:])
    return replace(array, values=array.values.real.copy(order="F"), unit="cycles/fov", axes=axes)


def split_table(table: Named, option: str | None, notes: list[str]) -> list[Named]:
    """The columns of a lone table of numbers, under the user's names or those that must hold."""
    values = table.values
    if option is None:
        imaginary = [bool(column.imag.any()) for column in values.T]
        if len(imaginary) == 1:
            raise FileError(
                f"{table.name} has one column, and both frequencies and data are needed; add the "
                "other file, or check the separator"
            )
        if imaginary == [False, True] or (imaginary == [False] * 2 and _is_sweep(values[:, 0])):
            option = "k,data"
        elif imaginary == [False, False, True]:
            option = "kx,ky,data"
        elif imaginary == [False] * 3 and _is_sweep(values[:, 0]) and values[:, 1].min() < 0:
            option = "k,re,im"  # one frequency axis, and no amplitude
        else:
            like = {2: "k,data", 3: "k,re,im", 4: "kx,ky,re,im", 5: "kx,ky,kz,re,im"}
            raise FileError(
                f"the {len(imaginary)} columns of {table.name} have no names; give them in order, "
                f"as in --columns {like.get(len(imaginary), 'kx,ky,amp,phase(deg),sigma,-')}"
                + (f" ({table.fault})" if table.fault else "")
            )
        notes.append(f"columns: no names, so taken as {option} (--columns overrides)")
    labels = map(names.split_unit, names.columns(option, values.shape[1]))
    return [
        Named(name, column if column.imag.any() else column.real, unit, fault=table.fault)
        for (name, unit), column in zip(labels, values.T, strict=True)
        if name != "-"
    ]


def _is_sweep(column: np.ndarray) -> bool:
    steps = np.diff(column.real)
    return bool((steps > 0).all() or (steps < 0).all())


def join_complex(arrays: list[Named], notes: list[str]) -> list[Named]:
    """Replace real and imaginary parts, or amplitudes and phases, by complex arrays."""
    real = [array for array in arrays if array.values.dtype.kind != "c"]
    groups: dict[str, dict[str, Named]] = {}
    for array in real:
        if (kind := names.role(array.name)[0]) in HALVES:
            group = groups.setdefault(names.owner(array.name), {})
            if kind in group:
                raise FileError(
                    f"both {group[kind].name} and {array.name} could be the {kind} part; rename "
                    "one, or choose with --data REAL,IMAG"
                )
            group[kind] = array
    joined, used = {}, set()
    for owner, group in groups.items():
        if pair := _pair(owner, group, [array for array in real if id(array) not in used]):
            joined[owner] = complex_from(*pair, owner or "data", notes)
            used |= set(map(id, pair))
    made = list(joined.values())
    if len(made) > 1 and all(o.split()[-1:] and o.split()[-1].isdigit() for o in joined):
        _same_shape(made)
        made = _in_one_unit(made, notes)
        stacked = np.stack([array.values for array in made])
        axes = ("coil", *[""] * (stacked.ndim - 1))
        made = [replace(made[0], name="data", values=stacked, axes=axes, fault=_fault(made))]
    return [array for array in arrays if id(array) not in used] + made


def _pair(owner: str, group: dict[str, Named], arrays: list[Named]) -> tuple[Named, Named] | None:
    """Two halves, of which one may be known only by the other, as in `data` beside `data_im`."""
    for first, second in (("real", "imag"), ("amplitude", "phase")):
        if first in group and second in group:
            return group[first], group[second]
    if len(group) > 1:
        return None
    ((kind, half),) = group.items()
    others = [a for a in arrays if a is not half and a.values.shape == half.values.shape]
    if kind == "real":  # anywhere else, "img" is an image
        spelled = [(a, re.sub(r"(?i)img(?![a-z])", "im", a.name)) for a in others]
        found = [a for a, n in spelled if names.role(n)[0] == "imag" and names.owner(n) == owner]
        return (half, found[0]) if len(found) == 1 else None
    found = [a for a in others if owner and " ".join(names.words(a.name)) == owner]
    if not owner:
        found = [a for a in others if names.role(a.name) == ("data", 2) or _in_decibels(a)]
    if len(found) != 1 or kind == "amplitude":
        return None
    signed = not _in_decibels(found[0]) and (found[0].values < 0).any()
    return None if kind == "phase" and signed else (found[0], half)


def check_whole(data: Named, unused: list[Named]) -> None:
    """Ask before real data are taken without an array that may be their other half."""
    for other in unused if data.values.dtype.kind != "c" else ():
        kind, key = role(other)[0], names.key(other.name)
        suspect = kind in ("imag", "phase") or (kind == "real" and role(data)[1] < 2)
        suspect |= bool(re.fullmatch(rf"{names.key(data.name)}(?:[ijq]|img|ph|phi|angle)", key))
        if suspect and other.values.shape == data.values.shape:
            first, second = (other.name, data.name) if kind == "real" else (data.name, other.name)
            raise FileError(
                f"{other.name} may be the other half of {data.name}; give --data "
                f"'{first},{second}' if so, or else --data '{data.name}'"
            )


def complex_from(first: Named, second: Named, name: str, notes: list[str]) -> Named:
    """One complex array from its real and imaginary parts or, going by their names, polar form."""
    _same_shape([first, second])
    if "c" in (first.values.dtype.kind, second.values.dtype.kind):
        raise FileError(f"{first.name} and {second.name} must be real to be parts of one array")
    values = np.empty(first.values.shape, np.result_type(first.values, second.values, np.complex64))
    angular = second.unit.lower().startswith(("deg", "rad", "°"))
    if angular or names.role(second.name)[0] == "phase":
        first, radians = linear(first, notes), _radians(second)
        values.real, values.imag = 0, radians * second.values
        np.exp(values, out=values)
        values *= first.values
        how = f"amplitude '{first.name}' and phase '{second.name}' in "
        how += {1.0: "radians", np.pi / 180: "degrees"}.get(radians, second.unit)
    else:
        if _in_decibels(first) or _in_decibels(second):
            raise FileError(
                f"{first.name} and {second.name} cannot be real and imaginary parts in decibels, "
                "which have no sign; name them amp(dB) and phase(deg), in the file or by --columns"
            )
        first, second = _in_one_unit([first, second], notes)
        values.real, values.imag = first.values, second.values
        how = f"real part '{first.name}' and imaginary part '{second.name}'"
    notes.append(f"{name}: from {how}")
    return replace(first, name=name, values=values, fault=_fault([first, second]), source="")


def linear(array: Named, notes: list[str]) -> Named:
    """Amplitudes from decibels. Those of a power, such as dBm or dBsm, give its square root."""
    if _in_decibels(array) and array.values.dtype.kind != "c":
        notes.append(f"{array.name}: from {array.unit} to amplitudes, as 10^(x/20)")
        return replace(array, values=10 ** (array.values / 20), unit="")
    note = f"{array.name}: the unit '{plain(array.unit, 30)}' is unknown, so nothing was converted"
    if not (_LINEAR.fullmatch(array.unit) or _PLAIN.fullmatch(array.unit) or note in notes):
        notes.append(note)
    return array


def factor(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`, where both are known and of one kind."""
    a, b = _LINEAR.fullmatch(unit), _LINEAR.fullmatch(other)
    if not (a and b) or a[2].lower() != b[2].lower():
        return None
    if a[1] != b[1] and "M" in (a[1], b[1]):
        raise FileError(
            f"the M of '{unit if a[1] == 'M' else other}' could be mega, or milli in capitals; "
            "write m for milli, or convert the columns to one unit"
        )
    return _PREFIXES[a[1].lower()] / _PREFIXES[b[1].lower()]


def _in_one_unit(parts: list[Named], notes: list[str]) -> list[Named]:
    """The parts in the unit that they share, or else in that without a prefix."""
    known = [match for part in parts if (match := _LINEAR.fullmatch(part.unit))]
    if len({(match[1], match[2].lower()) for match in known}) < 2:
        return [linear(part, notes) for part in parts]
    base, converted = known[0][2], []
    for part in parts:
        if (scale := factor(part.unit, base)) is None:
            found = " and ".join(f"{part.name} in '{part.unit}'" for part in parts)
            raise FileError(f"the data have different units, {found}; convert them to one")
        converted.append(replace(part, values=part.values * scale, unit=base))
    notes.append(f"{', '.join(part.name for part in parts)}: converted to {base}")
    return converted


def _in_decibels(array: Named) -> bool:
    return array.unit.lower().startswith(("db", "decibel"))


def _radians(phase: Named) -> float:
    """The size of a phase's unit."""
    unit = phase.unit.lower()
    if unit in ("d", "°", "o") or unit.startswith("deg"):
        return np.pi / 180
    values = phase.values[np.isfinite(phase.values)]
    largest = np.abs(values).max(initial=0)
    if unit in _RADIANS or (not unit and largest <= 6.2832):
        return _RADIANS.get(unit, 1.0)
    # Unwrapped radians pass 2π too, but in small steps.
    if not unit and largest <= 360 and np.abs(np.diff(values)).max(initial=0) > 90:
        return np.pi / 180
    raise FileError(
        f"{phase.name} could be in degrees or radians; call it phase(deg) or phase(rad), in the "
        "file or with --columns"
    )


def join_coordinates(parts: list[Named]) -> Named:
    """One array with a last axis of coordinates, from an array for each."""
    _same_shape(parts)
    if len({part.unit.lower() for part in parts} - {""}) > 1:
        found = " and ".join(f"{part.name} in '{part.unit}'" for part in parts)
        raise FileError(f"the coordinates have different units, {found}; convert them to one")
    if any(part.values.dtype.kind == "c" for part in parts):
        raise FileError(f"the coordinates {', '.join(p.name for p in parts)} must be real")
    return replace(
        parts[0],
        name=",".join(part.name for part in parts),
        values=np.stack([part.values for part in parts], axis=-1),
        unit=max(part.unit for part in parts),
        axes=(*[""] * parts[0].values.ndim, "coordinate"),
        fault=_fault(parts),
    )


def _same_shape(parts: list[Named]) -> None:
    if len({part.values.shape for part in parts}) > 1:
        raise FileError(f"{' and '.join(map(str, parts))} must have one shape; export them again")


def _fault(parts: list[Named]) -> str:
    return next((part.fault for part in parts if part.fault), "")
