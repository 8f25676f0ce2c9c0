"""Fit modes, ramps and steps for a given number of breaks, and score the fit by its evidence.

With the breaks and the prior's scales fixed, the fit is one least-squares problem with a row for
each sample and a row for each term's prior, every row divided by its standard deviation.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from jaxfcg.edges import basis, prior
from jaxfcg.edges.householder import Householder
from jaxfcg.edges.samples import Samples, cell_widths

SHIFT = 0.25  # the most that a break moves at once, in periods of the highest frequency
_BREAK_COST = 3.0  # log odds against each break, beyond not knowing its place and size
_NEGLIGIBLE = np.log(0.02)  # a term with this share of the noise's power is left out


@dataclass(frozen=True)
class Model:
    """Everything that the fit is not linear in.

    Attributes:
        breaks: Ascending places in (−½, ½).
        jumps: Whether the function may jump at each; if not, only its derivatives do.
        scales: See `prior`.
        real: Whether the function is real.
        reach: The highest mode. The spectrum beyond counts as noise, so the cost stays linear.
        tones: Rows of a frequency and a log power, around which there are modes at any height.
    """

    breaks: np.ndarray
    jumps: np.ndarray
    scales: np.ndarray
    real: bool
    reach: float
    tones: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def knots(self) -> np.ndarray:
        """The breaks with the interval's ends."""
        return np.r_[-0.5, self.breaks, 0.5]


