"""Saved plans: a zip archive of JSON and .npy files, as docs/saved-plans.md lays it out.

The definition is what `plan` was given, and every later release must read it. The tables are what
`plan` computed. They are a cache, stamped with a digest of the definition and of this code.
"""

import functools
import hashlib
import json
import os
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfcg import planning
from jaxfcg.core import checks
from jaxfcg.io import trees, units
from jaxfcg.io.formats import npy
from jaxfcg.io.guards import FileError, parsing, plain
from jaxfcg.io.interpret import responses
from jaxfcg.io.targets import PathLike, atomic
from jaxfcg.methods import Regularised
from jaxfcg.models import Dynamic
from jaxfcg.models.displacement import Displacement
from jaxfcg.models.operator import find
from jaxfcg.nufft.engines import available
from jaxfcg.planning import Plan
from jaxfcg.priors import Temporal, Wavelet
from jaxfcg.radio.islands import Sky
from jaxfcg.radio.restoring import with_beam

FORMAT = "jaxfcg plan"
VERSION = 1
_PARTS = "space", "method", "window"
_DEFINITION = "plan.json"
_TABLES = "tables/"
_TREE = "tables/tree.json"
_MOST_JSON = 1 << 22
_RELEASE = metadata.version("jaxfcg")


class Opened(NamedTuple):
    """A plan, whether its tables were computed anew, and how `jaxfcg plan` read its files."""

    plan: Plan
    rebuilt: bool
    reading: dict[str, Any]


def save(path: PathLike, plan: Plan) -> None:
    """Write a plan to a file, whole or not at all, for `load` in this or any later release.

    The file holds no code, so the plan's window and filter must be built-in ones.
    """
    if isinstance(path, Plan):
        raise TypeError("the path comes first: save(path, plan)")
    if not isinstance(plan, Plan):
        raise TypeError(f"save takes a plan from plan(freqs, space), got {type(plan).__name__}")
    write(path, plan, json.loads(plan.reading))


def load(path: PathLike) -> Plan:
    """Read a plan that `save` or `jaxfcg plan` wrote.

    A file from another release, or for an engine that is not installed, is planned again from its
    definition, which takes as long as `plan` does. Save the result to load it quickly from then on.
    """
    return read(path).plan


def write(
    path: PathLike, plan: Plan, reading: dict[str, Any], inputs: Iterable[PathLike] = ()
) -> None:
    """`save`, with a record of how the frequencies were read."""
    if checks.is_traced(plan):
        raise TypeError("a plan cannot be saved inside jit, vmap or grad; return it, then save it")
    if plan.problem.freqs.ndim != 2:
        raise ValueError(
            "this is a batch of plans from vmap; save each, as in "
            "jax.tree.map(lambda leaf: leaf[0], plans)"
        )
    arrays = {"freqs": _frequencies(plan)}
    if plan.sample_weights is not None:
        arrays["sample_weights"] = np.asarray(plan.sample_weights)
    definition: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": _RELEASE,
        **{part: trees.describe(part, getattr(plan, part), arrays) for part in _PARTS},
        "sign": plan.sign,
        "dtype": plan.dtype.name,
        "engine": plan.engine,
        "weighted": plan.sample_weights is not None,
        "reading": reading,
    }
    if plan.model is not None:  # here a release that has no models refuses it, as an argument
        definition["method"]["model"] = trees.describe("model", plan.model, arrays)
    tree = trees.encode(plan, arrays, _TABLES)
    with atomic(path, inputs) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DEFINITION), json.dumps(definition, indent=1))
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, values, allow_pickle=False)
        tables = {"stamp": _stamp(archive), "tree": tree}
        archive.writestr(zipfile.ZipInfo(_TREE), json.dumps(tables))


def check_replaceable(path: PathLike) -> None:
    """Refuse to write a plan over anything but a plan."""
    if not os.path.isfile(path) or not os.path.getsize(path):
        return
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if _DEFINITION in archive.namelist():
            return
    raise ValueError(
        f"{path} exists and is not a plan, and a plan replaces only a plan; choose another name, "
        f"as in -o {Path(path).stem}-new.plan"
    )


