"""How strong an unmeasured variable would have to be to overturn an effect.

After Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long Story Short". If it explains a share
r of what the covariates leave of the outcome, and the same share of the weights, it biases the
estimate by at most sigma nu r / sqrt(1 - r).
"""

import numpy as np

from surrqte._arrays import FloatArray, blocks
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import Estimates
from surrqte.inference.intervals import intervals


def robustness_values(fit: Fit, found: Estimates, level: float) -> tuple[FloatArray, FloatArray]:
    """The shares r that could bring the estimate, and its interval, to no effect."""
    limits, scale = intervals(fit, found, level), _sigma_nu(fit, found)
    scale = np.where(np.isfinite(found.values) & (scale > 0), scale, np.nan)
    margin = np.maximum(np.maximum(limits.low - found.null, found.null - limits.high), 0.0)
    return _share(np.abs(found.values - found.null) / scale), _share(margin / scale)


def _share(f: FloatArray) -> FloatArray:
    """The root of r^2 / (1 - r) = f^2."""
    return 2 * f / (f + np.sqrt(f**2 + 4))


def _sigma_nu(fit: Fit, found: Estimates) -> FloatArray:
    """sigma^2 is the two arms' mean of (Z - g)^2, and nu^2 the source mean of (omega / e)^2."""
    shares = fit.study.source.weights / fit.study.source.size
    squares, total, nu2 = np.zeros(len(found.values)), 0.0, 0.0
    for part in found.parts:
        arm = fit.arms[part.arm]
        weights = (shares * fit.study.observed / fit.rho)[arm.rows]
        for i in blocks(len(arm.rows), len(squares)):
            Z, g = part.question.answer(arm.outcome[i]), arm.g[arm.rows[i]]
            squares += part.factor**2 * (weights[i] @ (Z - part.question.expect(arm.knots, g)) ** 2)
        total, nu2 = total + weights.sum(), nu2 + arm.w**2 @ (1 / shares[arm.rows])
    return np.sqrt(squares / total * nu2)
