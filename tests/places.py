"""The project's folders."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA, EXPERIMENTS = ROOT / "tests" / "data", ROOT / "experiments"
