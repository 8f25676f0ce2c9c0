"""Time and memory of a gradient through `Frame`, as ratios to the same call without it.

The problem is the Shepp-Logan phantom on Nyquist radial spokes, with noise 40 dB down. For the
data the plan is made beforehand; for the frequencies, making it is part of the call.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxfcg as fcg


def compare(name: str, loss: Callable[..., Any], *args: Any) -> None:
    calls = [jax.jit(f).lower(*args).compile() for f in (loss, jax.value_and_grad(loss))]
    times = np.zeros((7, 2))
    for row, column in np.ndindex(times.shape):
        start = time.perf_counter()
        jax.block_until_ready(calls[column](*args))
        times[row, column] = time.perf_counter() - start
    value, both = np.median(times[1:], axis=0)
    memory = calls[1].memory_analysis().temp_size_in_bytes
    print(
        f"  {name}: {1e3 * value:.1f} ms, with its gradient {1e3 * both:.1f} ms "
        f"({both / value:.1f} times) and {memory / 1e6:.0f} MB of work space",
        flush=True,
    )


def measure(size: int, method: fcg.Frame, dtype: type, snr: float) -> None:
    freqs = np.asarray(fcg.sampling.radial(size), dtype)
    data = np.asarray(fcg.signals.shepp_logan.samples(freqs))
    noise = np.random.default_rng(0).normal(size=(*data.shape, 2)) @ [1, 1j]
    noise *= 10 ** (-snr / 20) * np.linalg.norm(data) / np.linalg.norm(noise)
    data = jnp.asarray(data + noise, data.dtype)
    plan = fcg.plan(freqs, (size, size), method)

    def of_data(data: jax.Array, plan: fcg.Plan) -> jax.Array:
        return jnp.sum(jnp.abs(fcg.reconstruct(plan, data) - 0.5) ** 2)

    def of_freqs(freqs: jax.Array, data: jax.Array) -> jax.Array:
        return of_data(data, fcg.plan(freqs, (size, size), method))

    print(f"{size}², {method}, {dtype.__name__}, {fcg.solve(plan, data).steps} steps")
    compare("data", of_data, data, plan)
    compare("frequencies", of_freqs, jnp.asarray(freqs), data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--double", action="store_true", help="compute in double precision")
    parser.add_argument("--snr", type=float, default=40.0)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", args.double)
    dtype = np.float64 if args.double else np.float32
    if args.quick:
        measure(8, fcg.Frame(steps=1), dtype, args.snr)
    else:
        for method in (fcg.Frame(), fcg.Frame(steps=10), fcg.Frame(ridge=0.1)):
            measure(128, method, dtype, args.snr)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory of the process: {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB")


if __name__ == "__main__":
    main()
