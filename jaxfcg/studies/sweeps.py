"""The two kinds of study, and a way back to any one trial."""

from functools import partial
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg import signals
from jaxfcg.core import checks
from jaxfcg.methods import Banded, Frame, Method
from jaxfcg.studies import cases, settings
from jaxfcg.studies.results import Study
from jaxfcg.studies.running import Running, run
from jaxfcg.studies.trials import Coverage, Detection, Imaging, Reconstruction, draw, streams
from jaxfcg.windows import as_window

_LEAST_FOR_JUMPS = 8


def convergence(
    signal: Any = signals.example1,
    *,
    n: Any = (16, 32, 64, 128),
    method: Any = None,
    r: Any = None,
    pattern: Any = "jittered",
    jitter: Any = 0.25,
    snr: Any = None,
    trials: int = 100,
    seed: int = 0,
    modes: float = 1.0,
    window: Any = None,
    spokes: Any = None,
    coverage: float | None = None,
    **how: Unpack[Running],
) -> Study:
    """How the relative L² error falls with n, over random patterns and noise.

    Each argument from `signal` to `snr`, `window` and `spokes` is one value or a list, and every
    combination is run. Signals, methods, windows and patterns may also come as a dict that names
    them. At a given n, trial k draws the same random numbers in every case, so methods are
    compared on the same data.

    Args:
        signal: A `signals.Signal`, or a smooth function on [0, 1] written in `jax.numpy`; a
            `signals.Smooth`, which is recovered on a `Box`; or an image, as a `signals.Phantom` or
            a 2D array. An image's error is that of its spectrum, within 90% of the band.
        n: A pattern has 2n + 1 samples along each axis, and reaches n cycles per interval. An image
            has n × n pixels.
        method: `Frame()` unless given, or `Banded()` if `r` is. It may also be a function of
            (freqs, data, x) that returns the values at x, in `jax.numpy` or, more slowly, NumPy.
        r: Replaces the bandwidth of each `Banded`: a number, "log" for ⌈log₂ n⌉, "full" or
            "graded".
        pattern: "jittered", "log", "random" (independent and uniform), or a function of
            (key, n, jitter) that returns frequencies in cycles per interval. For an image,
            "jittered" is a product of such axes, and "radial" and "spiral" start at a random angle.
            On a `Box`, "jittered" moves each node of a lattice, and "product" and "log" are
            products of axes.
        jitter: θ, for "jittered" and for your own patterns.
        snr: The data's norm over that of white noise, in decibels. None gives exact data.
        trials: For each case.
        seed: Of all the random numbers.
        modes: The highest mode m, as a multiple of n.
        window: The paper's w, if not each method's own choice, for which None stands in a list.
        spokes: How many the pattern "radial" has, if not enough for the Nyquist rate. Curves and
            rates then run against spokes, not n.
        coverage: A probability, such as 0.9. Each trial then also records the share of the object
            that those intervals of `uncertainty` hold, for 18 solves that are not vmapped.
        folder: Where to keep the settings and each trial as it ends. A study that was
            interrupted resumes from there, and one with other settings is refused.
        memory: The budget for arrays in gigabytes; half of the machine's memory unless given.
        chunk: The trials that a device runs at once, if not chosen to suit the budget.
        devices: A `Mesh` or a list of devices to share the trials; all of them unless given.
        progress: Called with the trials done and their total, after each chunk.

    Examples:
        >>> study = studies.convergence(n=[8, 16], method=Gridding(), jitter=0.0, trials=1)
        >>> round(study.rates()[0]["rate"], 1)
        -1.5
    """
    method = (Frame() if r is None else Banded()) if method is None else method
    axes = cases.axes(signal, method, r, pattern, jitter, snr, n, window, spokes)
    if any(choice.method is cases.LOCATE for choice in axes.method.values()):
        raise ValueError('"locate" finds jumps, so it belongs in studies.detection')
    shared = _shared(axes, trials, seed, modes, window)
    if coverage is not None:
        shared["coverage"] = _probability(coverage, axes)
    record = settings.of(axes, settings.signal_values(axes), study="convergence", **shared)
    if axes.of_images and modes != 1:
        raise ValueError("an image has n × n pixels whatever the samples; leave out modes")
    score = (Imaging if axes.of_images else Reconstruction)(shared["modes"], shared["window"])
    if coverage is not None:
        score = Coverage(shared["modes"], shared["window"], shared["coverage"])
    return run(axes, score, record, how)


