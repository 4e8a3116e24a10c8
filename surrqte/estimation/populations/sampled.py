"""A target population that is represented by a sample of individuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.design.sample import Sample
from surrqte.design.study import Study
from surrqte.estimation.crossfit.predictor import Predictor
from surrqte.estimation.crossfit.weights import Entry, Weight, transport_weight
from surrqte.estimation.influence import sum_of_squares
from surrqte.estimation.populations.source import Average, Population


@record("target")
@dataclass(frozen=True)
class Sampled(Population):
    """A target sample, summarised by the means and covariance of its features.

    The features are each arm's g and then the covariates, which a sensitivity analysis uses.
    """

    rows: Sample
    predictors: tuple[Predictor, ...]
    covariates: FloatArray
    means: FloatArray  # a row for each repeat
    spread: FloatArray  # the covariance of the means

    where: ClassVar[str] = "in the target population"
    is_outside: ClassVar[bool] = True
    remedy: ClassVar[str] = "Restrict the target to what the source covers, target[fit.supported]"

    @classmethod
    def weights(cls, entry: Entry) -> tuple[Weight, Weight]:
        return entry.floored, transport_weight(entry)

    @classmethod
    def of(cls, entry: Entry, g: Sequence[Predictor]) -> Self:
        return cls._summarised(entry.study, g)

    @classmethod
    def _summarised(cls, study: Study, g: Sequence[Predictor]) -> Self:
        """Compute the moments in one pass, using deviations from the first row for accuracy."""
        sample = study.target
        covariates = study.pooled_covariates.values[study.source.size :]
        assert sample is not None
        origin = _features(g, covariates, 0, np.arange(1))[0]
        means = np.zeros((len(g[0].models), len(origin)))
        rows_visited = 0  # a survey's rows are visited twice

        def weighted(rows: IntArray) -> FloatArray:
            nonlocal rows_visited
            rows_visited += len(rows)
            weights = sample.weights[rows] / sample.size
            total = np.zeros((len(rows), len(origin) + 1))
            for r in range(len(means)):
                deviations = _features(g, covariates, r, rows) - origin
                means[r] += weights @ deviations
                total[:, :-1] += deviations
            total[:, -1] = len(means)
            total *= weights[:, None] / len(means)
            return total

        gram = sum_of_squares(weighted, sample, len(origin) + 1)
        means /= rows_visited / sample.size
        centre = np.vstack([np.eye(len(origin)), -means.mean(axis=0)])
        none = np.zeros(0)  # no source row has any weight in its averages
        return cls(none, sample, tuple(g), covariates, means + origin, centre.T @ gram @ centre)

    def average(self, g: FloatArray, first: int, repeats: slice = slice(None)) -> Average:
        loadings = np.eye(len(self.spread), g.shape[1], -first)
        return Average(self, self.means[repeats].mean(axis=0) @ loadings, loadings)

    def linear_average(self, X: FloatArray, theta: FloatArray) -> Average:
        loadings = np.zeros((len(self.spread), theta.shape[1]))
        loadings[len(loadings) - len(theta) + 1 :] = theta[1:]
        return Average(self, theta[0] + self.means.mean(axis=0) @ loadings, loadings)

    def influence(self, rows: IntArray, deviations: FloatArray, loadings: FloatArray) -> FloatArray:
        return np.zeros_like(deviations)

    @property
    def covariance(self) -> FloatArray:
        return self.spread

    @property
    def sample(self) -> Sample:
        return self.rows

    def outside_influence(self, rows: IntArray) -> FloatArray:
        repeats = range(len(self.means))
        total = sum(_features(self.predictors, self.covariates, r, rows) for r in repeats)
        weights = self.rows.weights[rows, None] / self.rows.size
        return weights * (total / len(repeats) - self.means.mean(axis=0))

    def within(self, group: BoolArray, study: Study) -> Self:
        return self._summarised(study, [g.take(group[-self.rows.size :]) for g in self.predictors])

    def members(self, study: Study) -> tuple[FloatArray, FloatArray]:
        return self.covariates, self.rows.weights


def _features(
    predictors: Sequence[Predictor], covariates: FloatArray, repeat: int, rows: IntArray
) -> FloatArray:
    return np.hstack([*(each.predict(repeat, rows) for each in predictors), covariates[rows]])
