"""Immutable dataclasses that are JAX pytrees."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(**options: Any) -> Any:
    """Declare a field that belongs to the tree's structure: a new value compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Pytree:
    """Base class that turns each subclass into a frozen dataclass and a pytree.

    Fields are children, except those declared `static` and those holding a string or a plain
    function. Unlike `jax.tree_util.register_dataclass`, unflattening skips `__post_init__`, so
    argument checks see what users pass and never the gradients or placeholders that JAX does.
    """

    def __init_subclass__(cls) -> None:
        fields = dataclasses.fields(dataclasses.dataclass(frozen=True)(cls))  # type: ignore[arg-type]
        statics = {field.name: field.metadata.get("static") for field in fields}

        def flatten(node: Pytree) -> tuple[list[Any], tuple[tuple[str, Any], ...]]:
            children, fixed = [], []
            for name, is_static in statics.items():
                value = getattr(node, name)
                if is_static or _is_structure(value):
                    fixed.append((name, value))
                else:
                    children.append(value)
            return children, tuple(fixed)

        def with_keys(node: Pytree) -> tuple[list[tuple[Any, Any]], tuple[tuple[str, Any], ...]]:
            children, fixed = flatten(node)
            keys = [jax.tree_util.GetAttrKey(name) for name in statics if name not in dict(fixed)]
            return list(zip(keys, children, strict=True)), fixed

        def unflatten(fixed: tuple[tuple[str, Any], ...], children: Any) -> Pytree:
            node = object.__new__(cls)
            node.__dict__.update(fixed)
            names = [name for name in statics if name not in node.__dict__]
            node.__dict__.update(zip(names, children, strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, with_keys, unflatten, flatten)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with the given fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def normalise(self, **values: Any) -> None:
        """Store canonical forms of arguments. For `__post_init__` only."""
        self.__dict__.update(values)


def _is_structure(value: Any) -> bool:
    return isinstance(value, str) or (callable(value) and jax.tree_util.all_leaves([value]))
