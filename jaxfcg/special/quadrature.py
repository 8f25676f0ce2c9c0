"""Fourier integrals of smooth functions, to rounding error at any frequency.

The interval is cut into panels. Where the exponential turns slowly over a panel, Gauss's rule
integrates the product. Where it turns fast, the function's Legendre series is integrated exactly
(Filon's idea), so the cost does not depend on the frequencies and they may be traced.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxfcg.core import loops

DEGREE = 24  # terms of each panel's series; also the argument above which Bessel recurrence holds
NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
# Values at the nodes -> Legendre coefficients, times the 2(-i)^k of ∫ P_k(s) exp(-izs) ds / j_k(z).
_PROJECT = (
    np.polynomial.legendre.legvander(NODES, DEGREE - 1)
    * _WEIGHTS[:, None]
    * (2 * np.arange(DEGREE) + 1)
    * (-1j) ** np.arange(DEGREE)
)


def cis(turns: Array) -> Array:
    """exp(2πi·turns), with whole turns removed first so that they cost no accuracy."""
    angle = 2 * jnp.pi * (turns - jnp.round(turns))
    return lax.complex(jnp.cos(angle), jnp.sin(angle))


def fourier_integrals(
    function: Callable[[Array], Array],
    freqs: Float[Array, " M"],
    modes: Float[Array, " K"],
    bounds: tuple[float | Array, float | Array] = (0.0, 1.0),
    panels: int = 16,
) -> Complex[Array, "M K"]:
    """∫ function(x) exp(-2πi (freqs_j − modes_l) x) dx over `bounds`.

    The function must be smooth within each panel, and turn at most about twice there.
    """
    real = freqs.dtype
    half = (bounds[1] - bounds[0]) / (2 * panels)
    centres = bounds[0] + half * jnp.arange(1, 2 * panels, 2, dtype=real)
    offsets = half * jnp.asarray(NODES, real)

    by_panel, by_node = (cis(-jnp.outer(freqs, x)) for x in (centres, offsets))
    mode_panel, mode_node = (cis(jnp.outer(x, modes)) for x in (centres, offsets))
    nodes = centres[:, None] + offsets[None, :]
    values = jnp.asarray(function(nodes.ravel())).astype(by_panel.dtype)
    values = jnp.broadcast_to(values, nodes.size).reshape(nodes.shape)

    weighted = values * jnp.asarray(_WEIGHTS[None, :], values.dtype)
    at_modes = weighted[:, :, None] * mode_panel[:, None, :] * mode_node[None, :, :]
    gauss = jnp.einsum("jp,jq,pql->jl", by_panel, by_node, at_modes)

    z = 2 * jnp.pi * half * (freqs[:, None] - modes[None, :])
    slow = jnp.abs(z) < DEGREE
    z = jnp.where(slow, DEGREE, z)

    series = values @ jnp.asarray(_PROJECT, values.dtype)
    filon = _bessel_sum(z, z, series.T, lambda c: by_panel @ (c[:, None] * mode_panel))
    return jnp.where(slow, gauss, filon) * jnp.asarray(half, gauss.dtype)


def half_cycle_integrals(
    function: Callable[[Array], Array], count: int, dtype: np.dtype
) -> Complex[Array, " count"]:
    """`fourier_integrals` over |s| ≤ ½ at the frequencies 0, ½, 1, …, in a few operations each.

    At these frequencies the panels' phases repeat, so their sums are taken once for each residue.
    """
    panels, period, first = 16, 128, 256  # from `first` on, every panel takes Filon's branch
    halves = jnp.arange(first, dtype=dtype) / 2
    head = fourier_integrals(function, halves, jnp.zeros(1, dtype), (-0.5, 0.5), panels)[:, 0]
    if count <= first:
        return head[:count]

    half = 0.5 / panels
    centres = half * np.arange(1, 2 * panels, 2) - 0.5
    nodes = centres[:, None] + half * NODES[None, :]
    values = function(jnp.asarray(nodes.ravel(), dtype)).reshape(nodes.shape).astype(head.dtype)
    phases = np.exp(-1j * np.pi * np.outer(np.arange(period), centres))
    sums = phases.astype(head.dtype) @ values @ _PROJECT.astype(head.dtype)

    angle = np.pi * half * np.arange(period)[None, :]
    rounds = jnp.arange(first // period, -(-count // period), dtype=dtype)[:, None]
    z = np.pi * half * period * rounds + angle.astype(dtype)
    tail = _bessel_sum(z, angle.astype(dtype), sums.T, lambda row: row[None, :])
    return jnp.concatenate([head, half * tail.ravel()])[:count]


def _bessel_sum(z: Array, angle: Array | np.ndarray, series: Array, factor: Callable) -> Array:
    """Σ_k j_k(z) · factor(series_k), by upward recurrence. `angle` is z, less any whole turns."""

    def add_term(state: tuple[Array, Array, Array], term: tuple[Array, Array]) -> tuple:
        (total, previous, bessel) = state
        (k, row) = term
        total += bessel.astype(total.dtype) * factor(row)
        return (total, bessel, (2 * k + 1) / z * bessel - previous), None

    start = jnp.zeros_like(z, series.dtype), jnp.cos(angle) / z, jnp.sin(angle) / z
    return loops.scan(add_term, start, (jnp.arange(DEGREE, dtype=z.dtype), series))[0][0]


def sinc(x: Array) -> Array:
    """`jnp.sinc` for |x| ≤ ½, by its series, whose derivatives lose nothing near zero."""
    series = [(-(np.pi**2)) ** k / math.factorial(2 * k + 1) for k in range(11, -1, -1)]
    return jnp.polyval(np.array(series, x.dtype), x**2)


def sincs_between(u: Float[Array, " M"]) -> Float[Array, "M M"]:
    """sinc(u_i − u_j). As a matrix product, which XLA cannot fuse, it takes M sines and not M²."""
    turn = cis(u / 2)
    x = u[:, None] - u[None, :]
    left = jnp.stack([turn.imag, -turn.real], axis=1)
    sines = jnp.matmul(left, jnp.stack([turn.real, turn.imag]), precision="highest")
    near = jnp.abs(x) < 0.5
    return jnp.where(near, sinc(jnp.where(near, x, 0)), sines / (np.pi * jnp.where(near, 1, x)))
