"""The sampling design, which turns influence values into covariances and degrees of freedom."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.design.sample import Sample
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence, Values, independent_blocks, sum_of_squares


@dataclass(frozen=True)
class Outside:
    """The error that comes from outside the source, through the means of some features."""

    covariance: FloatArray  # of the means, including the correction
    sample: Sample | None = None  # none if the population is known by summary statistics
    values: Values | None = None  # the influence of the sample's rows on the means
    correction: float = 1.0
    df: float = np.inf


@dataclass(frozen=True)
class SamplingDesign:
    """How the source and the target were sampled.

    `unit_counts` has a pair (independent units, parameters estimated from them) for each limit on
    the degrees of freedom of the source. It is empty for a simple random sample.
    """

    source: Sample
    correction: float  # G / (G - 1), because G centred cluster totals have G - 1 degrees of freedom
    unit_counts: tuple[tuple[int, int], ...]
    outside: Outside
    has_errors: bool = True

    @property
    def df(self) -> float:
        """The degrees of freedom of the t reference. They are infinite for a normal reference."""
        return float(self.scaled_df(np.ones(1))[0])

    def scaled_df(self, factor: FloatArray) -> FloatArray:
        """Return the degrees of freedom of a study with `factor` times as many source units."""
        df = np.full(np.shape(factor), self.outside.df)
        for units, parameters in self.unit_counts:
            df = np.minimum(df, factor * units - parameters)
        return df

    def covariance(self, influence: Influence) -> FloatArray:
        """Return the covariance matrix of the estimates that have these influence values."""
        within = sum_of_squares(influence.source, self.source, influence.size)
        loadings = influence.loadings
        return self.correction * within + loadings.T @ self.outside.covariance @ loadings

    def paired_covariances(self, influences: Sequence[Influence]) -> FloatArray:
        """Return the covariance of column j of influences a and b, at [a, b, j], in one pass."""
        pairs = list(combinations_with_replacement(range(len(influences)), 2))
        totals = np.zeros((len(influences), len(influences), influences[0].size))
        passes = (independent_blocks(each.source, self.source, each.size) for each in influences)
        for blocks in zip(*passes, strict=True):
            for a, b in pairs:
                totals[a, b] += np.einsum("ij,ij->j", blocks[a], blocks[b])
        for a, b in pairs:
            total = self.correction * totals[a, b] + self._outside(influences[a], influences[b])
            totals[a, b] = totals[b, a] = np.maximum(total, 0.0) if a == b else total
        return totals

    def variances(self, influence: Influence) -> FloatArray:
        """Return the diagonal of `covariance`."""
        return self.paired_covariances([influence])[0, 0]

    def outside_variances(self, influence: Influence) -> FloatArray:
        """Return the part of each variance that comes from outside the source."""
        return self._outside(influence, influence)

    def _outside(self, first: Influence, second: Influence) -> FloatArray:
        return np.einsum("ij,ij->j", first.loadings, self.outside.covariance @ second.loadings)

    def skewness(self, standardised: Influence) -> FloatArray:
        """Return the skewness of each estimate, from its influence values over its standard error.

        It is shrunk to zero within two of the standard errors that it has for normal data, and is
        hardly changed far beyond that.
        """
        third = np.zeros(standardised.size)
        units = 0
        for block in independent_blocks(standardised.source, self.source, standardised.size):
            third += self.correction**1.5 * np.einsum("ij,ij,ij->j", block, block, block)
            units += len(block)
        variance = 6 / units**2
        return third * np.maximum(1 - 4 * variance / np.maximum(third**2, 1e-300), 0.0)

    def samples(self, influence: Influence) -> list[tuple[Sample, Values]]:
        """Return the source and any target sample, each with the influence values of its rows."""
        sample, values = self.outside.sample, self.outside.values
        if sample is None or values is None:
            return [(self.source, influence.source)]
        return [(self.source, influence.source), (sample, lambda i: values(i) @ influence.loadings)]


def sampling_design(fit: Fit) -> SamplingDesign:
    """Return the design of a fit's samples."""
    source = fit.study.source
    if source.strata is not None and not fpc_applies(fit):
        with_replacement = replace(source.strata, fractions=0 * source.strata.fractions)
        source = replace(source, strata=with_replacement)
    unit_counts = _unit_counts(source)
    correction = 1.0
    if source.clusters is not None:
        fewest = min(clusters_by_arm(fit))
        if fit.study.has_treatment:  # a contrast rests on the clusters of two arms
            unit_counts.append((2 * fewest, 2))
        elif source.strata is None:
            unit_counts.append((fewest, 1))
        correction = _correction(source, fewest)
    return SamplingDesign(source, correction, tuple(unit_counts), _outside(fit), fit.has_errors)


def fpc_applies(fit: Fit) -> bool:
    """Return whether a finite population correction is valid for the source.

    It is valid only if a census of the source would reveal the estimand. A census reveals neither
    counterfactual outcomes, nor missing outcomes, nor the outcomes of another population.
    """
    study = fit.study
    return not study.has_treatment and bool(study.observed.all()) and not fit.population.is_outside


def clusters_by_arm(fit: Fit) -> list[int]:
    """Return the number of clusters with an observed outcome in each arm, if there are clusters."""
    clusters = fit.study.source.clusters
    if clusters is None:
        return []
    observed = fit.study.observed
    return [len(np.unique(clusters[arm.rows[observed[arm.rows]]])) for arm in fit.arms]


def count_units(sample: Sample) -> int:
    """Return the number of clusters or, without clusters, of observations."""
    return sample.size if sample.clusters is None else int(sample.clusters.max()) + 1


def _unit_counts(sample: Sample) -> list[tuple[int, int]]:
    if sample.strata is not None:
        return [(count_units(sample), len(np.unique(sample.strata.of_rows)))]
    return [] if sample.clusters is None else [(count_units(sample), 1)]


def _correction(sample: Sample, clusters: int) -> float:
    """Return G / (G - 1) for a clustered sample. A survey is corrected within its strata."""
    is_needed = sample.clusters is not None and sample.strata is None
    return clusters / (clusters - 1) if is_needed else 1.0


def _outside(fit: Fit) -> Outside:
    population = fit.population
    sample = population.sample
    if sample is None:
        return Outside(population.covariance)
    correction = _correction(sample, count_units(sample))
    df = min((units - parameters for units, parameters in _unit_counts(sample)), default=np.inf)
    covariance = correction * population.covariance
    return Outside(covariance, sample, population.outside_influence, correction, float(df))
