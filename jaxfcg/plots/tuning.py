"""A tuner's progress, and what it changed."""

import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxfcg.edges.width import default_epsilon
from jaxfcg.planning import Plan
from jaxfcg.tuning import Tuned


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

    if callable(tuned.value):
        x = np.linspace(0, 1, 513)
        before, after = (np.asarray(w(jnp.asarray(x))) for w in (plan.window, tuned.value))
        right.set(ylabel="window", yscale=_scale(np.append(before, after)))
    else:
        widths = float(default_epsilon(plan)), tuned.value
        x = 1.5 * max(widths) * np.linspace(-1, 1, 513)
        before, after = (np.exp(-5 * (x / width) ** 2) for width in widths)
        right.set(ylabel="bump at a jump")
    right.plot(x, before, "--", color="gray", label="before")
    right.plot(x, after, label="tuned")
    right.xaxis.set_major_locator(MaxNLocator(5))
    right.set_xlabel("x, as a fraction of the domain")
    right.legend(frameon=False)
    return figure


def _scale(values: np.ndarray) -> str:
    return "log" if values.max() > 10 * values.min() > 0 else "linear"
