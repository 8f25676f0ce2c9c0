"""`Regularised` for a sky that is dark but for islands of emission.

    minimise Σ_j W_j |(Ax − y)_j|²/2 + Σ_p t_p (x_p⁺ + κ x_p⁻),    t = k σ / (1 + (b / εσ)²)

x is each pixel's flux, σ the dirty image's noise and b the model so far, blurred by the beam. So a
new source must reach kσ, and bright ones keep their flux. Negative pixels are dear but allowed: a
source between pixels needs them. The steps are `Regularised`'s, but a sky's dynamic range may be
ten or a million, so the primal and dual step sizes are balanced as they go (Applegate and others).
A `Prior` cannot do this, since it sees neither the beam nor the residual: on M87, `Sparse` with
`Positive` reaches half the dynamic range.

That fit leaves what no positive sky explains, such as the imprint of gain errors on a bright core,
and whatever lies below kσ. Both keep their sidelobes. So the residual r is deconvolved in turn, as
a deep CLEAN would, by FISTA (Beck and Teboulle, doi:10.1137/080716542):

    minimise Σ_j W_j |(Aδ − r)_j|²/2 + k' σ Σ_p |δ_p|

This treats both signs alike, and the model is x + δ. The noise that δ takes in blurs the total
flux, so k' is low only for a sky so bright that gain errors would stand above the noise.
"""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxfcg.core import loops
from jaxfcg.core.pytree import static
from jaxfcg.core.runtime import times
from jaxfcg.fourier import Operator
from jaxfcg.methods import Estimate, Regularised, Solver, density_weights
from jaxfcg.models import Model
from jaxfcg.nufft.fft import fast_length
from jaxfcg.radio.beam import Beam
from jaxfcg.radio.restoring import Restoring, as_beam, check_space, settled
from jaxfcg.solvers.primal_dual import Iterate
from jaxfcg.solvers.scaling import magnitude, squares
from jaxfcg.spaces import Problem, Space

_THRESHOLD, _BRIGHT, _NEGATIVE = 2.5, 8.0, 100.0  # k, ε and κ
_DESCENT = 0.05  # σ is at least this share of the residual's peak, so bright sources come first
_STEPS, _ROUND = 800, 10  # in all, and between updates of t and of the balance
_CLOSING, _LAST = 0.3, 10.0  # the share of steps that close the fit; their size over the first's
_DEEP = 0.5  # k' for a bright sky; from 0.2 to 1, the dynamic range varies by a tenth
_SHALLOW = 3.5  # and for a faint one
_GAINS = 0.01  # the error that calibration usually leaves in a gain
_DEEP_STEPS = 150
_GUARD = 1.5  # fields of view that a sky is fitted on
_ANYWHERE = (0.618, -1.732), (1.414, 0.577)  # points on no lattice, in radians a cycle
_TINY = 1e-30


