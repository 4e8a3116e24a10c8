"""Influence values, held as rules that make them for a block of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surrqte._arrays import BLOCK_CELLS, FloatArray, IntArray, blocks
from surrqte.design.study import Sample
from surrqte.estimation.outcomes import Predictor

Values = Callable[[IntArray], FloatArray]


@dataclass(frozen=True)
class Influence:
    """Each row's share of the error of some estimates, one column for each.

    A target row's values are linear in its features (see `Target`), so `loadings` is enough.
    """

    source: Values
    loadings: FloatArray

    @property
    def size(self) -> int:
        return self.loadings.shape[1]

    def __mul__(self, factor: FloatArray) -> "Influence":
        return Influence(lambda rows: self.source(rows) * factor, self.loadings * factor)

    def __sub__(self, other: "Influence") -> "Influence":
        return Influence(
            lambda rows: self.source(rows) - other.source(rows), self.loadings - other.loadings
        )


def side_by_side(parts: Sequence[Influence]) -> Influence:
    return Influence(
        lambda rows: np.hstack([part.source(rows) for part in parts]),
        np.hstack([part.loadings for part in parts]),
    )


def independent_blocks(values: Values, sample: Sample, columns: int) -> Iterator[FloatArray]:
    """`values` in blocks whose rows are independent: summed within clusters, if there are any."""
    if sample.clusters is None:
        for rows in blocks(sample.size, columns):
            yield values(np.arange(rows.start, rows.stop))
        return
    order = np.argsort(sample.clusters, kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(sample.clusters)))
    block = bounds[:-1] // max(BLOCK_CELLS // columns, 1)
    cuts = np.append(np.unique(block, return_index=True)[1], len(block))
    for first, last in pairwise(cuts):
        own = order[bounds[first] : bounds[last]]
        yield np.add.reduceat(values(own), bounds[first:last] - bounds[first])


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
        features = _features(self.predictors, self.covariates, rows).mean(axis=0)
        share = self.sample.weights[rows, None] / self.sample.size
        return share * (features - self.means.mean(axis=0))


def _features(
    predictors: Sequence[Predictor], covariates: FloatArray, rows: IntArray
) -> FloatArray:
    g = [predictor.predict(rows) for predictor in predictors]
    X = np.broadcast_to(covariates[rows], (len(g[0]), len(rows), covariates.shape[1]))
    return np.concatenate([*g, X], axis=2)


def summarise_target(
    sample: Sample, predictors: Sequence[Predictor], covariates: FloatArray
) -> Target:
    """One pass over the target, with deviations from its first row to keep the sums accurate."""
    first = _features(predictors, covariates, np.arange(1))[:, 0]
    origin, means = first.mean(axis=0), np.zeros_like(first)

    def weighted(rows: IntArray) -> FloatArray:
        share = sample.weights[rows] / sample.size
        deviations = _features(predictors, covariates, rows) - origin
        means[:] += share @ deviations
        return np.column_stack([deviations.mean(axis=0) * share[:, None], share])

    gram = sum(b.T @ b for b in independent_blocks(weighted, sample, len(origin)))
    centre = np.vstack([np.eye(len(origin)), -means.mean(axis=0)])
    return Target(sample, tuple(predictors), covariates, means + origin, centre.T @ gram @ centre)
