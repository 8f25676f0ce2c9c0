"""Compile a trial, vmapped and sharded, for as many trials at once as suit the memory budget."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.studies.team import Team

Trial = Callable[[Array, Array, Array], Array]
"""Scores, from a key, the jitter and the relative size of the noise."""

_WORKING_SET = 32e6  # bytes; on a CPU larger chunks only miss the cache
_BYTES_PER_SAMPLE = 256  # less than any trial needs


class Program(NamedTuple):
    """A compiled chunk, its trials over all devices, and the bytes that it needs on each."""

    compiled: Callable[..., Array]
    trials: int
    size: float

    def __call__(self, seed: int, first: int, jitter: float, noise: float) -> np.ndarray:
        """The scores of the trials numbered from `first`."""
        numbers = np.array([seed, first], np.uint32)
        return np.asarray(self.compiled(numbers, np.array([jitter, noise], _real())))


class Chunker(NamedTuple):
    """Makes programs that fit.

    Attributes:
        budget: Bytes for each device.
        chunk: The trials that a device takes at once, if the user has chosen.
    """

    team: Team
    trials: int
    budget: float
    chunk: int | None

    def program(self, trial_at: Callable[[int], Trial], n: int, most: int, name: str) -> Program:
        """The program for size n, of at most `most` trials a device unless the user chose more."""
        share = -(-self.trials // self.team.size)
        room = min(self.budget, _WORKING_SET) if self.team.on_cpu else self.budget
        guess = int(np.clip(room // (64 * (2 * n + 1) ** 2 + 200_000), 1, most))
        chunk = min(self.chunk, share) if self.chunk else -(-share // -(-share // guess))

        program, size = self._attempt(trial_at, n, chunk)
        asked, needed = chunk, size
        while size > self.budget and chunk > 1:
            chunk = max(1, min(chunk - 1, int(0.95 * chunk * self.budget / size)))
            program, size = self._attempt(trial_at, n, chunk)
        allowed = f"the budget is {self.budget / 1e9:.3g} GB a device"
        if program is None or size > self.budget:
            raise MemoryError(
                f"one trial of {name} at n={n} would need {size / 1e9:.3g} GB or more, and "
                f"{allowed}; {self._size_that_fits(trial_at, n, size)}raise memory"
            )
        if self.chunk and chunk < asked:
            raise MemoryError(
                f"{asked} trials at once of {name} at n={n} would need {needed / 1e9:.3g} GB, and "
                f"{allowed}; chunk={chunk} would fit, or leave it out"
            )
        return program

    def _attempt(
        self, trial_at: Callable[[int], Trial], n: int, chunk: int
    ) -> tuple[Program | None, float]:
        """Compile, unless it is hopeless, and return the bytes needed. No trial is run."""
        floor = _BYTES_PER_SAMPLE * (2 * n + 1) * chunk
        if floor > self.budget:
            return None, floor
        try:
            program = _compile(trial_at(n), n, chunk, self.team)
        except MemoryError:  # a plan's own refusal, of what exceeds the whole machine
            return None, max(4 * self.budget, floor)
        return program, program.size

    def _size_that_fits(self, trial_at: Callable[[int], Trial], n: int, size: float) -> str:
        """Shrink n until the compiler agrees: as if memory went with n², and then with n."""
        power = 0.5
        while size > self.budget:
            if n <= 2:
                return ""
            n = max(2, int(0.97 * n * (self.budget / size) ** power))
            n = max(2, min(n, int(self.budget / (4 * _BYTES_PER_SAMPLE))))
            size, power = self._attempt(trial_at, n, 1)[1], 1.0
        return f"n={n} would fit, or "


def _compile(trial: Trial, n: int, chunk: int, team: Team) -> Program:
    def on_device(numbers: Array, levels: Array) -> Array:
        seed, first = numbers
        mine = jax.lax.axis_index("trials").astype(np.uint32) * chunk
        # A trial's key follows from its number, so nothing depends on who runs it, or when.
        root = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), n)

        def one(number: Array) -> Array:
            return trial(jax.random.fold_in(root, number), levels[0], levels[1])

        return jax.vmap(one)(first + mine + jnp.arange(chunk, dtype=np.uint32))

    whole = jax.NamedSharding(team.mesh, jax.P())
    dealt = jax.shard_map(
        on_device, mesh=team.mesh, in_specs=jax.P(), out_specs=jax.P("trials"), check_vma=False
    )
    like = [jax.ShapeDtypeStruct((2,), dtype, sharding=whole) for dtype in (np.uint32, _real())]
    with jax.set_mesh(team.mesh):
        compiled = jax.jit(dealt, out_shardings=whole).lower(*like).compile()

    def run(*inputs: np.ndarray) -> Array:
        return compiled(*(jax.make_array_from_callback((2,), whole, x.__getitem__) for x in inputs))

    memory = compiled.memory_analysis()
    size = 0 if memory is None else memory.temp_size_in_bytes + memory.output_size_in_bytes
    return Program(run, chunk * team.size, -team.least(-math.ceil(size)))


def _real() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(float))
