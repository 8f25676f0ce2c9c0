"""128³ from 3 million radial samples: `jaxfcg reconstruct` against BART, as whole processes."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import problems
from entrants import bart_command, read_from_bart, write_for_bart


def run(command: list[str], folder: Path) -> tuple[float, float]:
    """Seconds and peak gigabytes, with nothing compiled beforehand."""
    start, environment = time.perf_counter(), os.environ | {"JAXFCG_CACHE": "off"}
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024e-9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny problem, to try the script")
    problem = problems.make("volume", parser.parse_args().quick)
    ours = [sys.executable, "-m", "jaxfcg", "reconstruct", "k.cfl", "y.cfl", "-o", "x.cfl"]
    ours += ["--shape", "x".join(map(str, problem.shape))]
    print("| | error | seconds | GB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as path:
        write_for_bart(folder := Path(path), problem)
        for name, command in ("jaxfcg", ours), ("bart", bart_command(problem)):
            seconds, memory = run(command, folder)
            error = problem.error(read_from_bart(folder, problem)[0], fit_scale=name == "bart")
            print(f"| {name} | {error:.2e} | {seconds:.1f} | {memory:.2f} |", flush=True)


if __name__ == "__main__":
    main()
