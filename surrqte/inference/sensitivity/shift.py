"""The same fit, if unobserved outcomes lay higher or lower than observed ones like them."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from surrqte.estimation.chain import Predicted, Stage
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import estimates
from surrqte.learners.problem import with_intercept
from surrqte.learners.solvers.least_squares import Ridge


def shifted(fit: Fit, shifts: Mapping[int, float]) -> Fit:
    """`shifts` is by arm."""
    moved = (_shift(fit, arm, shifts.get(a, 0.0)) for a, arm in enumerate(fit.arms))
    return replace(fit, arms=tuple(moved))


def to_reference(fit: Fit, arms: Collection[int]) -> dict[int, float]:
    """The shifts by which those who leave a treated arm lose its effect on the mean."""
    effects = [0.0, *(each.values.item() for each in estimates(fit, "ate", None))]
    return {a: 0.0 - effects[a] for a in arms}


def _shift(fit: Fit, arm: Arm, shift: float) -> Arm:
    """A chain that moves every outcome, and ends with a stage that moves the observed ones back.

    Its g gains the regression on the covariates of (1 - M) (shifted m - m).
    """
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
    moved = [Stage.of(Predicted(arm.knots, arm.g[arm.rows]), arm.w), *arm.stages]
    stages = [replace(stage, m=stage.m.shifted(shift)) for stage in moved]
    return replace(
        arm,
        stages=(*stages, Stage.of(arm.stages[-1].m, arm.w)),
        g=arm.g + X @ theta,
        average=arm.average + fit.population.linear_average(X, theta),
    )
