"""The axes of a sweep: checked, named and multiplied out."""

import dataclasses
import itertools
import math
from collections import namedtuple
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxfcg import sampling, signals
from jaxfcg.core import checks
from jaxfcg.methods import Banded, Method
from jaxfcg.signals import Phantom, Signal, Smooth
from jaxfcg.studies import images, lattices
from jaxfcg.windows import Separable, Window, as_window

Pattern = Callable[[Array, int, Array], Array]

PATTERNS: dict[str, Pattern] = {
    "jittered": lambda key, n, jitter: sampling.jittered(n, jitter, key),
    "log": lambda key, n, jitter: sampling.logarithmic(n),
    "random": lambda key, n, jitter: (jax.random.uniform(key, (2 * n + 1,)) - 0.5) * (2 * n + 1),
}
RULES: dict[str, Callable[[int], int | str]] = {
    "log": lambda n: max(1, math.ceil(math.log2(n))),
    "full": lambda n: 2 * n + 1,
    "graded": lambda n: "graded",
}
LOCATE = "locate"


class Case(NamedTuple):
    """One point of a sweep. Curves run along its last field.

    In a sweep over windows `window` follows `method`, and in one over spokes `spokes` comes last.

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


WindowCase = namedtuple("WindowCase", "signal method window pattern jitter snr n")
SpokesCase = namedtuple("SpokesCase", "signal method pattern jitter snr n spokes")
WindowSpokesCase = namedtuple(
    "WindowSpokesCase", "signal method window pattern jitter snr n spokes"
)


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

    signal: dict[str, Any]
    method: dict[str, Choice]
    pattern: dict[str, Pattern]
    jitter: list[float]
    snr: list[float]
    n: list[int]
    window: dict[str, Window | None]  # empty unless swept, as is `spokes`
    spokes: list[int]

    @property
    def of_images(self) -> bool:
        """Whether the signals are images, as all or none are."""
        return not isinstance(next(iter(self.signal.values())), Signal | Smooth)

    @property
    def ndim(self) -> int:
        """The number of axes that every signal has."""
        return dimensions(next(iter(self.signal.values())))

    def cases(self) -> Iterator[Case]:
        """Every combination, with the last field varying fastest."""
        kinds: Any = (WindowCase, WindowSpokesCase) if self.window else (Case, SpokesCase)
        steady = "log", "random", "radial", "spiral"
        for *names, pattern in _product(self.signal, self.method, self.window, self.pattern):
            jitters = [None] if built_in(self.pattern[pattern]) in steady else self.jitter
            for rest in _product(jitters, self.snr, self.n, self.spokes):
                yield kinds[bool(self.spokes)](*names, pattern, *rest)


def dimensions(signal: Any) -> int:
    """The number of a signal's axes."""
    if isinstance(signal, Smooth):
        return len(signal.bounds)
    return 1 if isinstance(signal, Signal) else 2


def built_in(pattern: Pattern) -> str | None:
    """A pattern's name; None for one of the user's own."""
    tables = PATTERNS, images.PATTERNS, *lattices.PATTERNS.values()
    return next((name for t in tables for name, known in t.items() if known is pattern), None)


def axes(
    signal: Any,
    method: Any,
    r: Any,
    pattern: Any,
    jitter: Any,
    snr: Any,
    n: Any,
    window: Any = None,
    spokes: Any = None,
) -> Axes:
    """Check each argument, which may be one value or several."""
    named = _named("signal", [signal] if hasattr(signal, "shape") else signal, _signal)
    functions = [isinstance(one, Signal | Smooth) for one in named.values()]
    if any(functions) != all(functions):
        raise ValueError("signal has both functions and images; make a study of each")
    ndim, *others = {dimensions(one) for one in named.values()}
    if others:
        raise ValueError("signal has functions of different dimensions; make a study of each")
    known = lattices.PATTERNS.get(ndim, PATTERNS) if all(functions) else images.PATTERNS
    patterns = _named("pattern", pattern, lambda value: _pattern(value, known))
    if spokes is not None and set(patterns.values()) != {images.radial}:
        raise ValueError('spokes is for an image and pattern="radial"; give those, or leave it out')
    return Axes(
        named,
        _with_rules(_named("method", method, _method), r, isinstance(method, Mapping)),
        patterns,
        _distinct("jitter", [checks.size("jitter", j, least=0) for j in _several(jitter)]),
        _distinct("snr", [_snr(value) for value in _several(snr)]),
        _counts("n", n),
        _named("window", window, _window) if isinstance(window, list | tuple | Mapping) else {},
        [] if spokes is None else _counts("spokes", spokes),
    )


def _product(*axes: Any) -> Iterator[tuple]:
    """Over the axes that are swept."""
    return itertools.product(*filter(None, axes))


def _counts(axis: str, given: Any) -> list[int]:
    return sorted(_distinct(axis, [checks.count(axis, value, 2) for value in _several(given)]))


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


def _signal(value: Any) -> tuple[str, Any]:
    if isinstance(value, Phantom):
        return "shepp_logan" if value is signals.shepp_logan else "phantom", value
    if np.ndim(value) == 2:
        return "image", images.Pixels(value)
    if not callable(value):
        raise TypeError(
            "signal must be a signals.Signal, a function on [0, 1] written in jax.numpy, a "
            f"signals.Smooth, a signals.Phantom or a 2D array; got {type(value).__name__}"
        )
    signal = value if isinstance(value, Signal | Smooth) else Signal(value)
    return _name(signal.function, "signal"), signal


def _pattern(value: Any, known: dict[str, Pattern]) -> tuple[str, Pattern]:
    if callable(value):
        return _name(value, "pattern"), value
    if not isinstance(value, str) or value not in known:
        raise ValueError(
            f"pattern must be one of {', '.join(map(repr, known))}, or a function of "
            f"(key, n, jitter) that returns frequencies; got {value!r}"
        )
    return value, known[value]


def _window(value: Any) -> tuple[str, Window | None]:
    if value is None:
        return "default window", None
    if isinstance(value, Separable):
        return " × ".join(_window(factor)[0] for factor in value.factors), value
    name = _label(value, None) if isinstance(value, Window) else _name(value, "window")
    return name, as_window(value)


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


def _label(method: Any, r: Any) -> str:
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
                raise ValueError(
                    f"r must be a whole number, 'graded', 'log' or 'full'; got {rule!r}"
                )
            choice = Choice(method, rule) if rule in RULES else Choice(method.replace(r=rule))
            shown = "log n" if rule == "log" else rule
            pairs.append((f"{name}, r={shown}" if named else _label(method, shown), choice))
    _distinct("method", [name for name, _ in pairs])
    return dict(pairs)


def _snr(value: Any) -> float:
    return math.inf if value is None or value == math.inf else checks.size("snr", value)
