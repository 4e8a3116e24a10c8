"""What missing outcomes cost: with and without the surrogates, and under another plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from surrqte._arrays import FloatArray, IntArray, blocks
from surrqte.estimation.arm import Arm
from surrqte.estimation.fit import Fit
from surrqte.inference.quantiles import POINTWISE_WINDOW, Quantiles, arm_quantiles
from surrqte.inference.variance import standard_errors

FLOOR_SHARE = 0.2  # no one's chance of follow-up is below this share of the average


def _predictions(
    arm: Arm, q: Quantiles
) -> Iterator[tuple[IntArray, FloatArray, FloatArray, FloatArray]]:
    """Z, m and g at the quantiles, for blocks of the arm's rows."""
    m, basis = arm.m, arm.knots.interpolate(np.eye(arm.knots.columns), q.thresholds)
    for block in blocks(len(arm.rows), len(q.levels)):
        Z = arm.outcome[block, None] <= q.thresholds
        yield (
            np.arange(block.start, block.stop),
            Z,
            m[block] @ basis,
            arm.g[arm.rows[block]] @ basis,
        )


def _contrast_errors(
    fit: Fit, quantiles: list[Quantiles], added: list[FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """Each QTE's standard error, as it is and with `added` in the variance of each arm's F."""
    control, *treated = (q.influence() for q in quantiles)
    variance = np.array([standard_errors(fit, arm - control) ** 2 for arm in treated])
    change = np.array(
        [q.slopes(POINTWISE_WINDOW) ** 2 * a for q, a in zip(quantiles, added, strict=True)]
    )
    variance = np.where(variance > 0, variance, np.nan)
    changed = variance + change[0] + change[1:]
    return np.sqrt(variance), np.sqrt(np.where(changed > 0, changed, np.nan))


def surrogate_gain(fit: Fit, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Standard errors with and without the surrogates, as contrasts by quantiles.

    Dropping them adds sum w^2 (1 - r) / r Var(m | X) to the variance of F. That variance is taken
    as the out-of-fold (Z - g)^2 - (Z - m)^2, because (m - g)^2 would count noise as a gain.
    """
    quantiles, added = arm_quantiles(fit, levels), []
    for arm, q in zip(fit.arms, quantiles, strict=True):
        weight = arm.w * arm.v * (1 / fit.rho_without_surrogates[arm.rows] - 1)
        gains = [weight[i] @ ((Z - g) ** 2 - (Z - m) ** 2) for i, Z, m, g in _predictions(arm, q)]
        added.append(np.sum(gains, axis=0))
    return _contrast_errors(fit, quantiles, added)


@dataclass(frozen=True)
class Allocation:
    probabilities: FloatArray
    planned: FloatArray  # standard errors, as contrasts by quantiles
    uniform: FloatArray


def allocate(fit: Fit, rate: float) -> Allocation:
    """Chances of follow-up, with mean `rate`, that minimise the sum of the QTEs' variances.

    They are proportional to w sqrt(sum m (1 - m) / f^2), between a floor and 1.
    """
    quantiles, need = arm_quantiles(fit, fit.quantiles), np.zeros(fit.study.source.size)
    for a, (arm, q) in enumerate(zip(fit.arms, quantiles, strict=True)):
        uses = len(fit.arms) - 1 if a == 0 else 1  # the control is in every contrast
        cost = uses * q.slopes(POINTWISE_WINDOW) ** 2
        for i, _, m, _ in _predictions(arm, q):
            need[arm.rows[i]] = arm.w[i] * np.sqrt(np.maximum(m * (1 - m), 1e-3) @ cost)
    need = np.maximum(need / need.max(), 1e-9) if need.any() else need + 1

    def chances(log_factor: float) -> FloatArray:
        return np.clip(np.exp(log_factor) * need, FLOOR_SHARE * rate, 1.0)

    planned = chances(brentq(lambda x: chances(x).mean() - rate, -50, 25, xtol=1e-12))
    uniform = np.full(len(need), rate)
    return Allocation(
        planned, _errors_under(fit, quantiles, planned), _errors_under(fit, quantiles, uniform)
    )


def _errors_under(fit: Fit, quantiles: list[Quantiles], rho: FloatArray) -> FloatArray:
    """From the pilot's residuals, which unlike m (1 - m) do not flatter an overconfident model."""
    added = []
    for arm, q in zip(fit.arms, quantiles, strict=True):
        weight = arm.v * (arm.w / rho[arm.rows] - arm.v)
        added.append(
            np.sum([weight[i] @ (Z - m) ** 2 for i, Z, m, _ in _predictions(arm, q)], axis=0)
        )
    return _contrast_errors(fit, quantiles, added)[1]
