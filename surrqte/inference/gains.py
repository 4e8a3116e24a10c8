"""The precision lost to missing outcomes: with and without surrogates, and under another plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import FloatArray, blocks
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence, independent_blocks, side_by_side
from surrqte.estimation.questions import Indicators
from surrqte.inference.estimands import QUANTILE
from surrqte.inference.quantiles import Quantiles, arm_quantiles
from surrqte.inference.query import Query
from surrqte.inference.reference import upper_quantile
from surrqte.inference.sampling import sampling_design

GAIN_LEVELS = np.arange(2, 19) / 20
GAIN_BANDWIDTH = 0.12
FLOOR = 0.2  # no probability of follow-up is below this proportion of the average


def quantile_errors(fit: Fit, levels: FloatArray) -> FloatArray:
    """Return the QTEs' standard errors, with a row for each contrast. Inside a tie they are NaN."""
    errors = np.array([each.errors for each in Query.of(fit, QUANTILE, levels).estimates(fit)])
    return np.where(errors > 0, errors, np.nan)


def nearby_levels(fit: Fit, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return levels at which every arm's quantile is finite, and kernel weights for `levels`."""
    ends = np.array([curve.cdf[[0, -1]] for curve in fit.curves])
    low = ends[:, 0].max()
    width = max(ends[:, 1].min() - low, 0.01)
    finite = np.minimum(low + width * GAIN_LEVELS, 0.99)
    return finite, np.exp(-(((finite[:, None] - levels) / (width * GAIN_BANDWIDTH)) ** 2) / 2)


def variance_ratios(fit: Fit, levels: FloatArray, confidence: float | None = None) -> FloatArray:
    """Return each QTE's variance without the surrogates over that with them, and its two limits.

    The estimator without them omits them from both the regressions and the weights. Both variances
    use the same density estimates, whose noise then cancels. The log ratio is averaged over nearby
    quantiles. The limits are NaN unless a `confidence` level is given.
    """
    if not fit.unaided:
        return np.ones((3, max(len(fit.arms) - 1, 1), len(levels)))
    finite, kernel = nearby_levels(fit, levels)
    logs = []
    for aided in Query.of(fit, QUANTILE, finite).estimates(fit):
        first, *control = (
            fit.unaided[q.arm].influence(Indicators(q.thresholds)) * (q.to_level * q.slopes)
            for q in aided.quantiles
        )
        unaided = first - control[0] if control else first
        variances = np.append(aided.design.variances(unaided), np.nan_to_num(aided.errors) ** 2)
        influence = side_by_side([unaided, aided.influence])
        is_known = variances.reshape(2, -1).min(axis=0) > 0
        variances[variances <= 0] = 1.0
        total = is_known @ kernel
        weights = is_known[:, None] * kernel / np.where(total > 0, total, np.nan)
        weights = np.vstack([weights, -weights])
        gradient = weights / variances[:, None]
        margin = np.nan if confidence is None else _margin(fit, influence, gradient, confidence)
        estimate = np.log(variances) @ weights
        logs.append([estimate, estimate - margin, estimate + margin])
    return np.exp(logs).swapaxes(0, 1)


def _margin(fit: Fit, influence: Influence, gradient: FloatArray, confidence: float) -> FloatArray:
    """Return the margin of error of a log ratio of variances, by the delta method.

    Each variance is a sum over units. A few can dominate it, so t has Satterthwaite's df. Fitting k
    coefficients to n outcomes adds about chi-squared(k) / n, which dominates if there is no gain.
    """
    design = sampling_design(fit)
    k = 1 + len(fit.study.columns.covariates.names) + len(fit.study.columns.surrogates.names)
    n = np.bincount(fit.study.arm, fit.study.observed).min()
    units = independent_blocks(influence.source, design.source, influence.size)
    squares = ((design.correction * block**2 @ gradient) ** 2 for block in units)
    second, fourth = np.sum([[x.sum(axis=0), (x**2).sum(axis=0)] for x in squares], axis=0)
    df = np.minimum(2 * second**2 / np.maximum(fourth, 1e-300), design.df).clip(1)
    return upper_quantile((1 - confidence) / 2, df) * np.sqrt(second + 2 * k / n**2)


@dataclass(frozen=True)
class Allocation:
    """Probabilities of follow-up, and the QTEs' standard errors under them and under equal ones."""

    probabilities: FloatArray
    planned: FloatArray
    uniform: FloatArray


def allocate(fit: Fit, rate: float) -> Allocation:
    """Return the probabilities of follow-up, with mean `rate`, that minimise the QTEs' variances.

    This is Neyman allocation. A probability is proportional to W sqrt(sum m (1 - m) / f^2), between
    a floor and 1, where W is the participant's weight at the last visit. A participant who has
    dropped out, or whose outcome is already determined, gets the average.
    """
    quantiles = arm_quantiles(fit, sampling_design(fit), fit.quantiles)
    importance = np.zeros(fit.study.source.size)
    is_pending = np.zeros(len(importance), dtype=bool)
    for arm, q in zip(fit.arms, quantiles, strict=True):
        contrasts = max(len(fit.arms) - 1, 1) if q.arm == 0 else 1  # the control is in them all
        cost = contrasts * q.slopes**2
        weights = _pending_weights(arm)
        for i, _, m in _predictions(arm, q):
            importance[arm.rows[i]] = weights[i] * np.sqrt(np.maximum(m * (1 - m), 1e-3) @ cost)
        is_pending[arm.rows] = weights > 0
    if importance.any():
        importance = np.maximum(importance / importance.max(), 1e-9)
    else:
        importance += 1

    def probabilities(log_factor: float) -> FloatArray:
        scaled = np.clip(np.exp(log_factor) * importance, FLOOR * rate, 1.0)
        return np.where(is_pending, scaled, rate)

    solution = scipy.optimize.brentq(lambda x: probabilities(x).mean() - rate, -50, 25, xtol=1e-12)
    planned = probabilities(solution)
    uniform = np.full(len(importance), rate)
    return Allocation(
        planned, _errors_under(fit, quantiles, planned), _errors_under(fit, quantiles, uniform)
    )


def _predictions(arm: Arm, q: Quantiles) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
    """Yield blocks of the arm's rows, with Z = 1(Y <= q) and its prediction m."""
    question = Indicators(q.thresholds)
    m = arm.m
    for rows in blocks(len(arm.rows), len(q.levels)):
        yield rows, question.answer(arm.outcome[rows]), question.expect(arm.knots, m[rows])


def _pending_weights(arm: Arm) -> FloatArray:
    """Return the weights of those whose outcome remains to be measured after the last visit."""
    weights = arm.stages[-2].weights if len(arm.stages) > 1 else arm.w
    return weights.clip(0) * ~np.isinf(arm.outcome)


def _errors_under(fit: Fit, quantiles: list[Quantiles], rho: FloatArray) -> FloatArray:
    """Return the QTEs' standard errors if outcomes were observed with the probabilities `rho`.

    They use the pilot's residuals, because m (1 - m) is too small for an overconfident model.
    """
    added = []
    for arm, q in zip(fit.arms, quantiles, strict=True):
        weight = arm.v * (_pending_weights(arm) / rho[arm.rows] - arm.v)
        change = sum(weight[i] @ (Z - m) ** 2 for i, Z, m in _predictions(arm, q))
        added.append((q.slopes * q.to_level) ** 2 * change)
    variance = quantile_errors(fit, fit.quantiles) ** 2 + added[0]
    if fit.study.has_treatment:
        variance += np.array(added[1:])
    return np.sqrt(np.where(variance > 0, variance, np.nan))
