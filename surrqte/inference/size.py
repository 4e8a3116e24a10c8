"""Sample size. The source's variance falls as 1 / n, and the target's is fixed."""

from dataclasses import replace

import numpy as np
import scipy

from surrqte._arrays import FloatArray
from surrqte.estimation.crossfit.splits import FEWEST_TO_FIT
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.estimates import Estimates, correlation_of
from surrqte.inference.gains import nearby_levels, quantile_errors
from surrqte.inference.query import Query
from surrqte.inference.reference import upper_quantile, upper_tail
from surrqte.inference.sampling import SamplingDesign, clusters_by_arm
from surrqte.inference.testing.hypothesis import Hypothesis

LARGEST_FACTOR = 1e15  # times the pilot's size; a larger study counts as infinite


def required_sizes(
    fit: Fit, query: Query, effect: FloatArray, hypothesis: Hypothesis, level: float, power: float
) -> FloatArray:
    """Return the number of source rows that gives this power, with a row for each contrast.

    It is NaN where the pilot has no standard error, or where the effect is impossible. For a
    subgroup it counts the whole source, of which the subgroup is the same proportion as now.
    """
    estimates = query.estimates(fit)
    design = estimates[0].design
    total = np.array([each.errors for each in estimates]) ** 2
    outside = np.array([design.outside_variances(each.influence) for each in estimates])
    if query.estimand is QUANTILE:
        smoothed = _smoothed_errors(fit, query.at) ** 2
        outside = smoothed * outside / np.where(total > 0, total, np.nan)
        total = smoothed
    source = np.where(total > 0, total - outside, np.nan)
    for k, each in enumerate(estimates):
        if (binomial := _variance_under_alternative(each, effect)) is not None:
            source[k] = binomial
    distances = np.abs(effect - np.array(hypothesis.null)[:, None])

    def has_power(factor: FloatArray) -> FloatArray:
        """Return whether a study `factor` times the pilot's size has the power."""
        df = np.maximum(design.scaled_df(factor), 1e-3)
        errors = np.sqrt(source / factor + outside)
        critical = upper_quantile((1 - level) / 2, df)
        failures = [upper_tail(distance / errors - critical, df) for distance in distances]
        return np.sum(failures, axis=0) <= 1 - power

    low = np.full(source.shape, _smallest_factor(fit, design))
    high = np.full(source.shape, LARGEST_FACTOR)
    is_reachable = has_power(high)
    for _ in range(50):
        middle = np.sqrt(low * high)
        is_enough = has_power(middle)
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    sizes = np.ceil(high * (fit.study.whole or fit.study.source.size) - 1e-6)
    return np.where(np.isnan(source), np.nan, np.where(is_reachable, sizes, np.inf))


def _variance_under_alternative(estimates: Estimates, effect: FloatArray) -> FloatArray | None:
    """Return the source's variance for a contrast of probabilities, if the effect were true.

    A probability's variance depends on its value. The treated arm keeps its effective sample size,
    and has the control's probability plus the effect.
    """
    if not estimates.arms:
        return None
    treated, control = (arm.proportions for arm in estimates.arms)
    if treated is None or control is None or not treated.is_binary:
        return None
    in_source = [
        replace(arm.influence, loadings=0 * arm.influence.loadings) for arm in estimates.arms
    ]
    paired = estimates.design.paired_covariances(in_source)
    errors = np.sqrt(paired.diagonal().T)
    correlation = correlation_of(paired[0, 1], errors)
    p = control.values + effect
    spread = (p - treated.low) * (treated.high - p)
    spread = np.where(spread > -1e-12, spread.clip(0), np.nan)
    in_pilot = (treated.values - treated.low) * (treated.high - treated.values)
    from_pilot = errors[0] ** 2 / np.maximum(in_pilot, 1e-300)
    per_observation = np.where(treated.applies, 1 / treated.binomial(errors[0])[1], from_pilot)
    first = np.sqrt(spread * per_observation)
    return first**2 + errors[1] ** 2 - 2 * correlation * first * errors[1]


def _smallest_factor(fit: Fit, design: SamplingDesign) -> float:
    """Return the smallest multiple of the pilot's size that could be analysed."""
    study = fit.study
    observed = np.bincount(study.arm[study.observed]).min()
    factors = [max(FEWEST_TO_FIT, fit.folds) / observed]
    factors += [(parameters + 1) / units for units, parameters in design.unit_counts]
    if clusters := clusters_by_arm(fit):
        factors += [2 / min(clusters), fit.folds / sum(clusters)]
    return float(max(factors))


def _smoothed_errors(fit: Fit, levels: FloatArray) -> FloatArray:
    """Return the QTEs' standard errors, smoothed over nearby quantiles because each is noisy.

    A local linear regression smooths the logarithm of their ratio to those of a normal outcome.
    """

    def normal(t: FloatArray) -> FloatArray:
        return np.sqrt(t * (1 - t)) * np.exp(scipy.special.ndtri(t) ** 2 / 2)

    nearby, kernel = nearby_levels(fit, levels)
    points = np.append(nearby, levels)
    kernel = np.vstack([kernel, np.eye(len(levels))])
    smoothed = []
    for errors in quantile_errors(fit, points):
        logs = np.log(np.nan_to_num(errors, nan=1.0) / normal(points))
        for level, weights in zip(levels, kernel.T * (errors > 0), strict=True):
            X = np.column_stack([np.ones(len(points)), points - level]) * np.sqrt(weights)[:, None]
            smoothed.append(np.linalg.lstsq(X, logs * np.sqrt(weights), rcond=1e-6)[0][0])
    return np.exp(np.reshape(smoothed, (-1, len(levels)))) * normal(levels)
