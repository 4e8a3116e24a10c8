"""Quantiles, and quantile treatment effects."""

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.questions import Indicators
from surrqte.inference.estimands.base import Estimand
from surrqte.inference.estimands.points import Levels
from surrqte.inference.estimates import Estimates, Term
from surrqte.inference.precision import FEWEST_IN_TAIL, effective_sizes
from surrqte.inference.quantiles import arm_quantiles
from surrqte.inference.sampling import SamplingDesign

CURVE_LEVELS = np.arange(10, 91) / 100


class Quantile(Estimand):
    effect_name = "qte"
    arm_name = "quantile"
    title = "Quantiles"
    noun = "quantile"
    points = Levels()

    def of_arms(self, fit: Fit, design: SamplingDesign, at: FloatArray) -> list[Estimates]:
        return [
            Estimates(
                q.values,
                q.influence,
                design,
                (Term(q.arm, Indicators(q.thresholds), -q.slopes),),
                (q,),
            )
            for q in arm_quantiles(fit, design, at)
        ]

    def follow_up_needed(self, fit: Fit, at: FloatArray) -> FloatArray:
        return latest_quantile(fit, at)


def latest_quantile(fit: Fit, levels: FloatArray) -> FloatArray:
    """Return the largest of the arms' finite quantiles at each level."""
    return np.max([np.nan_to_num(c.quantile(levels), posinf=0.0) for c in fit.curves], axis=0)


def curve_levels(fit: Fit) -> FloatArray:
    """Return levels from 0.1 to 0.9 or, for a time, to just past the last that any arm reaches."""
    last = 1.1 * max(curve.cdf[-1] for curve in fit.curves)
    if np.isinf(fit.study.outcome.ceiling) or last >= CURVE_LEVELS[-1]:
        return CURVE_LEVELS
    first = max(last / 9, 1.01 * FEWEST_IN_TAIL / effective_sizes(fit).min())
    return np.linspace(min(first, last / 2), last, len(CURVE_LEVELS))