class Sky(Regularised):
    """For visibilities of a real sky that is dark but for islands of positive emission.

    It fits 1.5 times the field of view, and takes no `prior`. Half of the uv plane is enough.

    Attributes:
        strength: Multiplies the threshold for new sources, of 2.5 times the dirty image's noise.
        beam: With one, the result is the restored image, in flux per beam; with none, the bare
            model, in flux per unit of area. It is a `Beam`, one width in the unit of the grid's
            `fov`, or "auto" for the fit to the dirty beam, which `plan.method.beam` then holds.
        deep: Whether the residual of the islands is deconvolved too, for a bright sky down to
            half its noise. That raises the dynamic range, and leaves faint pixels of both signs all
            over the model.
    """

    beam: Beam | float | str | None = static(default=None)
    deep: bool = static(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prior is not None:
            raise ValueError("Sky has a prior of its own; use Restored(Regularised(prior), beam)")
        if self.beam is not None:
            self.normalise(beam=as_beam(self.beam))

    def takes(self, model: Model) -> bool:
        raise ValueError(f"Sky solves with no model; for {type(model).__name__} use Regularised")

    def completed(self, problem: Problem) -> Self:
        check_space(problem.space)
        return self if self.beam is None else self.replace(beam=settled(self.beam, problem))

    def margin(self, space: Space) -> tuple[int, ...]:
        """Sources just outside the field would leave their sidelobes in it."""
        return tuple((fast_length(round(_GUARD * n)) - n + 1) // 2 for n in space.shape)

    def prepare(self, problem: Problem, operator: Operator) -> Solver:
        quick = operator.for_many_steps() if self.tolerance is None else operator
        fit = _Solver(operator, density_weights(problem), quick, problem, self.replace(beam=None))
        if self.beam is None:
            return fit
        return Restoring(operator, fit.weights, fit, problem, settled(self.beam, problem), True)

    @property
    def spreads(self) -> bool:
        return False


class _Solver(Solver):
    stepped: Operator
    problem: Problem
    method: Sky

    def __call__(self, y: Array) -> Estimate:
        scale, problem, method = magnitude(y), self.problem, self.method
        y, trust = times(y, 1 / scale), problem.inverse_variances
        w, sizes, beam = trust / trust.sum(), self._scaled(jnp.abs(self.weights)), self._beam()
        variances = 1 / jnp.where(problem.unflagged, w, 1)
        share = self._real_share()
        rounds = math.ceil((method.steps or _STEPS) / _ROUND)

        def noise(state: Iterate) -> Array:
            if method.noise is not None:
                return jnp.asarray(method.noise / scale, w.dtype) * jnp.sqrt(share / trust.sum())
            return jnp.sqrt(share * jnp.sum(w**2 * squares(y - state.samples)) + _TINY)

        def one_round(index: Array, carry: tuple[Iterate, Array]) -> tuple[Iterate, Array]:
            old, tau = carry
            peak = self._adjoint(times(y - old.samples, w)).max()
            sigma = jnp.maximum(jnp.maximum(noise(old), _DESCENT * peak), _TINY**0.5)
            bright = jnp.fft.irfft2(jnp.fft.rfft2(old.z) * beam, old.z.shape) / (_BRIGHT * sigma)
            cut = tau * jnp.asarray(method.strength, w.dtype) * _THRESHOLD * sigma
            cut = cut / (1 + jnp.maximum(bright, 0) ** 2)

            def step(_: Array, state: Iterate) -> Iterate:
                dual = state.ascended(y, sizes / tau, variances)
                x = state.z - tau * self._adjoint(dual)
                x = x - jnp.clip(x, -_NEGATIVE * cut, cut)
                return state.then(x, dual, self._forward(x))

            new = loops.fori_loop(0, _ROUND, step, old)
            primal = jnp.sum((new.z - old.z) ** 2)
            dual = jnp.sum(squares(new.dual - old.dual) / jnp.where(sizes > 0, sizes, 1))
            even = jnp.where((primal > 0) & (dual > 0), jnp.sqrt(primal / dual), tau)
            # Long primal steps reshape the sources but loosen the fit, so the last are shortened.
            left = (rounds - index).astype(w.dtype)
            closing = tau * (jnp.minimum(even, _LAST * sizes.sum()) / tau) ** (1 / left)
            return new, jnp.where(left > _CLOSING * rounds, even, closing)

        start = Iterate(jnp.zeros(problem.space.shape, w.dtype), *[jnp.zeros_like(y)] * 3)
        end, _ = loops.fori_loop(0, rounds, one_round, (start, sizes.sum()))
        x = end.z
        if method.deep:
            left = y - self.operator.forward((x * math.sqrt(x.size)).astype(y.dtype))
            sigma = jnp.maximum(noise(end), _TINY**0.5)
            imprint = _GAINS * self._adjoint(times(y, w)).max() / sigma
            depth = _DEEP + (_SHALLOW - _DEEP) / (1 + imprint**2)
            x = x + self._deconvolved(left, w, method.strength * depth * sigma)
        z = (x * scale * math.sqrt(x.size)).astype(y.dtype)
        sigma = noise(end) * scale * jnp.sqrt(trust.sum() / share)
        return self.estimate(z, rounds * _ROUND)._replace(noise=sigma)

    def _deconvolved(self, r: Array, w: Array, threshold: Array) -> Array:
        sizes = self._scaled(w)
        cut = (threshold * sizes.sum()).astype(w.dtype)

        def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            old, ahead = carry
            new = ahead + self._adjoint(times(r - self._forward(ahead), sizes))
            new = new - jnp.clip(new, -cut, cut)
            count = index.astype(w.dtype)
            return new, new + count / (count + 3) * (new - old)

        zero = jnp.zeros(self.problem.space.shape, w.dtype)
        return loops.fori_loop(0, _DEEP_STEPS, step, (zero, zero))[0]

    def _forward(self, x: Array) -> Array:
        return self.stepped.forward(
            (x * math.sqrt(x.size)).astype(jnp.result_type(x, np.complex64))
        )

    def _adjoint(self, y: Array) -> Array:
        z = self.stepped.adjoint(y).real
        return z * math.sqrt(z.size)

    def _real_share(self) -> Array:
        """Of the dirty image's noise power: a half, or all if each sample has its mirror image.

        Then the dirty beam is real, which two points of it show.
        """
        u = self.problem.freqs
        trust = self.problem.inverse_variances
        imaginary = trust @ jnp.sin(u @ np.array(_ANYWHERE, u.dtype))
        mirrored = jnp.abs(imaginary).max() < 1e-3 * jnp.linalg.norm(trust)
        return jnp.where(mirrored, 1, 0.5).astype(u.dtype)

    def _scaled(self, sizes: Array) -> Array:
        """Weights, divided by the gain that power iteration finds for them."""

        def amplified(_: Array, x: Array) -> Array:
            return self._adjoint(times(self._forward(x / jnp.sqrt(jnp.sum(x**2))), sizes))

        x = np.random.default_rng(0).normal(size=self.problem.space.shape).astype(sizes.dtype)
        x = loops.fori_loop(0, 12, amplified, jnp.asarray(x))
        return sizes / (1.15 * jnp.sqrt(jnp.sum(x**2)))

    def _beam(self) -> Array:
        """The transform of the Gaussian that has the dirty beam's curvature at its peak."""
        u, trust = self.problem.freqs, self.problem.inverse_variances
        spread = (u * trust[:, None]).T @ u / trust.sum()
        axes = [np.fft.fftfreq(n).astype(u.dtype) for n in self.problem.space.shape]
        s = jnp.stack(jnp.meshgrid(*axes, indexing="ij"), axis=-1)
        return jnp.fft.rfft2(jnp.exp(-2 * np.pi**2 * jnp.sum(s @ spread * s, axis=-1)))
