"""How well `edges.locate` and `edges.reconstruct` do in 2D: the table of docs/edges.md.

A case is NAME[:jittered|spokes|golden[:DECIBELS[:SEED]]], where NAME begins one of `shapes`.
"""

import argparse
import time
import warnings

import jax
import numpy as np
import shapes

import jaxfcg as fcg

jax.config.update("jax_enable_x64", True)
SHAPES = shapes.SEEN | shapes.UNSEEN
BOX = fcg.Box((16, 16), bounds=(-0.5, 0.5))
PIXEL = 1 / 32


def measure(name: str, pattern: str = "jittered", decibels: str = "", seed: str = "0") -> str:
    name = next(whole for whole in SHAPES if whole.startswith(name))
    parts = SHAPES[name]
    freqs = {
        "jittered": shapes.jittered(seed=int(seed)),
        "spokes": shapes.spokes(),
        "golden": np.asarray(fcg.sampling.radial(32, 17)).reshape(-1, 2),
    }[pattern]
    data = shapes.samples(parts, freqs)
    if decibels:
        data = shapes.noisy(data, float(decibels), int(seed))
    x = np.random.default_rng(0).uniform(-0.5, 0.5, (20000, 2))
    truth, distance = shapes.values(parts, x)
    plan = fcg.plan(freqs, BOX)
    linear = fcg.evaluate(plan, fcg.coefficients(plan, data), x)
    start = time.process_time()
    found = fcg.edges.locate(freqs, data, space=BOX)
    seconds = time.process_time() - start
    values = fcg.edges.reconstruct(freqs, data, x, space=BOX)
    ours, frame = (np.abs(v - truth)[distance > PIXEL / 4].max() for v in (values, linear))
    rms, frame_rms = (np.sqrt(np.mean(np.abs(v - truth) ** 2)) for v in (values, linear))
    edge = shapes.hausdorff(found.curves, parts) / PIXEL
    return (
        f"{name:16} {pattern:8} {decibels or 'exact':5} curves {len(found.curves)}/"
        f"{len(shapes.edges(parts, 2))}  edge {edge:.1e} px  "
        f"largest {ours:.1e} (Frame {frame:.2f})  rms {rms:.1e} ({frame_rms:.3f})  "
        f"misfit {found.misfit:.0e}{'' if found.explained else ' WARNS'}  {seconds:.0f} s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    every = [f"{name}:jittered:{decibels}" for name in SHAPES for decibels in ("", 40)]
    every += [f"nested:{pattern}:{db}" for pattern in ("spokes", "golden") for db in ("", 40)]
    parser.add_argument("cases", nargs="*", default=every)
    warnings.simplefilter("ignore", fcg.SamplingWarning)
    for case in parser.parse_args().cases:
        print(measure(*case.split(":")), flush=True)
