"""What tuning the window together with the band gains over `Banded(r=7)`, on unseen signals."""

import argparse

import jax

import jaxfcg as fcg
from jaxfcg.tuning.examples import Examples, smooth_piece

FAMILIES = {"random_smooth": fcg.signals.random_smooth, "the default signals": smooth_piece}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--pattern", choices=["logarithmic", "jittered"], default="logarithmic")
    parser.add_argument("--n", type=int, default=32)
    parser.add_argument("--snr", type=float)
    args = parser.parse_args()
    n, steps = (8, 2) if args.quick else (args.n, 20)
    jax.config.update("jax_enable_x64", True)
    freqs, space = getattr(fcg.sampling, args.pattern)(n), fcg.Interval(n)
    plain = fcg.plan(freqs, space, fcg.Banded(7))
    for name, draw in FAMILIES.items():
        tuned = fcg.tuning.band(plain, list(map(draw, range(48))), snr=args.snr, steps=steps)
        others = Examples.of(plain, list(map(draw, range(1000, 1064))), args.snr)
        plans = {
            "Banded(7)": plain,
            "joint": fcg.plan(freqs, space, fcg.Banded(7, smoothness=2, snr=args.snr)),
            "tuned": fcg.plan(freqs, space, **tuned.value),
            "Frame": fcg.plan(freqs, space),
        }
        data = others.data(plain)
        errors = ", ".join(f"{key} {others.error(plan, data):.3g}" for key, plan in plans.items())
        print(f"{name}: {tuned}; descent began at {tuned.history[0]:.3g}", end="")
        print(f" and ended at {tuned.history.min():.3g}; on 64 more: {errors}", flush=True)


if __name__ == "__main__":
    main()
