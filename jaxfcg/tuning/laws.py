"""ε_n as a law in n, fitted over several n together."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxfcg import planning, sampling
from jaxfcg.core import checks
from jaxfcg.core.pytree import Pytree, static
from jaxfcg.edges import width
from jaxfcg.methods import Method
from jaxfcg.signals import Signal
from jaxfcg.spaces import Interval
from jaxfcg.tuning import widths
from jaxfcg.tuning.descent import minimize

PAPERS_EPSILON = 0.02


class Law(Pytree):
    """ε_n = `scale` · n^−`rate`. Call it on n. Printed, it is a table beside the paper's ε.

    Attributes:
        n: The sizes that it was fitted on.
        loss: At each of them, the loss of `epsilon` on `tested_on`.
        paper: The same with the paper's ε = 0.02.
        history: The geometric mean over n of the training loss, at the start and after each step.
    """

    scale: float
    rate: float
    n: tuple[int, ...] = static()
    loss: tuple[float, ...]
    paper: tuple[float, ...]
    history: Float[Array, " steps+1"]
    tested_on: str = static()

    def __call__(self, n: ArrayLike | Sequence[float]) -> Any:
        """ε for samples that reach n cycles per interval."""
        return self.scale * (1.0 * checks.numbers("n", n, real=True)) ** -self.rate

    def __str__(self) -> str:
        lines = [
            f"epsilon = {self.scale:.3g} n^{-self.rate:.3g}; losses on {self.tested_on}",
            f"{'n':>6}{'epsilon':>10}{'loss':>10}{'with 0.02':>12}",
        ]
        for n, loss, paper in zip(self.n, self.loss, self.paper, strict=True):
            lines.append(f"{n:>6}{self(n):>10.4f}{loss:>10.2e}{paper:>12.2e}")
        return "\n".join(lines)


def epsilon_law(
    n: Sequence[int] = (32, 64, 128),
    signals: Sequence[Signal] | None = None,
    *,
    snr: float | None = None,
    method: Method | None = None,
    pattern: Callable[[int], ArrayLike] = sampling.jittered,
    steps: int = 60,
    progress: bool = False,
) -> Law:
    """The law ε_n = scale · n^−rate with which `edges.jump_function` best shows jumps.

    Adam descends on the mean over n of the logarithm of `epsilon`'s loss, so each n counts alike.

    Args:
        n: Two or more sizes, each planned on `Interval(m=n)`.
        signals: As for `epsilon`.
        snr: How far the noise is below the data, in dB. Left out, there is none.
        method: `Frame()` unless given.
        pattern: Takes n to the frequencies, as `sampling.logarithmic` does.
        steps: Of Adam.
        progress: Whether to show a bar.
    """
    import optax  # slow to import

    sizes = tuple(sorted({checks.count("n", size, 8) for size in np.ravel(n).tolist()}))
    if len(sizes) < 2:
        raise ValueError("a rate needs two or more different n; for one, use tuning.epsilon")
    plans = [planning.plan(pattern(size), Interval(size), method) for size in sizes]
    trains, tests, names = zip(*(widths.losses(p, signals, snr) for p in plans), strict=True)
    # Measured at the middle n, the scale is nearly independent of the rate.
    middle = float(np.exp(np.log(sizes).mean()))

    def loss(params: Array) -> Array:
        log_epsilon = params[0] - params[1] * np.log(np.array(sizes) / middle)
        values = jnp.minimum(jnp.exp(log_epsilon), widths.WIDEST)
        losses = [train(value) for train, value in zip(trains, values, strict=True)]
        return jnp.log(jnp.stack(losses)).mean()

    start = jnp.array([np.log(width.SCALE * middle**-width.RATE), width.RATE])
    rates = optax.cosine_decay_schedule(0.15, checks.count("steps", steps))
    fit = minimize(loss, start, optax.adam(rates, b1=0.7), steps, progress=progress)
    at_middle, rate = fit.params.tolist()
    scale = float(np.exp(at_middle) * middle**rate)
    ours = tuple(float(test(scale * k**-rate)) for k, test in zip(sizes, tests, strict=True))
    paper = tuple(float(test(PAPERS_EPSILON)) for test in tests)
    return Law(scale, rate, sizes, ours, paper, jnp.exp(fit.history), names[0])
