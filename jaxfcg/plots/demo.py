"""The demonstration's picture: a column for each method."""

import numpy as np
from matplotlib.figure import Figure

Results = dict[str, tuple[np.ndarray, float]]


def demo_figure(x: np.ndarray, truth: np.ndarray, curves: Results, images: Results) -> Figure:
    """Draw each method's function above its image. Results are values and their error."""
    figure = Figure(figsize=(3 * len(curves), 5.6), layout="constrained")
    top, bottom = figure.subplots(2, len(curves), height_ratios=(2, 3), sharey="row")
    for axes, (name, (values, error)) in zip(top, curves.items(), strict=True):
        axes.plot(x, truth, color="0.75", linewidth=4, label="example 1")
        axes.plot(x, values.real, linewidth=1, label="reconstruction")
        axes.set(title=f"{name}: error {error:.1e}", xlabel="x")
    top[0].legend(frameon=False, loc="upper center", fontsize="small")
    for axes, (name, (values, error)) in zip(bottom, images.items(), strict=True):
        axes.imshow(values.real.T, cmap="gray", vmin=0, vmax=0.6, origin="lower")
        axes.set_title(f"{name}: error {error:.1e}")
        axes.set_axis_off()
    return figure
