"""Where a file's samples lie, and how their size falls with frequency."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxfcg.plots import literal

_MOST_POINTS = 40_000


def samples_figure(
    freqs: np.ndarray, data: np.ndarray, weights: np.ndarray | None, separate: int, title: str
) -> Figure:
    """Draw `freqs` of shape (*samples, d) with their data; of several frames, only the first."""
    first = (0,) * separate
    freqs, data = freqs[first], data[first]
    shape, ndim = freqs.shape[:-1], freqs.shape[-1]
    count = int(np.prod(shape))
    picked = np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_POINTS), False))
    index = np.unravel_index(picked, shape)
    k = freqs[index].astype(float)
    size = np.hypot.reduce(np.abs(data[..., *index]).reshape(-1, len(k)).astype(float), axis=0)
    flagged = np.zeros(len(k), bool) if weights is None else weights[first][index] == 0
    pairs = [(0, 1), (0, 2)] if ndim == 3 and k[:, 2].any() else [(0, 1)]
    has_data = bool(np.any(size[np.isfinite(size)] > 0))

    panels = len(pairs) + has_data
    figure = Figure(figsize=(max(4.2 * panels, 6), 4.2), layout="constrained")
    row = figure.subplots(1, panels, squeeze=False)[0]
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "rasterized": True}
    dots |= {"markersize": float(np.clip(150 / np.sqrt(len(k)), 1, 5)), "markeredgewidth": 0}
    for axes, (a, b) in zip(row, pairs, strict=False):
        x, y = (k[:, a], k[:, b]) if ndim > 1 else (k[:, 0], picked)
        axes.plot(x[~flagged], y[~flagged], **dots)
        if flagged.any():
            axes.plot(x[flagged], y[flagged], color="tab:red", label="flagged", **dots)
            axes.legend(markerscale=4, loc="upper right")
        axes.set_xlabel(f"frequency along axis {a}" if ndim > 1 else "frequency")
        axes.set_ylabel(f"frequency along axis {b}" if ndim > 1 else "sample")
        if ndim > 1:
            axes.set_aspect("equal", adjustable="datalim")
    if has_data:
        distance = np.linalg.norm(k, axis=1) if ndim > 1 else k[:, 0]
        row[-1].semilogy(distance[~flagged], size[~flagged], **dots)
        row[-1].set(xlabel="|frequency|" if ndim > 1 else "frequency", ylabel="|data|")
    shown = f"{len(k):,} of " if len(k) < count else ""
    figure.suptitle(f"{literal(title, 60)}\n{shown}{count:,} samples", fontsize="medium")
    return figure
