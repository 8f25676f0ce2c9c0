"""Several methods' results from the same data: a column for each."""

import numpy as np
from matplotlib.figure import Figure

from jaxfcg.io import Samples
from jaxfcg.plots import literal


def compare_figure(
    samples: Samples, results: dict[str, np.ndarray], captions: dict[str, str], best: str
) -> Figure:
    """Draw each result above its difference from that of `best`. Coils come first in each."""
    real = _is_real(results[best], samples)
    shown = {
        name: _view(values[0].real, samples) if real else _size(values, samples)
        for name, values in results.items()
    }
    apart = {name: _size(values - results[best], samples) for name, values in results.items()}
    rows = [shown, apart] if len(results) > 1 else [shown]
    curves = samples.space.ndim == 1
    figure = Figure(figsize=(2.7 * len(results) + 1, 2.7 * len(rows) + 0.6), layout="constrained")
    grid = figure.subplots(len(rows), len(results), squeeze=False, sharex=True, sharey="row")
    for row, panels, colours in zip(grid, rows, ("gray", "magma"), strict=False):
        # One method's blow-up must not hide the others.
        scale = panels[best] if panels is shown else np.array(list(panels.values()))
        low, high = min(scale.min(), 0), np.quantile(scale, 1 if panels is shown else 0.999) or 1
        for axes, values in zip(row, panels.values(), strict=True):
            if curves:
                axes.plot(np.asarray(samples.space.points), values, linewidth=0.8)
                axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
            else:
                image = axes.imshow(values, cmap=colours, vmin=low, vmax=high)
                axes.set(xticks=[], yticks=[])
        if not curves:
            figure.colorbar(image, ax=row, shrink=0.85)

    kind = "real part" if real else "magnitude"
    grid[0, 0].set_ylabel(f"{kind}, middle slice" if samples.space.ndim == 3 else kind)
    if len(rows) > 1:
        grid[1, 0].set_ylabel(f"|difference from {best}|")
    for top, bottom, name in zip(grid[0], grid[-1], results, strict=True):
        top.set_title(captions[name], fontsize="medium")
        if curves:
            bottom.set_xlabel(literal(f"x ({samples.unit})" if samples.unit else "x"))
    return figure


def _is_real(values: np.ndarray, samples: Samples) -> bool:
    """Whether to draw the real part: of one real image, or of one curve that is mostly real."""
    nearly = samples.space.ndim == 1 and np.abs(values.imag).max() < 0.5 * np.abs(values.real).max()
    return len(values) == 1 and bool(samples.real or nearly)


def _size(values: np.ndarray, samples: Samples) -> np.ndarray:
    return _view(np.hypot.reduce(np.abs(values), axis=0), samples)


def _view(values: np.ndarray, samples: Samples) -> np.ndarray:
    """Laid out as in a PNG from `jaxfcg reconstruct`."""
    if values.ndim == 3:
        return values[:, :, values.shape[2] // 2]
    return values.T[::-1, ::-1] if samples.sky and values.ndim == 2 else values
