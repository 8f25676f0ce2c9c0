"""`locate` and `reconstruct` in two dimensions: from the user's units to `regions`, and back."""

from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax.typing import ArrayLike

from jaxfcg import operators, planning
from jaxfcg.core import checks
from jaxfcg.core.threads import one_thread
from jaxfcg.edges import posing
from jaxfcg.edges.host import on_host
from jaxfcg.edges.regions.explaining import Explanation, explain
from jaxfcg.edges.regions.transforms import Region
from jaxfcg.inputs import coordinates

_LEAST_SAMPLES = 100
_LEAST_BAND = 4.0  # cycles per box, along each axis


@dataclass(frozen=True, eq=False)
class Curve:
    """A closed curve across which an image jumps. It gives NumPy arrays in double precision."""

    _region: Region = field(repr=False)
    _task: "_Task" = field(repr=False)

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """The points at `t`, of shape (*t.shape, 2).

        As t runs over [0, 1) they go once round, anticlockwise, but not at an even speed.
        """
        return self._task.points(self._at(t))

    def jump(self, t: ArrayLike) -> np.ndarray:
        """The image just inside the curve at `t`, less the image just outside."""
        z = self._at(t)
        return self._region.polynomial(z.ravel()).reshape(z.shape) * self._task.wave(self(t))

    def circle(self) -> tuple[np.ndarray, float, float]:
        """The least-squares circle's centre and radius, and how far the curve strays from it."""
        points = self(np.arange(4097) / 4096)
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        weights = (lengths + np.roll(lengths, 1)) / (2 * lengths.sum())
        middle = weights @ points[:-1]
        scaled = (points[:-1] - middle) / lengths.sum()

        def departures(centre: np.ndarray) -> np.ndarray:
            radii = np.linalg.norm(scaled - centre, axis=1)
            return (radii - weights @ radii) * np.sqrt(weights)

        centre = (
            middle
            + lengths.sum() * scipy.optimize.least_squares(departures, np.zeros(2), gtol=1e-14).x
        )
        radii = np.linalg.norm(points[:-1] - centre, axis=1)
        radius = float(weights @ radii)
        return centre, radius, float(np.abs(radii - radius).max())

    def _at(self, t: ArrayLike) -> np.ndarray:
        t = np.asarray(checks.numbers("t", t, real=True), float)
        checks.finite("t", t)
        return self._region.curve(t.ravel()).reshape(t.shape)


@dataclass(frozen=True, eq=False)
class Edges:
    """What `locate` returns in 2D.

    Attributes:
        curves: From the strongest, by length times jump. They may nest or cross.
        explained: Whether they, and smooth functions between them, leave only noise of the samples.
            If not, `locate` warns, and the curves are approximate or incomplete.
        misfit: The norm of what is left, over that of the samples.
    """

    curves: tuple[Curve, ...]
    explained: bool
    misfit: float


def locate(*arguments: Any) -> Edges:
    """The curves, for the arguments of `posing.Task.pose`."""
    task, inputs = _Task.pose(*arguments)
    if checks.is_traced(inputs):
        raise TypeError(
            "the number of curves depends on the data, so in 2D locate cannot run under jit, vmap "
            "or grad; call it outside them, or use edges.reconstruct or edge_map"
        )
    if task.batch:
        raise ValueError(
            f"in 2D locate takes one image, but data has the batch axes {task.batch}; call it for "
            "each image, or combine coils first"
        )
    with one_thread():
        found = task.explain(*map(np.asarray, inputs))
    if not found.complete:
        _warn(found, "The curves are approximate, and some may be missing or false")
    curves = tuple(Curve(region, task) for region in found.edges)
    return Edges(curves, found.complete, found.misfit)


