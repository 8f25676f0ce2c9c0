"""`jaxfcg demo`."""

import time
import warnings
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import jaxfcg as fcg
from jaxfcg import plots
from jaxfcg.cli.choices import METHODS


def command(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for demo.png.")
    ] = Path(),
    size: Annotated[
        int, typer.Option(min=16, max=512, help="Modes each way, and pixels a side.")
    ] = 128,
) -> None:
    """Show each method on a function and an image. Needs no file."""
    from jaxfcg.plots.demo import demo_figure

    if out.exists() and not out.is_dir():
        raise ValueError(f"--out names the folder for demo.png, but {out} is a file; name a folder")
    out.mkdir(parents=True, exist_ok=True)
    plots.check(out / "demo.png")

    freqs = np.asarray(fcg.sampling.jittered(size))
    x = (np.arange(2048) + 0.5) / 2048
    truth = np.asarray(fcg.signals.example1(x))
    print(f"Example 1 of Gelb and Song, from {len(freqs)} jittered samples")
    curves = _by_each_method(
        freqs,
        fcg.signals.example1.samples(freqs),
        fcg.Interval(size),
        lambda plan, data: fcg.evaluate(plan, fcg.coefficients(plan, data), x),
        lambda values: _relative(values, truth),
    )

    freqs = np.asarray(fcg.sampling.radial(size))
    print(f"\nShepp-Logan phantom, {size} x {size}, from {len(freqs)} golden-angle spokes")
    data = np.asarray(fcg.signals.shepp_logan.samples(freqs), np.complex64)
    grid = fcg.Grid((size, size))
    images = _by_each_method(freqs, data, grid, fcg.reconstruct, _spectral_error)

    print("\nErrors are relative, with no fitted scale; the phantom's is that of its spectrum")
    print("within 90% of the band. Set-up includes compilation, and is paid once for a pattern.")
    plots.save(demo_figure(x, truth, curves, images), out / "demo.png")
    print(f"wrote {out / 'demo.png'}")


def _by_each_method(
    freqs: np.ndarray, data: Any, space: Any, apply: Any, error: Any
) -> dict[str, tuple[np.ndarray, float]]:
    print(f"  {'method':<10}{'error':>9}{'set-up, s':>12}{'run, ms':>10}")
    results = {}
    for name, method in METHODS.items():
        if method is fcg.Regularised:  # these samples leave a prior nothing to do
            continue
        start = time.perf_counter()
        # Local warns of samples at the Nyquist rate; the table shows what that costs.
        with warnings.catch_warnings(action="ignore", category=fcg.SamplingWarning):
            plan = fcg.plan(freqs, space, method=method(), dtype=data.real.dtype)
        np.asarray(apply(plan, data))
        planned = time.perf_counter()
        values = np.asarray(apply(plan, data))
        run = time.perf_counter() - planned
        results[method.__name__] = values, error(values)
        print(f"  {name:<10}{error(values):>9.1e}{planned - start:>12.1f}{1000 * run:>10.1f}")
    return results


def _relative(values: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))


def _spectral_error(image: np.ndarray) -> float:
    """Pixels cannot equal a phantom with sharp edges, but their spectrum can equal its own."""
    freqs = np.asarray(fcg.sampling.cartesian(image.shape))
    inside = np.linalg.norm(freqs, axis=-1) <= 0.45 * len(image)
    spectrum = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image))) / image.size
    return _relative(spectrum[inside], np.asarray(fcg.signals.shepp_logan.samples(freqs[inside])))
