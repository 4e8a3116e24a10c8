"""What can be asked of an arm's distribution: the expectation of functions Z of the outcome."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surrqte._arrays import FloatArray, blocks
from surrqte.learners.knots import Knots


class Question(Protocol):
    """Each method gives a column for each function."""

    def answer(self, y: FloatArray) -> FloatArray:
        """Z for each outcome. It is finite, but arbitrary, where the outcome is missing."""

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        """The weighted sum of Z over sorted outcomes."""

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        """What each prediction expects of Z, if the outcomes lay `shift` higher. It is linear."""


@dataclass(frozen=True)
class Shares:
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
    """Z = Y, or the ceiling if that is less."""

    ceiling: float = np.inf

    def answer(self, y: FloatArray) -> FloatArray:
        return np.nan_to_num(np.minimum(y, self.ceiling))[:, None]

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return weights @ self.answer(y)

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        return predictions[:, -1:] + shift * predictions[:, -2:-1]


@dataclass(frozen=True)
class Rank:
    """Z = where Y falls in another distribution: the share below it, and half the share at it."""

    steps: FloatArray
    cdf: FloatArray  # 0, and then the CDF at each step

    def answer(self, y: FloatArray) -> FloatArray:
        below, through = np.searchsorted(self.steps, y), np.searchsorted(self.steps, y, "right")
        return (self.cdf[below] + self.cdf[through])[:, None] / 2

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return weights @ self.answer(y)

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        means = knots.bin_means(self.answer(knots.outcomes + shift)[:, 0])
        return np.diff(predictions[:, :-1], axis=1, prepend=0.0) @ means[:, None]


@dataclass(frozen=True)
class Combined:
    """Sums of another question's functions: a column of `weights` for each."""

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
    """Z = how far Y lies below each value q or, if `above`, above it."""

    q: FloatArray
    above: bool
    knots: Knots  # which give an infinite outcome the stand-in that the models had

    def _finite(self, y: FloatArray) -> FloatArray:
        return np.where(np.isinf(y), self.knots.finite(y), np.minimum(y, self.knots.ceiling))

    def answer(self, y: FloatArray) -> FloatArray:
        gaps = np.nan_to_num(self._finite(y))[:, None] - self.q
        return np.maximum(gaps if self.above else -gaps, 0.0)

    def total(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        parts = (weights[rows] @ self.answer(y[rows]) for rows in blocks(len(y), len(self.q)))
        return sum(parts, np.zeros(len(self.q)))

    def expect(self, knots: Knots, predictions: FloatArray, shift: float = 0.0) -> FloatArray:
        """Use only the CDF. The mean has its own regression, whose errors would not cancel."""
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
