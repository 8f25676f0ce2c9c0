"""The NUFFT as a JAX primitive, so that its derivatives are NUFFTs too.

Left to itself JAX would transpose each gather into a slow scatter, and differentiate the kernel.
Here the transpose of one direction is the other, and a change du of the frequencies acts as it
does on the direct sum: it brings down a factor −2πi s·du, s being the pixel's position.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxfcg.core.loops import alike

_nufft = Primitive("nufft")


def apply(transform: Any, x: Array, *, adjoint: bool) -> Array:
    """Apply a `Nufft`, whose first leaf is its frequencies."""
    leaves, tree = jax.tree.flatten(transform)
    x = jnp.asarray(x, np.result_type(transform.freqs.dtype, np.complex64))
    return _nufft.bind(*alike([x, *leaves], constants=True), tree=tree, adjoint=adjoint)


def _run(x: Array, *leaves: Array, tree: Any, adjoint: bool) -> Array:
    return tree.unflatten(leaves).run(x, adjoint=adjoint)


def _result(x: Any, *leaves: Any, tree: Any, adjoint: bool) -> Any:
    transform = tree.unflatten(leaves)
    shape = transform.shape if adjoint else transform.freqs.shape[:1]
    return x.update(shape=shape, sharding=x.sharding.update(spec=jax.P()), weak_type=False)


def _in_input(change: Array, x: Array, *leaves: Array, **options: Any) -> Array:
    return _nufft.bind(change, *leaves, **options)


def _in_freqs(change: Array, x: Array, *leaves: Array, tree: Any, adjoint: bool) -> Array:
    transform = tree.unflatten(leaves)
    terms = []
    for axis, n in enumerate(transform.shape):
        others = [a for a in range(len(transform.shape)) if a != axis]
        ramp = np.expand_dims(2j * np.pi * (np.arange(n) - n // 2) / n, others).astype(x.dtype)
        if adjoint:
            terms.append(ramp * transform.adjoint(x * change[:, axis]))
        else:
            terms.append(transform.forward(-ramp * x) * change[:, axis])
    return sum(terms[1:], terms[0])


def _jvp(primals: tuple, tangents: tuple, **options: Any) -> tuple[Array, Any]:
    result = _nufft.bind(*primals, **options)
    rules = zip((_in_input, _in_freqs), tangents[:2], strict=True)
    terms = [rule(t, *primals, **options) for rule, t in rules if not isinstance(t, ad.Zero)]
    return result, sum(terms[1:], terms[0]) if terms else jnp.zeros_like(result)


def _transpose(cotangent: Any, x: Any, *leaves: Array, tree: Any, adjoint: bool) -> list:
    conjugate = ad.instantiate_zeros(cotangent).conj()
    result = _nufft.bind(conjugate, *leaves, tree=tree, adjoint=not adjoint)
    return [result.conj(), *[None] * len(leaves)]


def _batch(arrays: list[Array], axes: list[int | None], **options: Any) -> tuple[Array, int]:
    """One item after another: on a CPU that beats a batch axis, and it bounds the memory."""
    mapped = {
        i: jnp.moveaxis(arrays[i], axis, 0) for i, axis in enumerate(axes) if axis is not None
    }

    def one(item: dict[int, Array]) -> Array:
        return _nufft.bind(*(item.get(i, array) for i, array in enumerate(arrays)), **options)

    return lax.map(one, mapped), 0


_nufft.def_impl(jax.jit(_run, static_argnames=("tree", "adjoint")))
_nufft.def_abstract_eval(_result)
mlir.register_lowering(_nufft, mlir.lower_fun(_run, multiple_results=False))
ad.primitive_jvps[_nufft] = _jvp
ad.primitive_transposes[_nufft] = _transpose
batching.primitive_batchers[_nufft] = _batch
