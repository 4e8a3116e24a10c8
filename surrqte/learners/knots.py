"""The thresholds at which the outcome models are fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte._records import record

LEVELS = np.concatenate([[0.02], np.arange(1, 20) / 20, [0.98]])
LARGE_TIE = 0.025  # half the probability between knots; so large a tie has a knot on each side


@record("knots")
@dataclass(frozen=True)
class Knots:
    """About twenty of an arm's observed outcomes, with ranks strictly between 0 and n.

    A prediction is a row of K + 2 numbers: the CDF at the K knots, the CDF at the largest
    outcome (which is 1), and the mean. Between knots the CDF is linear in the threshold's rank,
    so it jumps at tied outcomes and is not affected by outliers.
    """

    outcomes: FloatArray  # sorted
    ranks: IntArray
    ceiling: float = np.inf  # the value of an infinite outcome in a restricted mean
    tail_scales: FloatArray | None = None  # for the lowest and the highest bin; see `extrapolation`

    def finite(self, y: FloatArray) -> FloatArray:
        """Return y, with an infinite outcome replaced by a value just beyond the finite ones."""
        low, high = self._range
        margin = (high - low) / 10 or 1.0
        return np.clip(y, low - margin, high + margin if np.isinf(self.ceiling) else self.ceiling)

    @cached_property
    def _range(self) -> FloatArray:
        finite = self.outcomes[np.isfinite(self.outcomes)]
        return finite[[0, -1]] if len(finite) else np.full(2, self.ceiling)

    def bin_means(self, values: FloatArray) -> FloatArray:
        """Return the mean of a value for each outcome, in each of the K + 1 bins."""
        return np.add.reduceat(values, self.edges[:-1]) / np.diff(self.edges)

    @property
    def thresholds(self) -> FloatArray:
        return self.outcomes[self.ranks - 1]

    @property
    def columns(self) -> int:
        return len(self.ranks) + 2

    @cached_property
    def edges(self) -> IntArray:
        """The ranks at which the bins begin and end."""
        return np.concatenate([[0], self.ranks, [len(self.outcomes)]])

    @property
    def centres(self) -> FloatArray:
        """The median outcome in each bin."""
        edges = self.edges
        return self.finite(self.outcomes[(edges[:-1] + edges[1:] - 1) // 2])

    def response(self, outcome: FloatArray) -> FloatArray:
        """Return the regressions' response: the degenerate prediction at each outcome."""
        return complete(outcome[:, None] <= self.thresholds, self.finite(outcome)[:, None])

    def interpolate(
        self, predictions: FloatArray, at: FloatArray, shift: float = 0.0
    ) -> FloatArray:
        """Return each prediction's CDF at some thresholds, with the outcomes raised by `shift`."""
        edges = self.edges
        ranks = np.searchsorted(self.outcomes + shift, at, side="right")
        above = np.searchsorted(edges, ranks).clip(1)
        fraction = (ranks - edges[above - 1]) / np.diff(edges)[above - 1]
        lower = predictions.take(above - 2, axis=1) * ((1 - fraction) * (above > 1))
        return lower + predictions.take(above - 1, axis=1) * fraction

    def extrapolation(self, predictions: FloatArray) -> FloatArray:
        """Return two columns: each prediction's extra depth in the lowest and the highest bin.

        Someone who is likely to fall beyond an end knot also tends to fall far beyond it. If the
        probability is p and the tail is logistic, the expected distance is proportional to
        -log(1 - p), and not to p. The result is the difference, in units of the bin's mean depth.
        """
        p, distance = self._end_bins(predictions)
        return self.tail_scales * distance - p

    def with_tail_scales(self, predictions: FloatArray, rows: IntArray) -> "Knots":
        """Return knots whose `extrapolation` has mean zero over some rows of the predictions."""
        p, distance = self._end_bins(predictions, rows)
        return replace(self, tail_scales=p.sum(axis=0) / distance.sum(axis=0).clip(1e-300))

    def _end_bins(
        self, predictions: FloatArray, rows: IntArray | slice = slice(None)
    ) -> tuple[FloatArray, FloatArray]:
        """Return the probabilities p of the two end bins, and -log(1 - p)."""
        last_knot = max(len(self.ranks) - 1, 0)
        above = predictions[rows, -2] - predictions[rows, last_knot]
        p = np.column_stack([predictions[rows, 0], above]).clip(0.0, 1 - 1 / len(self.outcomes))
        return p, -np.log1p(-p)


def complete(cdf: FloatArray, mean: FloatArray) -> FloatArray:
    """Return whole predictions, from the CDF at the knots and a column of means."""
    return np.concatenate([cdf, np.ones_like(mean), mean], axis=1)


def bin_masses(cdf: FloatArray) -> FloatArray:
    """Return the probability of each bin, from the CDF at the knots."""
    return np.diff(cdf, axis=1, prepend=0.0, append=1.0)


def place_knots(outcomes: FloatArray, ceiling: float = np.inf) -> Knots:
    """Return knots at evenly spread ranks, and on both sides of large ties and infinite values."""
    outcomes = np.sort(outcomes)
    n = len(outcomes)
    values = outcomes[np.maximum(np.round(LEVELS * n).astype(int), 1) - 1]
    below = np.searchsorted(outcomes, values, side="left")
    through = np.searchsorted(outcomes, values, side="right")
    ranks = np.union1d(through, below[through - below > max(LARGE_TIE * n, 1)])
    ranks = np.union1d(ranks, [np.sum(outcomes == -np.inf), np.sum(outcomes < np.inf)])
    return Knots(outcomes, ranks[(ranks > 0) & (ranks < n)], ceiling)
