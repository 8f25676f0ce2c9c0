"""A reconstruction in 1D."""

import numpy as np
from matplotlib.figure import Figure

from jaxfcg.plots import literal

_MOST_CURVES = 8


def function_figure(x: np.ndarray, values: np.ndarray, unit: str | None = None) -> Figure:
    """One function's parts, a few functions' magnitudes, or many as the rows of an image."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    rows = values.reshape(-1, len(x))
    is_complex = np.iscomplexobj(rows)
    if len(rows) == 1 and is_complex:
        axes.plot(x, rows[0].real, label="real part")
        axes.plot(x, rows[0].imag, label="imaginary part", linewidth=0.8)
        axes.legend(frameon=False)
    elif len(rows) <= _MOST_CURVES:
        axes.plot(x, (np.abs(rows) if is_complex else rows).T)
        axes.set_ylabel("magnitude" if is_complex else "value")
    else:
        shown = axes.pcolormesh(x, np.arange(len(rows)), np.abs(rows), cmap="gray")
        axes.set_ylabel("item")
        figure.colorbar(shown, label="magnitude")
    axes.set_xlabel(literal(f"x ({unit})" if unit else "x"))
    return figure
