"""A plan for samples that were read: on their space, with the models that they call for."""

import os
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxfcg import planning
from jaxfcg.io import reading
from jaxfcg.io.interpret import field_maps, readouts, series
from jaxfcg.io.records import Samples
from jaxfcg.methods import Regularised
from jaxfcg.models import Coils, Dynamic, Model, OffResonance, Subspace
from jaxfcg.models.operator import as_models, find
from jaxfcg.pipeline import recipe
from jaxfcg.planning import Plan
from jaxfcg.priors import Sum, Temporal
from jaxfcg.radio.restoring import with_beam
from jaxfcg.spaces import Grid


def plan_for(
    samples: Samples,
    method: Any = None,
    window: Any = None,
    support: str | None = None,
    dtype: Any = None,
    model: Any = None,
) -> Plan:
    """Plan for samples that have one set of frequencies, or whose frames are solved together."""
    if isinstance(method, str):
        raise ValueError(f"--method {method} makes no plan; it is for `jaxfcg reconstruct`")
    if wants_series(samples, method, model):
        samples = as_series(samples)
    if samples.separate:
        raise ValueError(
            f"each {samples.axes[0]} has frequencies of its own, and this needs one set; save "
            "one of them to a file of its own"
        )
    space = _space(samples, support, find(model, Coils))
    if dtype is None:
        fine = space.ndim == 1 or (getattr(method, "tolerance", None) or 1) < 1e-5
        dtype = jax.dtypes.canonicalize_dtype(np.float64 if fine else np.float32)
    models = list(as_models(model))
    if samples.series and not find(model, Subspace):
        models.append(Dynamic())
    if samples.field is not None and samples.times is not None:
        given: Any = field_maps.on_pixels(samples.field, space.shape), samples.times
        models.append(OffResonance(*given))
    if method is not None and samples.sky and samples.sky.beam:
        method = with_beam(method, samples.sky.beam)
    return planning.plan(
        samples.freqs.astype(np.result_type(samples.freqs, dtype), copy=False),
        space,
        method,
        window,
        sign=samples.sign,
        sample_weights=samples.weights,
        dtype=dtype,
        model=models[0] if len(models) == 1 else tuple(models),
    )


def _space(samples: Samples, support: str | None, coils: Coils | None) -> Any:
    """The encoded field of view, unless something else settles how far the object reaches."""
    space: Any = samples.space
    wide = samples.domain
    if wide is not None and coils is not None and coils.maps is not None:
        space = wide if coils.maps.shape[1:] == wide.shape else space
    elif wide is not None and support != "disc":
        # A margin on every side is usually empty, and calibration adds one where it is not.
        spare = coils is not None and np.greater(wide.shape, space.shape)[:2].all()
        space = space if spare else wide
    if support is None:
        return space
    if not isinstance(space, Grid):
        raise ValueError("--support is for a grid of pixels; give --shape, or leave it out")
    return space.replace(support=support)


def wants_series(samples: Samples, method: Any, model: Any) -> bool:
    """Whether the frames are to be solved together."""
    if samples.series:
        return False
    asked = "--basis" if find(model, Subspace) else None
    if isinstance(method, Regularised):
        terms = method.prior.terms if isinstance(method.prior, Sum) else (method.prior,)
        asked = "--prior temporal" if any(isinstance(t, Temporal) for t in terms) else asked
    if asked and series.axis(samples) is None:
        raise ValueError(
            f"{asked} is for a series, and the files hold none; cut the scan into frames "
            "with --spokes-per-frame, or name their axis with --frame-axis"
        )
    return bool(asked) or (isinstance(method, Regularised) and recipe.is_binned(samples))


def as_series(samples: Samples) -> Samples:
    """The samples with their frames as the first of their own axes."""
    time = series.axis(samples)
    field = samples.field
    if field is not None and time in range(samples.separate):
        field = field.take(0, axis=time)
    reference = samples.reference
    if reference is not None and (own := series.axis(reference)) is not None:
        axes = reference.axes[:own] + reference.axes[own + 1 :]
        reference = replace(reference, data=reference.data.take(0, axis=own), axes=axes)
    return replace(series.folded(samples), field=field, series=True, reference=reference)


def in_shots(samples: Samples, spokes: int) -> Samples:
    """The samples with shots of so many readouts as the first of their own axes."""
    if samples.series or recipe.is_binned(samples):
        raise ValueError("--motion makes one still image; leave it out, or --spokes-per-frame")
    return series.folded(readouts.binned(samples, spokes, "--motion", []))


def subspace(basis: Any) -> Model:
    """From an array or its file, with the frames along its longer axis."""
    if isinstance(basis, str | os.PathLike):
        basis = max(reading.read_arrays(basis).values(), key=np.size)
    basis = np.atleast_2d(np.squeeze(basis))
    return Subspace(basis.T if len(basis) < len(basis.T) else basis)
