"""The thresholds at which the outcome models are fitted."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray, IntArray

LEVELS = np.concatenate([[0.02], np.arange(1, 20) / 20, [0.98]])


@dataclass(frozen=True)
class Knots:
    """About twenty of an arm's observed outcomes, with ranks strictly between 0 and n.

    A prediction is a row of K + 2 numbers: the CDF at the K knots, the CDF at the largest
    outcome (which is 1), and the mean. Between knots the CDF is linear in the threshold's rank,
    so it jumps where the outcomes do and takes no notice of outliers.
    """

    outcomes: FloatArray  # sorted
    ranks: IntArray

    @property
    def thresholds(self) -> FloatArray:
        return self.outcomes[self.ranks - 1]

    @property
    def edges(self) -> IntArray:
        return np.concatenate([[0], self.ranks, [len(self.outcomes)]])

    @property
    def centres(self) -> FloatArray:
        """The median outcome in each of the K + 1 bins that the knots make."""
        edges = self.edges
        return self.outcomes[(edges[:-1] + edges[1:] - 1) // 2]

    def response(self, outcome: FloatArray) -> FloatArray:
        """The prediction of a model that knew each outcome."""
        return complete(outcome[:, None] <= self.thresholds, outcome[:, None])

    def interpolate(self, prediction: FloatArray, at: FloatArray, shift: float = 0.0) -> FloatArray:
        """One prediction's CDF at the thresholds `at`, for outcomes that lie `shift` higher."""
        ranks = np.searchsorted(self.outcomes + shift, at, side="right")
        return np.interp(ranks, self.edges, np.append(0.0, prediction[:-1]))

    def basis(self, at: FloatArray, shift: float = 0.0) -> FloatArray:
        """The matrix B such that `predictions @ B` is `interpolate` for every row."""
        edges = self.edges
        ranks = np.searchsorted(self.outcomes + shift, at, side="right")
        position = np.interp(ranks, edges, np.arange(len(edges)))
        basis = np.maximum(1 - np.abs(position - np.arange(1, len(edges) + 1)[:, None]), 0.0)
        basis[-1] = 0.0
        return basis


def complete(cdf: FloatArray, mean: FloatArray) -> FloatArray:
    """Whole predictions, from the CDF at the knots and a column of means."""
    return np.concatenate([cdf, np.ones_like(mean), mean], axis=1)


def bin_masses(cdf: FloatArray) -> FloatArray:
    return np.diff(cdf, axis=1, prepend=0.0, append=1.0)


def place_knots(outcomes: FloatArray) -> Knots:
    """Knots at evenly spread ranks, and on both sides of any large tie."""
    outcomes = np.sort(outcomes)
    n = len(outcomes)
    values = outcomes[np.maximum(np.round(LEVELS * n).astype(int), 1) - 1]
    below = np.searchsorted(outcomes, values, side="left")
    through = np.searchsorted(outcomes, values, side="right")
    ranks = np.union1d(through, below[through - below > max(0.025 * n, 1)])
    return Knots(outcomes, ranks[(ranks > 0) & (ranks < n)])