def reconstruct(x: ArrayLike, *arguments: Any) -> Any:
    """The regions' values at `x`, plus `Frame`'s image of whatever they leave besides noise."""
    task, inputs = _Task.pose(*arguments)
    points, layout = coordinates("x", x, task.space)
    shapes = (task.batch + layout, inputs[1].shape)

    def run(x: np.ndarray, freqs: np.ndarray, data: np.ndarray, weights: np.ndarray) -> Any:
        task.check(freqs, data, weights)
        pairs = [task.split(x, freqs, item, weights) for item in data.reshape(-1, len(freqs))]
        return tuple(
            np.array([pair[index] for pair in pairs], task.complex).reshape(shape)
            for index, shape in enumerate(shapes)
        )

    values, rest = on_host(
        run, (points, *inputs), lambda: tuple(np.empty(shape, task.complex) for shape in shapes)
    )
    if not checks.is_traced(rest) and not jnp.any(rest):
        return values
    freqs, _, weights = inputs
    weights = None if arguments[-1] is None else weights
    plan = planning.plan(freqs, task.space, sign=task.sign, sample_weights=weights)
    return values + operators.evaluate(plan, planning.coefficients(plan, rest), x)


class _Task(posing.Task):
    def check_coverage(self, cycles: np.ndarray) -> None:
        count = len(np.unique(cycles, axis=0))
        if count < _LEAST_SAMPLES:
            raise ValueError(
                f"finding curves needs samples at {_LEAST_SAMPLES} or more distinct frequencies, "
                f"with nonzero weight; got {count}"
            )
        reach = np.abs(cycles).max(axis=0)
        if reach.min() < _LEAST_BAND or np.median(np.abs(cycles).max(axis=1)) ** 2 > 2 * count:
            raise ValueError(
                f"finding curves needs samples that reach {_LEAST_BAND:g} cycles per box along "
                f"each axis, and are not far sparser than one a cycle, but these {count} reach "
                f"{reach[0]:.3g} and {reach[1]:.3g}. freqs are in cycles per unit of length, so "
                "check them against the bounds of space="
            )

    def explain(self, freqs: np.ndarray, data: np.ndarray, weights: np.ndarray) -> Explanation:
        """The regions of one image, in the unit box but with the image's own values."""
        live = weights > 0
        cycles = self.cycles(freqs[live])
        centred = data[live] / self._factors(cycles)
        return explain(cycles, centred, weights[live].astype(float), posing.precision(freqs, data))

    def split(
        self, x: np.ndarray, freqs: np.ndarray, data: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The regions' values at `x`, and the samples that are left for `Frame`."""
        found = self.explain(freqs, data, weights)
        rest = np.where(weights > 0, data, 0).astype(complex)
        if not found.useful:
            _warn(found, "The result is Frame's, with its ringing")
            return np.zeros(len(x)), rest
        if found.complete:
            rest[:] = 0
        else:
            _warn(found, "Frame's image of that part is added to the result")
            cycles = self.cycles(freqs[weights > 0])
            rest[weights > 0] -= found.samples(cycles) * self._factors(cycles)
        s = (x.astype(float) - self.space.centre) / self.space.fov
        slack = 4 * posing.precision(x) * (1 + np.abs(self.space.centre) / self.space.fov)
        inside = np.all(np.abs(s) <= 0.5 + slack, axis=1)
        values = np.zeros(len(x), complex)
        values[inside] = found.values(s[inside] @ [1, 1j]) * self.wave(x[inside])
        return values, rest

    def points(self, z: np.ndarray) -> np.ndarray:
        """From the unit box to the space."""
        return np.stack([z.real, z.imag], axis=-1) * self.space.fov + self.space.centre

    def wave(self, x: np.ndarray) -> np.ndarray:
        """The carrier at the space's points."""
        return np.exp(-2j * np.pi * self.sign * (x @ np.array(self.space.carrier)))

    def _factors(self, cycles: np.ndarray) -> np.ndarray:
        """From samples in the unit box to those in the space."""
        offset = np.divide(self.space.centre, self.space.fov)
        return self.space.volume * np.exp(-2j * np.pi * (cycles @ offset))


def _warn(found: Explanation, consequence: str) -> None:
    checks.warn(
        "the image does not fit the model of smooth regions inside closed curves: what is left, "
        f"{found.misfit:.2g} of the samples' norm, is not noise. {consequence}"
    )
