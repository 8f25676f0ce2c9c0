"""Objects as JSON and arrays, and back, without running anything that a file names.

There are two encodings. That of `describe` lasts: it holds what `registry` lists.
That of `encode` holds any of the package's dataclasses field by field, for this very code.
"""

import dataclasses
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfcg import registry

_PLAIN = (bool, int, float, str, type(None))

Arrays = dict[str, np.ndarray]
Fetch = Callable[[str], np.ndarray]


def describe(name: str, value: Any, arrays: Arrays) -> Any:
    """A part of a plan, such as its method, by class and arguments. Arrays go into `arrays`."""
    if isinstance(value, tuple):
        return [describe(f"{name}.{index}", item, arrays) for index, item in enumerate(value)]
    if isinstance(value, jax.Array | np.ndarray) and value.ndim:
        arrays[name] = np.asarray(value)
        return {"array": name}
    if registry.entry(type(value)) is not None:
        fields = registry.stored(value).items()
        described = {field: describe(f"{name}.{field}", item, arrays) for field, item in fields}
        return {"kind": type(value).__name__, **described}
    part = next((word for word in name.split(".")[::-1] if word in registry.PARTS), name)
    if (name == part and value is not None) or dataclasses.is_dataclass(value):
        known = ", ".join(entry.kind.__name__ for entry in registry.PARTS[part])
        raise ValueError(
            f"a plan with a {part} of your own cannot be saved, since a file holds no code; use "
            f"one of {known}, or save the frequencies and plan again"
        )
    if callable(value):
        raise ValueError(
            f"a plan whose {name} is a function cannot be saved, since a file holds no code; "
            "use a built-in one by its name, or save the frequencies and plan again"
        )
    return np.asarray(value).tolist()


def construct(part: str, described: Any, fetch: Fetch) -> Any:
    """The inverse of `describe`, with all the checks of the classes."""
    if isinstance(described, list):
        return tuple(construct(part, item, fetch) for item in described)
    if not isinstance(described, dict):
        return described
    if "array" in described:
        return fetch(described["array"])
    name = str(described["kind"])
    entry = next((e for e in registry.PARTS[part] if e.kind.__name__ == name), None)
    if entry is None:
        raise NotImplementedError(f"the {part} {name}")
    arguments = {
        field: construct(field if field in registry.PARTS else part, item, fetch)
        for field, item in described.items()
        if field != "kind"
    }
    if unknown := set(arguments) - set(_fields(entry.kind)):
        raise NotImplementedError(f"{name}({min(unknown)}=...)")
    return entry.kind(**entry.later | arguments)


def encode(tree: Any, arrays: Arrays, prefix: str) -> Any:
    """A tree of the package's dataclasses as JSON. An array that it holds twice is stored once."""
    names: dict[int, str] = {}

    def visit(node: Any) -> Any:
        if type(node) in _PLAIN:
            return node
        if isinstance(node, jax.Array | np.ndarray | np.generic):
            if id(node) not in names:
                names[id(node)] = f"{prefix}{len(names)}"
                arrays[names[id(node)]] = np.asarray(node)
            if isinstance(node, jax.Array):
                return {"weak" if jax.typeof(node).weak_type else "device": names[id(node)]}
            return {"scalar" if isinstance(node, np.generic) else "host": names[id(node)]}
        if type(node) in (list, tuple):
            return {type(node).__name__: [visit(item) for item in node]}
        if type(node) is dict:
            return {"dict": [visit(item) for item in node.items()]}
        if isinstance(node, np.dtype):
            return {"dtype": node.name}
        fields = {name: visit(getattr(node, name)) for name in _fields(type(node))}
        return {"object": [type(node).__module__, type(node).__name__, fields]}

    return visit(tree)


def decode(encoded: Any, fetch: Fetch) -> Any:
    """The inverse of `encode`."""
    arrays: dict[str, Any] = {}

    def visit(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag in _CONTAINERS:
            return _CONTAINERS[tag](map(visit, content))
        if tag == "dtype":
            return np.dtype(content)
        if tag != "object":
            if content not in arrays:
                arrays[content] = _ARRAYS[tag](fetch(content))
            return arrays[content]
        module, name, fields = content
        kind = vars(sys.modules[module])[name]
        values = {field: visit(fields[field]) for field in _fields(kind)}
        if issubclass(kind, tuple):
            return kind(**values)
        made = object.__new__(kind)
        made.__dict__.update(values)
        return made

    return visit(encoded)


def _fields(kind: Any) -> list[str]:
    if isinstance(kind, type) and kind.__module__.startswith("jaxfcg."):
        if dataclasses.is_dataclass(kind):
            return [field.name for field in dataclasses.fields(kind)]
        if hasattr(kind, "_fields"):
            return list(kind._fields)
    raise TypeError(f"a plan's tables must be dataclasses of jaxfcg and arrays, not {kind}")


def _weak(values: np.ndarray) -> jax.Array:
    """An array that takes the precision of its partner in arithmetic, as Python's numbers do."""
    if not values.ndim:
        return jax.device_put(values.item())
    return jnp.full(values.shape, values.dtype.type(0).item()).at[...].set(jnp.asarray(values))


_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "dict": dict}
_ARRAYS: dict[str, Any] = {
    "device": jax.device_put,
    "weak": _weak,
    "host": np.asarray,
    "scalar": lambda values: values[()],
}
