"""The built-in spaces, methods, windows, models and priors by name, and what files hold of them.

Saved plans, study folders and the command line all go by this list.
"""

import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from jaxfcg import methods, models, priors, radio, spaces, windows


class Entry(NamedTuple):
    """A class, as files know it. Once released, an entry only ever gains items in `later`.

    Attributes:
        first: The arguments that every file holds, in order.
        later: Each argument added since, and the value that a file without it stands for.
    """

    kind: type
    first: str
    later: dict[str, Any] = {}  # noqa: RUF012


PARTS: dict[str, list[Entry]] = {
    "space": [
        Entry(spaces.Interval, "m bounds size"),
        Entry(spaces.Grid, "shape fov centre carrier support"),
        Entry(spaces.Box, "m bounds size"),
    ],
    "method": [
        Entry(methods.Frame, "ridge steps tolerance"),
        Entry(methods.Gridding, "weights q oversampling filter tolerance"),
        Entry(
            methods.Banded,
            "r weighted ridge tolerance",
            {"smoothness": None, "snr": None, "solver": "auto", "examples": None},
        ),
        Entry(methods.Local, "neighbours ridge tolerance"),
        Entry(methods.Regularised, "prior strength noise steps tolerance"),
        Entry(radio.Sky, "prior strength noise steps tolerance", {"beam": None, "deep": False}),
        Entry(radio.Restored, "method beam"),
    ],
    "window": [
        Entry(windows.Exponential, "a"),
        Entry(windows.Gaussian, "sigma"),
        Entry(windows.KaiserBessel, "beta q"),
        Entry(windows.FreeForm, "coefficients"),
        Entry(windows.Separable, "factors"),
    ],
    "model": [
        Entry(models.Coils, "maps covariance keep", {"margin": None, "surround": None}),
        Entry(models.OffResonance, "field times cycles"),
        Entry(models.Dynamic, ""),
        Entry(models.Subspace, "basis"),
        Entry(models.Delays, "matrix phases"),
        Entry(models.Motion, "poses"),
        Entry(models.Estimated, "model"),
    ],
    "prior": [
        Entry(priors.Wavelet, ""),
        Entry(priors.TV, ""),
        Entry(priors.Sparse, ""),
        Entry(priors.Positive, ""),
        Entry(priors.Learned, ""),
        Entry(priors.Temporal, ""),
        Entry(priors.Sum, "terms weights"),
    ],
}


def spelled(part: str) -> dict[str, Any]:
    """The classes of a part by the names that options give them, such as "kaiser-bessel"."""
    # Made of the others; and what Regularised is on visibilities.
    unnamed = windows.Separable, radio.Restored, radio.Sky
    kinds = [e.kind for e in PARTS[part] if e.kind not in unnamed]
    return {re.sub(r"(?<=[a-z])([A-Z])", r"-\1", kind.__name__).lower(): kind for kind in kinds}


def entry(kind: type) -> Entry | None:
    """None for a class of the user's own."""
    return next((e for entries in PARTS.values() for e in entries if e.kind is kind), None)


def stored(value: Any) -> dict[str, Any]:
    """The arguments that a file holds of an object: no later one unless it is in use."""
    defaults: dict[str, Any] = {f.name: f.default for f in dataclasses.fields(value) if f.init}
    _, first, later = entry(type(value)) or Entry(type(value), " ".join(defaults))
    used = [
        name
        for name, implied in (defaults | later).items()
        if name not in first.split() and not np.array_equal(getattr(value, name), implied)
    ]
    return {name: getattr(value, name) for name in (*first.split(), *used)}
