"""Where `fourier_integrals` needs finer panels: at a jump, a kink or a fast oscillation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxfcg.special.quadrature import DEGREE, NODES

MOST = 1 << 13  # panels that refinement may make
_BATCH = 64  # panels whose values are asked for at once, so that one shape is compiled
# The ends are probed too, or a jump beyond the last node would go unseen.
_PROBES = np.r_[-1, NODES, 1]
_BASIS = np.linalg.qr(np.polynomial.legendre.legvander(_PROBES, DEGREE - 1))[0]
_BEYOND = np.eye(len(_PROBES)) - _BASIS @ _BASIS.T


def probes(xp: Any, panels: Any) -> Any:
    """Points in each panel, a row of its two ends. They keep clear of a jump at either."""
    start, stop = panels[:, :1], panels[:, 1:]
    x = (start + stop) / 2 + (stop - start) / 2 * _PROBES[None, :].astype(panels.dtype)
    clear = 4 * np.finfo(panels.dtype).eps * abs(panels).max()
    clear = xp.minimum(clear, (stop - start) / 2)
    return xp.clip(x, start + clear, stop - clear)


def errors(panels: Any, values: Any) -> tuple[Any, Any]:
    """For each panel, about ∫ |f − the polynomial that stands for it|, and ∫ |f|."""
    width = panels[:, 1] - panels[:, 0]
    misfit = abs(values @ _BEYOND.astype(values.dtype)).mean(axis=1)
    return width * misfit, width * abs(values).mean(axis=1)


def tolerable(dtype: np.dtype) -> float:
    """The relative error above which a warning is due."""
    return 1e-7 if dtype == np.float64 else 1e-4


def refine(
    function: Callable[[np.ndarray], Any], panels: Float[np.ndarray, "n 2"]
) -> tuple[Float[np.ndarray, "more 2"], float]:
    """Halve panels until each is exact to rounding. Also returns the relative error left."""
    eps = np.finfo(panels.dtype).eps
    narrowest, aim = 8 * eps * abs(panels).max(), 1e-14 if eps < 1e-10 else 2e-7
    most, left, size = len(panels) + MOST, 0.0, 0.0
    done: list[np.ndarray] = []
    while len(panels):
        x = probes(np, panels)
        padded = np.resize(x, (-(-len(x) // _BATCH), _BATCH * x.shape[1]))
        values = np.concatenate([np.broadcast_to(function(row), row.shape) for row in padded])
        values = values[: x.size].reshape(x.shape) + np.zeros((), panels.dtype)
        error, mass = errors(panels, np.where(np.isfinite(values), values, 0))
        rough = (error > aim * (size + mass.sum())) & (np.diff(panels)[:, 0] > narrowest)
        rough &= sum(len(part) for part in done) + len(panels) + rough.sum() <= most
        done.append(panels[~rough])
        left, size = left + error[~rough].sum(), size + mass[~rough].sum()
        start, stop = panels[rough].T
        middle = (start + stop) / 2
        panels = np.stack([start, middle, middle, stop], axis=1).reshape(-1, 2)
    return np.concatenate(done), float(left / size) if size else 0.0
