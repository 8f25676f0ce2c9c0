"""Error against time, for jaxfcg and its peers: the figures of docs/speed.md.

Install the `bench` extra and BART; a peer that is missing is skipped. Run nothing beside it.
"""

import argparse
import json
import random
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import problems
from entrants import ENTRANTS, Entrant
from problems import Problem

import jaxfcg as fcg

GOAL = 1.5e-3  # iterations stop at this error, or within a fifth of their best if that is larger
STEPS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20)
SLOW = 0.5  # seconds; a call that takes longer is timed in three rounds only
UNIT = {"forward": "ducc0 forward"}  # else times are ratios to ducc0's adjoint


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return result, time.perf_counter() - start


def argument(entrant: Entrant, problem: Problem) -> Any:
    """The data, or an image, where the entrant expects to find it."""
    array = problem.data
    if entrant.task == "forward":
        array = np.ones((problem.coils, *problem.shape), np.complex64)
    return jax.device_put(array) if entrant.on_device else array


def fewest_steps(error: Callable[[int], float]) -> int:
    errors = []
    for steps in STEPS:
        errors.append(error(steps))
        if errors[-1] <= GOAL:
            return steps
    return next(s for s, e in zip(STEPS, errors, strict=True) if e <= 1.2 * min(errors))


def prepare(entrant: Entrant, problem: Problem) -> tuple[Callable[[], Any], dict[str, Any]]:
    """Set up twice, first with nothing compiled. Return the call to time, and what was found."""
    data, row = argument(entrant, problem), {}
    jax.clear_caches()
    _, cold = timed(partial(entrant.setup, problem))
    apply, row["setup"] = timed(partial(entrant.setup, problem))
    if entrant.task == "steps":
        row["steps"] = fewest_steps(lambda steps: problem.error(apply(data, steps)[0]))
        apply = partial(apply, steps=row["steps"])
        jax.clear_caches()
    result, first = timed(partial(apply, data))
    row["once"] = timed(partial(apply, data))[1]
    row["compile"] = max(cold - row["setup"], 0) + max(first - row["once"], 0)
    row["cold setup"] = cold
    if entrant.task in ("inverse", "steps"):
        row["error"] = problem.error(result[0], fit_scale=not entrant.scaled)
    return partial(apply, data), row


def race(problem: Problem, names: list[str], rounds: int) -> dict[str, dict[str, Any]]:
    calls, rows = {}, {}
    for name in names:
        if len(problem.shape) in ENTRANTS[name].dimensions:
            try:
                calls[name], rows[name] = prepare(ENTRANTS[name], problem)
            except (ImportError, FileNotFoundError) as error:
                print(f"skipping {name}: {error}", file=sys.stderr)
    times: dict[str, list[float]] = {name: [] for name in calls}
    for turn in range(rounds):
        # In a new order each time, since a library's threads may spin on after its turn.
        for name, call in random.Random(turn).sample(list(calls.items()), len(calls)):
            if rows[name]["once"] < SLOW:
                # Untimed, so that each runs with its own data in the cache and its threads awake.
                timed(call)
                timed(call)
            if rows[name]["once"] < SLOW or turn < 3:
                times[name].append(timed(call)[1])
    return {name: row | {"apply": float(np.median(times[name]))} for name, row in rows.items()}


def peak_memory(name: str, problem: str, steps: int | None) -> float:
    """The largest resident size, in GB, of a new process that sets up and applies one entrant."""
    command = [sys.executable, __file__, "--alone", name, str(steps or 0), "--problems", problem]
    return float(subprocess.run(command, check=True, capture_output=True).stdout.split()[-1])


def run_alone(name: str, steps: int, problem: Problem) -> None:
    entrant = ENTRANTS[name]
    apply = entrant.setup(problem)
    timed(partial(apply, argument(entrant, problem), *[steps] * (steps > 0)))
    # getrusage would report the parent's peak for this process, if that was larger.
    print(int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-9)


