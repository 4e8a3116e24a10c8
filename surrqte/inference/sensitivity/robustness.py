"""Robustness values: how strong an unmeasured variable would have to be to explain an effect.

The bound is that of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long Story Short". If the
variable explains a proportion r of the residual variance of both the outcome and the weights, it
biases the estimate by at most sigma nu r / sqrt(1 - r).
"""

import numpy as np

from surrqte._arrays import FloatArray, blocks
from surrqte.estimation.fit import Fit
from surrqte.inference.estimates import Estimates
from surrqte.inference.intervals import uncertainty
from surrqte.inference.reference import critical_value


def robustness_values(
    fit: Fit, estimates: Estimates, null: float, level: float
) -> tuple[FloatArray, FloatArray]:
    """Return the r that could move the estimate to `null`, and the r for its confidence limit."""
    low, high = uncertainty(estimates).limits(critical_value(level, estimates.design.df))
    scale = _sigma_nu(fit, estimates)
    scale = np.where(np.isfinite(estimates.values) & (scale > 0), scale, np.nan)
    margin = np.maximum(np.maximum(low - null, null - high), 0.0)
    return _proportion(np.abs(estimates.values - null) / scale), _proportion(margin / scale)


def _proportion(f: FloatArray) -> FloatArray:
    """Solve r^2 / (1 - r) = f^2 for r."""
    return 2 * f / (f + np.sqrt(f**2 + 4))


def _sigma_nu(fit: Fit, estimates: Estimates) -> FloatArray:
    """Return sigma nu, the root of the arms' mean (Z - g)^2 times the mean (omega / e)^2."""
    sampling = fit.study.source.weights / fit.study.source.size
    squares = np.zeros(len(estimates.values))
    total_weight = 0.0
    nu_squared = 0.0
    for term in estimates.terms:
        arm = fit.arms[term.arm]
        weights = (sampling * fit.study.observed / fit.rho)[arm.rows]
        for i in blocks(len(arm.rows), len(squares)):
            predicted = term.question.expect(arm.knots, arm.g[arm.rows[i]])
            residuals = term.question.answer(arm.outcome[i]) - predicted
            squares += term.factor**2 * (weights[i] @ residuals**2)
        total_weight += weights.sum()
        nu_squared += arm.w**2 @ (1 / sampling[arm.rows])
    return np.sqrt(squares / total_weight * nu_squared)
