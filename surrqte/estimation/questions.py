"""Functions Z of the outcome whose expectations an arm can estimate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surrqte._arrays import FloatArray, blocks
from surrqte.learners.knots import Knots


class Question(Protocol):
    """A set of functions Z. Each method returns a column for each function."""

    def answer(self, y: FloatArray) -> FloatArray:
        """Return Z for each outcome. It is finite, but arbitrary, if the outcome is missing."""

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the weighted sum of Z over sorted outcomes."""

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        """Return E Z, linear in the predictions, with the outcomes raised by `shift`."""


@dataclass(frozen=True)
class Indicators:
    """Z = 1(Y <= y) at each threshold y."""

    at: FloatArray

    def answer(self, y: FloatArray) -> FloatArray:
        return (y[:, None] <= self.at).astype(float)

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return np.append(0.0, np.cumsum(weights))[np.searchsorted(y, self.at, side="right")]

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        return knots.interpolate(predictions, self.at, shift)


@dataclass(frozen=True)
class Mean:
    """Z = min(Y, ceiling)."""

    ceiling: float = np.inf

    def answer(self, y: FloatArray) -> FloatArray:
        return np.nan_to_num(np.minimum(y, self.ceiling))[:, None]

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return weights @ self.answer(y)

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        return predictions[:, -1:] + shift * predictions[:, -2:-1]


@dataclass(frozen=True)
class Rank:
    """Z = the mid-rank of Y in another distribution, P(Y' < Y) + P(Y' = Y) / 2."""

    steps: FloatArray
    cdf: FloatArray  # 0, and then the CDF at each step

    def answer(self, y: FloatArray) -> FloatArray:
        below = np.searchsorted(self.steps, y)
        through = np.searchsorted(self.steps, y, "right")
        return (self.cdf[below] + self.cdf[through])[:, None] / 2

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return weights @ self.answer(y)

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        means = knots.bin_means(self.answer(knots.outcomes + shift)[:, 0])
        return np.diff(predictions[:, :-1], axis=1, prepend=0.0) @ means[:, None]


@dataclass(frozen=True)
class Combined:
    """Linear combinations of another question's functions, one for each column of `weights`."""

    question: Question
    weights: FloatArray

    def answer(self, y: FloatArray) -> FloatArray:
        return self.question.answer(y) @ self.weights

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return self.question.total(y, weights) @ self.weights

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        return self.question.expect(knots, predictions, shift) @ self.weights


@dataclass(frozen=True)
class Excess:
    """Z = max(q - Y, 0) for each value q or, if `above`, max(Y - q, 0)."""

    q: FloatArray
    above: bool
    knots: Knots  # which replace an infinite outcome by the finite value that the models used

    def _finite(self, y: FloatArray) -> FloatArray:
        return np.where(np.isinf(y), self.knots.finite(y), np.minimum(y, self.knots.ceiling))

    def answer(self, y: FloatArray) -> FloatArray:
        differences = np.nan_to_num(self._finite(y))[:, None] - self.q
        return np.maximum(differences if self.above else -differences, 0.0)

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        parts = (weights[rows] @ self.answer(y[rows]) for rows in blocks(len(y), len(self.q)))
        return sum(parts, np.zeros(len(self.q)))

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        """Return E Z from the CDF alone. Errors in the separate mean would not cancel its own."""
        means = np.column_stack([knots.bin_means(z) for z in self._of_outcomes(knots, shift)])
        return np.diff(predictions[:, :-1], axis=1, prepend=0.0) @ means

    def tail_depths(self, knots: Knots, shift: float) -> FloatArray:
        """Return two rows: how far Z's mean in each end bin exceeds Z at the bin's inner edge."""
        inner = [knots.edges[1] - 1, knots.edges[-2]]
        depths = [knots.bin_means(z)[[0, -1]] - z[inner] for z in self._of_outcomes(knots, shift)]
        return np.column_stack(depths)

    def _of_outcomes(self, knots: Knots, shift: float) -> Iterator[FloatArray]:
        """Yield Z for the knots' outcomes, one value of q at a time."""
        y = self._finite(knots.outcomes) + shift
        for q in self.q:
            yield np.maximum(y - q if self.above else q - y, 0.0)
