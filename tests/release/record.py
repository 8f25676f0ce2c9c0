"""Store what a release writes and offers: `python record.py FOLDER`, with that release installed.

A folder that exists is never written again. Each release gets a new one.
"""

import dataclasses
import importlib
import inspect
import json
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import typer

import jaxfcg as fcg
from jaxfcg import cli

MODULES = "", ".windows", ".sampling", ".signals", ".edges", ".tuning", ".studies", ".io"
MODULES += (".interop", ".plots", ".cli", ".models", ".priors", ".methods")


def plans():
    """Each method on each space, with every stored option away from its default in some plan."""
    line = np.linspace(-8, 8, 25) + np.sin(np.arange(25)) / 5
    plane = np.asarray(fcg.sampling.radial(8))
    interval, grid = fcg.Interval(8), fcg.Grid((8, 8))
    for kind in (fcg.Frame, fcg.Gridding, fcg.Banded, fcg.Local):
        yield f"{kind.__name__}-interval", fcg.plan(line, interval, kind())
        yield f"{kind.__name__}-grid", fcg.plan(plane, grid, kind(), dtype=np.float32)
    options = [
        (fcg.Frame(0.01, 5, 1e-6), fcg.windows.FreeForm([0.1, -0.2])),
        (fcg.Gridding("trapezoid", 2, 1.5, "lanczos", 1e-6), fcg.windows.KaiserBessel(8.0, 2.0)),
        (fcg.Banded(2, False, 0.0, 1e-6), fcg.windows.Exponential(2.0)),
        (fcg.Local(10, 0.01, 1e-6), fcg.windows.Gaussian(0.4)),
    ]
    for method, window in options:
        plan = fcg.plan(line / 2, fcg.Interval(8, (1, 3), 20), method, window, sign=1)
        yield f"{type(method).__name__}-options", plan
    jittered = np.arange(-8, 9) + np.sin(np.arange(17)) / 5
    yield "Gridding-exact", fcg.plan(jittered, interval, fcg.Gridding("exact"))
    yield "Banded-joint", fcg.plan(line, interval, fcg.Banded(2, smoothness=2, snr=40))
    yield "Banded-lstsq", fcg.plan(line, interval, fcg.Banded(2, solver="lstsq"))
    yield from regularised_plans(plane, grid)


def regularised_plans(plane, grid):
    """Each model and each prior."""
    models, priors = fcg.models, fcg.priors
    x = np.asarray(grid.points)
    maps = np.stack([1 + x[..., 0] + 0.5j, 1 - x[..., 1]])
    field = models.OffResonance(100 * x[..., 0], np.linspace(0, 0.01, plane.shape[1]), 2.0)
    summed = priors.Wavelet() + 0.3 * priors.Sparse() + priors.Positive()
    cases = {
        "default": (fcg.Regularised(), None),
        "options": (fcg.Regularised(priors.TV(), 0.5, 0.01, 20, 1e-4), None),
        "sum": (fcg.Regularised(summed), None),
        "coils": (None, models.Coils()),
        "maps": (None, (models.Coils(maps, np.array([[2, 0.5], [0.5, 1]]), 2), field)),
    }
    for name, (method, model) in cases.items():
        yield f"Regularised-{name}", fcg.plan(plane, grid, method, dtype=np.float32, model=model)
    yield "Frame-field", fcg.plan(plane, grid, dtype=np.float32, model=field)
    frames = np.stack([plane[:12:2], plane[1:12:2]])
    for name, prior in {"dynamic": None, "temporal": priors.Temporal()}.items():
        method = fcg.Regularised(prior)
        plan = fcg.plan(frames, grid, method, dtype=np.float32, model=models.Dynamic())
        yield f"Regularised-{name}", plan