def read(path: PathLike) -> Opened:
    """`load`, with what else the file says."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"{path} is not a file; check the name and the folder")
    try:
        with (
            parsing("plan", "copy it again, or make the plan again"),
            zipfile.ZipFile(path) as archive,
        ):
            definition = _definition(archive)
            reading = dict(definition.get("reading", {}))
            fetch = functools.partial(_array, archive, os.path.getsize(path))
            arguments = _arguments(definition, fetch)
            tables = _json(archive, _TREE) if _TREE in archive.namelist() else {}
            if arguments["engine"] and tables.get("stamp") == _stamp(archive):
                plan = planning.check_plan(trees.decode(tables["tree"], fetch))
                return Opened(plan.replace(reading=json.dumps(reading)), False, reading)
    except FileError as error:
        raise FileError(f"{path}: {error}") from error.__cause__
    arguments["method"] = _with_its_default(arguments, reading)
    arguments["method"] = _with_its_beam(arguments, reading)
    return Opened(planning.plan(**arguments).replace(reading=json.dumps(reading)), True, reading)


def opened(plan: Plan | PathLike) -> Opened:
    """`read`, or the same of a plan in hand."""
    return Opened(plan, False, json.loads(plan.reading)) if isinstance(plan, Plan) else read(plan)


def _with_its_default(arguments: dict[str, Any], reading: dict[str, Any]) -> Any:
    """A file names its prior. One that does not is from when these were the defaults."""
    method = arguments["method"]
    if type(method) is not Regularised or method.prior is not None:
        return method
    if find(arguments["model"], Dynamic):
        return method.replace(prior=Temporal())
    angular = units.in_base(reading.get("unit"), "rad")
    if reading.get("real") and angular and arguments["space"].ndim == 2:
        return Sky(**vars(method), deep=False)
    return method.replace(prior=Wavelet())


def _with_its_beam(arguments: dict[str, Any], reading: dict[str, Any]) -> Any:
    """A file's method names its beam. In release 5414b50 only the record of reading did."""
    method = arguments["method"]
    if reading.get("beam") is None or getattr(method, "beam", None):
        return method
    freqs, weights, space = (arguments[name] for name in ("freqs", "sample_weights", "space"))
    return with_beam(method, responses.beam_as_read(freqs, weights, space, reading))


def _frequencies(plan: Plan) -> np.ndarray:
    """Without x64 `plan.freqs` is rounded, which about a large carrier would spoil the phases."""
    problem = plan.problem
    freqs = np.asarray(plan.freqs)
    if find(plan.model, Displacement):
        return freqs
    if freqs.dtype == np.float64 or problem.residue is None or not any(plan.space.carrier):
        return freqs
    offsets = np.asarray(problem.freqs, float) + np.asarray(problem.residue, float)
    return (plan.space.carrier - plan.sign * offsets / plan.space.fov).reshape(freqs.shape)


def _definition(archive: zipfile.ZipFile) -> dict[str, Any]:
    definition = _json(archive, _DEFINITION) if _DEFINITION in archive.namelist() else {}
    if definition.get("format") != FORMAT:
        raise FileError("is not a saved plan; make one with `jaxfcg plan` or jaxfcg.save")
    if definition["version"] > VERSION:
        raise _newer(f"version {definition['version']} of the format", definition)
    if jax.dtypes.canonicalize_dtype(definition["dtype"]) != definition["dtype"]:
        raise FileError(
            'holds a plan in double precision; call jax.config.update("jax_enable_x64", True) first'
        )
    return definition


def _arguments(definition: dict[str, Any], fetch: trees.Fetch) -> dict[str, Any]:
    described = {part: dict(definition[part]) for part in _PARTS}
    described["model"] = described["method"].pop("model", None)
    try:
        parts = {part: trees.construct(part, value, fetch) for part, value in described.items()}
    except NotImplementedError as error:
        raise _newer(str(error), definition) from None
    return {
        "freqs": fetch("freqs"),
        **parts,
        "sign": definition["sign"],
        "sample_weights": fetch("sample_weights") if definition["weighted"] else None,
        "dtype": definition["dtype"],
        "engine": definition["engine"] if available(definition.get("engine", "")) else None,
    }


def _newer(what: str, definition: dict[str, Any]) -> FileError:
    return FileError(
        f"needs a newer release: jaxfcg {plain(definition.get('written_by'), 20)} wrote it with "
        f"{plain(what, 60)}, which {_RELEASE} lacks; upgrade jaxfcg, or plan again"
    )


def _json(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(name) as stream:
        return json.loads(stream.read(_MOST_JSON))


def _array(archive: zipfile.ZipFile, size: int, name: str) -> np.ndarray:
    member = archive.getinfo(f"{name}.npy")
    if npy.claim_in(archive, member, size) is None:
        raise ValueError(f"{member.filename} does not hold numbers")
    with archive.open(member) as stream:
        values = np.lib.format.read_array(stream)
        if stream.read(1):  # the checksum is compared only at the end
            raise ValueError(f"{member.filename} is longer than its header says")
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _stamp(archive: zipfile.ZipFile) -> str:
    members = [
        (m.filename, m.CRC) for m in archive.infolist() if not m.filename.startswith(_TABLES)
    ]
    return hashlib.sha256(repr((_code(), sorted(members))).encode()).hexdigest()


@functools.cache
def _code() -> str:
    """A digest of the source. The meaning of a table can change while its name and shape stay."""
    digest = hashlib.sha256(_RELEASE.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