def detection(
    signal: Any = signals.example2,
    *,
    n: Any = (32, 64, 128),
    method: Any = None,
    r: Any = None,
    pattern: Any = "jittered",
    jitter: Any = 0.25,
    snr: Any = None,
    trials: int = 20,
    seed: int = 0,
    modes: float = 1.0,
    window: Any = None,
    within: float = 0.01,
    epsilon: float | None = None,
    **how: Unpack[Running],
) -> Study:
    """How many of a signal's jumps are found, and how precisely, against n and noise.

    A trial's error is the root mean square distance of the jumps detected from their true places,
    and infinite if there are none. The arguments not listed here are those of `convergence`.

    Args:
        signal: A `signals.Signal` whose `breaks` include its jumps.
        method: "locate", the default, stands for `edges.locate`. With a method such as `Frame()`,
            the finds are the peaks of `edges.jump_function` above half the smallest true jump.
        within: A jump is detected by a find this near, as a fraction of the interval. Every
            other find is a false alarm.
        epsilon: The ε of `edges.jump_function`.
    """
    method = (cases.LOCATE if r is None else Banded()) if method is None else method
    axes = cases.axes(signal, method, r, pattern, jitter, snr, n, window)
    if axes.ndim > 1:
        raise TypeError("jumps are detected in 1D functions, not images; give a signals.Signal")
    if not all(isinstance(choice.method, Method | str) for choice in axes.method.values()):
        raise TypeError("a jump function needs a plan, so method must be a Method, not a function")
    shared, values = _shared(axes, trials, seed, modes, window), settings.signal_values(axes)
    if min(1, shared["modes"]) * axes.n[0] < _LEAST_FOR_JUMPS:
        raise ValueError(
            f"jumps show at high frequency, so n and modes × n must be at least "
            f"{_LEAST_FOR_JUMPS}; got n={axes.n[0]}"
        )
    within = checks.size("within", within, above=0)
    epsilon = None if epsilon is None else checks.size("epsilon", epsilon, above=0)
    jumps = {id(s): _jumps(name, s, values[name]) for name, s in axes.signal.items()}
    score = Detection(shared["modes"], shared["window"], within, epsilon, jumps)
    record = settings.of(axes, values, study="detection", **shared, within=within, epsilon=epsilon)
    return run(axes, score, record, how)


def redraw(
    signal: Any,
    *,
    n: int,
    trial: int,
    pattern: Any = "jittered",
    jitter: float = 0.25,
    snr: float | None = None,
    seed: int = 0,
    spokes: int | None = None,
) -> tuple[Array, Array]:
    """The frequencies and data of one trial of a study with these settings, to look into it."""
    axes = cases.axes(signal, Frame(), None, pattern, jitter, snr, n, None, spokes)
    if len(list(axes.cases())) > 1:
        raise ValueError("redraw makes one trial; give one signal, n, pattern, jitter and snr")
    (signal,), (pattern,), (n,) = axes.signal.values(), axes.pattern.values(), axes.n
    pattern = partial(pattern, spokes=axes.spokes[0]) if axes.spokes else pattern
    number = checks.count("trial", trial, 0)
    words = jnp.asarray([*streams(checks.count("seed", seed, 0), n), number], np.uint32)
    noise = None if axes.snr[0] == np.inf else jnp.asarray(10 ** (-axes.snr[0] / 20))
    return draw(signal, pattern, n, words, jnp.asarray(axes.jitter[0]), noise)


def _shared(axes: cases.Axes, trials: int, seed: int, modes: float, window: Any) -> dict[str, Any]:
    return {
        "trials": checks.count("trials", trials),
        "seed": checks.count("seed", seed, 0),
        "modes": checks.size("modes", modes, above=0),
        "window": axes.window or (None if window is None else as_window(window)),
    }


def _probability(coverage: float, axes: cases.Axes) -> float:
    if not all(isinstance(choice.method, Method) for choice in axes.method.values()):
        raise TypeError("error bars need a plan, so method must be a Method, not a function")
    if isinstance(coverage, bool) or not 0 < checks.size("coverage", coverage) < 1:
        raise ValueError(f"coverage must lie between 0 and 1, as 0.9 does for 90%; got {coverage}")
    return float(coverage)


def _jumps(name: str, signal: signals.Signal, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Locations and heights, without the kinks."""
    at, heights = map(np.asarray, jax.jit(signal.jumps)())
    real = np.abs(heights) > np.finfo(at.dtype).eps ** 0.5 * np.abs(values).max()
    if not real.any():
        raise ValueError(
            f"signal {name!r} has no jumps to detect; list them in Signal(function, breaks)"
        )
    return at[real], heights[real]
