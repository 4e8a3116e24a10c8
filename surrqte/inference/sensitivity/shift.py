"""The fit if the missing outcomes were higher or lower than those of similar participants."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.chain import Predicted, Stage
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit
from surrqte.learners.problem import with_intercept
from surrqte.learners.solvers.least_squares import Ridge


def shifted(fit: Fit, shifts: Mapping[int, float]) -> Fit:
    """Return the fit with each arm's missing outcomes raised by that arm's entry in `shifts`."""
    arms = (_shift(fit, arm, shifts.get(a, 0.0)) for a, arm in enumerate(fit.arms))
    return replace(fit, arms=tuple(arms))


def with_changed_baseline(fit: Fit, arm: Arm, change: FloatArray) -> Arm:
    """Return the arm with the regression of `change` on the covariates added to g, and so to h.

    `change` is the expected change in each participant's prediction. Carrying it into g keeps the
    sensitivity analysis approximately right when the weights are wrong.
    """
    source = fit.study.source
    X = with_intercept(fit.study.columns.covariates.values[: source.size])
    theta = _ridge(X[arm.rows], source.weights[arm.rows], change)
    g_change = X @ theta
    h = None
    if arm.h is not None:
        X = with_intercept(fit.study.pooled_covariates.values[: source.size])
        theta = _ridge(X, source.weights, g_change)
        h = arm.h + X @ theta
    average = arm.average + fit.population.linear_average(X, theta)
    return replace(arm, g=arm.g + g_change, h=h, average=average)


def _ridge(X: FloatArray, weights: FloatArray, response: FloatArray) -> FloatArray:
    """Return the coefficients of a light ridge regression. The intercept is not penalised."""
    penalty = np.append(0.0, np.full(X.shape[1] - 1, float(X.shape[1])))
    return Ridge.of(X, weights, penalty).solve(response)


def _shift(fit: Fit, arm: Arm, shift: float) -> Arm:
    """Return a chain that shifts every outcome, and whose last stage restores the observed ones."""
    is_missing = np.isnan(arm.outcome)
    if not shift or not is_missing.any():
        return arm
    m = arm.m[is_missing]
    change = np.zeros((len(is_missing), arm.knots.columns))
    change[is_missing, :-2] = arm.knots.interpolate(m, arm.knots.thresholds, shift) - m[:, :-2]
    change[is_missing, -1] = shift
    stages = [Stage.of(Predicted(arm.knots, arm.g[arm.rows]), arm.w), *arm.stages]
    stages = [replace(stage, m=stage.m.shifted(shift)) for stage in stages]
    stages.append(Stage.of(arm.stages[-1].m, arm.w))
    return replace(with_changed_baseline(fit, arm, change), stages=tuple(stages))
