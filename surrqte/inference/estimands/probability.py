"""Probabilities that the outcome lies in a range: the CDF, survival, and the risks of events."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.design.outcomes import Status
from surrqte.estimation.curve import step_cdf
from surrqte.estimation.fit import Fit
from surrqte.estimation.limits import effective_sample_size
from surrqte.estimation.questions import Combined, Indicators, Question
from surrqte.inference.estimands.base import Estimand, linearised, where_followed
from surrqte.inference.estimands.points import Events, Points, Thresholds, Times
from surrqte.inference.estimates import Estimates
from surrqte.inference.proportions import FEWEST_EVENTS, Proportions
from surrqte.inference.sampling import SamplingDesign
from surrqte.inference.scales import SCALES, Scale


class Cdf(Estimand):
    """P(Y <= y). A subclass asks about another range of outcomes."""

    effect_name = "dte"
    arm_name = "cdf"
    title = "Distribution function"
    noun = "probability"
    points: Points = Thresholds()
    bounds = (0.0, 1.0)

    def ranges(self, fit: Fit, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the lowest and the highest outcome that count, for each point."""
        return np.full(len(at), -np.inf), at

    def of_arms(self, fit: Fit, design: SamplingDesign, at: FloatArray) -> list[Estimates]:
        low, high = self.ranges(fit, at)
        times = self.follow_up_needed(fit, at)
        return [_probability(fit, design, a, low, high, times) for a in range(len(fit.arms))]

    def scales(self, fit: Fit) -> tuple[Scale, ...]:
        return tuple(SCALES.values())

    def follow_up_needed(self, fit: Fit, at: FloatArray) -> FloatArray:
        return at


class Survival(Cdf):
    effect_name = ""
    arm_name = "survival"
    title = "Survival probabilities"
    preposition = "for"
    points = Times()

    def ranges(self, fit: Fit, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.nextafter(at, np.inf), np.full(len(at), np.inf)


class Event(Cdf):
    effect_name = "event"
    arm_name = ""
    title = "Event probabilities"
    preposition = "for"
    points = Events()

    def ranges(self, fit: Fit, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        low, high = np.transpose([fit.study.outcome.span(Status(int(code))) for code in at])
        return low, high

    def follow_up_needed(self, fit: Fit, at: FloatArray) -> FloatArray:
        return np.full(len(at), fit.study.outcome.ceiling)


class Differs(Cdf):
    """P(Y != y), which a summary shows for an outcome that is mostly one value."""

    def of_arms(self, fit: Fit, design: SamplingDesign, at: FloatArray) -> list[Estimates]:
        return [_complement(each) for each in super().of_arms(fit, design, at)]

    def ranges(self, fit: Fit, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        return at, at


def _complement(estimates: Estimates) -> Estimates:
    values = 1 - estimates.values
    influence = estimates.influence * -np.ones(len(values))
    proportions = estimates.proportions and replace(estimates.proportions, values=values)
    return Estimates(values, influence, estimates.design, arm_limits=proportions)


def _probability(
    fit: Fit, design: SamplingDesign, a: int, low: FloatArray, high: FloatArray, times: FloatArray
) -> Estimates:
    """Estimate F at the top of each range minus F just below its bottom, in arm a."""
    arm = fit.arms[a]
    question: Question = Indicators(high)
    values = step_cdf(arm, high)
    if (has_bottom := low > -np.inf).any():
        below = np.nextafter(np.where(low > np.finfo(float).min, low, -np.inf), -np.inf)
        signs = np.vstack([np.eye(len(low)), -np.diag(has_bottom * 1.0)])
        question = Combined(Indicators(np.append(high, below)), signs)
        values = values - has_bottom * step_cdf(arm, below)
    values = where_followed(fit, a, values, times)
    rarer = np.minimum(values, 1 - values)
    y = arm.outcome
    # An estimate of 0 or 1 has a standard error of zero, so it counts as having no events.
    events = (
        (y < bottom if top == np.inf else (bottom <= y) & (y <= top)) & (proportion > 1e-9)
        for bottom, top, proportion in zip(low, high, rarer, strict=True)
    )
    proportions = Proportions(values, binomial_size(fit, a, times, events), rarer)
    return linearised(fit, design, a, question, values, arm_limits=proportions)


def binomial_size(fit: Fit, a: int, times: FloatArray, events: Iterable[BoolArray]) -> FloatArray:
    """Return the effective sample size of each of arm a's proportions.

    `events` marks the arm's participants who had each event. Censoring may hide late events. So
    unless enough were seen for the standard error to reflect that, only the participants who could
    still be observed at `times` are counted.
    """
    limits = fit.limits[a]
    weights = fit.outcome_weights[fit.arms[a].rows]
    if not len(limits.reach.times):
        return np.full(len(times), effective_sample_size(weights))
    has_enough = np.array(
        [
            weights[rows].any() and effective_sample_size(weights[rows]) >= FEWEST_EVENTS
            for rows in events
        ]
    )
    return np.maximum(limits.size * np.where(has_enough, 1.0, limits.reach.at(times)), 1.0)
