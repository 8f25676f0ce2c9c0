"""The jumps of functions in 1D, and the curves of images."""

import numpy as np
from matplotlib.figure import Figure

from jaxfcg.edges import Edges, Jumps
from jaxfcg.plots import literal
from jaxfcg.spaces import Space


def jumps_figure(
    x: np.ndarray, values: np.ndarray, bumps: np.ndarray, found: list[Jumps], unit: str | None
) -> Figure:
    """A column for each function: its values, above its jump function and its jumps."""
    figure = Figure(figsize=(3 + 4 * len(found), 5), layout="constrained")
    columns = figure.subplots(2, len(found), sharex=True, squeeze=False).T
    for (top, bottom), f, bump, jumps in zip(columns, values, bumps, found, strict=True):
        at, heights, errors = map(np.asarray, (jumps.locations, jumps.heights, jumps.height_errors))
        is_complex = bool(np.any(f.imag))
        is_jump = heights != 0
        top.plot(x, f.real, label="real part")
        if is_complex:
            top.plot(x, f.imag, label="imaginary part", linewidth=0.8)
            top.plot(x, np.abs(f), label="magnitude", linewidth=0.8, color="0.3")
            top.legend(frameon=False, fontsize="small")
        for place, jump in zip(at, is_jump, strict=True):
            top.axvline(place, color="0.7", linewidth=0.6, linestyle="-" if jump else ":", zorder=0)
        shown = np.abs if is_complex else np.real
        bottom.plot(x, shown(bump), linewidth=1, label="jump function")
        if is_jump.any():
            marks = (at[is_jump], shown(heights[is_jump]), 1.96 * errors[is_jump])
            bottom.errorbar(*marks, fmt="o", color="C3", markersize=4, label="jumps, 95%")
        if not is_jump.all():
            bottom.plot(at[~is_jump], 0 * at[~is_jump], "^", color="C2", label="kinks")
        bottom.legend(frameon=False, fontsize="small")
        top.set_ylabel("value")
        bottom.set(xlabel=_label(unit), ylabel="magnitude of the jump" if is_complex else "jump")
    return figure


def places_figure(found: list[Jumps], bounds: tuple[float, float], unit: str | None) -> Figure:
    """Where the jumps and kinks of many functions lie, one function a row."""
    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.subplots()
    at = np.concatenate([jumps.locations for jumps in found])
    sizes = np.abs(np.concatenate([jumps.heights for jumps in found]))
    rows = np.repeat(np.arange(len(found)), [len(jumps.locations) for jumps in found])
    axes.scatter(at[sizes == 0], rows[sizes == 0], s=12, color="0.6", marker="^")
    dots = axes.scatter(at[sizes > 0], rows[sizes > 0], s=16, c=sizes[sizes > 0], vmin=0)
    figure.colorbar(dots, label="magnitude of the jump (grey: a kink)")
    axes.set(xlim=bounds, ylim=(-1, len(found)), xlabel=_label(unit), ylabel="item")
    return figure


def curves_figure(image: np.ndarray, space: Space, found: Edges, unit: str | None) -> Figure:
    """The curves on the magnitude of an image, whose first axis runs down as in a saved one."""
    figure = Figure(figsize=(7, 7), layout="constrained")
    axes = figure.subplots()
    points = np.asarray(space.points)
    half = np.divide(space.fov, space.shape) / 2
    top, left = points[0, 0] - half
    bottom, right = points[-1, -1] + half
    axes.imshow(np.abs(image), cmap="gray", extent=(left, right, bottom, top))
    for number, curve in enumerate(found.curves):
        x, y = curve(np.linspace(0, 1, 1001)).T
        (line,) = axes.plot(y, x, linewidth=1.2)
        axes.annotate(str(number), (y[0], x[0]), color=line.get_color(), fontweight="bold")
    title = "" if found.explained else "Approximate: these curves do not explain all of the samples"
    axes.set(xlabel=_label(unit, "y"), ylabel=_label(unit), title=title)
    return figure


def _label(unit: str | None, name: str = "x") -> str:
    return literal(f"{name} ({unit})" if unit else name)
