"""Treat exposures that follow each other within moments as one measurement.

They share their jitter. Counted one by one, they would make noise look like a signal.
"""

from dataclasses import replace

import numpy as np

from jaxfcg.spectra.fitting import Data


class Bursts:
    """Runs of one group's samples that last no longer than `longest`."""

    def __init__(self, data: Data, variances: np.ndarray, longest: float) -> None:
        group = data.groups.argmax(axis=0)
        order = np.lexsort((data.t, group))
        t = data.t[order]
        breaks = np.r_[True, (np.diff(t) > longest) | (np.diff(group[order]) != 0)]
        since = t - np.maximum.accumulate(np.where(breaks, t + group[order], 0)) + group[order]
        breaks[1:] |= np.diff(np.floor(since / longest + 1e-6)) != 0
        self.index = np.empty(len(t), int)
        self.index[order] = np.cumsum(breaks) - 1
        self.variances = 1 / np.bincount(self.index, 1 / variances)
        self.shares = self.variances[self.index] / variances
        self.whole = data
        w = np.full(len(self.variances), 1 / len(self.variances))
        groups = data.groups[:, order[breaks]]
        self.data = Data(self._mean(data.t), self._mean(data.y), w, groups, data.floor)

    def spread(self, w: np.ndarray) -> Data:
        """All the samples, sharing these weights of their bursts."""
        return replace(self.whole, w=w[self.index] * self.shares)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        means = np.zeros(len(self.variances), values.dtype)
        np.add.at(means, self.index, values * self.shares)
        return means
