"""The published method on log samples "assuming no round-off error", as the paper does.

Clustered samples make each column's problem too ill-conditioned for double precision. Here it is
solved in 1,000-bit arithmetic, data included. Needs python-flint.
"""

import argparse

import numpy as np
from flint import arb, arb_mat, ctx
from readings import LOG, MEASURES, X, example1, half_rule


def errors(n: int, bandwidths: list[int]) -> list[np.ndarray]:
    """The pointwise errors for each bandwidth."""
    freqs, modes = LOG.pattern(n, None), np.arange(-n, n + 1)
    s, weights = half_rule(2 * n + 64)

    def waves(cycles: np.ndarray, factors: np.ndarray) -> arb_mat:
        """Cosines beside sines, so that a product of two of these sums cos 2π(λ − l)s."""
        turns = [[arb(2 * k) * arb(x) for x in s] for k in cycles.tolist()]
        return arb_mat(
            [
                [
                    f(t) * w
                    for f in (arb.cos_pi, arb.sin_pi)
                    for t, w in zip(row, factors, strict=True)
                ]
                for row in turns
            ]
        )

    left = waves(freqs, np.ones(len(s)))
    psi, omega = (left * waves(modes, weights * LOG.window(s) ** p).transpose() for p in (-1, 1))
    data = left * waves(np.zeros(1), weights * example1(s)).transpose()
    t = psi.transpose() * psi * omega.transpose()
    gram, products, found = t.transpose() * t, psi * t, []
    for r in bandwidths:
        compensated = arb_mat(len(freqs), 1)
        for j in range(len(freqs)):
            band = range(max(j - r + 1, 0), min(j + r, len(freqs)))
            block = arb_mat([[gram[i, k] for k in band] for i in band])
            column = block.solve(arb_mat([[products[j, i]] for i in band]))
            for row, i in enumerate(band):
                compensated[i, 0] += column[row, 0] * data[j, 0]
        balls = (omega.transpose() * compensated).entries()
        if max(float(ball.rad()) for ball in balls) > 1e-12:
            raise SystemExit(f"{ctx.prec} bits are too few for n = {n}, r = {r}")
        values = np.exp(2j * np.pi * np.outer(X, modes)) @ np.array([float(b) for b in balls])
        found.append(np.abs(values / LOG.window(X) - example1(X)))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    ctx.prec = 1000
    for n in (8, 16) if parser.parse_args().quick else (16, 32, 64, 128):
        bandwidths = sorted({1, 4, int(np.ceil(np.log2(n)))})
        for r, error in zip(bandwidths, errors(n, bandwidths), strict=True):
            scores = ", ".join(f"{name} {measure(error):.2g}" for name, measure in MEASURES.items())
            print(f"n = {n}, r = {r}: {scores}", flush=True)


if __name__ == "__main__":
    main()
