"""The measurements behind docs/paper.md, apart from its figures, its readings and its timings."""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxfcg as fcg
from jaxfcg.signals import example1, example2

X = (np.arange(2048) + 0.5) / 2048
WINDOW = fcg.windows.Exponential()
PUBLISHED = fcg.Banded(weighted=False, ridge=0.0)
PATTERNS = {"jittered": fcg.sampling.jittered, "log": fcg.sampling.logarithmic}
norm = np.linalg.norm


def matrices(freqs: jax.Array, window: object = WINDOW) -> tuple[np.ndarray, np.ndarray]:
    space = fcg.Interval(len(freqs) // 2)
    return np.asarray(fcg.psi(freqs, space, window)), np.asarray(fcg.omega(freqs, space, window))


def series(c: np.ndarray) -> np.ndarray:
    modes = np.arange(len(c)) - len(c) // 2
    return np.exp(2j * np.pi * np.outer(X, modes)) @ c / np.asarray(WINDOW(X))


def show(study: fcg.studies.Study) -> None:
    for fit in study.rates():
        curve = study.select(signal=fit["signal"], method=fit["method"], pattern=fit["pattern"])
        medians = " ".join(f"{row['median']:.2g}" for row in curve.summary())
        print("{signal}, {method}, {pattern}:".format(**fit), medians, end="; ")
        if len(curve.cases) > 1:
            print("rate {rate:.3f} ({low:.3f} to {high:.3f})".format(**fit), end="; ")
        print(f"{np.isnan(curve.errors).sum()} failed", flush=True)


def rates(sizes: tuple[int, ...], trials: int) -> None:
    """The frame method's rate is −p − ½ for coefficients that fall as l^(−p−1)."""
    frame, options = fcg.Frame(ridge=0.0), {"n": sizes, "trials": trials}
    show(fcg.studies.convergence(method=fcg.Frame(), **options))
    signals = {"p = 0": example2, "p = 1": example1, "p = 2": lambda x: x * (1 - x) * (1 - 2 * x)}
    show(fcg.studies.convergence(signals, method=frame, **options))
    show(fcg.studies.convergence(method={"m = 3n": frame}, modes=3, **options))


def bound(sizes: tuple[int, ...], trials: int) -> None:
    """‖A_cg f − A_frm f‖ ≤ ‖(Ψ*Ψ)⁻¹‖ ‖Ψ*ΨΩD − Ψ*‖_F ‖f̂‖ / min w."""
    for name, pattern in PATTERNS.items():
        for n in (sizes[0], sizes[-1]):
            freqs = pattern(n)
            (psi, omega), data = matrices(freqs), np.asarray(example1.samples(freqs))
            singular = np.linalg.svd(psi, compute_uv=False)
            for r in (1, 7):
                plan = fcg.plan(freqs, fcg.Interval(n), PUBLISHED.replace(r=r))
                d = np.asarray(fcg.compensation(plan).dense())
                left = norm(series((omega @ d - np.linalg.pinv(psi)) @ data)) / len(X) ** 0.5
                misfit = norm(psi.conj().T @ psi @ omega @ d - psi.conj().T)
                right = misfit * norm(data) / singular[-1] ** 2 / float(WINDOW(0.0))
                print(
                    f"{name}, n = {n}, r = {r}: {left:.2g} ≤ {right:.2g}; Frobenius norm "
                    f"{misfit:.2g}, cond Ψ {singular[0] / singular[-1]:.2g}"
                )


def lemma(sizes: tuple[int, ...], trials: int) -> None:
    """Its formula against one real least-squares solve for all the α at once."""
    for name, window in {"the paper's": WINDOW, "eˣ": jnp.exp}.items():
        for pattern, freqs in ((key, make(sizes[0])) for key, make in PATTERNS.items()):
            psi, omega = matrices(freqs, window)
            t = psi.conj().T @ psi @ omega
            formula = np.sum(psi.T.conj() * t.conj(), axis=0) / norm(t, axis=0) ** 2
            a = np.stack([(t * unit[None, :]).ravel() for unit in np.eye(len(freqs))], axis=1)
            b = psi.conj().T.ravel()
            best = np.linalg.lstsq(np.vstack([a.real, a.imag]), np.r_[b.real, b.imag])[0]
            print(
                f"{name} window, {pattern}: the formula is off by {norm(formula - best):.1e}, "
                f"its real part by {norm(formula.real - best):.1e}"
            )


def factors(sizes: tuple[int, ...], trials: int) -> None:
    """The three kinds of weights: how far apart they are, and example 1's error with each."""
    kinds, truth = ("trapezoid", "pipe_menon", "frame", "optimal"), np.asarray(example1(X))
    for name, pattern in PATTERNS.items():
        for n in (sizes[0], sizes[-1]):
            freqs = pattern(n)
            omega, data = matrices(freqs)[1], np.asarray(example1.samples(freqs))
            weights = {k: np.asarray(fcg.density(freqs, fcg.Interval(n), k)) for k in kinds}
            for kind, alpha in weights.items():
                error = norm(series(omega @ (alpha * data)) - truth) / norm(truth)
                gap = norm(alpha - weights["frame"]) / norm(weights["frame"])
                print(
                    f"{name}, n = {n}, {kind}: error {error:.2g}, largest weight "
                    f"{alpha.max():.2g}, {gap:.0%} from the lemma's"
                )


def bandwidth(sizes: tuple[int, ...], trials: int) -> None:
    """The error as the band widens, and where the published method blows up."""
    n = sizes[len(sizes) // 2]
    show(fcg.studies.convergence(n=n, method=PUBLISHED, r=[1, 4, 16], trials=trials))
    show(fcg.studies.convergence(n=n, method=PUBLISHED, r="full", trials=min(trials, 10)))
    both = [PUBLISHED, fcg.Banded()]
    show(fcg.studies.convergence(n=sizes[:2][-1], method=both, r=25, pattern="log", trials=1))


def truncation(sizes: tuple[int, ...], trials: int) -> None:
    """Gridding cut off at q, against the whole sum that the paper analyses."""
    n = sizes[-1]
    freqs = fcg.sampling.jittered(n)
    whole, *cut = (
        fcg.reconstruct(fcg.plan(freqs, fcg.Interval(n), method), example1.samples(freqs))
        for method in (fcg.Gridding("trapezoid", q=q) for q in (None, 4, 16))
    )
    for q, values in zip((4, 16), cut, strict=True):
        print(f"n = {n}, q = {q}: they differ by {norm(values - whole) / norm(whole):.2g}")


CLAIMS = {f.__name__: f for f in (rates, bound, lemma, factors, bandwidth, truncation)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", nargs="+", choices=list(CLAIMS), default=list(CLAIMS))
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in args.only:
        print(f"\n{name}: {CLAIMS[name].__doc__}")
        CLAIMS[name](*(((12,), 2) if args.quick else ((16, 32, 64, 128), 100)))


if __name__ == "__main__":
    main()
