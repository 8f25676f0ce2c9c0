"""The benchmark's entrants. Each sets up for a problem, and returns a function of the data.

All run in single precision on every core. NUFFTs are asked for `TOLERANCE`, except that `Frame`
keeps its stricter default. Peers are imported when they are first used.
"""

import os
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from problems import Problem

import jaxfcg as fcg

TOLERANCE = 1e-3
THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
Apply = Callable[..., Any]


class Entrant(NamedTuple):
    setup: Callable[[Problem], Apply]
    task: str  # "inverse", "steps" (an inverse that takes their number), "adjoint" or "forward"
    on_device: bool = False
    scaled: bool = True  # if not, its result is given the best-fitting scale
    dimensions: tuple[int, ...] = (1, 2, 3)


def ours(
    method: Any,
    problem: Problem,
    call: Apply = fcg.reconstruct,
    engine: str | None = None,
    **space: Any,
) -> Apply:
    plan = fcg.plan(problem.flat, fcg.Grid(problem.shape, **space), method, engine=engine)
    return partial(call, jax.block_until_ready(plan))


def our_steps(problem: Problem) -> Apply:
    plans = {1: ours(fcg.Frame(steps=1), problem)}

    def apply(data: Any, steps: int) -> Any:
        if steps not in plans:
            plans[steps] = ours(fcg.Frame(steps=steps), problem)
        return plans[steps](data)

    return apply


def _radians(problem: Problem) -> np.ndarray:
    return problem.flat * np.float32(2 * np.pi / problem.size)


def ducc_pair(problem: Problem) -> tuple[Apply, Apply]:
    import ducc0

    options = {"epsilon": TOLERANCE, "nthreads": THREADS, "periodicity": 2 * np.pi}
    there, back = (
        ducc0.nufft.plan(nu2u=way, coord=_radians(problem), grid_shape=problem.shape, **options)
        for way in (False, True)
    )
    return (
        lambda images: there.u2nu(grid=images, forward=True),
        lambda data: back.nu2u(points=data, forward=False),
    )


def finufft_pair(problem: Problem) -> tuple[Apply, Apply]:
    import finufft

    options = {"eps": TOLERANCE, "dtype": "complex64", "nthreads": THREADS}
    plans = [finufft.Plan(kind, problem.shape, problem.coils, **options) for kind in (2, 1)]
    for plan in plans:
        plan.setpts(*np.ascontiguousarray(_radians(problem).T))
    return plans[0].execute, plans[1].execute


def voronoi(problem: Problem) -> np.ndarray:
    return np.asarray(fcg.density(problem.flat, problem.shape, "voronoi"))


def mrarbdcf(problem: Problem) -> np.ndarray:
    from mrarbdcf import solve

    readouts = list((problem.freqs / problem.size).astype(np.float32))
    return np.abs(np.concatenate(solve(problem.size, readouts))).astype(np.float32)


def gridding(pair: Callable, density: Callable, problem: Problem) -> Apply:
    adjoint, weights = pair(problem)[1], density(problem)[None]
    return lambda data: adjoint(weights * data)


def conjugate_gradients(pair: Callable, density: Callable, problem: Problem) -> Apply:
    (forward, adjoint), weights = pair(problem), density(problem)[None]

    def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = (x.reshape(len(x), -1).view(np.float32) for x in (a, b))
        return np.einsum("ij,ij->i", a, b).reshape(-1, *[1] * len(problem.shape))

    def apply(data: np.ndarray, steps: int) -> np.ndarray:
        residual = adjoint(weights * data)
        x, direction, size = np.zeros_like(residual), residual.copy(), inner(residual, residual)
        for _ in range(steps):
            image = adjoint(weights * forward(direction))
            length = size / inner(direction, image)
            x += length * direction
            residual -= length * image
            size, earlier = inner(residual, residual), size
            direction = residual + size / earlier * direction
        return x * np.float32(x[0].size)

    return apply


def sigpy_gridding(problem: Problem) -> Apply:
    import sigpy.mri

    weights = sigpy.mri.pipe_menon_dcf(problem.flat, problem.shape, show_pbar=False)[None]
    shape = (problem.coils, *problem.shape)
    return lambda data: sigpy.nufft_adjoint(weights * data, problem.flat, shape)


def jax_finufft_adjoint(problem: Problem) -> Apply:
    from jax_finufft import nufft1

    run = jax.jit(lambda axes, data: nufft1(problem.shape, data, *axes, eps=TOLERANCE))
    return partial(run, list(jnp.asarray(_radians(problem).T)))


def nufftax_adjoint(problem: Problem) -> Apply:
    from nufftax import nufft2d1

    run = jax.jit(lambda axes, data: nufft2d1(*axes, data, problem.shape, eps=TOLERANCE))
    return partial(run, list(jnp.asarray(_radians(problem).T)))


