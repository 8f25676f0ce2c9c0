"""A file's coils, as the model that reconstructs them together."""

import dataclasses
import os
from typing import Any

import jax
import numpy as np

from jaxfcg.core import checks
from jaxfcg.io import reading
from jaxfcg.io.records import Samples
from jaxfcg.models import Coils
from jaxfcg.models.operator import as_models
from jaxfcg.planning import Plan


def model_for(samples: Samples, maps: Any = None, keep: int | None = None) -> Coils:
    """`maps` is an array or its file, with the coils' axis first or last."""
    if samples.real:
        raise ValueError("coils' images are not real; leave out --real, or --combine sense")
    if isinstance(maps, str | os.PathLike):
        maps = reading.read_map(maps, "maps", samples)
    if maps is not None:
        maps = np.squeeze(checks.numbers("maps", maps))
        shapes = [space.shape for space in (samples.space, samples.domain) if space is not None]
        if maps.shape in shapes:
            maps = maps[None]
        elif maps.shape[1:] not in shapes and maps.shape[:-1] in shapes:
            maps = np.moveaxis(maps, -1, 0)
    return Coils(maps, keep=keep)


def coils_in(model: Any) -> Coils | None:
    """The `Coils` among a plan's models."""
    return next((each for each in as_models(model) if isinstance(each, Coils)), None)


def coils_last(samples: Samples) -> Samples:
    """The samples with an axis of coils just before their own, as `Coils` wants."""
    last = len(samples.axes)
    if "coil" in samples.axes:
        data = np.moveaxis(samples.data, samples.axes.index("coil"), last - 1)
    else:
        data = np.expand_dims(samples.data, last)
    axes = (*(name for name in samples.axes if name != "coil"), "coil")
    return dataclasses.replace(samples, data=data, axes=axes)


def whitened(plan: Plan, covariance: np.ndarray | None) -> Plan:
    """The plan with a scan's own covariance, unless it has one or its method cannot whiten."""
    coils = coils_in(plan.model)
    if covariance is None or coils is None or coils.covariance is not None:
        return plan
    try:
        coils = coils.replace(covariance=covariance).checked(plan.problem)
    except ValueError:
        checks.warn(
            "the noise scans give no usable covariance, so the coils are not whitened; that takes "
            "many more noise samples than coils, from the same coils"
        )
        return plan
    if not plan.method.takes(coils):
        return plan

    def is_coils(node: Any) -> bool:
        return isinstance(node, Coils)

    return jax.tree.map(lambda node: coils if is_coils(node) else node, plan, is_leaf=is_coils)
