"""Every estimand as estimates with influence values, for each arm or each contrast."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.design.outcomes import Status
from surrqte.estimation.curve import ranks, step_cdf
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.limits import effective_sample_size
from surrqte.estimation.questions import Combined, Excess, Mean, Question, Shares
from surrqte.inference.quantiles import Quantiles, arm_quantiles
from surrqte.inference.scores import FEWEST_EVENTS, Share

# Each contrast that is a difference, and the estimand of one arm whose difference it is.
DIFFERENCES = {
    **{"qte": "quantile", "dte": "cdf", "ate": "mean", "event": "chance"},
    **{"lower_tail": "lower_mean", "upper_tail": "upper_mean", "spread": "range"},
}
USUAL_LEVELS = {"lower_tail": 0.25, "upper_tail": 0.75, "spread": 0.25}
CONTRASTS = (*DIFFERENCES, "win")
ESTIMANDS = (
    "qte",
    "quantile",
    "dte",
    "cdf",
    "ate",
    "mean",
    "win",
    "survival",
    "event",
    *USUAL_LEVELS,
)
# What `at` holds, for each estimand that has one.
POINTS = {
    **dict.fromkeys(["qte", "quantile", "lower_tail", "upper_tail", "spread"], "quantile"),
    **dict.fromkeys(["dte", "cdf", "survival"], "threshold"),
    **dict.fromkeys(["event", "chance"], "event"),
}


@dataclass(frozen=True)
class Part:
    """To first order, an estimate is the sum over its parts of factor times that arm's E Z."""

    arm: int
    question: Question
    factor: FloatArray


@dataclass(frozen=True)
class Estimates:
    values: FloatArray
    influence: Influence
    parts: tuple[Part, ...]
    quantiles: tuple[Quantiles, ...] = ()  # the arm's, or the treated and the control arm's
    logged: bool = False  # whether these are the logarithms of what is wanted
    null: float = 0.0  # the value that means no effect
    arms: tuple["Estimates", ...] = ()  # of a contrast: the treated arm's and the control's own
    share: Share | None = None  # one arm's estimates, if they are shares

    def __sub__(self, control: "Estimates") -> "Estimates":
        with np.errstate(invalid="ignore"):  # two quantiles in one infinite atom have no difference
            values = self.values - control.values
        parts = self.parts + tuple(replace(part, factor=-part.factor) for part in control.parts)
        both = self.quantiles + control.quantiles
        influence, arms = self.influence - control.influence, (self.own, control.own)
        return Estimates(values, influence, parts, both, self.logged, arms=arms)

    def log(self) -> "Estimates":
        """By the delta method. There is none of a value that is zero or less."""
        positive = np.where(self.values > 0, self.values, np.nan)
        slope = np.nan_to_num(1 / positive)
        parts = tuple(replace(part, factor=part.factor * slope) for part in self.parts)
        influence = self.influence * slope
        return Estimates(np.log(positive), influence, parts, self.quantiles, True, arms=(self,))

    @property
    def own(self) -> "Estimates":
        """One arm's, before any logarithm was taken."""
        return self.arms[0] if self.arms else self

    @property
    def shares(self) -> tuple[Share, ...]:
        return tuple(each.share for each in self.arms or (self,) if each.share is not None)

    @property
    def is_sparse(self) -> BoolArray:
        return np.any([np.zeros(len(self.values)), *(s.is_sparse for s in self.shares)], axis=0)

    @property
    def stepwise_share(self) -> FloatArray:
        return np.max(
            [np.zeros(len(self.values)), *(q.stepwise_share for q in self.quantiles)], axis=0
        )

    def near_atom(self) -> BoolArray:
        return np.any([np.zeros(len(self.values)), *(q.near_atom for q in self.quantiles)], axis=0)


def estimates(
    fit: Fit, estimand: str, at: FloatArray | None, ratio: bool = False
) -> list[Estimates]:
    """`at` holds quantile levels, thresholds or events' statuses, if the estimand has any."""
    if estimand in DIFFERENCES:
        arms = estimates(fit, DIFFERENCES[estimand], at)
        control, *treated = [arm.log() for arm in arms] if ratio else arms
        return [arm - control for arm in treated]
    if estimand == "win":
        return [_win(fit, a) for a in range(1, len(fit.arms))]
    if estimand == "quantile" and at is not None:
        return [
            Estimates(q.values, q.influence, (Part(a, Shares(q.thresholds), -q.slopes),), (q,))
            for a, q in enumerate(arm_quantiles(fit, at))
        ]
    if at is None:
        return [_mean(fit, a) for a in range(len(fit.arms))]
    if estimand == "range":
        both = arm_quantiles(fit, np.append(at, 1 - at))
        return [_range(a, q) for a, q in enumerate(both)]
    if estimand in ("lower_mean", "upper_mean"):
        return [_tail(fit, a, at, estimand == "upper_mean") for a in range(len(fit.arms))]
    # A share is F at the top of a range, less F just below its bottom.
    low, high = np.full(len(at), -np.inf), at
    if estimand == "survival":
        low, high = np.nextafter(at, np.inf), np.full(len(at), np.inf)
    elif estimand == "chance":
        low, high = np.transpose([fit.study.outcome.span(Status(int(k))) for k in at])
    when = times_needed(fit, estimand, at)
    return [_share(fit, a, low, high, when) for a in range(len(fit.arms))]


