"""`jaxfcg edges`."""

import csv
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import jax
import numpy as np
import scipy
import typer
from tqdm import tqdm

import jaxfcg as fcg
from jaxfcg import io, plots
from jaxfcg.cli.options import Inputs, Recipe
from jaxfcg.edges import Edges, Jumps
from jaxfcg.io import Samples, writing
from jaxfcg.io.guards import plain
from jaxfcg.io.targets import check_target

_COLUMNS = ("item", "kind", "location", "location_error", "height_re", "height_im", "height_error")
_CURVE_COLUMNS = ("curve", "t", "x", "y", "jump_re", "jump_im")
_POINTS = 720  # saved of each curve
_MOST_PANELS = 4


def command(
    inputs: Inputs,
    recipe: Recipe,
    out: Annotated[
        list[Path] | None,
        typer.Option("--out", "-o", metavar="FILE", help="A file to write; may be repeated."),
    ] = None,
    epsilon: Annotated[
        float | None,
        typer.Option(metavar="X", help="The bumps' width, as a fraction of the domain."),
    ] = None,
    item: Annotated[
        int | None,
        typer.Option(metavar="N", help="Take only this line, coil or frame, counted from 0."),
    ] = None,
    combine: Annotated[
        Literal["none", "rss"], typer.Option(help="Join coils' maps by their root sum of squares.")
    ] = "rss",
    as_map: Annotated[
        bool, typer.Option("--map", help="Write only an image's edge map, and trace no curves.")
    ] = False,
) -> None:
    """List a function's jumps, or trace or map an image's edges.

    In 1D the jumps and kinks are printed, and in 2D the closed curves. --out saves them as .csv, or
    draws them as .png, .pdf or .svg. Any other format that `reconstruct` writes gets an image's
    edge map, as does .png with --map or --epsilon, in 3D, or for several images. --epsilon and the
    method's options shape the map and what is drawn; the jumps and curves depend on neither.
    """
    recipe.make_method(), recipe.make_window()
    samples = inputs.read()
    if item is not None:
        items = _items(samples)
        if not 0 <= item < len(items):
            raise ValueError(
                f"--item must be from 0 to {len(items) - 1}, got {item}; if an axis of the "
                "frequencies runs over separate problems, name it with --frame-axis"
            )
        samples = items[item]
    outs = out or []
    if samples.space.ndim == 1:
        _list_jumps(samples, recipe, epsilon, outs, item or 0)
        return
    sizes = dict(zip(samples.axes, samples.data.shape, strict=False))
    images = math.prod(sizes.values()) // (sizes.get("coil", 1) if combine == "rss" else 1)
    traceable = samples.space.ndim == 2 and images == 1
    if not traceable and any(out.suffix.lower() == ".csv" for out in outs):
        raise ValueError("curves are traced in one 2D image at a time; choose one with --item")
    if as_map or epsilon is not None or not traceable:
        _map_edges(samples, recipe, epsilon, outs, combine)
        return
    maps = [out for out in outs if out.suffix.lower() not in (".csv", ".png", ".pdf", ".svg")]
    for path in maps:
        writing.check_output(path, 2, samples.files)
    if not outs or maps != outs:
        _trace_curves(samples, recipe, [out for out in outs if out not in maps])
    if maps:
        _map_edges(samples, recipe, epsilon, maps, combine)


def _items(samples: Samples) -> list[Samples]:
    """One `Samples` for each function or image, in row-major order."""
    return [
        replace(frame, data=frame.data[index], axes=())
        for frame in samples.frames()
        for index in np.ndindex(frame.data.shape[: len(frame.axes)])
    ]


def _progress(items: list[Samples]) -> Any:
    return tqdm(items, leave=False, disable=None if items[1:] else True)


def _map_edges(
    samples: Samples, recipe: Recipe, epsilon: float | None, outs: list[Path], combine: str
) -> None:
    if not outs:
        raise ValueError("an image's edge map needs a file to go to; add -o edges.png")
    for out in outs:
        writing.check_output(out, samples.space.ndim, samples.files)
    maps = [
        fcg.edges.edge_map(recipe.plan(f), f.data, epsilon) for f in _progress(samples.frames())
    ]
    values = np.reshape(maps, (*samples.data.shape[: samples.separate], *maps[0].shape))
    if combine == "rss" and "coil" in samples.axes:
        values = np.hypot.reduce(values, samples.axes.index("coil"))
    for out in outs:
        io.write(out, values, samples)
        print(f"wrote {out}: an edge map of shape {values.shape}")


def _list_jumps(
    samples: Samples, recipe: Recipe, epsilon: float | None, outs: list[Path], first: int
) -> None:
    tables, pictures = _checked(outs, samples)
    items = _items(samples)
    found = [
        jax.device_get(fcg.edges.locate(one.freqs, one.data, kinks=True, **_setting(one)))
        for one in _progress(items)
    ]
    for number, jumps in enumerate(found, first):
        print(f"item {number}: " * (len(found) > 1) + "\n".join(_lines(jumps, samples.unit)))
    figure: Any = _figure(items, found, recipe, epsilon) if pictures else None
    rows = [(n, *row) for n, jumps in enumerate(found, first) for row in _rows(jumps)]
    _save(tables, [_COLUMNS, *rows], pictures, figure, samples)


