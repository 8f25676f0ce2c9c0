"""The law ε_n, at an n that it was not fitted on, beside ε tuned for that n and the paper's."""

import argparse

import jax

import jaxfcg as fcg
from jaxfcg import tuning
from jaxfcg.tuning import widths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--snr", type=float, nargs="+", default=[30])
    args = parser.parse_args()
    fitted, unseen = ([16, 32], [24]) if args.quick else ([32, 64, 128], [48, 192])
    jax.config.update("jax_enable_x64", True)
    others = [fcg.signals.random_piecewise(seed) for seed in range(100, 196)]
    for snr in args.snr:
        law = tuning.epsilon_law(fitted, snr=snr)
        print(f"{snr:g} dB: {law}")
        for n in unseen:
            plan = fcg.plan(fcg.sampling.jittered(n, key=1), fcg.Interval(n))
            alone, loss = tuning.epsilon(plan, snr=snr).value, widths.losses(plan, others, snr)[0]
            print(
                f"n = {n}: ε is {law(n):.4f} by the law and {alone:.4f} alone; the loss over the "
                f"latter's is {loss(law(n)) / loss(alone):.3f}, and "
                f"{loss(0.02) / loss(alone):.3g} with the paper's",
                flush=True,
            )


if __name__ == "__main__":
    main()
