"""Influence values, held as rules that make them for a block of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import imul, isub

import numpy as np

from surrqte._arrays import FloatArray, IntArray, blocks
from surrqte._records import record
from surrqte.design.study import Sample
from surrqte.estimation.crossfit.predictor import Predictor

Values = Callable[[IntArray], FloatArray]


@dataclass(frozen=True)
class Influence:
    """Each row's share of the error of some estimates, one column for each.

    A target row's values are linear in its features (see `Target`), so `loadings` is enough.
    """

    source: Values  # each call makes a new array, which its caller may change
    loadings: FloatArray

    @property
    def size(self) -> int:
        return self.loadings.shape[1]

    def __mul__(self, factor: FloatArray) -> "Influence":
        return Influence(lambda rows: imul(self.source(rows), factor), self.loadings * factor)

    def __sub__(self, other: "Influence") -> "Influence":
        return Influence(
            lambda rows: isub(self.source(rows), other.source(rows)), self.loadings - other.loadings
        )


def side_by_side(parts: Sequence[Influence]) -> Influence:
    return Influence(
        lambda rows: np.hstack([part.source(rows) for part in parts]),
        np.hstack([part.loadings for part in parts]),
    )


def independent_blocks(values: Values, sample: Sample, columns: int) -> Iterator[FloatArray]:
    """`values` in blocks whose rows are independent: summed within clusters, if there are any."""
    if sample.clusters is None:
        for block in blocks(sample.size, columns):
            yield values(np.arange(block.start, block.stop))
        return
    order = np.argsort(sample.clusters, kind="stable")
    unfinished, open_cluster = np.zeros(0), -1  # a cluster may run over many blocks
    for block in blocks(sample.size, columns):
        clusters, starts = np.unique(sample.clusters[order[block]], return_index=True)
        sums = np.add.reduceat(values(order[block]), starts)
        if clusters[0] == open_cluster:
            sums[:1] += unfinished
        elif open_cluster >= 0:
            yield unfinished
        yield sums[:-1]
        unfinished, open_cluster = sums[-1:], clusters[-1]
    yield unfinished


@record("target")
@dataclass(frozen=True)
class Target:
    """All that inference needs of the target: the moments of its features.

    The features are each arm's g and then the covariates, which a sensitivity analysis uses.
    """

    sample: Sample
    predictors: tuple[Predictor, ...]
    covariates: FloatArray
    means: FloatArray  # a row for each repeat
    covariance: FloatArray  # of the means

    def influence(self, rows: IntArray) -> FloatArray:
        repeats = range(len(self.means))
        total = sum(_features(self.predictors, self.covariates, r, rows) for r in repeats)
        share = self.sample.weights[rows, None] / self.sample.size
        return share * (total / len(repeats) - self.means.mean(axis=0))


def _features(
    predictors: Sequence[Predictor], covariates: FloatArray, repeat: int, rows: IntArray
) -> FloatArray:
    return np.hstack([*(each.predict(repeat, rows) for each in predictors), covariates[rows]])


def summarise_target(
    sample: Sample, predictors: Sequence[Predictor], covariates: FloatArray
) -> Target:
    """One pass over the target, with deviations from its first row to keep the sums accurate."""
    origin = _features(predictors, covariates, 0, np.arange(1))[0]
    means = np.zeros((len(predictors[0].models), len(origin)))

    def weighted(rows: IntArray) -> FloatArray:
        share = sample.weights[rows] / sample.size
        total = np.zeros((len(rows), len(origin) + 1))
        for r in range(len(means)):
            deviations = _features(predictors, covariates, r, rows) - origin
            means[r] += share @ deviations
            total[:, :-1] += deviations
        total[:, -1] = len(means)
        total *= share[:, None] / len(means)
        return total

    gram = sum(b.T @ b for b in independent_blocks(weighted, sample, len(origin)))
    centre = np.vstack([np.eye(len(origin)), -means.mean(axis=0)])
    return Target(sample, tuple(predictors), covariates, means + origin, centre.T @ gram @ centre)
