"""Influence values, held as rules that make them for a block of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import imul, isub

import numpy as np

from surrqte._arrays import FloatArray, IntArray, blocks
from surrqte.design.sample import Sample

Values = Callable[[IntArray], FloatArray]


@dataclass(frozen=True)
class Influence:
    """Each row's share of the error of some estimates, one column for each.

    Error from outside the source is linear in the population's features, so `loadings` is enough.
    """

    source: Values  # each call makes a new array, which its caller may change
    loadings: FloatArray

    @property
    def size(self) -> int:
        return self.loadings.shape[1]

    def __mul__(self, factor: FloatArray) -> "Influence":
        return Influence(lambda rows: imul(self.source(rows), factor), self.loadings * factor)

    def __matmul__(self, weights: FloatArray) -> "Influence":
        return Influence(lambda rows: self.source(rows) @ weights, self.loadings @ weights)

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


def sum_of_squares(values: Values, sample: Sample, columns: int) -> FloatArray:
    """Of `values` and their products, over the sample's independent rows or clusters."""
    return np.asarray(sum(block.T @ block for block in independent_blocks(values, sample, columns)))
