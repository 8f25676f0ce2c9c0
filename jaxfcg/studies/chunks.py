"""Compile a trial, vmapped and sharded, for as many trials at once as suit the memory budget."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxfcg.core import hasty
from jaxfcg.studies.team import Team

Trial = Callable[[Array, Array, Array], Array]
"""Scores, from the three words of `draw`, the jitter and the relative size of the noise."""

_WORKING_SET = 6e6  # bytes; on a CPU larger chunks only miss the cache
_ROUNDS = 16  # small chunks that one call runs in turn, so that they reuse their memory
_FOR_ONE_PLAN = 250  # trials in a chunk, to spread the cost of a plan that they share
BYTES_PER_SAMPLE = 256  # less than any trial needs
_QUICK_TO_TRY = 1 << 15  # the largest n that is compiled only to be suggested


class Program(NamedTuple):
    """Compiled code, the trials of one call over all devices, and the bytes needed on each."""

    compiled: Callable[..., Array]
    trials: int
    size: float

    def __call__(self, streams: np.ndarray, first: int, jitter: float, noise: float) -> np.ndarray:
        """The scores of the trials numbered from `first`."""
        numbers = np.array([*streams, first], np.uint32)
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

    def program(
        self,
        trial_at: Callable[[int], Trial],
        n: int,
        ndim: int,
        most: int,
        name: str,
        one_plan: bool,
    ) -> Program:
        """The program for size n, with at most `most` trials a call and device, unless chosen.

        A trial's dense matrices have (2n + 1)^`ndim` rows.
        With `one_plan` all trials have the same frequencies, so a chunk makes its plan only once.
        """
        share = -(-self.trials // self.team.size)
        room = min(self.budget, _WORKING_SET) if self.team.on_cpu else self.budget
        suited = _FOR_ONE_PLAN if one_plan else room / (64 * (2 * n + 1) ** (2 * ndim) + 200_000)
        each_call = _even(share, min(most, suited * (_ROUNDS if self.team.on_cpu else 1)))
        chunk = min(self.chunk, share) if self.chunk else _even(each_call, suited)
        rounds = 1 if self.chunk else -(-each_call // chunk)

        program, size = self._attempt(trial_at, n, chunk, rounds)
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
        self, trial_at: Callable[[int], Trial], n: int, chunk: int, rounds: int = 1
    ) -> tuple[Program | None, float]:
        """Compile, unless it is hopeless, and return the bytes needed. No trial is run."""
        floor = BYTES_PER_SAMPLE * (2 * n + 1) * chunk
        if floor > self.budget:
            return None, floor
        try:
            program = _compile(trial_at(n), chunk, rounds, self.team)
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
            n = max(2, min(n, int(self.budget / (4 * BYTES_PER_SAMPLE)), _QUICK_TO_TRY))
            size, power = self._attempt(trial_at, n, 1)[1], 1.0
        return f"n={n} would fit, or "


def uncompiled(trial: Trial) -> Program:
    """One trial a call, as it stands. Every process runs them all."""

    def run(words: np.ndarray, levels: np.ndarray) -> Array:
        return trial(jax.device_put(words), *jax.device_put(levels))[None]

    return Program(run, 1, 0)


def _even(count: int, most: float) -> int:
    """The size of the fewest equal parts, none above `most`, that cover `count`."""
    return math.ceil(count / math.ceil(count / max(1, int(most))))


def _compile(trial: Trial, chunk: int, rounds: int, team: Team) -> Program:
    def on_device(words: Array, levels: Array) -> Array:
        def one(offset: Array) -> Array:
            return trial(words + offset * np.array([0, 0, 1], np.uint32), levels[0], levels[1])

        offsets: Any = np.arange(rounds * chunk, dtype=np.uint32).reshape(rounds, chunk)
        if team.size > 1:
            offsets = offsets + jax.lax.axis_index("trials").astype(np.uint32) * (rounds * chunk)
        return jax.lax.map(jax.vmap(one), offsets).reshape(rounds * chunk, -1)

    whole = jax.NamedSharding(team.mesh, jax.P())
    dealt: Callable = on_device  # in `shard_map` each loop is traced twice
    if team.size > 1:
        dealt = jax.shard_map(
            on_device, mesh=team.mesh, in_specs=jax.P(), out_specs=jax.P("trials"), check_vma=False
        )
    like = [
        jax.ShapeDtypeStruct((k,), t, sharding=whole) for k, t in [(3, np.uint32), (2, _real())]
    ]
    with jax.set_mesh(team.mesh):
        lowered = jax.jit(dealt, out_shardings=whole).lower(*like)
        compiled = lowered.compile(hasty.options() if team.on_cpu else None)

    def run(*inputs: np.ndarray) -> Array:
        return compiled(
            *(jax.make_array_from_callback(x.shape, whole, x.__getitem__) for x in inputs)
        )

    memory = compiled.memory_analysis()
    size = 0 if memory is None else memory.temp_size_in_bytes + memory.output_size_in_bytes
    return Program(run, rounds * chunk * team.size, -team.least(-math.ceil(size)))


def _real() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(float))
