"""Influence values, computed for one block of rows at a time so that memory use stays low."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import imul, isub

import numpy as np

from surrqte._arrays import FloatArray, IntArray, blocks
from surrqte.design.sample import Sample, Strata

Values = Callable[[IntArray], FloatArray]


@dataclass(frozen=True)
class Influence:
    """Each observation's contribution to the error of some estimates, with a column for each.

    The error that comes from outside the source is linear in the means of the population's
    features, so it is represented by the coefficients `loadings`.
    """

    source: Values  # each call returns a new array, which the caller may modify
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
    """Join the columns of several influences that refer to the same rows."""
    return Influence(
        lambda rows: np.hstack([part.source(rows) for part in parts]),
        np.hstack([part.loadings for part in parts]),
    )


def independent_blocks(values: Values, sample: Sample, columns: int) -> Iterator[FloatArray]:
    """Yield blocks of rows whose sum of squares is the variance of the total of `values`.

    Each row is the total of one sampling unit: a cluster or, without clusters, an observation.
    """
    if sample.strata is None:
        return _unit_totals(values, sample, columns)
    return _centred_within_strata(values, sample, sample.strata, columns)


def sum_of_squares(values: Values, sample: Sample, columns: int) -> FloatArray:
    """Return the matrix of sums of squares and products of the `independent_blocks`."""
    return np.asarray(sum(block.T @ block for block in independent_blocks(values, sample, columns)))


def _unit_totals(values: Values, sample: Sample, columns: int) -> Iterator[FloatArray]:
    """Yield the totals of the sampling units, in the order of their numbers."""
    if sample.clusters is None:
        for block in blocks(sample.size, columns):
            yield values(np.arange(block.start, block.stop))
        return
    order = np.argsort(sample.clusters, kind="stable")
    unfinished = np.zeros(0)  # the total so far of a cluster that may continue in the next block
    open_cluster = -1
    for block in blocks(sample.size, columns):
        clusters, starts = np.unique(sample.clusters[order[block]], return_index=True)
        sums = np.add.reduceat(values(order[block]), starts)
        if clusters[0] == open_cluster:
            sums[:1] += unfinished
        elif open_cluster >= 0:
            yield unfinished
        yield sums[:-1]
        unfinished = sums[-1:]
        open_cluster = clusters[-1]
    yield unfinished


def _centred_within_strata(
    values: Values, sample: Sample, strata: Strata, columns: int
) -> Iterator[FloatArray]:
    """Yield each unit's deviation from its stratum's mean, times sqrt((1 - f) n / (n - 1)).

    A stratum has n sampled units and the sampling fraction f. A unit that has no analysed row has
    a total of zero, and the last block accounts for all such units.
    """
    stratum_of_unit = strata.of_rows
    if sample.clusters is not None:
        stratum_of_unit = strata.of_rows[np.unique(sample.clusters, return_index=True)[1]]

    def totals_and_strata() -> Iterator[tuple[FloatArray, IntArray]]:
        start = 0
        for totals in _unit_totals(values, sample, columns):
            yield totals, stratum_of_unit[start : start + len(totals)]
            start += len(totals)

    means = np.zeros((len(strata.units), columns))
    for totals, stratum in totals_and_strata():
        np.add.at(means, stratum, totals / strata.units[stratum, None])
    factors = np.sqrt((1 - strata.fractions) * strata.units / np.maximum(strata.units - 1, 1))
    for totals, stratum in totals_and_strata():
        yield (totals - means[stratum]) * factors[stratum, None]
    empty_units = strata.units - np.bincount(stratum_of_unit, minlength=len(means))
    yield -means * (factors * np.sqrt(empty_units))[:, None]
