"""The axes of a sweep: checked, named and multiplied out."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxfcg import sampling, signals
from jaxfcg.core import checks
from jaxfcg.methods import Banded, Method
from jaxfcg.signals import Signal

Pattern = Callable[[Array, int, Array], Array]

PATTERNS: dict[str, Pattern] = {
    "jittered": lambda key, n, jitter: sampling.jittered(n, jitter, key),
    "log": lambda key, n, jitter: sampling.logarithmic(n),
    "random": lambda key, n, jitter: (jax.random.uniform(key, (2 * n + 1,)) - 0.5) * (2 * n + 1),
}
RULES: dict[str, Callable[[int], int]] = {
    "log": lambda n: max(1, math.ceil(math.log2(n))),
    "full": lambda n: 2 * n + 1,
}
LOCATE = "locate"


class Case(NamedTuple):
    """One point of a sweep.

    Attributes:
        signal: Its name, as are `method` and `pattern`.
        jitter: None for a pattern that takes none.
        snr: In decibels; infinite for exact data.
    """

    signal: str
    method: str
    pattern: str
    jitter: float | None
    snr: float
    n: int


class Choice(NamedTuple):
    """A method, and the rule for its bandwidth if that depends on n."""

    method: Any
    rule: str | None = None

    def at(self, n: int) -> Any:
        """The method for this n."""
        return self.method if self.rule is None else self.method.replace(r=RULES[self.rule](n))


@dataclasses.dataclass(frozen=True)
class Axes:
    """What a sweep runs over, by name."""

    signal: dict[str, Signal]
    method: dict[str, Choice]
    pattern: dict[str, Pattern]
    jitter: list[float]
    snr: list[float]
    n: list[int]

    def cases(self) -> Iterator[Case]:
        """Every combination, with n varying fastest."""
        for signal, method, pattern in itertools.product(self.signal, self.method, self.pattern):
            steady = self.pattern[pattern] in (PATTERNS["log"], PATTERNS["random"])
            jitters: list[Any] = [None] if steady else self.jitter
            for rest in itertools.product(jitters, self.snr, self.n):
                yield Case(signal, method, pattern, *rest)


def axes(signal: Any, method: Any, r: Any, pattern: Any, jitter: Any, snr: Any, n: Any) -> Axes:
    """Check each argument, which may be one value or several."""
    return Axes(
        _named("signal", signal, _signal),
        _with_rules(_named("method", method, _method), r, isinstance(method, Mapping)),
        _named("pattern", pattern, _pattern),
        _distinct("jitter", [checks.size("jitter", j, least=0) for j in _several(jitter)]),
        _distinct("snr", [_snr(value) for value in _several(snr)]),
        sorted(_distinct("n", [checks.count("n", size, 2) for size in _several(n)])),
    )


def _several(value: Any) -> list:
    if isinstance(value, np.ndarray | jax.Array):
        return np.ravel(value).tolist()
    return list(value) if isinstance(value, list | tuple | range | Iterator) else [value]


def _distinct(axis: str, values: list) -> list:
    if not values:
        raise ValueError(f"{axis} is empty; give at least one")
    for index, value in enumerate(values):
        if value in values[:index]:
            remedy = "remove one, or give a dict that names each"
            raise ValueError(
                f"{axis} has {value!r} twice; {remedy if isinstance(value, str) else 'remove one'}"
            )
    return values


def _named(axis: str, given: Any, check: Callable[[Any], tuple[str, Any]]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = [(" ".join(str(name).split()), check(value)[1]) for name, value in given.items()]
    else:
        pairs = [check(value) for value in _several(given)]
    _distinct(axis, [name for name, _ in pairs])
    return dict(pairs)


def _name(function: Any, otherwise: str) -> str:
    name = getattr(getattr(function, "func", function), "__name__", "").strip("_")
    return name if name.isidentifier() else otherwise


def _signal(value: Any) -> tuple[str, Signal]:
    if isinstance(value, signals.Phantom) or not callable(value):
        raise TypeError(
            "signal must be a signals.Signal, or a function on [0, 1] written in jax.numpy; got "
            f"{type(value).__name__}"
        )
    signal = value if isinstance(value, Signal) else Signal(value)
    return _name(signal.function, "signal"), signal


def _pattern(value: Any) -> tuple[str, Pattern]:
    if callable(value):
        return _name(value, "pattern"), value
    if not isinstance(value, str) or value not in PATTERNS:
        raise ValueError(
            f"pattern must be one of {', '.join(map(repr, PATTERNS))}, or a function of "
            f"(key, n, jitter) that returns frequencies; got {value!r}"
        )
    return value, PATTERNS[value]


def _method(value: Any) -> tuple[str, Choice]:
    if isinstance(value, str) and value == LOCATE:
        return LOCATE, Choice(LOCATE)
    if isinstance(value, Method):
        return _label(value, getattr(value, "r", None)), Choice(value)
    if isinstance(value, type) or not callable(value):
        raise TypeError(
            "method must be an object such as Frame() or Banded(r=7), or a function of "
            f"(freqs, data, x) that returns values at x; got {value!r}"
        )
    return _name(value, "method"), Choice(value)


def _label(method: Method, r: Any) -> str:
    """The call that makes `method`, without the options left at their defaults."""
    options = [] if r is None else [f"r={r}"]
    for field in dataclasses.fields(method):
        value = getattr(method, field.name)
        if callable(value) or np.ndim(value):
            options.append(f"{field.name}={_name(value, '…')}")
        elif field.name != "r" and value != field.default:
            options.append(f"{field.name}={value}")
    return f"{type(method).__name__}({', '.join(options)})"


def _with_rules(methods: dict[str, Choice], r: Any, named: bool) -> dict[str, Choice]:
    if r is None:
        return methods
    if not any(isinstance(choice.method, Banded) for choice in methods.values()):
        raise ValueError("r is the bandwidth of Banded, which is not among the methods; add it")
    rules, pairs = _distinct("r", _several(r)), []
    for name, (method, _) in methods.items():
        if not isinstance(method, Banded):
            pairs.append((name, Choice(method)))
            continue
        for rule in rules:
            if isinstance(rule, str) and rule not in RULES:
                raise ValueError(f"r must be a whole number, 'log' or 'full'; got {rule!r}")
            choice = Choice(method, rule) if rule in RULES else Choice(method.replace(r=rule))
            shown = "log n" if rule == "log" else rule
            pairs.append((f"{name}, r={shown}" if named else _label(method, shown), choice))
    _distinct("method", [name for name, _ in pairs])
    return dict(pairs)


def _snr(value: Any) -> float:
    return math.inf if value is None or value == math.inf else checks.size("snr", value)
