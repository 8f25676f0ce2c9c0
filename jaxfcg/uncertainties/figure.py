"""A result beside its error."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from jaxfcg.spaces import Space
from jaxfcg.uncertainties.intervals import Uncertainty

_MOST = 4  # items of a batch that are drawn


def uncertainty_figure(bars: Uncertainty, space: Space, turn: Callable = np.asarray) -> Figure:
    """A row for each item, or for a few spread over the batch. A volume shows its middle slice.

    `turn` gives an image the rows and columns that it is drawn with.
    """
    fields = np.abs(bars.values), bars.std, bars.noise, *bars.interval(0.9)
    items = np.stack([field.reshape(-1, *space.shape) for field in fields], axis=1)
    shown = np.unique(np.linspace(0, len(items) - 1, _MOST).round().astype(int))
    figure = Figure(figsize=(11, 3.4 * len(shown)), layout="constrained")
    for row, index in zip(figure.subfigures(len(shown), squeeze=False)[:, 0], shown, strict=True):
        item = items[index][..., space.shape[-1] // 2] if space.ndim == 3 else items[index]
        if space.ndim == 1:
            _curves(row.subplots(1, 2), np.ravel(space.points), *item)
        else:
            _images(row.subplots(1, 3), *map(turn, item[:3]))
        if len(items) > 1:
            row.suptitle(f"item {index + 1} of {len(items)}")
    return figure


def _curves(panels: np.ndarray, x: np.ndarray, *fields: np.ndarray) -> None:
    size, std, noise, low, high = fields
    panels[0].fill_between(x, low, high, alpha=0.3, linewidth=0, label="90% interval")
    panels[0].plot(x, size, linewidth=1, label="magnitude")
    panels[1].plot(x, std, label="whole error (std)")
    panels[1].plot(x, noise, label="from noise alone")
    panels[1].set_ylim(bottom=0)
    for axes in panels:
        axes.legend(frameon=False)


def _images(panels: np.ndarray, size: np.ndarray, std: np.ndarray, noise: np.ndarray) -> None:
    """Both errors have one scale."""
    top = np.quantile(std, 0.999) or None
    pictures = {
        "magnitude": (size, "gray", np.quantile(size, 0.999) or None),
        "whole error (std)": (std, "magma", top),
        "from noise alone": (noise, "magma", top),
    }
    for axes, (title, (image, colours, most)) in zip(panels, pictures.items(), strict=True):
        drawn = axes.imshow(image, cmap=colours, vmin=0, vmax=most)
        axes.figure.colorbar(drawn, ax=axes, shrink=0.85)
        axes.set_title(title)
        axes.set_axis_off()