def data(plan):
    """Samples of a bump in the middle of the space."""
    k = np.asarray(plan.freqs, float).reshape(*plan.sample_shape, -1)
    phase = np.exp(plan.sign * 2j * np.pi * k @ np.array(plan.space.centre))
    bump = np.exp(-np.sum((k * np.array(plan.space.fov) / 2.5) ** 2, -1)) * phase
    if len(plan.data_shape) == len(plan.sample_shape):
        return bump
    return np.stack([bump * np.exp(0.2j * k[..., 0]), bump * np.exp(-0.3j * k[..., 1])])


def sky(folder):
    """Write visibilities of two sources, and return the file."""
    rng = np.random.default_rng(0)
    uv = rng.normal(size=(300, 2)) * 2e7
    mas = np.radians(1 / 3.6e6)
    values = 1 + 0.3 * np.exp(2j * np.pi * uv @ [4 * mas, 2 * mas])
    values += rng.normal(size=(300, 2)) @ [0.02, 0.02j]
    rows = np.c_[uv, values.real, values.imag]
    np.savetxt(folder / "sky.csv", rows, delimiter=",", header="u,v,re,im", comments="")
    return str(folder / "sky.csv")


def studies():
    """Each study's name, and a function that runs or resumes it in a folder."""
    methods = [fcg.Frame(), fcg.Gridding(), fcg.Banded(r=2), fcg.Local(neighbours=8)]
    sizes = {"n": 8, "trials": 4, "snr": 40}
    yield "convergence", lambda **how: fcg.studies.convergence(method=methods, **sizes, **how)
    window, method = fcg.windows.Gaussian(0.6), fcg.Gridding("trapezoid", filter="lanczos")
    sizes_ = sizes | {"n": 16, "method": method, "window": window}
    yield "detection", lambda **how: fcg.studies.detection(**sizes_, **how)


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []

    def default(value):
        plain = isinstance(value, bool | int | float | str | tuple | None)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "given"

    return [[p.name, p.kind.name, default(p.default)] for p in found if p.name[0] != "_"]


def names():
    """Every public name, with its parameters if it can be called."""
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"jaxfcg{suffix}")
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        for name in getattr(module, "__all__", own):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value)
            if inspect.isclass(value):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else []
                members = {f.name: None for f in fields} | {
                    member: getattr(value, member)
                    for kind in value.__mro__
                    if kind.__module__.startswith("jaxfcg")
                    for member in vars(kind)
                }
                found |= {f"{path}.{m}": parameters(v) for m, v in members.items() if m[0] != "_"}
    return dict(sorted(found.items()))


def flags():
    """Each subcommand's flags and arguments."""
    found, call = {}, typer.Typer.__call__
    typer.Typer.__call__ = lambda app, *_, **__: found.update(typer.main.get_command(app).commands)
    try:
        cli.main([])
    finally:
        typer.Typer.__call__ = call
    return {
        name: [flag for p in command.params for flag in p.opts + p.secondary_opts]
        for name, command in found.items()
    }


def main(folder):
    jax.config.update("jax_enable_x64", True)
    folder.mkdir()
    for listing in (names, flags):
        lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in listing().items()]
        (folder / f"{listing.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    results = {}
    for name, plan in plans():
        fcg.save(folder / f"{name}.plan", plan)
        results[name] = np.asarray(fcg.reconstruct(plan, data(plan)))
    with tempfile.TemporaryDirectory() as scratch:
        file, saved = sky(Path(scratch)), folder / "sky.command-plan"
        options = ["--shape", "32", "--fov", "32mas", "--beam", "auto", "-o", str(saved)]
        cli.main(["plan", file, *options])
        results["sky"] = fcg.io.reconstruct(file, plan=saved)
    for name, run in studies():
        run(folder=folder / name)
        whole = (folder / name / "trials.csv").read_bytes()
        (folder / f"{name}-finished.csv").write_bytes(whole)
        (folder / name / "trials.csv").write_bytes(whole[: len(whole) * 6 // 10])
    np.savez(folder / "results.npz", **results)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
