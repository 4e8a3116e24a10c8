"""The estimator for one arm, and its influence values.

For any function Z of the outcome, such as 1(Y <= y),

    E Z  =  population average of g  +  sum over stages k, and rows, of  W_k (m_k - m_(k-1))

Here m_k predicts Z from what is known at stage k, so m_0 = g and the last m is Z itself. W_k is 0
for a row that did not reach the stage, and otherwise w ~ omega / e over its chance of reaching it.

Each stage's term is a weighted mean, so a row's influence on it is its weight times its deviation
from that mean. The population gives the influence on its own average.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from surrqte._arrays import FloatArray, IntArray
from surrqte._records import record
from surrqte.estimation.chain import Predicted, Stage
from surrqte.estimation.influence import Influence
from surrqte.estimation.populations import Average
from surrqte.estimation.questions import Question
from surrqte.learners.knots import Knots


@record("arm")
@dataclass(frozen=True)
class Arm:
    knots: Knots
    rows: IntArray  # the arm's rows of the source, over which `w` and the stages run
    w: FloatArray
    stages: tuple[Stage, ...]
    g: FloatArray  # for every source row
    average: Average  # of g

    def estimate(self, question: Question) -> FloatArray:
        average = question.expect(self.knots, self.average.mean[None])[0]
        return average + sum(self._terms(question))

    def influence(self, question: Question) -> Influence:
        basis = question.expect(self.knots, np.eye(self.knots.columns))  # from g to its answers
        average, terms = self.average.times(basis), self._terms(question)
        answers = [stage.m.answers(question) for stage in self.stages]

        def values(rows: IntArray) -> FloatArray:
            g = self.g.take(rows, axis=0) @ basis
            own = np.flatnonzero(self._position[rows] >= 0)
            i, phi = self._position[rows[own]], average.influence(rows, g)
            before, total = g[own], phi[own]
            for stage, m in zip(self.stages, answers, strict=True):
                after = m(i)
                total += stage.weights[i, None] * (after - before)
                before = after
            total -= np.dot(np.array([stage.mass[i] for stage in self.stages]).T, terms)
            phi[own] = total
            return phi

        return average.population.with_weight_error(Influence(values, average.loadings))

    def _terms(self, question: Question) -> list[FloatArray]:
        """sum W_k (m_k - m_(k-1)), for each stage."""
        first = np.bincount(self.rows, self.stages[0].weights, len(self.g))
        before = [Predicted(self.knots, self.g).total(question, first)]
        before += [last.m.total(question, now.weights) for last, now in pairwise(self.stages)]
        return [
            s.m.total(question, s.weights) - b for s, b in zip(self.stages, before, strict=True)
        ]

    @property
    def outcome(self) -> FloatArray:
        return self.stages[-1].m.values

    @property
    def v(self) -> FloatArray:
        """The weights of the outcomes."""
        return self.stages[-1].weights

    @property
    def m(self) -> FloatArray:
        """Each row's last prediction before its outcome."""
        return self.stages[-2].m.values if len(self.stages) > 1 else self.g[self.rows]

    @cached_property
    def _position(self) -> IntArray:
        """Of each source row among the arm's, or -1."""
        position = np.full(len(self.g), -1)
        position[self.rows] = np.arange(len(self.rows))
        return position
