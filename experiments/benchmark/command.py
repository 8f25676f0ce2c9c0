"""`jaxfcg reconstruct` against BART, as whole processes from files to file.

"radial" is one 256² image, and "volume" is 128³ from 3 million samples.
"cold" and "pure" start from an empty cache, the latter without the extra `fast`, and "cached"
from what "cold" left. Run nothing beside it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import problems
from entrants import bart_command, read_from_bart, write_for_bart

HIDING_THE_EXTRA = "import sys; sys.modules['jax_finufft'] = None; from jaxfcg.cli import main"


def run(command: list[str], folder: Path, cache: str) -> tuple[float, float]:
    """Seconds and peak gigabytes."""
    environment = os.environ | {"JAXFCG_CACHE": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"{command[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024e-9


def race(problem: problems.Problem, folder: Path, only: list[str] | None, rounds: int) -> None:
    ours = ["reconstruct", "k.cfl", "y.cfl", "-o", "x.cfl"]
    ours += ["--shape", "x".join(map(str, problem.shape))]
    commands = {
        "import": [sys.executable, "-c", "import jax"],
        "cold": [sys.executable, "-m", "jaxfcg", *ours],
        "cached": [sys.executable, "-m", "jaxfcg", *ours],
        "pure": [sys.executable, "-c", f"{HIDING_THE_EXTRA}; sys.exit(main())", *ours],
        "bart": bart_command(problem),
    }
    flat = len(problem.shape) < 3
    names = only or (["import", "cold", "cached", "bart"] if flat else ["cold", "pure", "bart"])
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in names}
    errors = {"import": np.nan}
    for turn in range(rounds):
        for name in names:
            cache = f"{'cold' if name == 'cached' else name}{turn}"
            runs[name].append(run(commands[name], folder, cache))
            if name not in errors:
                errors[name] = problem.error(read_from_bart(folder, problem)[0], name == "bart")
    medians = {name: np.median(rows, axis=0) for name, rows in runs.items()}
    print("| | error | seconds | GB | less JAX's import, × BART |\n" + "|---" * 5 + "|")
    for name, (seconds, memory) in medians.items():
        ratio = ""
        if name in ("cold", "cached") and {"import", "bart"} <= set(names):
            ratio = f"{(seconds - medians['import'][0]) / medians['bart'][0]:.2f}"
        print(f"| {name} | {errors[name]:.2e} | {seconds:.2f} | {memory:.2f} | {ratio} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", choices=("radial", "volume"), default="radial")
    parser.add_argument("--only", nargs="+", choices=("import", "cold", "cached", "pure", "bart"))
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="a tiny problem, to try the script")
    options = parser.parse_args()
    problem = problems.make(options.problem, options.quick)
    with tempfile.TemporaryDirectory() as path:
        write_for_bart(Path(path), problem)
        race(problem, Path(path), options.only, options.rounds)


if __name__ == "__main__":
    main()
