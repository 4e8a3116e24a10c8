"""Every estimand as estimates with influence values, for each arm or each contrast."""

from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.estimation.curve import ranks, step_cdf
from surrqte.estimation.fit import Fit
from surrqte.estimation.influence import Influence
from surrqte.estimation.questions import Mean, Question, Shares
from surrqte.inference.quantiles import Quantiles, arm_quantiles

# Each contrast that is a difference, and the estimand of one arm whose difference it is.
DIFFERENCES = {"qte": "quantile", "dte": "cdf", "ate": "mean"}
CONTRASTS = (*DIFFERENCES, "win")
ESTIMANDS = ("qte", "quantile", "dte", "cdf", "ate", "mean", "win")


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

    def __sub__(self, control: "Estimates") -> "Estimates":
        with np.errstate(invalid="ignore"):  # two quantiles in one infinite atom have no difference
            values = self.values - control.values
        parts = self.parts + tuple(replace(part, factor=-part.factor) for part in control.parts)
        both = self.quantiles + control.quantiles
        return Estimates(values, self.influence - control.influence, parts, both, self.logged)

    def log(self) -> "Estimates":
        """By the delta method. There is none of a value that is zero or less."""
        positive = np.where(self.values > 0, self.values, np.nan)
        slope = np.nan_to_num(1 / positive)
        parts = tuple(replace(part, factor=part.factor * slope) for part in self.parts)
        return Estimates(np.log(positive), self.influence * slope, parts, self.quantiles, True)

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
    """`at` holds quantile levels or thresholds, and is None for means and the win probability."""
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
    question, found = Mean(fit.study.outcome.ceiling) if at is None else Shares(at), []
    for a, arm in enumerate(fit.arms):
        values = arm.estimate(question) if at is None else step_cdf(arm, at)
        part = Part(a, question, np.ones(len(values)))
        found.append(Estimates(values, arm.influence(question), (part,)))
    return found


def _win(fit: Fit, a: int) -> Estimates:
    """The integral of F_0 against dF_a. Each arm's error counts through the other's ranks."""
    ours, theirs, one = ranks(fit.arms[a]), ranks(fit.arms[0]), np.ones(1)
    return Estimates(
        np.diff(ours.cdf) @ theirs.answer(ours.steps),
        fit.arms[a].influence(theirs) - fit.arms[0].influence(ours),
        (Part(a, theirs, one), Part(0, ours, -one)),
        null=0.5,
    )
