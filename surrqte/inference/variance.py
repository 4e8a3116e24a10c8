"""Variances: sums of products of influence values, over rows or over clusters."""

from collections.abc import Sequence

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte.design.sample import Sample
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import (
    Influence,
    Values,
    independent_blocks,
    sum_of_squares,
)

# For a group's source and target: the number, among all the groups', of each of its clusters.
Clusters = tuple[IntArray | None, IntArray | None]


def clusters_by_arm(fit: Fit) -> list[int]:
    """How many clusters hold an observed outcome of each arm; empty without clusters."""
    clusters, observed = fit.study.source.clusters, fit.study.observed
    if clusters is None:
        return []
    return [len(np.unique(clusters[arm.rows[observed[arm.rows]]])) for arm in fit.arms]


def target_clusters(fit: Fit) -> int | None:
    sample = fit.population.sample
    return None if sample is None or sample.clusters is None else int(sample.clusters.max()) + 1


def degrees_of_freedom(fit: Fit) -> float:
    """Those of the t reference: infinite without clusters, else set by the fewest of them."""
    limits = [np.inf]
    if (clusters := fit.study.source.clusters) is not None:
        limits += [clusters.max(), 2 * (min(clusters_by_arm(fit)) - 1)]
    if (count := target_clusters(fit)) is not None:
        limits.append(count - 1)
    return float(min(limits))


def corrections(fit: Fit) -> tuple[float, float]:
    """G / (G - 1) for the source and the target: G centred sums have G - 1 degrees of freedom."""
    counts = min(clusters_by_arm(fit), default=None), target_clusters(fit)
    source, target = (1.0 if G is None else G / (G - 1) for G in counts)
    return source, target


def covariance(fit: Fit, influence: Influence) -> FloatArray:
    (source, target), L = corrections(fit), influence.loadings
    own = sum_of_squares(influence.source, fit.study.source, influence.size)
    return source * own + target * L.T @ fit.population.covariance @ L


def covariance_of_groups(
    fits: Sequence[Fit], influences: Sequence[Influence], clusters: Sequence[Clusters]
) -> FloatArray:
    """Groups share no rows, so they covary only through the clusters that they share."""
    size = influences[0].size
    V = np.zeros((len(fits) * size,) * 2)
    for part, sample in enumerate((fits[0].study.source, fits[0].population.sample)):
        if sample is not None and sample.clusters is not None:
            ids = np.concatenate([np.asarray(each[part]) for each in clusters])
            apart = [_cluster_sums(*each, part) for each in zip(fits, influences, strict=True)]
            together = scipy.sparse.csr_array((np.ones(len(ids)), (ids, np.arange(len(ids)))))
            sums = together @ scipy.sparse.block_diag(apart)
            V += (sums.T @ sums).toarray()
    for k, each in enumerate(zip(fits, influences, strict=True)):
        V[k * size : (k + 1) * size, k * size : (k + 1) * size] = covariance(*each)
    return V


def _cluster_sums(fit: Fit, influence: Influence, part: int) -> FloatArray:
    sample, values = parts(fit, influence)[part]
    sums = np.vstack(list(independent_blocks(values, sample, influence.size)))
    return sums * np.sqrt(corrections(fit)[part])


def parts(fit: Fit, influence: Influence) -> list[tuple[Sample, Values]]:
    """The source, and any rows outside it, each with its influence values."""
    found, population = [(fit.study.source, influence.source)], fit.population
    if (sample := population.sample) is not None:
        found.append((sample, lambda i: population.outside_influence(i) @ influence.loadings))
    return found


def outside_variances(fit: Fit, influence: Influence) -> FloatArray:
    """The part of each variance that comes from outside the source."""
    L = influence.loadings
    return corrections(fit)[1] * np.einsum("ij,ij->j", L, fit.population.covariance @ L)


def standard_errors(fit: Fit, influence: Influence) -> FloatArray:
    return np.sqrt(variances(fit, [influence])[0, 0])


def variances(fit: Fit, influences: Sequence[Influence]) -> FloatArray:
    """In one pass: each one's variances, and then each one's covariances with the first."""

    def products(left: Sequence[FloatArray], right: Sequence[FloatArray]) -> FloatArray:
        own = [np.einsum("ij,ij->j", *pair) for pair in zip(left, right, strict=True)]
        return np.array([own, [own[0], *(np.einsum("ij,ij->j", x, right[0]) for x in left[1:])]])

    (source, target), L = corrections(fit), [each.loadings for each in influences]
    blocks = (independent_blocks(each.source, fit.study.source, each.size) for each in influences)
    total = source * np.asarray(sum(products(b, b) for b in zip(*blocks, strict=True)))
    total += target * products(L, [fit.population.covariance @ each for each in L])
    total[0] = np.maximum(total[0], 0.0)
    return total
