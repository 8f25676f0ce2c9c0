"""Damage files of each format at random, and count how reading them ends.

Each must give a result or a clean error: one line, of the kind that the command line expects.
"""

import argparse
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.io

import jaxfcg as fcg

DATA = Path(__file__).resolve().parents[2] / "tests" / "data"
PIECES = [
    *(b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\0\0\xc0\x7f"),
    *(mark.encode() for mark in ',;\t "#\n\r()-.0−λ'),
    *(b"e999", b"nan", b"1+2j", b"kx", b"phase", b"99999999999999999999"),
]


def originals(folder: Path) -> dict[str, tuple[str, Callable]]:
    """Each format's name, the file to damage, and how to read it."""
    rng = np.random.default_rng(0)
    k = rng.uniform(-4, 4, (6, 4, 2))
    data = np.exp(-2j * np.pi * k.sum(-1) / 8)
    arrays = {"k": k, "data": data, "sigma": np.ones((6, 4)), "fov": 1.0}
    np.save(folder / "traj.npy", k)
    np.save(folder / "ksp.npy", data)
    np.savez(folder / "both.npz", **arrays)
    for name, compressed in (("v6.mat", False), ("v7.mat", True)):
        extra = {"notes": np.array([1, "a"], object), "scan": {"te": 2.0, "name": "a"}}
        scipy.io.savemat(folder / name, arrays | extra, do_compression=compressed)
    table = np.column_stack([k.reshape(-1, 2), data.real.ravel(), data.imag.ravel()])
    np.savetxt(folder / "table.csv", table, "%.4f", ",", header="A title\nkx,ky,re,im")
    data.astype("<c8").T.tofile(folder / "data.cfl")
    (folder / "data.hdr").write_text("# Dimensions\n1 6 4 1 1\n# Creator\nBART\n")
    for name in ("octave-v4.mat", "plan-v1.plan"):
        (folder / name).write_bytes((DATA / name).read_bytes())
    fcg.save(folder / "new.plan", fcg.load(DATA / "plan-v1.plan"))

    def beside(path: Path) -> fcg.io.Samples:
        return fcg.io.read(path, folder / "traj.npy")

    return {
        ".npy": ("ksp.npy", beside),
        ".npz": ("both.npz", fcg.io.read),
        ".mat, version 4": ("octave-v4.mat", fcg.io.read),
        ".mat, version 6": ("v6.mat", fcg.io.read),
        ".mat, version 7": ("v7.mat", fcg.io.read),
        "text": ("table.csv", fcg.io.read),
        "BART's .hdr": ("data.hdr", beside),
        "BART's .cfl": ("data.cfl", beside),
        "saved plan": ("new.plan", fcg.load),
    }


def mutated(original: bytes, rng: np.random.Generator) -> bytes:
    data = bytearray(original)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(min(len(data), rng.choice([200, 1 << 30])) + 1)
        piece, other = PIECES[rng.integers(len(PIECES))], rng.integers(len(data) + 1)
        match rng.integers(8):
            case 0 | 1:
                data[at : at + 1] = rng.bytes(1)
            case 2 | 3:
                data[at : at + len(piece)] = piece
            case 4:
                data[at:at] = piece if rng.integers(2) else data[other : other + 40]
            case 5:
                del data[at : at + rng.choice([1, 2, 16, 1 << 30])]
            case 6 if numbers := list(re.finditer(rb"\d+", data)):
                span = slice(*numbers[rng.integers(len(numbers))].span())
                data[span] = str(rng.integers(10 ** rng.integers(1, 13))).encode()
            case _:
                data[at : at + 1] = bytes([rng.integers(20)])
    return bytes(data)


def trial(path: Path, read: Callable, count: int, seed: int) -> tuple[Counter, float, list[str]]:
    """How reading ended, the longest time that it took, and each ending that was not clean."""
    original, endings, longest, faults = path.read_bytes(), Counter(), 0.0, []
    read(path)
    for index in range(count):
        path.write_bytes(mutated(original, np.random.default_rng([seed, index])))
        start = time.perf_counter()
        try:
            with warnings.catch_warnings(action="error"):
                read(path)
            endings["result"] += 1
        except Exception as error:
            # Only jaxfcg's own messages have this class.
            clean = type(error).__name__ == "FileError" and str(error).isprintable()
            endings["error" if clean else "fault"] += 1
            faults += [] if clean else [f"mutation {index}: {error!r}"]
        longest = max(longest, time.perf_counter() - start)
    path.write_bytes(original)
    return endings, longest, faults


def main(argv: list[str] | None = None) -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="200 mutations a format, not 10,000")
    parser.add_argument("--only", default="", help="a part of the names of the formats to try")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    failed = False
    print(f"{'format':<18}{'results':>8}{'errors':>8}{'faults':>8}{'longest, s':>12}")
    with tempfile.TemporaryDirectory() as folder:
        for name, (file, read) in originals(Path(folder)).items():
            if args.only in name:
                count = 200 if args.quick else 10_000
                endings, longest, faults = trial(Path(folder, file), read, count, args.seed)
                counts = "".join(f"{endings[kind]:>8}" for kind in ("result", "error", "fault"))
                print(f"{name:<18}{counts}{longest:>12.2f}", *faults[:5], sep="\n", flush=True)
                failed |= bool(faults)
    return failed


if __name__ == "__main__":
    sys.exit(main())
