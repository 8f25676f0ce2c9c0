"""A file's field and frames, as the models that account for them."""

from dataclasses import replace
from typing import Any

from jaxfcg.io.interpret import field_maps, series
from jaxfcg.io.records import TIME_AXES, Samples
from jaxfcg.methods import Regularised
from jaxfcg.models import Dynamic, OffResonance
from jaxfcg.models.operator import as_models
from jaxfcg.priors import Sum, Temporal
from jaxfcg.spaces import Space


def is_binned(samples: Samples) -> bool:
    """Whether the frames were cut from a continuous scan, and so belong together."""
    return TIME_AXES[0] in samples.axes


def wants_series(samples: Samples, method: Any) -> bool:
    """Whether the frames are to be solved together."""
    if not isinstance(method, Regularised) or samples.series:
        return False
    terms = method.prior.terms if isinstance(method.prior, Sum) else (method.prior,)
    temporal = any(isinstance(term, Temporal) for term in terms)
    if temporal and series.axis(samples) is None:
        raise ValueError(
            "--prior temporal is for a series, and the files hold none; cut the scan into frames "
            "with --spokes-per-frame, or name their axis with --frame-axis"
        )
    return temporal or is_binned(samples)


def as_series(samples: Samples) -> Samples:
    """The samples with their frames as the first of their own axes."""
    time, field = series.axis(samples), samples.field
    if field is not None and time in range(samples.separate):
        field = field.take(0, axis=time)
    return replace(series.folded(samples), field=field, series=True)


def models_for(samples: Samples, space: Space, model: Any) -> Any:
    """`model`, with those that the samples themselves call for on this space."""
    more: list[Any] = [Dynamic()] if samples.series else []
    if samples.field is not None and samples.times is not None:
        given: Any = field_maps.on_pixels(samples.field, space.shape), samples.times
        more.append(OffResonance(*given))
    return (*as_models(model), *more) if more else model
