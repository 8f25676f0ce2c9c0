"""Put together arrays that a file stores in parts, and take apart tables that have no header."""

from dataclasses import replace

import numpy as np

from jaxfcg.io import names
from jaxfcg.io.guards import FileError
from jaxfcg.io.records import Named


def role(array: Named) -> tuple[str | None, int]:
    """The part that an array's name suggests, or else its file's."""
    found = ("freqs", 2) if "coordinate" in array.axes else names.role(array.name)
    return found if found[0] or not array.source else names.role(array.source)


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
    groups: dict[str, dict[str, Named]] = {}
    for array in arrays:
        kind = names.role(array.name)[0]
        if kind in ("real", "imag", "amplitude", "phase") and array.values.dtype.kind != "c":
            group = groups.setdefault(names.owner(array.name), {})
            if kind in group:
                raise FileError(
                    f"both {group[kind].name} and {array.name} could be the {kind} part; rename "
                    "one, or choose with --data REAL,IMAG"
                )
            group[kind] = array
    joined, used = {}, set()
    for owner, group in groups.items():
        for kinds in (("real", "imag"), ("amplitude", "phase")):
            if all(kind in group for kind in kinds) and owner not in joined:
                first, second = (group[kind] for kind in kinds)
                joined[owner] = complex_from(first, second, owner or "data", notes)
                used |= {id(first), id(second)}
    made = list(joined.values())
    if len(made) > 1 and all(o.split()[-1:] and o.split()[-1].isdigit() for o in joined):
        _same_shape(made)
        stacked = np.stack([array.values for array in made])
        axes = ("coil", *[""] * (stacked.ndim - 1))
        made = [replace(made[0], name="data", values=stacked, axes=axes, fault=_fault(made))]
    return [array for array in arrays if id(array) not in used] + made


def complex_from(first: Named, second: Named, name: str, notes: list[str]) -> Named:
    """One complex array from its real and imaginary parts or, going by their names, polar form."""
    _same_shape([first, second])
    if "c" in (first.values.dtype.kind, second.values.dtype.kind):
        raise FileError(f"{first.name} and {second.name} must be real to be parts of one array")
    values = np.empty(first.values.shape, np.result_type(first.values, second.values, np.complex64))
    if names.role(second.name)[0] == "phase":
        degrees = _in_degrees(second)
        values.real, values.imag = 0, np.radians(second.values) if degrees else second.values
        np.exp(values, out=values)
        values *= 10 ** (first.values / 20) if first.unit.lower() == "db" else first.values
        how = f"amplitude '{first.name}' and phase '{second.name}' in "
        how += "degrees" if degrees else "radians"
    else:
        values.real, values.imag = first.values, second.values
        how = f"real part '{first.name}' and imaginary part '{second.name}'"
    notes.append(f"{name}: from {how}")
    return replace(first, name=name, values=values, fault=_fault([first, second]), source="")


def _in_degrees(phase: Named) -> bool:
    unit = phase.unit.lower()
    if unit in ("d", "°", "o") or unit.startswith("deg"):
        return True
    values = phase.values[np.isfinite(phase.values)]
    largest = np.abs(values).max(initial=0)
    if unit in ("r", "rad", "radian", "radians") or (not unit and largest <= 6.2832):
        return False
    # Unwrapped radians pass 2π too, but in small steps.
    if not unit and largest <= 360 and np.abs(np.diff(values)).max(initial=0) > 90:
        return True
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
