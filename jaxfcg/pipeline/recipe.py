"""The method for a scan: by name and options, or else the one that suits its samples."""

from typing import Any

from jaxfcg.io.records import TIME_AXES, Samples
from jaxfcg.methods import Frame, Regularised
from jaxfcg.pipeline import choices
from jaxfcg.pipeline.choices import METHODS
from jaxfcg.radio.islands import Sky

DIRECT = "dirty", "beam"
"""The methods that solve nothing, and stay names."""

OPTIONS = (
    *("ridge", "steps", "density", "q", "oversampling", "r", "neighbours", "filter", "tolerance"),
    *("prior", "strength", "noise"),
)
"""Those that set a method's arguments."""

_NAMED = METHODS | {name: name for name in DIRECT}


class Inapplicable(ValueError):
    """An option that this method does not take."""


def method_for(method: Any, options: dict[str, Any], samples: Samples | None, joint: bool) -> Any:
    """A method, or one of `DIRECT`. `joint` says that a model joins the coils or frames."""
    if method is None:
        method = _default(options, samples, joint)
    found = choices.look_up("method", method, _NAMED)[0] if isinstance(method, str) else method
    settings = {}
    for option, value in options.items():
        field = "weights" if option == "density" else option
        if field not in getattr(found, "__dataclass_fields__", {}):
            takers = [name for name, kind in METHODS.items() if field in kind.__dataclass_fields__]
            name = method if isinstance(method, str) else type(method).__name__.lower()
            raise Inapplicable(
                f"--{option} does not apply to --method {name}; leave it out, or choose "
                f"--method {' or '.join(takers)}"
            )
        if isinstance(value, str):
            value = choices.prior(value) if option == "prior" else value.replace("-", "_")
        settings[field] = value
    if isinstance(method, str):
        method = choices.make("method", method, _NAMED, **settings)
    elif settings:
        method = method.replace(**settings)
    on_sky = samples is not None and samples.sky and samples.real and samples.space.ndim == 2
    if on_sky and type(method) is Regularised and method.prior is None and not joint:
        return Sky(**vars(method))
    return method


def is_binned(samples: Samples) -> bool:
    """Whether the frames were cut from a continuous scan, and so belong together."""
    return TIME_AXES[0] in samples.axes


def _default(options: dict[str, Any], samples: Samples | None, joint: bool) -> Any:
    if joint or options.keys() & {"prior", "strength", "noise"}:
        return Regularised()
    if samples is not None and (is_binned(samples) or (samples.sky and samples.sky.beam)):
        return Regularised()
    return "dirty" if samples is not None and samples.distance and not options else Frame()
