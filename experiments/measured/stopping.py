"""How much each constant of `Frame`'s early stopping matters, on samples with a scanner's faults.

Each is halved and doubled. The figure is the error over that of the best fixed number of
iterations.
"""

import sys
from pathlib import Path

import jax
import numpy as np

from jaxfcg.solvers import iterative, stopping

sys.path += [str(Path(__file__).resolve().parents[2] / part) for part in ("tests", "tests/methods")]
import test_stopping as cases


def report(label: str) -> None:
    jax.clear_caches()
    regrets = [
        cases.regret(pattern, fault, seed)
        for pattern in cases.PATTERNS
        for fault in cases.FAULTS
        for seed in range(3)
    ]
    print(f"{label}: geometric mean {np.exp(np.log(regrets).mean()):.3f}, worst {max(regrets):.2f}")


if __name__ == "__main__":
    report("as they are")
    for name in sys.argv[1:] or ("STALL", "_DOUBT", "_SMOOTH", "_PATIENCE"):
        usual = getattr(stopping, name)
        for factor in (0.5, 2):
            setattr(stopping, name, usual * factor)
            iterative.STALL = stopping.STALL
            report(f"{name} times {factor}")
        setattr(stopping, name, usual)
        iterative.STALL = stopping.STALL
