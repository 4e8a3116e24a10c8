"""The same fit, if unobserved outcomes lay higher or lower than observed ones like them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from surrqte.estimation.arm import Arm, Stage
from surrqte.estimation.fit import Fit
from surrqte.learners.problem import with_intercept
from surrqte.learners.solvers.least_squares import Ridge


def shifted(fit: Fit, shift: float, arms: Collection[int]) -> Fit:
    moved = [_shift(fit, arm, shift) if a in arms else arm for a, arm in enumerate(fit.arms)]
    return replace(fit, arms=tuple(moved))


def _shift(fit: Fit, arm: Arm, shift: float) -> Arm:
    """g gains the regression on the covariates of (1 - M) (shifted m - m)."""
    missing = np.isnan(arm.outcome)
    if not shift or not missing.any():
        return arm
    m, change = arm.m[missing], np.zeros((len(missing), arm.knots.columns))
    change[missing, :-2] = arm.knots.interpolate(m, arm.knots.thresholds, shift) - m[:, :-2]
    change[missing, -1] = shift
    source = fit.study.source
    X = with_intercept(fit.study.columns.covariates.values[: source.size])
    ridge = np.append(0.0, np.full(X.shape[1] - 1, float(X.shape[1])))
    theta = Ridge.of(X[arm.rows], source.weights[arm.rows], ridge).solve(change)
    if fit.target is None:
        loadings, mean = arm.loadings, np.asarray(arm.source_shares) @ X @ theta
    else:
        extra = np.zeros_like(arm.loadings)
        extra[len(extra) - len(theta) + 1 :] = theta[1:]
        loadings, mean = arm.loadings + extra, theta[0] + fit.target.means.mean(axis=0) @ extra
    g, mean = arm.g + X @ theta, arm.population_mean + mean
    # The observed outcomes are restored at the first stage, so everyone must reach it.
    stages = (Stage(arm.w, arm.g[arm.rows]), *arm.stages)
    return replace(arm, stages=stages, g=g, population_mean=mean, loadings=loadings, shift=shift)
