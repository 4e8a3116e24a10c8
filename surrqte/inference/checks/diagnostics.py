"""Figures that say how far a fit can be trusted."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import effective_sample_size
from surrqte.estimation.methods import METHODS
from surrqte.inference.checks.balance import arm_weights
from surrqte.inference.checks.missingness import missingness_p_value
from surrqte.inference.estimands import estimates
from surrqte.inference.intervals import errors_of


@dataclass(frozen=True)
class Diagnostics:
    """Figures that say how far a fit can be trusted. One that does not apply is NaN.

    Attributes
    ----------
    n_source, n_target, n_observed : int
        Rows used, and outcomes observed. ``n_target`` is 0 with no target.
    arm_sizes, observed_outcomes, validation_rates : dict
        By arm: rows, observed outcomes, and the second over the first.
    effective_sample_size : float
        The equally weighted source rows that would be as precise as the transported ones.
    effective_outcomes : dict
        The same for each arm's observed outcomes, under all the weights together.
    transport_weight_range, treatment_probability_range, validation_probability_range : tuple
        The least and the greatest out-of-fold value.
    truncated : dict
        By model argument, the rows whose weight was truncated in any repeat.
    r2_with_surrogates, r2_without_surrogates : float
        The share of the outcome's variance within arms that is predicted out of fold.
    missingness_p_value : float
        Tests that, given the covariates, being observed does not depend on the surrogates.
    isotonic_distance : float
        The furthest that making a CDF nondecreasing moved it.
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


def effective_outcomes(fit: Fit) -> FloatArray:
    return np.array([effective_sample_size(v) for _, v in arm_weights(fit, observed=True)])


def informative_rows(fit: Fit) -> FloatArray:
    """Each arm's effective outcomes. A censored row counts too, as far as it was followed."""
    sizes = zip(effective_outcomes(fit), fit.limits, strict=True)
    return np.array([own.size if len(own.reach.times) else outcomes for outcomes, own in sizes])


def uses_surrogates(fit: Fit) -> bool:
    method = METHODS[fit.method]
    return method.surrogates and method.regressions and bool(fit.study.visits)


def diagnose(fit: Fit) -> Diagnostics:
    study = fit.study
    sizes, observed = np.bincount(study.arm), np.bincount(study.arm[study.observed])

    fitted = 1.0 if fit.has_weights else np.nan

    def by_arm(values: FloatArray) -> dict:
        return dict(zip(study.arms, values.tolist(), strict=True))

    def span(values: FloatArray) -> tuple[float, float]:
        return float(values.min() * fitted), float(values.max() * fitted)

    with_surrogates, without = _r_squared(fit)
    return Diagnostics(
        n_source=study.source.size,
        n_target=0 if study.target is None else study.target.size,
        n_observed=int(observed.sum()),
        arm_sizes=by_arm(sizes),
        observed_outcomes=by_arm(observed),
        validation_rates=by_arm(observed / sizes),
        effective_sample_size=effective_sample_size(study.source.weights * fit.omega) * fitted,
        effective_outcomes=by_arm(effective_outcomes(fit) * fitted),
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
    """With observed rows weighted by 1 / rho, so that they stand for the whole source."""
    if not fit.study.outcome.has_mean:
        return np.nan, np.nan
    squares = np.array([0.0 if fit.knows_m else np.nan, 0.0, 0.0])
    for arm in fit.arms:
        seen = ~np.isnan(arm.outcome)
        rows, y = arm.rows[seen], np.minimum(arm.outcome[seen], fit.study.outcome.ceiling)
        weight = fit.study.source.weights[rows] / fit.rho[rows]
        predictions = arm.m[seen, -1], arm.g[rows, -1], np.average(y, weights=weight)
        squares += [weight @ (y - predicted) ** 2 for predicted in predictions]
    total = squares[2] or np.nan
    return float(1 - squares[0] / total), float(1 - squares[1] / total)


def _repeat_spread(fit: Fit) -> float:
    if not len(fit.effects_by_repeat) or not fit.has_errors:
        return np.nan
    errors = np.array([errors_of(fit, found) for found in estimates(fit, "qte", fit.quantiles)])
    spread = fit.effects_by_repeat.std(axis=0, ddof=1)
    return float(np.max(spread[errors > 0] / errors[errors > 0], initial=0.0))
