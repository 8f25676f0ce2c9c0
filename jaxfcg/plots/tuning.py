"""A tuner's progress, and what it changed."""

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from jaxfcg.edges.width import default_epsilon
from jaxfcg.planning import Plan
from jaxfcg.tuning import Law, Tuned
from jaxfcg.tuning.laws import PAPERS_EPSILON
from jaxfcg.windows import Separable


def tuning_figure(tuned: Tuned, plan: Plan) -> Figure:
    """The loss at each step, beside the window or the bump before and after."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    history = np.asarray(tuned.history)
    left.plot(history, label="training")
    left.plot([0, len(history) - 1], [tuned.before, tuned.after], "o", label=tuned.tested_on)
    left.set(xlabel="step", ylabel="loss", yscale=_scale(history))
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.legend(frameon=False)

    window = tuned.value["window"] if isinstance(tuned.value, dict) else tuned.value
    if callable(window):
        x = np.linspace(0, 1, 513)
        axes = range(plan.space.ndim if isinstance(window, Separable) else 1)
        before, after = (
            np.stack([w.along(axis)(jnp.asarray(x)) for axis in axes], axis=1)
            for w in (plan.window, window)
        )
        right.set(ylabel="window", yscale=_scale(np.append(before, after)))
    else:
        widths = float(default_epsilon(plan)), tuned.value
        x = 1.5 * max(widths) * np.linspace(-1, 1, 513)
        before, after = (np.exp(-5 * (x / width) ** 2) for width in widths)
        right.set(ylabel="bump at a jump")
    right.plot(x, before, "--", color="gray")[0].set_label("before")
    lines = right.plot(x, after)
    for axis, line in enumerate(lines):
        line.set_label("tuned" if len(lines) == 1 else f"tuned, axis {axis}")
    right.xaxis.set_major_locator(MaxNLocator(5))
    right.set_xlabel("x, as a fraction of the domain")
    right.legend(frameon=False)
    return figure


def law_figure(law: Law) -> Figure:
    """ε against n beside the paper's, and the loss of each on unseen signals."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    ours = f"{law.scale:.3g} $n^{{{-law.rate:.3g}}}$"
    curves = [(law(law.n), [PAPERS_EPSILON] * len(law.n)), (law.loss, law.paper)]
    labels = "ε", f"loss on {law.tested_on}"
    for axes, (fitted, paper), label in zip((left, right), curves, labels, strict=True):
        axes.loglog(law.n, paper, "o--", color="gray", label=f"the paper's {PAPERS_EPSILON}")
        axes.loglog(law.n, fitted, "o-", label=ours)
        axes.set(xlabel="n", ylabel=label)
        axes.set_xticks(law.n, map(str, law.n))
        axes.xaxis.set_minor_locator(NullLocator())
    left.legend(frameon=False)
    return figure


def _scale(values: np.ndarray) -> str:
    return "log" if values.max() > 10 * values.min() > 0 else "linear"
