"""The augmented inverse probability weighted estimator for one arm, and its influence values.

For any function Z of the outcome, such as 1(Y <= y),

    E Z  =  population average of h  +  sum over the source of omega (g - h)
            +  sum over the stages k, and over the arm, of W_k (m_k - m_(k-1))

Here m_k predicts Z from what is known at stage k, so m_0 = g predicts it from the baseline
covariates, and the last m is Z itself. W_k is 0 for a participant who did not reach the stage.
Otherwise it is w, which is proportional to omega / e, over the probability of reaching the stage.

h predicts Z from the covariates that are known in the population. These are usually all the
covariates, so that h = g and the second term vanishes.

Each sum is a weighted mean, so an observation's influence on it is its weight times its deviation
from that mean. The population supplies the influence values of its own average.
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
    """The estimator of the outcome's distribution if the whole population had this arm."""

    knots: Knots
    rows: IntArray  # the arm's rows of the source, over which `w` and the stages run
    w: FloatArray
    stages: tuple[Stage, ...]
    g: FloatArray  # for every source row, as are `omega` and `h`
    average: Average  # of h
    omega: FloatArray | None = None  # times the sampling weights, and scaled to sum to 1
    h: FloatArray | None = None  # None if it is g

    def estimate(self, question: Question) -> FloatArray:
        """Return the estimate of E Z, for each of the question's functions Z."""
        average = question.expect(self.knots, self.average.mean[None])[0]
        return average + self._source_term(question) + sum(self._stage_terms(question))

    def influence(self, question: Question) -> Influence:
        """Return the influence values of `estimate`."""
        basis = question.expect(self.knots, np.eye(self.knots.columns))
        average = self.average.times(basis)
        source_term = self._source_term(question)
        stage_terms = self._stage_terms(question)
        baseline_answers = self._baseline.answers(question)
        stage_answers = [stage.m.answers(question) for stage in self.stages]
        omega = self._source_weights(question)

        def values(rows: IntArray) -> FloatArray:
            g = baseline_answers(rows)
            if omega is None:
                phi = average.influence(rows, g)
            else:
                h = self._averaged.take(rows, axis=0) @ basis
                phi = average.influence(rows, h) + omega[rows, None] * (g - h - source_term)
            in_arm = np.flatnonzero(self._position[rows] >= 0)
            i = self._position[rows[in_arm]]
            total = phi[in_arm]
            before = g[in_arm]
            for stage, answers in zip(self.stages, stage_answers, strict=True):
                after = answers(i)
                total += stage.weights[i, None] * (after - before)
                before = after
            total -= np.dot(np.array([stage.mass[i] for stage in self.stages]).T, stage_terms)
            phi[in_arm] = total
            return phi

        return average.population.with_weight_error(Influence(values, average.loadings))

    def _source_term(self, question: Question) -> FloatArray | float:
        """Return the sum of omega (g - h)."""
        if (omega := self._source_weights(question)) is None:
            return 0.0
        h = question.expect(self.knots, omega[None] @ self._averaged)[0]
        return self._baseline.total(question, omega) - h

    def _source_weights(self, question: Question) -> FloatArray | None:
        """Return omega, or None if g and h give the same answers.

        A population's average is linear in the predictions. So h lacks the extrapolation beyond
        the end knots that g has for a tail mean, even when both use all the covariates.
        """
        return None if self.h is None and self._baseline.is_linear(question) else self.omega

    def _stage_terms(self, question: Question) -> list[FloatArray]:
        """Return the sum of W_k (m_k - m_(k-1)), for each stage k."""
        first_weights = np.bincount(self.rows, self.stages[0].weights, len(self.g))
        before = [self._baseline.total(question, first_weights)]
        for previous, stage in pairwise(self.stages):
            before.append(previous.m.total(question, stage.weights))
        after = [stage.m.total(question, stage.weights) for stage in self.stages]
        return list(map(np.subtract, after, before))

    @property
    def outcome(self) -> FloatArray:
        """The arm's outcomes, with NaN for those that are missing."""
        return self.stages[-1].m.values

    @property
    def v(self) -> FloatArray:
        """The weights of the outcomes."""
        return self.stages[-1].weights

    @property
    def m(self) -> FloatArray:
        """Each participant's last prediction before the outcome."""
        return self.stages[-2].m.values if len(self.stages) > 1 else self.g[self.rows]

    @cached_property
    def _baseline(self) -> Predicted:
        return Predicted(self.knots, self.g)

    @property
    def _averaged(self) -> FloatArray:
        """The source's values of the prediction that the population averages."""
        return self.g if self.h is None else self.h

    @cached_property
    def _position(self) -> IntArray:
        """The position of each source row among the arm's rows, or -1."""
        position = np.full(len(self.g), -1)
        position[self.rows] = np.arange(len(self.rows))
        return position