def _trace_curves(samples: Samples, recipe: Recipe, outs: list[Path]) -> None:
    from jaxfcg.plots.edges import curves_figure

    tables, pictures = _checked(outs, samples)
    one, *others = _items(samples)
    data = np.stack([item.data for item in (one, *others)])
    image = np.asarray(fcg.reconstruct(recipe.plan(one), data))
    if others:
        image, one = _joined(image, one)
    found = fcg.edges.locate(one.freqs, one.data, **_setting(one))
    print("\n".join(_curve_lines(found, samples.unit)))
    t = np.arange(_POINTS) / _POINTS
    rows = [
        (number, *row)
        for number, curve in enumerate(found.curves)
        for row in np.c_[t, curve(t), curve.jump(t).real, curve.jump(t).imag].tolist()
    ]
    image = image.reshape(one.space.shape)
    figure = curves_figure(image, one.space, found, samples.unit) if pictures else None
    _save(tables, [_CURVE_COLUMNS, *rows], pictures, figure, samples)


def _joined(images: np.ndarray, one: Samples) -> tuple[np.ndarray, Samples]:
    """Coils' images as one, and its samples on a lattice, within the disc that the scan covers.

    Each is weighted by a blurred copy of itself. That gives their root sum of squares, but keeps
    the sign of the ringing, which tells where an edge is.
    """
    space = one.space
    blurred = scipy.ndimage.gaussian_filter(images, np.divide(space.shape, 40), axes=(1, 2))
    image = np.sum(images * blurred.conj(), axis=0) / (np.linalg.norm(blurred, axis=0) + 1e-30)
    cycles = np.asarray(fcg.sampling.cartesian(space.shape), float)
    reach = np.abs((np.reshape(one.freqs, (-1, 2)) - space.carrier) * space.fov).max(axis=0)
    inside = np.linalg.norm(cycles / reach, axis=-1) < 0.9
    freqs = cycles[inside] / space.fov
    data = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image)))[inside] * space.volume / image.size
    data = data * np.exp(-2j * np.pi * freqs @ space.centre)
    baseband = space.replace(carrier=0.0)
    return image, replace(one, freqs=freqs, data=data, space=baseband, weights=None, sign=-1)


def _curve_lines(found: Edges, unit: str | None) -> list[str]:
    """The count, then a table of each curve's nearest circle and mean jump."""
    count = len(found.curves)
    lines = [f"{count or 'no'} curve{'s' * (count != 1)}" + (f", in {plain(unit)}" if unit else "")]
    if count:
        names = ("centre x", "centre y", "radius", "off a circle", "mean |jump|")
        lines.append("curve" + "".join(f"{name:>14}" for name in names))
    for number, curve in enumerate(found.curves):
        centre, radius, departure = curve.circle()
        jump = np.abs(curve.jump(np.arange(_POINTS) / _POINTS)).mean()
        circle = "".join(f"{value:14.6g}" for value in (*centre, radius))
        lines.append(f"{number:5}{circle}{departure:14.3g}{jump:14.4g}")
    return lines


def _checked(outs: list[Path], samples: Samples) -> tuple[list[Path], list[Path]]:
    """The tables and the pictures to write, once it is known that they can be."""
    tables = [out for out in outs if out.suffix.lower() == ".csv"]
    pictures = [out for out in outs if out not in tables]
    for out in tables:
        check_target(out, samples.files)
    for out in pictures:
        try:
            plots.check(out, samples.files)
        except ValueError as error:
            raise ValueError(str(error).replace(".svg", ".svg, or .csv for the table")) from None
    return tables, pictures


def _save(
    tables: list[Path], rows: list, pictures: list[Path], figure: Any, samples: Samples
) -> None:
    for out in tables:
        with io.atomic(out, samples.files) as draft, open(draft, "w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
        print(f"wrote {out}")
    for out in pictures:
        plots.save(figure, out, samples.files)
        print(f"wrote {out}")


def _setting(samples: Samples) -> dict[str, Any]:
    return {"space": samples.space, "sign": samples.sign, "sample_weights": samples.weights}


def _rows(jumps: Jumps) -> list[tuple]:
    fields = (jumps.locations, jumps.location_errors, jumps.heights, jumps.height_errors)
    return [
        ("jump" if height else "kink", x, dx, height.real, height.imag, error)
        for x, dx, height, error in zip(*(field.tolist() for field in fields), strict=True)
    ]


def _lines(jumps: Jumps, unit: str | None) -> list[str]:
    """The count, then a table."""
    rows = _rows(jumps)
    count = int(np.count_nonzero(jumps.heights))
    counts = [(count, "jump")] + [(len(rows) - count, "kink")] * (len(rows) > count)
    lines = [", ".join(f"{n or 'no'} {kind}{'s' * (n != 1)}" for n, kind in counts)]
    if rows:
        place = f"location ({plain(unit)})" if unit else "location"
        lines.append(f"{place:>16} {'± 95%':>9} {'height':>24} {'± 95%':>9}")
    for kind, x, dx, real, imaginary, error in rows:
        height = f"{complex(real, imaginary):.4g}" if imaginary else f"{real:.6g}"
        rest = f"{height:>24} {1.96 * error:9.1e}" if kind == "jump" else f"{kind:>24}"
        lines.append(f"{x:16.9g} {1.96 * dx:9.1e} {rest}")
    return lines


def _figure(items: list[Samples], found: list[Jumps], recipe: Recipe, epsilon: float | None) -> Any:
    from jaxfcg.plots.edges import jumps_figure, places_figure

    space = items[0].space
    unit = items[0].unit
    x = space.centre[0] + space.fov[0] * np.linspace(-0.5, 0.5, 2001)
    if len(items) > _MOST_PANELS:
        return places_figure(found, (x[0], x[-1]), unit)
    values = [fcg.edges.reconstruct(one.freqs, one.data, x, **_setting(one)) for one in items]
    bumps = [fcg.edges.jump_function(recipe.plan(one), one.data, epsilon, x) for one in items]
    return jumps_figure(x, np.array(values), np.array(bumps), found, unit)
