"""The estimator, for one arm. An arm is a chain of stages k = 1, ..., K that ends at the outcome.

    E Z = population mean of g  +  sum over k, and over rows, of W_k (m_k - m_(k-1))

m_k predicts Z from what is known at stage k, so m_0 = g and m_K = Z. The weight W_k is 0 for a row
that did not reach the stage, and otherwise w ~ omega / e over its chance of reaching it. Each W_k
sums to 1. With no surrogates there is one stage; with surrogates that everyone has, two.
Each further visit adds one, as does an event that outranks the outcome.

If the unobserved outcomes lie `shift` higher than observed ones like them, Z and each m but g are
those of Y + shift, and the first stage gains M (Z at no shift - Z), which restores the observed
outcomes.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Question
from surrqte.learners.knots import Knots


@record("stage")
@dataclass(frozen=True)
class Stage:
    """A stage before the outcome, over the arm's rows. A row that left keeps its last m."""

    weights: FloatArray
    m: FloatArray


@record("arm")
@dataclass(frozen=True)
class Arm:
    knots: Knots
    rows: IntArray  # the arm's rows of the source; the next four run over these
    outcome: FloatArray
    w: FloatArray
    stages: tuple[Stage, ...]
    v: FloatArray  # the weights of the last stage, which is the outcome
    g: FloatArray  # for every source row
    population_mean: FloatArray  # of g
    source_shares: (
        FloatArray | None
    )  # each source row's share, if the population lies in the source
    loadings: FloatArray  # from the target's features to g
    shift: float = 0.0
    folded: bool = False  # whether the last stage stands for many, as `spans` explains

    def estimate(self, question: Question) -> FloatArray:
        return self._population(question) + self._terms(question).sum(axis=0)

    def influence(self, question: Question) -> Influence:
        """Each term is a weighted mean, so a row's value is its weight times its deviation."""
        terms, identity = self._terms(question), np.eye(self.knots.columns)
        basis = question.expect(self.knots, identity)
        centres = np.vstack(
            [self._population(question), terms.sum(axis=0) if self.folded else terms]
        )
        linear = np.vstack([basis, -centres])

        def values(rows: IntArray) -> FloatArray:
            own = np.flatnonzero((position := self._position[rows]) >= 0)
            i, weights = position[own], np.zeros((len(rows), len(centres)), order="F")
            W, y = self._weights.take(i, axis=0), self.outcome[i]
            weights[own, 1:] = W[:, : len(centres) - 1]
            if self.source_shares is not None:
                weights[:, 0] = self.source_shares[rows]
            # All but Z is linear in the predictions, so they are summed first.
            predictions = self.g.take(rows, axis=0)
            predictions *= weights[:, :1] - weights[:, 1:2]
            if self.stages and not self.shift:
                predictions[own] += self._between(i)
            phi = np.hstack([predictions, weights]) @ linear
            Z = question.answer(y + self.shift)
            if self.shift:
                phi[own] += question.expect(self.knots, self._between(i), self.shift)
                phi[own] += W[:, :1] * (question.answer(y) - Z)
            Z *= W[:, -1:]
            Z += phi.take(own, axis=0)
            phi[own] = Z
            return phi

        return Influence(values, self.loadings @ basis)

    def within(self, group: BoolArray, mean: FloatArray | None) -> "Arm":
        """For some of the source's rows. `mean` is that of g in their part of a target."""
        own, g, shares = group[self.rows], self.g[group], self.source_shares

        def scaled(weights: FloatArray) -> FloatArray:
            return weights[own] / ((self.w if self.folded else weights)[own].sum() or 1.0)

        if shares is not None:
            shares = shares[group] / shares[group].sum()
        return replace(
            self,
            rows=(np.cumsum(group) - 1)[self.rows[own]],
            outcome=self.outcome[own],
            w=scaled(self.w),
            stages=tuple(Stage(scaled(stage.weights), stage.m[own]) for stage in self.stages),
            v=scaled(self.v),
            g=g,
            population_mean=np.asarray(mean) if shares is None else shares @ g,
            source_shares=shares,
        )

    @property
    def m(self) -> FloatArray:
        """Each row's last prediction before its outcome."""
        return self.stages[-1].m if self.stages else self.g[self.rows]

    @cached_property
    def observed(self) -> FloatArray:
        """The observed outcomes, sorted."""
        return self.outcome[self._order]

    def _population(self, question: Question) -> FloatArray:
        return question.expect(self.knots, self.population_mean[None])[0]

    def _terms(self, question: Question) -> FloatArray:
        """sum W_k (m_k - m_(k-1)), with a row for each stage."""
        first, entering, leaving = self._sums
        y, W = self.observed, self._weights[self._order]
        before = [
            question.expect(self.knots, first),
            question.expect(self.knots, leaving, self.shift),
        ]
        after = [
            question.expect(self.knots, entering, self.shift),
            question.total(y + self.shift, W[:, -1]),
        ]
        terms = np.vstack(after) - np.vstack(before)
        if self.shift:
            terms[0] += question.total(y, W[:, 0]) - question.total(y + self.shift, W[:, 0])
        return terms

    @cached_property
    def _weights(self) -> FloatArray:
        return np.column_stack([*(stage.weights for stage in self.stages), self.v])

    @cached_property
    def _sums(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """sum W_1 g; and for each stage before the outcome, sum W_k m_k and sum W_(k+1) m_k."""
        W, sums = self._weights.T, np.empty((2, len(self.stages), self.knots.columns))
        for k, stage in enumerate(self.stages):
            sums[:, k] = W[k : k + 2] @ stage.m
        return np.bincount(self.rows, W[0], len(self.g))[None] @ self.g, sums[0], sums[1]

    def _between(self, rows: IntArray) -> FloatArray:
        """sum (W_k - W_(k+1)) m_k: what some of the arm's rows' terms hold besides g and Z."""
        given_up = -np.diff(self._weights[rows])
        return reduce(
            np.add,
            (given_up[:, k, None] * s.m.take(rows, axis=0) for k, s in enumerate(self.stages)),
        )

    @cached_property
    def _order(self) -> IntArray:
        return np.argsort(self.outcome)[: (~np.isnan(self.outcome)).sum()]

    @cached_property
    def _position(self) -> IntArray:
        """Of each source row among the arm's, or -1."""
        position = np.full(len(self.g), -1)
        position[self.rows] = np.arange(len(self.rows))
        return position
