"""Processor time to find D, which the paper puts at O(nr²). Compilation is left out."""

import argparse
import time

import jax
import numpy as np

import jaxfcg as fcg


def seconds(n: int, method: fcg.Banded) -> float:
    freqs = fcg.sampling.jittered(n)
    band = jax.jit(lambda freqs: fcg.compensation(fcg.plan(freqs, fcg.Interval(n), method)).band)
    compiled, times = band.lower(freqs).compile(), []
    while len(times) < 2 or (sum(times) < 0.5 and len(times) < 10):
        start = time.process_time()
        compiled(freqs).block_until_ready()
        times.append(time.process_time() - start)
    return min(times)


def line(name: str, values: list[int], times: list[float]) -> None:
    power = np.polyfit(np.log(values), np.log(times), 1)[0]
    cells = ", ".join(f"{v}: {1e3 * t:.0f} ms" for v, t in zip(values, times, strict=True))
    print(f"{name} = {cells}; power {power:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    jax.config.update("jax_enable_x64", True)
    published = fcg.Banded(7, weighted=False, ridge=0.0)
    sizes = [8, 16] if quick else [128, 256, 512, 1024]
    line("whole columns, as published; r = 7, n", sizes, [seconds(n, published) for n in sizes])
    if quick:
        return
    sizes, widths = [2048, 8192, 32768], [4, 8, 16, 32]
    line("local columns, the default; r = 7, n", sizes, [seconds(n, fcg.Banded(7)) for n in sizes])
    line("local columns; n = 2048, r", widths, [seconds(2048, fcg.Banded(r)) for r in widths])


if __name__ == "__main__":
    main()