def ratio(rows: dict[str, dict[str, Any]], name: str) -> float:
    unit = rows.get(UNIT.get(ENTRANTS[name].task, "ducc0 adjoint"), {"apply": np.nan})
    return rows[name]["apply"] / unit["apply"]


def table(rows: dict[str, dict[str, Any]]) -> str:
    lines = ["| | error | apply, ms | × ducc0 | set-up, s | compile, s | GB |", "|---" * 7 + "|"]
    for name, row in rows.items():
        cells = [
            name + (f" ({row['steps']})" if "steps" in row else ""),
            f"{row['error']:.1e}" if "error" in row else "",
            f"{1e3 * row['apply']:.3g}" if row["apply"] < 1 else f"{1e3 * row['apply']:.0f}",
            f"{ratio(rows, name):.2f}",
            f"{row['setup']:.2f}",
            f"{row['compile']:.1f}",
            f"{row['memory']:.2f}" if "memory" in row else "",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def plot(results: dict[str, dict[str, dict[str, Any]]], path: Path) -> None:
    from matplotlib.figure import Figure

    shown = [name for name in results if "×" not in name]
    names = [name for name, entrant in ENTRANTS.items() if entrant.task in ("inverse", "steps")]
    colours = {"jaxfcg": "C3", "FINUFFT": "C0", "ducc0": "C2", "SigPy": "C4", "bart": "k"}
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    panels, handles = figure.subplots(2, 3).ravel(), {}
    for axes, problem in zip(panels, shown, strict=False):
        for name, marker in zip(names, "oXsD^osDv^<P*", strict=True):
            if row := results[problem].get(name):
                style = {"color": colours[name.split()[0]], "marker": marker, "linestyle": ""}
                (handles[name],) = axes.loglog(1e3 * row["apply"], row["error"], **style)
        axes.set(title=problem, xlabel="time to apply, ms", ylabel="error")
        xlim, ylim = (np.log10(limits) for limits in (axes.get_xlim(), axes.get_ylim()))
        axes.set_xlim(10 ** np.floor(xlim[0]), 10 ** np.ceil(xlim[1]))
        axes.set_ylim(10 ** np.floor(ylim[0]), 10 ** np.ceil(ylim[1]))
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.grid(alpha=0.3)
    for axes in panels[len(shown) :]:
        axes.axis("off")
    listed = [name for name in names if name in handles]
    panels[-1].legend([handles[name] for name in listed], listed, loc="center", frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=problems.NAMES)
    parser.add_argument("--only", default="", help="a regular expression for the entrants")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--memory", default="radial×8", help="the problem to measure it on")
    parser.add_argument("--quick", action="store_true", help="tiny problems, to try the script")
    parser.add_argument("--out", type=Path, help="a folder for the plot and the raw figures")
    parser.add_argument("--alone", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)  # for the data alone; entrants are given float32
    if options.alone:
        name, steps = options.alone
        return run_alone(name, int(steps), problems.make(options.problems[0]))

    warnings.simplefilter("ignore", fcg.SamplingWarning)  # Local runs where it should not, too
    names, results = [name for name in ENTRANTS if re.search(options.only, name)], {}
    for name in options.problems:
        problem = problems.make(name, options.quick)
        problem.error(np.ones(problem.shape)), problem.data  # computed now, in double precision
        with jax.enable_x64(False):
            rows = results[name] = race(problem, names, 1 if options.quick else options.rounds)
        if name == options.memory and not options.quick:
            for entrant, row in rows.items():
                if "error" in row and not entrant.startswith("bart"):
                    row["memory"] = peak_memory(entrant, name, row.get("steps"))
        print(f"\n{name}: {len(problem.flat):,} samples, {problem.shape}\n\n{table(rows)}")
        sys.stdout.flush()
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        if (kept := options.out / "speed.json").exists():  # problems may be run one at a time
            results = json.loads(kept.read_text()) | results
        kept.write_text(json.dumps(results, indent=1))
        plot(results, options.out / "speed.png")


if __name__ == "__main__":
    main()
