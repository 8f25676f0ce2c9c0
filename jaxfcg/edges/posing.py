"""Check the arguments of `locate` and `reconstruct`, in one dimension or two."""

from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxfcg.core import checks
from jaxfcg.inputs import coordinates
from jaxfcg.spaces import Interval, Space, as_space


@dataclass(frozen=True)
class Task:
    """What is known before the values are, and the way between the user's units and the fit's."""

    space: Space
    sign: int
    batch: tuple[int, ...]
    real: np.dtype

    @classmethod
    def pose(
        cls, freqs: Any, data: Any, space: Any, sign: int, sample_weights: Any
    ) -> tuple[Self, tuple[Any, Any, Any]]:
        """The task, and its frequencies, data and weights with the samples along one axis."""
        space = Interval(0) if space is None else space
        if not isinstance(space, Space):
            raise TypeError(
                "space must be like Interval(m, bounds=(start, stop)), or a Box in 2D; got "
                f"{space!r}"
            )
        freqs = checks.numbers("freqs", freqs)
        space = as_space(space, freqs, sample_weights)
        if space.ndim > 2 or (space.ndim == 1 and freqs.ndim > 1 and freqs.shape[-1] in (2, 3)):
            raise ValueError(
                f"freqs has shape {freqs.shape} and the space is {space.ndim}D. For the curves of "
                "an image, pass space=Box(m, bounds) with two axes; in 3D, use edge_map"
            )
        if checks.is_traced(sign) or np.ndim(sign) != 0 or sign not in (-1, 1):
            raise ValueError(f"sign must be -1 or +1, got {sign!r}")
        flat, shape = coordinates("freqs", freqs, space)
        data = checks.numbers("data", data)
        batch = data.shape[: max(data.ndim - len(shape), 0)]
        if data.shape != batch + shape:
            raise ValueError(
                f"data has shape {data.shape}, but must end in {shape}, the shape of the samples "
                "in freqs; batch axes go first"
            )
        weights = 1.0 if sample_weights is None else sample_weights
        weights = checks.numbers("sample_weights", weights, real=True)
        inputs = (
            flat[:, 0] if space.ndim == 1 else flat,
            data.reshape(*batch, len(flat)),
            checks.per_sample("sample_weights", weights, shape),
        )
        task = cls(space, int(sign), batch, checks.real_dtype(flat))
        task.check(*inputs)
        return task, inputs

    @property
    def complex(self) -> np.dtype:
        """The dtype of values."""
        return np.result_type(self.real, np.complex64)

    def cycles(self, freqs: Any) -> np.ndarray:
        """Frequencies in cycles per interval or box, under exp(−2πi λx)."""
        scale = -self.sign * np.array(self.space.fov)
        return (np.asarray(freqs, float) - self.space.carrier) * scale

    def check(self, freqs: Any, data: Any, weights: Any) -> None:
        """Check whichever values are concrete."""
        checks.finite("freqs", freqs)
        checks.finite("sample_weights", weights, "use 0 to flag a sample")
        if checks.is_traced(weights):
            return
        weights = np.asarray(weights)
        if np.any(weights < 0):
            raise ValueError("sample_weights are inverse variances and cannot be negative; 0 flags")
        if not checks.is_traced(data):
            remedy = "remove those samples, or flag them with sample_weights=0"
            checks.finite("data", np.where(weights > 0, np.asarray(data), 0), remedy)
        if not checks.is_traced(freqs):
            self.check_coverage(self.cycles(freqs)[weights > 0])

    def check_coverage(self, cycles: np.ndarray) -> None:
        """Raise unless these frequencies can show an edge."""
        raise NotImplementedError


def precision(*arrays: np.ndarray) -> float:
    """The rounding error of the least precise."""
    dtypes = [a.dtype if jnp.issubdtype(a.dtype, np.inexact) else float for a in arrays]
    return max(float(jnp.finfo(dtype).eps) for dtype in dtypes)
