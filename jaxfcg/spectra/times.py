"""Times as people keep them."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from jaxfcg.core import checks


def elapsed(times: Any) -> tuple[np.ndarray, Any]:
    """Each time since the earliest, and that one. Dates and durations are counted in seconds."""
    if masked(times).any():
        raise ValueError("times has masked entries; remove those rows")
    if hasattr(times, "jd1") and hasattr(times, "sec"):  # Astropy's TimeDelta
        times = times.sec
    elif hasattr(times, "datetime64"):  # Astropy's Time
        times = times.datetime64
    array = np.asarray(times)
    if array.dtype.kind in "OUS":
        array = np.array([_date(item) for item in array.ravel().tolist()]).reshape(array.shape)
    if array.ndim != 1 or not len(array):
        raise ValueError(f"times must be one row of times, got shape {array.shape}")
    if array.dtype.kind in "Mm":
        checks.finite("times", np.where(np.isnat(array), np.nan, 0), "remove those rows")
        array = array.astype(np.result_type(array, f"{array.dtype.kind}8[s]"))
        return (array - array.min()) / np.timedelta64(1, "s"), array.min()
    array = checks.numbers("times", np.asarray(array), real=True)
    checks.finite("times", array, "remove those rows")
    first = array.min()
    span = float(array.max()) - float(first)
    if array.dtype.kind == "f" and np.spacing(abs(first)) > 0.05 * span / len(array) > 0:
        raise ValueError(
            f"times near {first:.6g} are rounded to {np.spacing(abs(first)):.2g} in {array.dtype}, "
            "which blurs their spacing; keep them in float64, or subtract the first beforehand"
        )
    wide = array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
    return (wide - wide.min()).astype(float), first.item()


def masked(values: Any) -> np.ndarray:
    """The mask of NumPy's or Astropy's masked array. That of a pandas series is a method."""
    mask = getattr(values, "mask", False)
    return np.asarray(False if callable(mask) else mask, bool)


def _date(item: Any) -> Any:
    if isinstance(item, int | float | np.datetime64):
        return item
    if hasattr(item, "total_seconds"):
        return np.timedelta64(item, "us")
    try:
        moment = datetime.fromisoformat(str(item))
    except ValueError:
        raise ValueError(
            f"times must be numbers, dates, or text such as '2024-01-31 18:30'; got {item!r}"
        ) from None
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return np.datetime64(moment, "us")
