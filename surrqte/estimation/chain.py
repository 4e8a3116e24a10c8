"""The chain of stages by which a participant becomes known, from covariates to outcome."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.estimation.questions import Excess, Question
from surrqte.learners.knots import Knots

Answers = Callable[[IntArray], FloatArray]  # from some rows to a column for each function Z


@record("predicted")
@dataclass(frozen=True)
class Predicted:
    """A predicted distribution of the outcome for each row, moved upwards by `shift`."""

    knots: Knots
    values: FloatArray
    shift: float = 0.0

    def answers(self, question: Question) -> Answers:
        """Return a function that gives the expectations of Z for some rows."""
        basis = question.expect(self.knots, np.eye(self.knots.columns), self.shift)
        if (depths := self._tail_depths(question)) is None:
            return lambda rows: self.values.take(rows, axis=0) @ basis
        return lambda rows: self.values[rows] @ basis + self._extrapolation[rows] @ depths

    def total(self, question: Question, weights: FloatArray) -> FloatArray:
        """Return the weighted sum of the expectations of Z."""
        total = question.expect(self.knots, weights[None] @ self.values, self.shift)[0]
        if (depths := self._tail_depths(question)) is None:
            return total
        return total + weights @ self._extrapolation @ depths

    def is_linear(self, question: Question) -> bool:
        """Return whether the expectations of Z are linear in the predictions."""
        return self._tail_depths(question) is None

    def shifted(self, shift: float) -> "Predicted":
        return replace(self, shift=self.shift + shift)

    @property
    def known(self) -> FloatArray:
        """The outcome values that this stage adds to the arm's support."""
        return np.zeros(0)

    def _tail_depths(self, question: Question) -> FloatArray | None:
        if isinstance(question, Excess) and self.knots.tail_scales is not None:
            return question.tail_depths(self.knots, self.shift)
        return None

    @cached_property
    def _extrapolation(self) -> FloatArray:
        return self.knots.extrapolation(self.values)


@record("observed")
@dataclass(frozen=True)
class Observed:
    """Each row's outcome. A missing outcome has arbitrary answers, which get no weight."""

    values: FloatArray

    def answers(self, question: Question) -> Answers:
        return lambda rows: question.answer(self.values[rows])

    def total(self, question: Question, weights: FloatArray) -> FloatArray:
        return question.total(self.known, weights[self._order])

    def shifted(self, shift: float) -> "Observed":
        return Observed(self.values + shift)

    @cached_property
    def known(self) -> FloatArray:
        """The outcomes that are not missing, sorted."""
        return self.values[self._order]

    @cached_property
    def _order(self) -> IntArray:
        return np.argsort(self.values)[: (~np.isnan(self.values)).sum()]


@record("stage")
@dataclass(frozen=True)
class Stage:
    """An arm's predictions m at one stage, with their weights. A dropout keeps the last m.

    The weights are scaled so that `mass` sums to 1. Usually `mass` equals the weights. It differs
    if the weights omit those who died, or are valid only together with the weights of another
    stage, as for censored times.
    """

    m: Predicted | Observed
    weights: FloatArray
    mass: FloatArray

    @classmethod
    def of(cls, m: Predicted | Observed, W: FloatArray, rest: FloatArray | None = None) -> "Stage":
        """Return the stage with W scaled. `rest` is the mass of the rows that add nothing to it."""
        total = W.sum() + (0.0 if rest is None else rest.sum()) or 1.0
        W = W / total
        return cls(m, W, W if rest is None else W + rest / total)

    def take(self, rows: BoolArray) -> "Stage":
        """Return the stage for a subgroup, with its weights scaled again."""
        total = self.mass[rows].sum() or 1.0
        m = replace(self.m, values=self.m.values[rows])
        return Stage(m, self.weights[rows] / total, self.mass[rows] / total)
