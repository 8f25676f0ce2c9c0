"""Train `priors.Learned`, and write its weights. About eleven minutes on one core.

It is trained where it is used: at the fixed point of `Regularised`'s iteration, as a deep
equilibrium model (Gilton, Ongie and Willett, arXiv:2102.07944). A pool holds scans in progress.
Each visit takes a few steps of the iteration and of its adjoint, and keeps both for the next.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scenes
from jax import Array
from scipy import fft

from jaxfcg.core.runtime import times
from jaxfcg.priors import learned
from jaxfcg.priors.learned import CELL, Level
from jaxfcg.solvers.scaling import squares

SIDE = 2 * CELL
HIDDEN = 56, 32  # the network's width at each level
UPDATES = 14_000
POOL = 256  # scans in progress
BATCH = 3  # visits for each update
UNROLLED = 3  # steps for each visit
MEMORY = 0.7  # the share of the adjoint that passes from one visit to the next
LIFE = 24, 80  # the least and most steps before a scan is replaced
RESTLESS = 30  # the weight of a late step's squared size, beside the squared error
RATE = 0.012
STEEPEST = 4  # the largest norm of one visit's gradient

Levels = tuple[Level, ...]


class State(NamedTuple):
    z: Array
    before: Array
    dual: Array


def initial(rng: np.random.Generator, hidden: int) -> Level:
    """Cosines, and a network that gives about the same variance everywhere."""

    def layer(outputs: int, inputs: int, size: float, bias: float) -> np.ndarray:
        weights = rng.normal(size=(outputs, inputs)) * size / inputs**0.5
        return np.column_stack([weights, np.full(outputs, bias)]).astype("f4")

    cosines = fft.dct(np.eye(SIDE, dtype="f4"), norm="ortho", axis=0)
    return Level(
        np.kron(cosines, cosines),
        layer(hidden, 2 * SIDE**2, 1.4, 0.1),
        layer(hidden, hidden, 1.4, 0.1),
        layer(2 * SIDE**2, hidden, 0.1, 3.0),
    )


def tight(free: Levels) -> Levels:
    """Make the filters orthonormal, under a window whose squares add to one where it overlaps."""
    taper = np.sqrt(0.5 - 0.35 * np.cos(2 * np.pi * (np.arange(SIDE, dtype="f4") + 0.5) / SIDE))
    window = np.outer(taper, taper).ravel()

    def tighten(filters: Array) -> Array:
        basis, triangle = jnp.linalg.qr(filters.at[0].set(window).T)
        windowed = basis.T * jnp.sign(jnp.diag(triangle))[:, None] * window
        by_cell = windowed.reshape(-1, 2, CELL, 2, CELL).transpose(0, 1, 3, 2, 4)
        return by_cell.reshape(filters.shape)

    return tuple(level._replace(filters=tighten(level.filters)) for level in free)


def step(prox: Callable, scan: scenes.Scan, state: State, age: Array) -> State:
    """That of `Regularised`, with a mask in the place of the NUFFT, for an image of size one."""
    square = (0.13 + 0.3 * 0.9**age) ** 2 + (1.2 * scan.noise) ** 2
    kept = scan.counts / (scan.counts + scan.noise**2 / square)
    ahead = jnp.fft.fft2(scan.maps * times(2 * state.z - state.before, 1 / scenes.SIZE))
    dual = times(state.dual + ahead - scan.data, kept)
    slope = times(sum(scan.maps.conj() * jnp.fft.ifft2(dual)), scenes.SIZE)
    return State(prox(state.z - slope, jnp.sqrt(square)), state.z, dual)


def error(scan: scenes.Scan, z: Array) -> Array:
    """The mean square: mostly of the magnitude within the samples' reach, which is what is seen."""
    cut, truth = (jnp.fft.ifft2(times(jnp.fft.fft2(x), scan.reach)) for x in (z, scan.truth))
    seen = (jnp.sqrt(squares(cut) + 1e-6) - jnp.sqrt(squares(truth) + 1e-6)) ** 2
    return jnp.mean(seen + 0.2 * squares(cut - truth) + 0.02 * squares(z - scan.truth))


