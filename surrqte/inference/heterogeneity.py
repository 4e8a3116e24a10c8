"""Whether the effects are the same in every subgroup."""

from collections.abc import Sequence

import numpy as np
import scipy

from surrqte._arrays import FloatArray, IntArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import independent_blocks
from surrqte.inference.estimands import Estimates
from surrqte.inference.variance import corrections, covariance, degrees_of_freedom

# For a group's source and target: the number, among all the groups', of each of its clusters.
Clusters = tuple[IntArray | None, IntArray | None]


def equality_test(
    fits: Sequence[Fit], found: Sequence[Estimates], clusters: Sequence[Clusters]
) -> tuple[float, int, float]:
    """Wald's statistic, its degrees of freedom and its p-value.

    A group's estimate takes no part where it is infinite or among large ties.
    """
    values, V = np.concatenate([each.values for each in found]), _covariance(fits, found, clusters)
    usable = (
        np.isfinite(values) & (np.diag(V) > 0) & ~np.concatenate([e.near_atom() for e in found])
    )
    points, unit = np.arange(len(values)) % len(found[0].values), np.eye(len(values))
    columns = (np.flatnonzero(usable & (points == j)) for j in range(points.max() + 1))
    C = np.array([unit[k] - unit[own[0]] for own in columns for k in own[1:]])
    if not len(C):
        return np.nan, 0, np.nan
    errors = np.sqrt(np.diag(C @ V @ C.T))
    t, R = C @ np.where(usable, values, 0.0) / errors, C @ V @ C.T / np.outer(errors, errors)
    solution, _, rank, _ = np.linalg.lstsq(R, t, rcond=1e-8)
    statistic, df = float(t @ solution), min(map(degrees_of_freedom, fits))
    if np.isinf(df):
        return statistic, int(rank), float(scipy.special.chdtrc(rank, statistic))
    spare = max(df - rank + 1, 1)  # Hotelling's, since the covariance comes from few clusters
    return (
        statistic,
        int(rank),
        float(scipy.special.fdtrc(rank, spare, statistic * spare / (rank * df))),
    )


def _covariance(
    fits: Sequence[Fit], found: Sequence[Estimates], clusters: Sequence[Clusters]
) -> FloatArray:
    """Groups share no rows, so they covary only through the clusters that they share."""
    size = len(found[0].values)
    V = np.zeros((len(fits) * size,) * 2)
    for sample in (0, 1):
        if clusters[0][sample] is not None and (sample == 0 or fits[0].target is not None):
            ids = np.concatenate([np.asarray(each[sample]) for each in clusters])
            apart = scipy.sparse.block_diag(
                [_cluster_sums(*each, sample) for each in zip(fits, found, strict=True)]
            )
            sums = scipy.sparse.csr_array((np.ones(len(ids)), (ids, np.arange(len(ids))))) @ apart
            V += (sums.T @ sums).toarray()
    for k, (fit, each) in enumerate(zip(fits, found, strict=True)):
        V[k * size : (k + 1) * size, k * size : (k + 1) * size] = covariance(fit, each.influence)
    return V


def _cluster_sums(fit: Fit, found: Estimates, sample: int) -> FloatArray:
    influence, target = found.influence, fit.target
    if sample and target is not None:
        parts = independent_blocks(target.influence, target.sample, len(influence.loadings))
        sums = np.vstack(list(parts)) @ influence.loadings
    else:
        sums = np.vstack(
            list(independent_blocks(influence.source, fit.study.source, influence.size))
        )
    return sums * np.sqrt(corrections(fit)[sample])
