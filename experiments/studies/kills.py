"""Kill `jaxfcg study` at random moments, resume it each time, and compare with one whole run."""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def rows(path: Path) -> int:
    return max(path.read_bytes().count(b"\n") - 1, 0) if path.exists() else 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    kills, sizes = (2, "8") if parser.parse_args().quick else (20, "8,12")
    rng, trials = random.Random(0), 200 * kills
    with tempfile.TemporaryDirectory() as name:
        whole, broken = Path(name, "whole"), Path(name, "broken")
        command = [sys.executable, "-m", "jaxfcg", "study", "--n", sizes, "--snr", "inf,30"]
        command += ["--r", "3", "--trials", str(trials), "--chunk", "3", "-o"]
        options = {"env": os.environ | {"JAXFCG_CACHE": name}, "stdout": subprocess.DEVNULL}
        subprocess.run([*command, whole], check=True, **options)
        total, done = rows(whole / "trials.csv"), [0]
        for kill in range(kills):
            # One kill in four comes during start-up, the rest while trials are being written.
            early, goal = kill % 4 == 0, done[-1] + rng.randrange(1, total // kills)
            with subprocess.Popen([*command, broken], **options) as process:
                while not early and rows(broken / "trials.csv") < goal and process.poll() is None:
                    time.sleep(0.01)
                time.sleep(rng.uniform(0, 3 if early else 0.005))
                process.kill()
            done.append(rows(broken / "trials.csv"))
        subprocess.run([*command, broken], check=True, **options)
        print(f"trials on disk after each kill, of {total:,}: {done[1:]}")
        for file in ("trials.csv", "summary.csv", "rates.csv", "settings.json"):
            if (whole / file).read_bytes() != (broken / file).read_bytes():
                raise SystemExit(f"{file} differs from that of the uninterrupted run")
        print("trials, summary, rates and settings are those of the whole run, byte for byte")


if __name__ == "__main__":
    main()