def times_needed(fit: Fit, estimand: str, at: FloatArray | None) -> FloatArray:
    """How far an outcome that is a time must be followed, for each of the estimates."""
    kind, ceiling = POINTS.get(estimand), fit.study.outcome.ceiling
    if at is None or kind == "event" or estimand == "upper_tail":
        return np.full(1 if at is None else len(at), ceiling)
    if kind == "threshold":
        return at
    at = 1 - at if estimand == "spread" else at
    return np.max([np.nan_to_num(c.quantile(at), posinf=0.0) for c in fit.curves], axis=0)


def _linear(
    fit: Fit, a: int, question: Question, values: FloatArray, when: FloatArray
) -> Estimates:
    """An expectation, which is absent where it needs follow-up to a time `when` that no row had."""
    values = np.where(when > fit.limits[a].last, np.nan, values)
    part = Part(a, question, np.ones(len(values)))
    return Estimates(values, fit.arms[a].influence(question), (part,))


def _size(fit: Fit, a: int, when: FloatArray, events: Iterable[BoolArray]) -> FloatArray:
    """The most rows that each estimate can be worth. `events` marks the arm's rows that had one.

    Censoring may hide events that would have come late. So unless enough were seen for the
    standard error to allow for that, only the rows that could still be seen at `when` count.
    """
    limits, v = fit.limits[a], fit.outcome_weights[fit.arms[a].rows]
    if not len(limits.reach.times):
        return np.full(len(when), effective_sample_size(v))
    seen = [v[own].any() and effective_sample_size(v[own]) >= FEWEST_EVENTS for own in events]
    return np.maximum(limits.size * np.where(np.array(seen), 1.0, limits.reach.at(when)), 1.0)


def _share(fit: Fit, a: int, low: FloatArray, high: FloatArray, when: FloatArray) -> Estimates:
    question: Question = Shares(high)
    values, floors = step_cdf(fit.arms[a], high), low > -np.inf
    if floors.any():
        below = np.nextafter(np.where(low > np.finfo(float).min, low, -np.inf), -np.inf)
        both = np.vstack([np.eye(len(low)), -np.diag(floors * 1.0)])
        question = Combined(Shares(np.append(high, below)), both)
        values = values - floors * step_cdf(fit.arms[a], below)
    found = _linear(fit, a, question, values, when)
    rarer, y = np.minimum(found.values, 1 - found.values), fit.arms[a].outcome
    # A share that has run out says nothing through its error, and so counts as having no events.
    events = (
        (y < lo if hi == np.inf else (lo <= y) & (y <= hi)) & (left > 1e-9)
        for lo, hi, left in zip(low, high, rarer, strict=True)
    )
    return replace(found, share=Share(found.values, _size(fit, a, when, events), rarer))


def _mean(fit: Fit, a: int) -> Estimates:
    arm, outcome = fit.arms[a], fit.study.outcome
    question, when = Mean(outcome.ceiling), np.array([outcome.ceiling])
    found = _linear(fit, a, question, arm.estimate(question), when)
    if (bounds := outcome.bounds) is None:
        return found
    y, v, values = arm.outcome, fit.outcome_weights[arm.rows], found.values.clip(*bounds)
    rarer = np.array([min(v @ (y > bounds[0]), v @ (y < bounds[1])) / v.sum()])
    size = _size(fit, a, when, [y < bounds[1]])
    return replace(found, values=values, share=Share(values, size, rarer, *bounds))


def _tail(fit: Fit, a: int, levels: FloatArray, above: bool) -> Estimates:
    """The mean below the quantile t is q - E (q - Y)+ / t. An error in q leaves that unmoved."""
    arm, curve = fit.arms[a], fit.curves[a]
    q, factor = curve.quantile(levels), 1 / (1 - levels) if above else -1 / levels
    question = Excess(np.where(np.isinf(q), 0.0, q), above, arm.knots)
    has_no_value = np.isinf(q) | (curve.cdf[-1] < 1 - 1e-9 if above else curve.cdf[0] > 0)
    values = np.where(has_no_value, np.nan, q + factor * arm.estimate(question))
    return Estimates(values, arm.influence(question) * factor, (Part(a, question, factor),))


def _range(a: int, q: Quantiles) -> Estimates:
    """`q` holds the lower quantiles, and then the upper ones."""
    (low, high), unit = np.split(q.values, 2), np.eye(len(q.values) // 2)
    finite, weights = np.isfinite(low) & np.isfinite(high), np.vstack([-unit, unit])
    values = np.subtract(high, low, out=np.full(len(low), np.nan), where=finite)
    question = Combined(Shares(q.thresholds), -q.slopes[:, None] * weights)
    return Estimates(values, q.influence @ weights, (Part(a, question, np.ones(len(low))),))


def _win(fit: Fit, a: int) -> Estimates:
    """The integral of F_0 against dF_a. Each arm's error counts through the other's ranks."""
    ours, theirs, one = ranks(fit.arms[a]), ranks(fit.arms[0]), np.ones(1)
    is_followed = min(fit.limits[a].last, fit.limits[0].last) >= fit.study.outcome.ceiling
    return Estimates(
        np.diff(ours.cdf) @ theirs.answer(ours.steps) * (1.0 if is_followed else np.nan),
        fit.arms[a].influence(theirs) - fit.arms[0].influence(ours),
        (Part(a, theirs, one), Part(0, ours, -one)),
        null=0.5,
    )
