"""The joint distribution of estimates from several fits to the same data frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray, symmetric_root
from surrqte.design.sample import Sample, Strata
from surrqte.estimation.influence import Influence, Values, side_by_side, sum_of_squares
from surrqte.inference.estimates import Estimates
from surrqte.inference.sampling import Outside, SamplingDesign, count_units


def stack(estimates: Sequence[Estimates], whole: SamplingDesign | None = None) -> Estimates:
    """Join estimates into one vector, under a design that gives their joint covariance.

    They may come from fits that kept different rows. For subgroups, `whole` is the design of the
    whole sample, which says where different groups share a cluster.
    """
    values = np.concatenate([each.values for each in estimates])
    designs = [each.design for each in estimates]
    if all(design is designs[0] for design in designs):
        influence = side_by_side([each.influence for each in estimates])
        design = designs[0]
    else:
        linked = designs if whole is None else [*designs, whole]
        source = _union([design.source for design in linked])
        parts = [
            (each.design.source, each.influence.source, each.design.correction)
            for each in estimates
        ]
        influence = Influence(_embedded(parts, source), np.eye(len(values)))
        outside = Outside(_outside_covariance(estimates, linked), df=min(x.df for x in designs))
        design = SamplingDesign(source, 1.0, (), outside, all(x.has_errors for x in designs))
    may_be_skewed = any(each.may_be_skewed for each in estimates)
    return Estimates(
        values, influence, design, may_be_skewed=may_be_skewed, scale=estimates[0].scale
    )


def combine(stacked: Estimates, coefficients: FloatArray) -> Estimates:
    """Return linear combinations of stacked estimates, one for each column of `coefficients`."""
    with np.errstate(invalid="ignore"):  # an unused estimate may be infinite
        values = np.where(coefficients != 0, stacked.values[:, None] * coefficients, 0).sum(axis=0)
    return replace(stacked, values=values, influence=stacked.influence @ coefficients)


def _union(samples: Sequence[Sample]) -> Sample:
    """Return the rows that any sample kept. Clusters that share a row are the same cluster."""
    kept = np.any([sample.kept for sample in samples], axis=0)
    size = int(kept.sum())
    positions = [np.flatnonzero(sample.kept[kept]) for sample in samples]
    clusters = None
    if samples[0].clusters is not None:
        firsts = np.cumsum([size, *map(count_units, samples)])
        nodes = [first + sample.clusters for first, sample in zip(firsts, samples, strict=False)]
        edges = np.concatenate(positions), np.concatenate(nodes)
        graph = scipy.sparse.coo_matrix((np.ones(len(edges[0])), edges), shape=(firsts[-1],) * 2)
        clusters = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][:size]
    return Sample(kept, np.ones(size), clusters, _union_of_strata(samples, positions, size))


def _union_of_strata(
    samples: Sequence[Sample], positions: Sequence[IntArray], size: int
) -> Strata | None:
    every = [sample.strata for sample in samples if sample.strata is not None]
    if not every:
        return None
    of_rows = np.zeros(size, dtype=int)
    for strata, rows in zip(every, positions, strict=True):
        of_rows[rows] = strata.of_rows
    fractions = np.min([strata.fractions for strata in every], axis=0)
    return Strata(of_rows, every[0].units, fractions)


def _embedded(parts: Sequence[tuple[Sample, Values, float]], union: Sample) -> Values:
    """Extend each part's influence values, times the root of its correction, to all the rows."""
    positions = [np.where(x.kept, np.cumsum(x.kept) - 1, -1)[union.kept] for x, _, _ in parts]
    widths = [of_rows(np.arange(1)).shape[1] for _, of_rows, _ in parts]
    ends = np.cumsum(widths)

    def values(rows: IntArray) -> FloatArray:
        block = np.zeros((len(rows), ends[-1]))
        for k, (_, of_rows, correction) in enumerate(parts):
            position = positions[k][rows]
            if (present := position >= 0).any():
                columns = slice(ends[k] - widths[k], ends[k])
                block[present, columns] = of_rows(position[present]) * np.sqrt(correction)
        return block

    return values


def _outside_covariance(
    estimates: Sequence[Estimates], linked: Sequence[SamplingDesign]
) -> FloatArray:
    """Return the part of the joint covariance that comes from the target."""
    size = sum(len(each.values) for each in estimates)
    if samples := [x.outside.sample for x in linked if x.outside.sample is not None]:
        union = _union(samples)
        parts = [
            (*each.design.samples(each.influence)[1], each.design.outside.correction)
            for each in estimates
        ]
        return sum_of_squares(_embedded(parts, union), union, size)
    if not any(each.design.outside.covariance.any() for each in estimates):
        return np.zeros((size, size))
    rows = np.hstack(
        [symmetric_root(x.design.outside.covariance) @ x.influence.loadings for x in estimates]
    )
    return rows.T @ rows
