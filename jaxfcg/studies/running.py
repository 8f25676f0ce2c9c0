"""Run a sweep: check that it fits, compile it, and work through the trials not yet done."""

import dataclasses
import json
import os
from collections.abc import Callable
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from jaxtyping import Array

from jaxfcg import registry
from jaxfcg.core import checks
from jaxfcg.core.memory import available
from jaxfcg.core.threads import one_thread
from jaxfcg.studies import images
from jaxfcg.studies.cases import LOCATE, Axes, Case, built_in
from jaxfcg.studies.chunks import Chunker, Program, Trial, uncompiled
from jaxfcg.studies.journal import Journal
from jaxfcg.studies.results import Study
from jaxfcg.studies.team import Team
from jaxfcg.studies.trials import Reconstruction, draw, streams

_ON_HOST = 2  # trials in a chunk that runs one at a time anyway
_SMALL = 1000  # samples


class Running(TypedDict, total=False):
    """How a study is run. None of this changes its results; see `convergence`."""

    folder: str | os.PathLike[str] | None
    memory: float | None
    chunk: int | None
    devices: Any
    progress: Callable[[int, int], Any] | None


def run(axes: Axes, score: Reconstruction, settings: dict[str, Any], how: Running) -> Study:
    """The study that `settings` describe."""
    for name in how:
        checks.choice("a study's further keywords", name, Running.__annotations__)
    folder, report = how.get("folder"), how.get("progress") or (lambda done, total: None)
    if not callable(report):
        raise TypeError(f"progress must be a function of (done, total), got {report!r}")
    cases, trials, team = tuple(axes.cases()), settings["trials"], Team(how.get("devices"))
    team.agree(json.dumps([cases, _exact(settings), how.get("chunk"), folder is None], default=str))
    chunker = _chunker(team, how, len(cases) * len(score.measures), trials)

    scores, done = np.full((len(cases), trials, len(score.measures)), np.nan), 0
    journal = None if folder is None else Journal(Path(folder), cases, score.measures)
    with nullcontext() if journal is None else closing(journal):
        if journal is not None:
            done = team.by_leader(partial(journal.open, settings, scores))
            done, scores = int(team.least(done if team.leads else np.inf)), team.leaders(scores)
        report(done, len(cases) * trials)
        programs = _programs(axes, score, cases[done // trials :], chunker)
        while done < len(cases) * trials:
            index, first = divmod(done, trials)
            case = cases[index]
            program, noise = programs[_shape(case)], 10 ** (-case.snr / 20)
            with one_thread() if _small(axes, case) else nullcontext():
                chunk = program(streams(settings["seed"], case.n), first, case.jitter or 0.0, noise)
            chunk = chunk[: trials - first]
            scores[index, first : first + len(chunk)] = chunk
            if journal is not None:
                team.by_leader(partial(journal.append, index, first, chunk))
            done += len(chunk)
            report(done, len(cases) * trials)
    return Study(
        cases, dict(zip(score.measures, np.moveaxis(scores, -1, 0), strict=True)), settings
    )


def _chunker(team: Team, how: Running, columns: int, trials: int) -> Chunker:
    """Set aside the results' memory, and share out the rest."""
    memory, chunk = how.get("memory"), how.get("chunk")
    given = None if memory is None else 1e9 * checks.size("memory", memory, above=0)
    budget = team.least(available() / 2 if given is None else given)
    each = 8 * columns + 32  # bytes for a trial's results, and for sorting them
    if each * trials > budget / 2:
        raise MemoryError(
            f"the results of {trials:,} trials would need {each * trials / 1e9:.3g} GB, and may "
            f"have half the budget of {budget / 1e9:.3g} GB; trials={int(budget / 2 / each)} "
            "would fit, or raise memory"
        )
    if trials >= 1 << 31:
        raise ValueError(f"trials must be below 2³¹, got {trials}")
    left = team.least((budget - each * trials) / team.sharing_memory)
    return Chunker(team, trials, left, None if chunk is None else checks.count("chunk", chunk))


def _programs(
    axes: Axes, score: Reconstruction, cases: tuple[Case, ...], chunker: Chunker
) -> dict[Case, Program]:
    """Compile all before running any, the largest first, so that a refusal comes early."""
    programs = {}
    ndim = 1 if axes.of_images else axes.ndim
    for case in sorted(dict.fromkeys(map(_shape, cases)), key=lambda case: -case.n):
        most = _ON_HOST if axes.method[case.method].method is LOCATE else chunker.trials
        trial_at = partial(_trial, axes, score, case)
        if score.on_host:
            programs[case] = uncompiled(trial_at(case.n))
            continue
        one_plan = built_in(axes.pattern[case.pattern]) == "log"
        programs[case] = chunker.program(trial_at, case.n, ndim, most, case.method, one_plan)
    return programs


def _trial(axes: Axes, score: Reconstruction, case: Case, n: int) -> Trial:
    signal, method = axes.signal[case.signal], axes.method[case.method].at(n)
    pattern, noisy, named = axes.pattern[case.pattern], axes.snr != [np.inf], case._asdict()
    if axes.window:
        score = dataclasses.replace(score, window=axes.window[named["window"]])
    if axes.spokes:
        pattern = partial(images.radial, spokes=named["spokes"])

    def trial(words: Array, jitter: Array, noise: Array) -> Array:
        freqs, data = draw(signal, pattern, n, words, jitter, noise if noisy else None)
        return score(signal, method, n, freqs, data)

    return trial


def _small(axes: Axes, case: Case) -> bool:
    """Whether a trial is a built-in method's, on matrices over which BLAS's threads only fight."""
    ours = registry.entry(type(axes.method[case.method].method)) is not None
    return ours and (2 * case.n + 1) ** axes.ndim <= _SMALL


def _shape(case: Case) -> Case:
    """What a program depends on. Jitter and noise are its arguments."""
    return case._replace(jitter=None, snr=0.0)


def _exact(settings: Any) -> Any:
    """Without the fingerprints, which machines round differently."""
    if not isinstance(settings, dict):
        return settings
    return {name: _exact(value) for name, value in settings.items() if name != "fingerprint"}
