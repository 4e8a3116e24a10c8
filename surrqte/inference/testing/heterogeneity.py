"""The interaction test: whether the effects are the same in every subgroup."""

from collections.abc import Sequence

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.fit import Fit
from surrqte.inference.estimates import Estimates
from surrqte.inference.joint import stack
from surrqte.inference.query import Query
from surrqte.inference.sampling import SamplingDesign, sampling_design


def interaction_tests(
    whole: Fit, groups: Sequence[Fit], query: Query
) -> list[tuple[float, int, float]]:
    """Return the test that the groups' estimates are equal, for each of the query's contrasts."""
    if len(groups) < 2:
        return [(np.nan, 0, np.nan)] * max(len(query.pairs), 1)
    times = query.estimand.follow_up_needed(whole, query.at)
    is_followed = np.array([times <= fit.reliable_until for fit in groups])
    design = sampling_design(whole)
    by_contrast = zip(*(query.estimates(fit) for fit in groups), strict=True)
    return [_equality_test(estimates, is_followed, design) for estimates in by_contrast]


def _equality_test(
    groups: Sequence[Estimates], is_followed: BoolArray, whole: SamplingDesign
) -> tuple[float, int, float]:
    """Return Wald's statistic, its degrees of freedom and its p-value.

    An estimate is excluded if it is infinite, if it is a quantile among ties, or if `is_followed`
    is false for its group and point.
    """
    stacked = stack(groups, whole)
    covariance = stacked.design.covariance(stacked.influence)
    covariance += np.diag(np.concatenate([added_variance(each) for each in groups]))
    usable = np.isfinite(stacked.values) & (np.diag(covariance) > 0) & is_followed.ravel()
    usable &= ~np.concatenate([each.near_point_mass for each in groups])
    differences = _differences_from_first(usable.reshape(len(groups), -1))
    if not len(differences):
        return np.nan, 0, np.nan
    covariance = differences @ covariance @ differences.T
    errors = np.sqrt(np.diag(covariance))
    t = differences @ np.where(usable, stacked.values, 0.0) / errors
    solution, _, rank, _ = np.linalg.lstsq(covariance / np.outer(errors, errors), t, rcond=1e-8)
    statistic = float(t @ solution)
    df = stacked.design.df
    if np.isinf(df):
        return statistic, int(rank), float(scipy.special.chdtrc(rank, statistic))
    residual_df = max(df - rank + 1, 1)  # Hotelling's test, for a covariance from few clusters
    f_statistic = statistic * residual_df / (rank * df)
    return statistic, int(rank), float(scipy.special.fdtrc(rank, residual_df, f_statistic))


def _differences_from_first(usable: BoolArray) -> FloatArray:
    """Return the matrix that subtracts the first usable group from each other, at each point."""
    unit = np.eye(usable.size)
    positions = np.arange(usable.size).reshape(usable.shape)
    by_point = (positions[usable[:, j], j] for j in range(usable.shape[1]))
    return np.array([unit[k] - unit[groups[0]] for groups in by_point for k in groups[1:]])


def added_variance(estimates: Estimates) -> FloatArray:
    """Return the variance that a Wald test must add for arms with few events."""
    added = np.zeros(len(estimates.values))
    for arm in estimates.each_arm:
        if arm.proportions is not None and arm.proportions.applies.any():
            slope = estimates.scale.slope(arm.values)
            added += np.nan_to_num(arm.proportions.added_variance(arm.errors) * slope**2)
    return added
