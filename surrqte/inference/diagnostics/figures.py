"""Diagnostic statistics: sample sizes, weights, predictive accuracy and stability."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import effective_sample_size
from surrqte.estimation.methods import METHODS
from surrqte.inference.diagnostics.missingness import missingness_p_value
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.precision import effective_outcomes
from surrqte.inference.query import Query


@dataclass(frozen=True)
class Diagnostics:
    """Diagnostic statistics of a fit. A statistic that does not apply is NaN.

    Attributes
    ----------
    n_source, n_target, n_observed : int
        The numbers of observations used, and of observed outcomes.
        ``n_target`` is 0 with no target.
    arm_sizes, observed_outcomes, validation_rates : dict
        By arm: participants, observed outcomes, and the proportion of outcomes observed.
    effective_sample_size : float
        Kish's effective sample size of the source under the transport weights.
    effective_outcomes : dict
        The effective sample size of each arm's observed outcomes, under all the weights.
    transport_weight_range, treatment_probability_range, validation_probability_range : tuple
        The smallest and the largest out-of-fold value.
    truncated : dict
        By model argument, the number of weights that were truncated in any repeat.
    r2_with_surrogates, r2_without_surrogates : float
        The proportion of the within-arm variance of the outcome that is explained out of fold.
    missingness_p_value : float
        For the hypothesis that missingness is independent of the surrogates, given the covariates.
    isotonic_distance : float
        The largest change in an estimated CDF from making it nondecreasing.
    repeats : int
    repeat_spread : float
        The largest standard deviation of a QTE between single splits, in standard errors. That
        of the reported estimate is smaller, by about the square root of ``repeats``.

    Examples
    --------
    >>> import surrqte as sq
    >>> source, target = sq.datasets.actg175_split()
    >>> formula = "cd496 ~ treat | cd420 + cd820 | age + wtkg + cd40 + cd80"
    >>> fit = sq.qte(formula, source, target)
    >>> fit.diagnostics.n_source
    1372
    """

    n_source: int
    n_target: int
    n_observed: int
    arm_sizes: dict[Hashable, int]
    observed_outcomes: dict[Hashable, int]
    validation_rates: dict[Hashable, float]
    effective_sample_size: float
    effective_outcomes: dict[Hashable, float]
    transport_weight_range: tuple[float, float]
    treatment_probability_range: tuple[float, float]
    validation_probability_range: tuple[float, float]
    truncated: dict[str, int]
    r2_with_surrogates: float
    r2_without_surrogates: float
    missingness_p_value: float
    isotonic_distance: float
    repeats: int
    repeat_spread: float


def uses_surrogates(fit: Fit) -> bool:
    method = METHODS[fit.method]
    return method.surrogates and method.regressions and bool(fit.study.visits)


def diagnose(fit: Fit) -> Diagnostics:
    study = fit.study
    sizes = np.bincount(study.arm)
    observed = np.bincount(study.arm[study.observed])
    if_weighted = 1.0 if fit.has_weights else np.nan

    def by_arm(values: FloatArray) -> dict:
        return dict(zip(study.arms, values.tolist(), strict=True))

    def span(values: FloatArray) -> tuple[float, float]:
        return float(values.min() * if_weighted), float(values.max() * if_weighted)

    with_surrogates, without = _r_squared(fit)
    return Diagnostics(
        n_source=study.source.size,
        n_target=0 if study.target is None else study.target.size,
        n_observed=int(observed.sum()),
        arm_sizes=by_arm(sizes),
        observed_outcomes=by_arm(observed),
        validation_rates=by_arm(observed / sizes),
        effective_sample_size=effective_sample_size(study.source.weights * fit.omega) * if_weighted,
        effective_outcomes=by_arm(effective_outcomes(fit) * if_weighted),
        transport_weight_range=span(fit.omega),
        treatment_probability_range=span(fit.e),
        validation_probability_range=span(fit.rho),
        truncated=dict(fit.truncated),
        r2_with_surrogates=with_surrogates if uses_surrogates(fit) else np.nan,
        r2_without_surrogates=without if METHODS[fit.method].regressions else np.nan,
        missingness_p_value=missingness_p_value(study),
        isotonic_distance=max(curve.isotonic_distance for curve in fit.curves),
        repeats=fit.repeats,
        repeat_spread=_repeat_spread(fit),
    )


def _r_squared(fit: Fit) -> tuple[float, float]:
    """Return R-squared with and without the surrogates, weighting observed outcomes by 1 / rho."""
    if not fit.study.outcome.has_mean:
        return np.nan, np.nan
    squares = np.array([0.0 if fit.predicts_outcome else np.nan, 0.0, 0.0])
    for arm in fit.arms:
        observed = ~np.isnan(arm.outcome)
        rows = arm.rows[observed]
        y = np.minimum(arm.outcome[observed], fit.study.outcome.ceiling)
        weight = fit.study.source.weights[rows] / fit.rho[rows]
        predictions = arm.m[observed, -1], arm.g[rows, -1], np.average(y, weights=weight)
        squares += [weight @ (y - predicted) ** 2 for predicted in predictions]
    total = squares[2] or np.nan
    return float(1 - squares[0] / total), float(1 - squares[1] / total)


def _repeat_spread(fit: Fit) -> float:
    if not len(fit.effects_by_repeat) or not fit.has_errors:
        return np.nan
    errors = np.array([x.errors for x in Query.of(fit, QUANTILE, fit.quantiles).estimates(fit)])
    spread = fit.effects_by_repeat.std(axis=0, ddof=1)
    return float(np.max(spread[errors > 0] / errors[errors > 0], initial=0.0))
