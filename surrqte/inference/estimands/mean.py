"""The mean, which is the restricted mean for a survival outcome and the risk for a binary one."""

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation import questions
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands.base import Estimand, linearised, where_followed
from surrqte.inference.estimands.probability import binomial_size
from surrqte.inference.estimates import Estimates
from surrqte.inference.proportions import Proportions
from surrqte.inference.sampling import SamplingDesign
from surrqte.inference.scales import SCALES, Scale


class Mean(Estimand):
    effect_name = "ate"
    arm_name = "mean"
    title = "Mean"
    noun = "mean"

    def of_arms(self, fit: Fit, design: SamplingDesign, at: FloatArray) -> list[Estimates]:
        return [_mean(fit, design, a) for a in range(len(fit.arms))]

    def scales(self, fit: Fit) -> tuple[Scale, ...]:
        return tuple(SCALES.values()) if is_indicator(fit) else super().scales(fit)

    def label(self, fit: Fit) -> str:
        return "Risk" if is_indicator(fit) else super().label(fit)


def is_binary(fit: Fit) -> bool:
    """Return whether the outcome takes exactly two values."""
    outcome = fit.study.outcome
    return outcome.bounds is not None and bool(np.isinf(outcome.ceiling))


def is_indicator(fit: Fit) -> bool:
    """Return whether the outcome is 0 or 1, so that its mean is a probability."""
    return is_binary(fit) and fit.study.outcome.bounds == (0, 1)


def _mean(fit: Fit, design: SamplingDesign, a: int) -> Estimates:
    arm = fit.arms[a]
    outcome = fit.study.outcome
    question = questions.Mean(outcome.ceiling)
    horizon = np.array([outcome.ceiling])
    values = where_followed(fit, a, arm.estimate(question), horizon)
    if outcome.bounds is None:
        return linearised(fit, design, a, question, values, may_be_skewed=True)
    low, high = outcome.bounds
    values = values.clip(low, high)
    y = arm.outcome
    weights = fit.outcome_weights[arm.rows]
    rarer = np.array([min(weights @ (y > low), weights @ (y < high)) / weights.sum()])
    size = binomial_size(fit, a, horizon, [y < high])
    proportions = Proportions(values, size, rarer, low, high, is_binary(fit))
    may_be_skewed = not proportions.is_binary
    return linearised(
        fit, design, a, question, values, arm_limits=proportions, may_be_skewed=may_be_skewed
    )
