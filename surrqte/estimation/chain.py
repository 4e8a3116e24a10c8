"""The stages by which an arm's rows come to be known, from their covariates to their outcome."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.estimation.questions import Question
from surrqte.learners.knots import Knots

Answers = Callable[[IntArray], FloatArray]  # for some rows, with a column for each function Z


@record("predicted")
@dataclass(frozen=True)
class Predicted:
    """A distribution of the outcome for each row, which lies `shift` above its knots."""

    knots: Knots
    values: FloatArray
    shift: float = 0.0

    def answers(self, question: Question) -> Answers:
        basis = question.expect(self.knots, np.eye(self.knots.columns), self.shift)
        return lambda rows: self.values.take(rows, axis=0) @ basis

    def total(self, question: Question, weights: FloatArray) -> FloatArray:
        return question.expect(self.knots, weights[None] @ self.values, self.shift)[0]

    def shifted(self, shift: float) -> "Predicted":
        return replace(self, shift=self.shift + shift)

    @property
    def known(self) -> FloatArray:
        return np.zeros(0)


@record("observed")
@dataclass(frozen=True)
class Observed:
    """Each row's outcome. Where that is missing its answers are arbitrary, and get no weight."""

    values: FloatArray

    def answers(self, question: Question) -> Answers:
        return lambda rows: question.answer(self.values[rows])

    def total(self, question: Question, weights: FloatArray) -> FloatArray:
        return question.total(self.known, weights[self._order])

    def shifted(self, shift: float) -> "Observed":
        return Observed(self.values + shift)

    @cached_property
    def known(self) -> FloatArray:
        """The outcomes that are there, sorted."""
        return self.values[self._order]

    @cached_property
    def _order(self) -> IntArray:
        return np.argsort(self.values)[: (~np.isnan(self.values)).sum()]


@record("stage")
@dataclass(frozen=True)
class Stage:
    """What is expected of each of an arm's rows at one stage. A row that left keeps its last m.

    The weights are scaled so that `mass` sums to 1. That is the weights themselves, unless they
    leave out the dead, or are right only together with another stage's, as for spans of time.
    """

    m: Predicted | Observed
    weights: FloatArray
    mass: FloatArray

    @classmethod
    def of(cls, m: Predicted | Observed, W: FloatArray, rest: FloatArray | None = None) -> "Stage":
        """`rest` is the mass of the rows that pass the stage with nothing to add."""
        total = W.sum() + (0.0 if rest is None else rest.sum()) or 1.0
        W = W / total
        return cls(m, W, W if rest is None else W + rest / total)

    def take(self, rows: BoolArray) -> "Stage":
        total, m = self.mass[rows].sum() or 1.0, replace(self.m, values=self.m.values[rows])
        return Stage(m, self.weights[rows] / total, self.mass[rows] / total)