class Fit:
    """The best linear coefficients for a model, and what follows from them.

    Attributes:
        cost: Minus the logarithm of the evidence: lower is better.
        heights, bends: The jumps of the function and of its slope at each break.
        shift: The Gauss-Newton step of the breaks.
    """

    def __init__(self, samples: Samples, model: Model) -> None:
        self.samples, self.model = samples, model
        self._parts = 1 if model.real else 2  # real numbers in each row
        freqs, self._steps = samples.freqs, 1 + int(model.jumps.sum())
        self._orders, self._modes = self._sizes()
        floor = np.log(self.noise) + _NEGLIGIBLE
        self._tone_freqs, self._tone_power = prior.tone_modes(model.tones, floor)
        self._log_variance = self._log_variances(model.scales)
        self._tone_columns = basis.modes(freqs, self._tone_freqs)
        columns = [*self._pieces(freqs), self._tone_columns, samples.modes(self._modes)]
        terms = sum(block.shape[1] for block in columns)
        deviation = np.exp(self._log_variance / 2)
        self._noise, self._size = deviation[: len(freqs)], deviation[-terms:]
        matrix = self.rows(np.hstack(columns), terms)
        matrix *= self._size
        np.fill_diagonal(matrix[-terms:], 1)
        self._qr = Householder(matrix)
        target = self.rows(samples.data[:, None], terms)
        self.coefficients = self._solve(target)[:, 0]
        residual = self._qr.project(target)

        self.heights = np.zeros(len(model.breaks), self.coefficients.dtype)
        self.heights[model.jumps] = self.coefficients[1 : self._steps]
        self._bending = np.zeros((terms, len(model.breaks)))
        bending = basis.ramp_bends(self._orders)
        self._bending[self._steps : self._steps + len(bending)] = bending
        self.bends = self.coefficients @ self._bending
        self._motion = -self.rows(
            self.heights * basis.impulses(freqs, model.breaks)
            + self.bends * basis.steps(freqs, model.breaks)
        )
        # Breaks are real even where the function is not, so they get a small problem of their own.
        limit = SHIFT / samples.band
        moved = self._qr.project(self._motion)
        count = len(model.breaks)
        q, r = np.linalg.qr(np.vstack([self._split(moved), np.eye(count) / limit]))
        self._shift_root = np.linalg.inv(r)
        self._moved = q[: len(q) - count]
        self.shift = self._shift_root @ (self._moved.T @ self._split(residual))[:, 0]
        self.residual = residual[:, 0] - moved @ self.shift
        self._promise = np.sum(np.abs(residual) ** 2) - np.sum(np.abs(self.residual) ** 2)

        volume = self._log_variance[:-terms].sum() + 2 * np.log(np.abs(np.diag(self._qr.r))).sum()
        self.cost = float(
            self._parts / 2 * (np.sum(np.abs(residual) ** 2) + volume)
            + np.log(np.abs(np.diag(r))).sum()
            + _BREAK_COST * count
            + np.sum(((model.scales - prior.CENTRE) / prior.SPREAD) ** 2) / 2
        )

    def rows(self, columns: np.ndarray, terms: int | None = None) -> np.ndarray:
        """Columns of samples as the fit sees them: over the noise, with zeros for the priors."""
        count = len(columns)
        total = count * (2 // self._parts) + (len(self._size) if terms is None else terms)
        out = np.zeros((total, columns.shape[1]), float if self.model.real else complex, order="F")
        if self.model.real:
            scale = (2**0.5 / self._noise)[:, None]
            out[:count], out[count : 2 * count] = columns.real * scale, columns.imag * scale
        else:
            out[:count] = columns * (1 / self._noise)[:, None]
        return out

    def roughness(self, residual: np.ndarray) -> np.ndarray:
        """The part of each sample that is put down to noise or to the tail, over its variance."""
        samples, scales, rough = self.samples, self.model.scales, self._by_sample(residual)
        nu = basis.mode_freqs(self._modes)
        share = np.exp(prior.log_tail(scales, nu) - prior.log_spectrum(scales, nu))
        terms = slice(len(residual) - self._modes, None)
        tail = -share * self._size[len(self._size) - self._modes :] * residual[terms]
        power = np.exp(prior.log_spectrum(scales, np.abs(samples.freqs)))
        variance = self.noise * samples.spread + power / cell_widths(samples.freqs)
        return (rough * self._noise + samples.modes(self._modes) @ tail) / variance

    def unexplained(self, columns: np.ndarray) -> np.ndarray:
        """What is left of `rows` once the terms and the breaks have adapted to them."""
        left = self._split(self._qr.project(columns))
        left -= self._moved @ (self._moved.T @ left)
        return left if self.model.real else self._join(left) / 2**0.5

    @cached_property
    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Standard errors of each break's place, and of each real part of its height."""
        steps = slice(1, self._steps)
        fixed = self._qr.variances(self._size[:, None] * np.eye(len(self._size))[:, steps])
        carried = np.abs(self._solve(self._motion)[steps] @ self._shift_root) ** 2
        heights = np.full(len(self.heights), np.inf)
        heights[self.model.jumps] = np.sqrt(fixed / self._parts + carried.sum(axis=1))
        return np.linalg.norm(self._shift_root, axis=1), heights

    def sensitivities(self) -> np.ndarray:
        """The w for which Re Σ_j w̄_j δ_j is a Gauss-Newton step's answer to a change δ of the data.

        Its shape is (breaks, 3, samples): for the place, and for the two parts of the height.
        """
        places = np.linalg.pinv(self._split(self._qr.project(self._motion))).T
        places = places if self.model.real else self._join(places) * 2**0.5
        picks = np.zeros((len(self._size), len(self.heights)))
        picks[np.arange(1, self._steps), self.model.jumps] = self._size[1 : self._steps]
        fixed = self._qr.solve_adjoint(picks)
        carried = self._motion.T @ fixed.conj()  # what the heights lose as the breaks move
        imaginary = 0 * fixed if self.model.real else 1j * fixed - places @ carried.imag
        rows = np.stack([places, fixed - places @ carried.real, imaginary], axis=-1)
        return self._by_sample(rows).transpose(1, 2, 0) * (2 / self._parts / self._noise)

    def transform(self, freqs: np.ndarray) -> np.ndarray:
        """The fitted function's samples at any frequencies."""
        modes = basis.modes(freqs, np.r_[self._tone_freqs, basis.mode_freqs(self._modes)])
        return np.hstack([*self._pieces(freqs), modes]) @ self.coefficients

    def cost_of_moving(self, k: int, offsets: np.ndarray) -> np.ndarray:
        """The cost with break k moved by each offset, up to a constant, once the terms adapt."""
        freqs, at = self.samples.freqs, self.model.breaks[k] + np.r_[0, offsets]
        moved = self.heights[k] * basis.steps(freqs, at) + self.bends[k] * basis.kinks(freqs, at)
        left = self.residual[:, None] - self._qr.project(self.rows(moved[:, 1:] - moved[:, :1]))
        return self._parts / 2 * np.sum(np.abs(left) ** 2, axis=0)

    def bend_errors(self) -> np.ndarray:
        """Standard errors of `bends`, were the breaks' places known."""
        return np.sqrt(self._qr.variances(self._size[:, None] * self._bending))

    def values(self, x: np.ndarray) -> np.ndarray:
        """The fitted function. At a jump it takes the value on the right."""
        levels = np.cumsum(np.r_[self.coefficients[0], self.heights])
        nu = np.r_[self._tone_freqs, basis.mode_freqs(self._modes)]
        return (
            levels[np.searchsorted(self.model.breaks, x, side="right")]
            + basis.ramp_values(x, self.model.knots, self._series)
            + basis.mode_values(x, nu, self.coefficients[len(self._size) - len(nu) :])
        )

    def smooth_part(self) -> np.ndarray:
        """The samples, less those of the steps and the tones."""
        steps = basis.steps(self.samples.freqs, np.r_[-0.5, self.model.breaks])
        stop = len(self._size) - self._modes
        tones = self._tone_columns @ self.coefficients[stop - len(self._tone_freqs) : stop]
        return self.samples.data - steps @ np.r_[self.coefficients[0], self.heights] - tones

    def misfit(self) -> tuple[np.ndarray, np.ndarray]:
        """What each sample has left over, in standard deviations; and those deviations."""
        return self._by_sample(self.residual), self._noise

    @property
    def noise(self) -> float:
        """The variance of the noise in a sample of median weight."""
        return float(np.exp(self.model.scales[prior.NOISE]) + self.samples.rounding)

    def scale_step(self) -> tuple[np.ndarray, float]:
        """Newton's step of the scales, and the fall in cost that it and `shift` promise."""
        scales = self.model.scales
        nudged = self._log_variances(scales + 1e-6 * np.eye(len(scales)))
        slopes = (nudged - self._log_variance).T / 1e-6
        # The cost falls where a row's squared residual exceeds the share that the fit leaves it.
        moved = np.sum(self._moved**2, axis=1).reshape(self._parts, -1).mean(axis=0)
        free = np.maximum(1 - self._qr.leverages() - moved, 0)
        square = np.abs(self.residual) ** 2
        gradient = self._parts / 2 * slopes.T @ (free - square)
        gradient += (scales - prior.CENTRE) / prior.SPREAD**2
        # The average-information matrix, rescaled so that a lone variance arrives in one step.
        pulls = self.unexplained(slopes * self.residual[:, None])
        ratio = (square @ slopes**2 + 1e-9) / (free @ slopes**2 + 1e-9)
        pulls *= np.sqrt(scipy.special.exprel(-np.log(ratio)))
        curvature = self._parts / 2 * (pulls.conj().T @ pulls).real + np.diag(prior.SPREAD**-2)
        stuck = np.where(
            gradient > 0, scales <= prior.lowest(self.samples.rounding), scales >= prior.HIGHEST
        )
        gradient[stuck] = 0
        curvature += np.diag((np.abs(gradient) + 0.5 / prior.STRIDE) / prior.STRIDE + 1e12 * stuck)
        step = -np.linalg.solve(curvature, gradient)
        step /= max(1, np.abs(step / prior.STRIDE).max())
        return step, float(self._parts * self._promise - step @ gradient) / 2

    @cached_property
    def _series(self) -> list[np.ndarray]:
        return np.split(self.coefficients[self._steps :], np.cumsum(self._orders))[:-1]

    def _pieces(self, freqs: np.ndarray) -> list[np.ndarray]:
        """The columns of the steps and of the ramps."""
        at = np.r_[-0.5, self.model.breaks[self.model.jumps]]
        return [basis.steps(freqs, at), basis.ramps(freqs, self.model.knots, self._orders)]

    def _sizes(self) -> tuple[np.ndarray, int]:
        """How many ramps each piece needs, and how many modes."""
        model, half = self.model, np.diff(self.model.knots)[:, None] / 2
        floor = np.log(self.noise) + _NEGLIGIBLE
        most = 14 + 6 * min(model.reach, 60) * half
        degree = np.arange(int(most.max()))
        variance = prior.log_ramp_variance(model.scales, half, degree)
        power = variance + np.log(2 * half**3 / (degree + 1) ** 3)
        orders = np.maximum(np.sum((power > floor) & (degree < most), axis=1), 1)
        nu = basis.mode_freqs(2 * int(model.reach * basis.PERIOD))
        return orders, int(np.sum(prior.log_spectrum(model.scales, nu) > floor))

    def _log_variances(self, scales: np.ndarray) -> np.ndarray:
        """Of every row, for scales with any leading axes."""
        samples, size = self.samples, np.abs(self.samples.freqs)
        noise = np.exp(scales[..., prior.NOISE, None]) * samples.spread + samples.rounding
        beyond = size > self.model.reach - 3
        noise[..., beyond] += np.exp(prior.log_spectrum(scales, size[beyond]))
        piece, degree = basis.ramp_indices(self._orders)
        spectrum = prior.log_spectrum(scales, basis.mode_freqs(self._modes))
        blocks = [
            *[np.log(noise)] * (2 // self._parts),
            np.full((*scales.shape[:-1], self._steps), np.log(prior.STEP_VARIANCE)),
            prior.log_ramp_variance(scales, np.diff(self.model.knots)[piece] / 2, degree),
            np.broadcast_to(self._tone_power, (*scales.shape[:-1], len(self._tone_power))),
            spectrum + np.log(2 / basis.PERIOD),
        ]
        return np.concatenate(blocks, axis=-1)

    def _by_sample(self, rows: np.ndarray) -> np.ndarray:
        count = len(self._noise)
        return self._join(rows[: 2 * count]) / 2**0.5 if self.model.real else rows[:count]

    def _solve(self, columns: np.ndarray) -> np.ndarray:
        return self._size[:, None] * self._qr.solve(columns)

    def _split(self, columns: np.ndarray) -> np.ndarray:
        """Real rows of unit variance."""
        return columns if self.model.real else np.vstack([columns.real, columns.imag]) * 2**0.5

    @staticmethod
    def _join(columns: np.ndarray) -> np.ndarray:
        return columns[: len(columns) // 2] + 1j * columns[len(columns) // 2 :]
