"""What missing outcomes cost: with and without the surrogates, and under another plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import FloatArray, blocks
from surrqte.estimation.estimator import Arm
from surrqte.estimation.fit import Fit
from surrqte.estimation.questions import Shares
from surrqte.inference.estimands import estimates
from surrqte.inference.intervals import errors_of
from surrqte.inference.quantiles import Quantiles, arm_quantiles

GAIN_LEVELS, GAIN_BANDWIDTH = np.arange(2, 19) / 20, 0.12
FLOOR_SHARE = 0.2  # no one's chance of follow-up is below this share of the average


def _predictions(arm: Arm, q: Quantiles) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
    """Z and m at the quantiles, for blocks of the arm's rows."""
    question, m = Shares(q.thresholds), arm.m
    for rows in blocks(len(arm.rows), len(q.levels)):
        yield rows, question.answer(arm.outcome[rows]), question.expect(arm.knots, m[rows])


def _errors(fit: Fit, levels: FloatArray) -> FloatArray:
    """Of the QTEs, as contrasts by quantiles. NaN where a quantile lies inside an atom."""
    errors = np.array([errors_of(fit, found) for found in estimates(fit, "qte", levels)])
    return np.where(errors > 0, errors, np.nan)


def nearby_levels(fit: Fit, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Levels at which every arm's quantile is finite, and how near each is to each of `levels`."""
    ends = np.array([curve.cdf[[0, -1]] for curve in fit.curves])
    low, width = ends[:, 0].max(), max(ends[:, 1].min() - ends[:, 0].max(), 0.01)
    finite = np.minimum(low + width * GAIN_LEVELS, 0.99)
    return finite, np.exp(-(((finite[:, None] - levels) / (width * GAIN_BANDWIDTH)) ** 2) / 2)


def surrogate_gain(fit: Fit, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Standard errors with and without the surrogates, as contrasts by quantiles.

    The second are those of the estimator that drops them from the regressions and the weights
    alike. Each error has a noisy density in it, so their ratio is averaged over the nearby
    quantiles.
    """
    errors = _errors(fit, levels)
    if not fit.unaided:
        return errors, errors
    finite, nearness = nearby_levels(fit, levels)
    logs = np.log(_errors(fit.without_surrogates, finite) / _errors(fit, finite))
    total = np.isfinite(logs) @ nearness
    ratio = np.exp(np.nan_to_num(logs) @ nearness / np.where(total > 0, total, np.nan))
    return errors, errors * ratio


@dataclass(frozen=True)
class Allocation:
    probabilities: FloatArray
    planned: FloatArray  # standard errors, as contrasts by quantiles
    uniform: FloatArray


def allocate(fit: Fit, rate: float) -> Allocation:
    """Chances of follow-up, with mean `rate`, that minimise the sum of the QTEs' variances.

    They are proportional to W sqrt(sum m (1 - m) / f^2), between a floor and 1, where W is a row's
    weight at its last visit. A row that has left, or whose outcome is settled, gets the average.
    """
    quantiles, need = arm_quantiles(fit, fit.quantiles), np.zeros(fit.study.source.size)
    waiting = np.zeros(len(need), dtype=bool)
    for a, (arm, q) in enumerate(zip(fit.arms, quantiles, strict=True)):
        uses = len(fit.arms) - 1 if a == 0 else 1  # the control is in every contrast
        cost = uses * q.slopes**2
        for i, _, m in _predictions(arm, q):
            need[arm.rows[i]] = _waiting(arm)[i] * np.sqrt(np.maximum(m * (1 - m), 1e-3) @ cost)
        waiting[arm.rows] = _waiting(arm) > 0
    need = np.maximum(need / need.max(), 1e-9) if need.any() else need + 1

    def chances(log_factor: float) -> FloatArray:
        return np.where(waiting, np.clip(np.exp(log_factor) * need, FLOOR_SHARE * rate, 1.0), rate)

    planned = chances(
        scipy.optimize.brentq(lambda x: chances(x).mean() - rate, -50, 25, xtol=1e-12)
    )
    uniform = np.full(len(need), rate)
    return Allocation(
        planned, _errors_under(fit, quantiles, planned), _errors_under(fit, quantiles, uniform)
    )


def _waiting(arm: Arm) -> FloatArray:
    """The weights of the rows whose outcome is still to be measured after the last visit."""
    weights = arm.stages[-2].weights if len(arm.stages) > 1 else arm.w
    return weights.clip(0) * ~np.isinf(arm.outcome)


def _errors_under(fit: Fit, quantiles: list[Quantiles], rho: FloatArray) -> FloatArray:
    """From the pilot's residuals, which unlike m (1 - m) do not flatter an overconfident model."""
    added = []
    for arm, q in zip(fit.arms, quantiles, strict=True):
        weight = arm.v * (_waiting(arm) / rho[arm.rows] - arm.v)
        change = sum(weight[i] @ (Z - m) ** 2 for i, Z, m in _predictions(arm, q))
        added.append((q.slopes * q.to_level) ** 2 * change)
    variance = _errors(fit, fit.quantiles) ** 2 + added[0] + np.array(added[1:])
    return np.sqrt(np.where(variance > 0, variance, np.nan))