def write_for_bart(folder: Path, problem: Problem) -> None:
    """Write the trajectory `k` and the data `y` as .cfl files."""
    readouts, samples, ndim = problem.freqs.shape
    k = np.pad(problem.freqs, [(0, 0), (0, 0), (0, 3 - ndim)])
    y = problem.data.reshape(problem.coils, readouts, samples, 1)
    for name, array in ("k", k), ("y", y):
        array.astype(np.complex64).tofile(folder / f"{name}.cfl")
        (folder / f"{name}.hdr").write_text(
            f"# Dimensions\n{' '.join(map(str, array.shape[::-1]))}\n"
        )


def bart_command(problem: Problem) -> list[str]:
    size = ":".join(map(str, (*problem.shape, 1, 1)[:3]))
    return ["bart", "nufft", "-i", "-t", "-d", size, "k", "y", "x"]


def read_from_bart(folder: Path, problem: Problem) -> np.ndarray:
    image = np.fromfile(folder / "x.cfl", np.complex64)
    return np.moveaxis(image.reshape(*problem.shape, -1, order="F"), -1, 0)


def bart(problem: Problem) -> Apply:
    """The whole process, files included: it has no plan to keep."""
    folder = tempfile.TemporaryDirectory()
    write_for_bart(Path(folder.name), problem)

    def apply(_: np.ndarray) -> np.ndarray:
        subprocess.run(bart_command(problem), cwd=folder.name, check=True, capture_output=True)
        return read_from_bart(Path(folder.name), problem)

    return apply


_ROUGH = fcg.Gridding(tolerance=TOLERANCE)
_FLAT, _IMAGES = (1, 2), (2, 3)


def _ours(method: Any, task: str = "inverse", **options: Any) -> Entrant:
    return Entrant(partial(ours, method, **options), task, on_device=True)


def _pure(method: Any, task: str = "inverse", **options: Any) -> Entrant:
    """Without the extra `fast`, where that matters."""
    return _ours(method, task, engine="jax", **options)._replace(dimensions=(3,))


def _peer(
    recipe: Callable, pair: Callable, density: Callable, dimensions: tuple[int, ...]
) -> Entrant:
    plain = recipe is gridding
    task, scaled = "inverse" if plain else "steps", not plain or density is voronoi
    return Entrant(partial(recipe, pair, density), task, False, scaled, dimensions)


ENTRANTS = {
    "jaxfcg Frame, default": _ours(fcg.Frame()),
    "jaxfcg Frame, pure JAX": _pure(fcg.Frame()),
    "jaxfcg Frame, fewest steps": Entrant(our_steps, "steps", on_device=True),
    "jaxfcg Local, disc": _ours(fcg.Local(), support="disc"),
    "jaxfcg Gridding": _ours(_ROUGH),
    "FINUFFT CG, Voronoi": _peer(conjugate_gradients, finufft_pair, voronoi, _FLAT),
    "FINUFFT CG, MRArbDcf": _peer(conjugate_gradients, finufft_pair, mrarbdcf, _IMAGES),
    "ducc0 CG, Voronoi": _peer(conjugate_gradients, ducc_pair, voronoi, _FLAT),
    "ducc0 CG, MRArbDcf": _peer(conjugate_gradients, ducc_pair, mrarbdcf, (3,)),
    "FINUFFT gridding, Voronoi": _peer(gridding, finufft_pair, voronoi, _FLAT),
    "ducc0 gridding, MRArbDcf": _peer(gridding, ducc_pair, mrarbdcf, _IMAGES),
    "SigPy gridding, Pipe-Menon": Entrant(sigpy_gridding, "inverse", False, False, (2,)),
    "bart nufft -i -t": Entrant(bart, "inverse", False, False, _IMAGES),
    "jaxfcg adjoint": _ours(_ROUGH, "adjoint", call=fcg.adjoint),
    "jaxfcg adjoint, pure JAX": _pure(_ROUGH, "adjoint", call=fcg.adjoint),
    "ducc0 adjoint": Entrant(lambda problem: ducc_pair(problem)[1], "adjoint"),
    "FINUFFT adjoint": Entrant(lambda problem: finufft_pair(problem)[1], "adjoint"),
    "jax-finufft adjoint": Entrant(jax_finufft_adjoint, "adjoint", on_device=True),
    "nufftax adjoint": Entrant(nufftax_adjoint, "adjoint", on_device=True, dimensions=(2,)),
    "jaxfcg forward": _ours(_ROUGH, "forward", call=fcg.forward),
    "jaxfcg forward, pure JAX": _pure(_ROUGH, "forward", call=fcg.forward),
    "ducc0 forward": Entrant(lambda problem: ducc_pair(problem)[0], "forward"),
    "FINUFFT forward": Entrant(lambda problem: finufft_pair(problem)[0], "forward"),
}
