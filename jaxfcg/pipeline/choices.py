"""Objects by name: a built-in one, or FILE.py:NAME for the user's own."""

import dataclasses
import functools
import re
import runpy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxfcg import registry
from jaxfcg.priors import Prior

METHODS = registry.spelled("method")
WINDOWS = registry.spelled("window")
PRIORS = {name: kind for name, kind in registry.spelled("prior").items() if name != "sum"}
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


def listed(known: Mapping[str, Any]) -> str:
    """For help and errors."""
    return f"{', '.join(known)}, or FILE.py:NAME"


def look_up(option: str, text: str, known: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """What `text` begins by naming, and its further parts between colons."""
    if own := re.fullmatch(r"(.+?\.py):(\w+)((?::.*)?)", text):
        defined = _defined(Path(own[1]).resolve(), Path(own[1]).stat().st_mtime_ns)
        if own[2] not in defined:
            raise ValueError(f"{own[1]} does not define '{own[2]}'")
        return defined[own[2]], own[3].split(":")[1:]
    name, *parts = text.split(":")
    if (key := name.lower().replace("_", "-")) not in known:
        raise ValueError(f"--{option} must be one of {listed(known)}; got '{name}'")
    return known[key], parts


def make(option: str, text: str, known: Mapping[str, Any], **settings: Any) -> Any:
    """The object named. A class takes arguments after colons, as in banded:3:weighted=no."""
    found, parts = look_up(option, text, known)
    listing = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
    fields = {field.name: field for field in listing}
    for field, part in zip([*fields, *[""] * len(parts)], parts, strict=False):
        key, _, word = part.lower().rpartition("=")
        if (key := key or field) not in fields or not word:
            raise ValueError(
                f"the options of {text.removesuffix(':'.join(['', *parts]))} are "
                f"{', '.join(fields) or 'none'}, each given as :NAME=VALUE; got '{text}'"
            )
        settings[key] = prior(word) if key == "prior" else value(word)
        if isinstance(fields[key].default, bool) and settings[key] not in (True, False):
            raise ValueError(f"{key} must be yes or no; got '{word}'")
        if isinstance(fields[key].default, float) and isinstance(settings[key], str):
            raise ValueError(f"--{option} takes a number for {key}; got '{text}'")
    if isinstance(found, type):
        return found(**settings)
    return found.replace(**settings) if settings else found


def prior(text: str) -> Any:
    """A sum of priors with optional weights, as in wavelet+0.3*tv."""
    terms = []
    for term in re.split(r"(?<![\d.]e)\+", text):
        weight, _, name = term.strip().rpartition("*")
        if weight and isinstance(value(weight), str | None):
            raise ValueError(f"--prior takes a number before *, as in wavelet+0.3*tv; got '{term}'")
        made = make("prior", name.strip(), PRIORS)
        if not isinstance(made, Prior):
            raise ValueError(f"--prior {name} must be a subclass of priors.Prior, or one made")
        terms.append(made * float(weight) if weight else made)
    return sum(terms[1:], terms[0])


def several(option: str, text: str | None, convert: Callable[[str], Any]) -> list:
    """The values between the commas of `text`."""
    if text is None:
        return []
    try:
        parts = [part.strip() for part in text.split(",")]
        if all(parts):
            return [convert(part) for part in parts]
    except ValueError:
        pass
    kind = {int: "whole numbers", float: "numbers"}.get(convert, "values")  # type: ignore[call-overload]
    raise ValueError(f"--{option} must be {kind} separated by commas; got '{text}'")


def value(text: str) -> Any:
    """A number, a truth value or a word."""
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text.lower().replace("-", "_"))


@functools.cache
def _defined(path: Path, modified: int) -> dict[str, Any]:
    return runpy.run_path(str(path))