@jax.jit
def visit(levels: Levels, scan: scenes.Scan, state: State, adjoint: State, age: Array) -> tuple:
    """The gradient in the weights, the state and adjoint to keep, and the error."""

    def advance(levels: Levels, state: State) -> tuple:
        for count in range(UNROLLED):
            state = step(partial(learned.shrink, levels), scan, state, age + count)
        wrong = error(scan, state.z)
        moved = jnp.mean(squares(state.z - state.before))
        loss = jnp.log(wrong + RESTLESS * jnp.minimum(age / 40, 1) ** 4 * moved + 1e-4)
        return (loss * jnp.minimum((age + 1) / 20, 1) ** 2, state), wrong

    (_, state), back, wrong = jax.vjp(advance, levels, state, has_aux=True)
    gradient, adjoint = back((jnp.float32(1), adjoint))
    limit = 1 / jnp.maximum(optax.tree.norm(gradient) / STEEPEST, 1)
    adjoint = optax.tree.scale(MEMORY * limit, adjoint)
    return optax.tree.scale(limit, gradient), state, adjoint, wrong


def train(updates: int, rng: np.random.Generator) -> Iterator[tuple[Levels, float]]:
    """Now and then, and at the end: the weights, and the recent errors' geometric mean."""
    schedule = optax.linear_schedule(RATE, 0, updates)
    optimiser = optax.contrib.muon(lambda n: schedule(n) * jnp.minimum(n / 50, 1), beta=0.9)

    @jax.jit
    def update(free: Levels, moments: optax.OptState, gradients: list[Levels]) -> tuple:
        (gradient,) = jax.vjp(tight, free)[1](jax.tree.map(lambda *each: sum(each), *gradients))
        changes, moments = optimiser.update(gradient, moments, free)
        changes = tuple(each._replace(filters=0.5 * each.filters) for each in changes)
        free = optax.apply_updates(free, changes)
        return free, moments, tight(free)

    def fresh() -> tuple:
        scan = scenes.scan(rng, scenes.image(rng))
        zeros = State(*map(np.zeros_like, (scan.truth, scan.truth, scan.data)))
        return jax.device_put(scan), zeros, zeros, 0, rng.integers(*LIFE)

    free = jax.device_put(tuple(initial(rng, hidden) for hidden in HIDDEN))
    moments = optimiser.init(free)
    levels = tight(free)
    pool = [fresh() for _ in range(POOL)]
    errors = []
    for left in reversed(range(updates)):
        gradients = []
        for slot in rng.choice(POOL, BATCH, replace=False):
            scan, state, adjoint, age, life = pool[slot]
            gradient, state, adjoint, wrong = visit(levels, scan, state, adjoint, np.float32(age))
            gradients.append(gradient)
            errors.append(float(wrong) ** 0.5)
            pool[slot] = (scan, state, adjoint, age + UNROLLED, life) if age < life else fresh()
        free, moments, levels = update(free, moments, gradients)
        if left % 1000 == 0:
            yield levels, np.exp(np.mean(np.log(errors[-1000 * BATCH :])))


def save(levels: Levels, path: Path) -> None:
    """The network in half precision. The frame needs single to stay tight."""
    arrays = {
        f"{name}{index}": np.asarray(weights, "f4" if name == "filters" else "f2")
        for index, level in enumerate(levels)
        for name, weights in level._asdict().items()
    }
    np.savez_compressed(path, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=UPDATES)
    parser.add_argument("--out", type=Path, default=Path(learned.__file__).with_suffix(".npz"))
    options = parser.parse_args()
    for levels, typical in train(options.updates, np.random.default_rng(0)):
        save(levels, options.out)
        print(f"{time.process_time():.0f} s: error {typical:.4f}", flush=True)


if __name__ == "__main__":
    main()
