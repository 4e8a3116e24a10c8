"""Whether the effects are the same in every subgroup."""

from collections.abc import Sequence

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import Estimates
from surrqte.inference.intervals import errors_of
from surrqte.inference.variance import Clusters, covariance_of_groups, degrees_of_freedom


def equality_test(
    fits: Sequence[Fit], found: Sequence[Estimates], clusters: Sequence[Clusters], when: FloatArray
) -> tuple[float, int, float]:
    """Wald's statistic, its degrees of freedom and its p-value.

    A group's estimate takes no part where it is infinite or among large ties, or where the group
    is not well followed up to the time `when` that it needs.
    """
    values = np.concatenate([each.values for each in found])
    V = covariance_of_groups(fits, [each.influence for each in found], clusters)
    V += np.diag(np.concatenate(list(map(_added_variance, fits, found))))
    usable = (
        np.isfinite(values) & (np.diag(V) > 0) & ~np.concatenate([e.near_atom() for e in found])
    )
    usable &= np.concatenate([when <= fit.sure for fit in fits])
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


def _added_variance(fit: Fit, found: Estimates) -> FloatArray:
    """For an arm with few events, whose own influence values would make it look too sure."""
    added = np.zeros(len(found.values))
    for arm in found.arms if found.is_sparse.any() else ():
        if arm.share is not None:
            scale = np.maximum(arm.values, 1e-100) ** 2 if found.logged else 1.0
            added += np.nan_to_num(arm.share.added_variance(errors_of(fit, arm)) / scale)
    return added
