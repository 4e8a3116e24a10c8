"""The time to an event, which may be censored, up to a horizon."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.design.outcomes.plain import Outcome, Sections
from surrqte.design.outcomes.reach import CensoringCurve
from surrqte.design.outcomes.words import WIN, Words

HAZARD = "the hazard of the event", "event"


def round_times(horizon: float, most: int) -> FloatArray:
    """Return up to `most` evenly spaced round times, of which the last is the horizon."""
    sizes = 10.0 ** (np.floor(np.log10(horizon)) + np.array([-1, 0]))
    steps = np.outer(sizes, [1, 2, 3, 5]).ravel()
    step = steps[steps * most >= horizon][0]
    times = np.round(step * np.arange(1, most), 12)
    return np.append(times[times < horizon - step / 3], horizon)


@record("timed")
@dataclass(frozen=True)
class Timed(Outcome):
    """A time to an event. It is infinite with no event by the horizon, and NaN if censored."""

    followed: FloatArray  # the time of the event or of censoring
    horizon: float

    @property
    def ceiling(self) -> float:
        return self.horizon

    @property
    def ends(self) -> tuple[str, str]:
        return "", "not reached"

    @property
    def chain(self) -> str:
        return "visits" if self.observed.all() else "spans"

    @property
    def strata(self) -> IntArray:
        return self.observed * 1 if self.observed.all() else super().strata

    def placed(self, times: FloatArray) -> list[FloatArray]:
        """Return, for each kind of event, the outcome's value if it happened at those times."""
        return [times]

    def reach(self, rows: IntArray, weights: FloatArray) -> CensoringCurve:
        return CensoringCurve.of(self.followed[rows], ~self.observed[rows], weights)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return 0.0, self.horizon

    def at_risk(self, times: FloatArray) -> BoolArray:
        return self.followed >= times[:, None]

    @property
    def refusals(self) -> Mapping[str, str]:
        reasons = {
            "event": super().refusals["event"],
            "plan": "plan_validation() chooses the participants whose final outcome is measured. "
            "It does not apply to a Surv() outcome, which is followed continuously.",
        }
        if not self.observed.all():
            reasons["shift"] = (
                "this sensitivity analysis changes each missing outcome, and does not apply to a "
                "censored time, which is partly known. You can still use robustness()."
            )
        return reasons

    @property
    def lead(self) -> str:
        return "dte"

    @property
    def sections(self) -> Sections:
        return [("Probability", ["dte"]), ("Time", ["ate", "qte"])]

    def landmarks(self) -> FloatArray:
        return round_times(self.horizon, 4)

    def axis(self) -> FloatArray:
        return np.union1d(self.thresholds(np.linspace(0, 1, 120)), [0, self.horizon])

    @property
    def words(self) -> Words:
        time = f"the time to the event ({self.name})"
        end = f"{self.horizon:g}"
        mean = f"the restricted mean survival time, or mean event-free time up to {end}."
        return Words(
            title=f"Treatment effects on {time}, up to {end}",
            aim=f"effects on the distribution of {time}, up to a horizon of {end},",
            effect_on="the risk of the event",
            subject=time,
            meaning="A risk is the probability of the event by that time.",
            names={"dte": "Risks", "ate": "Restricted mean"},
            titles={
                "dte": f"Risk of the event by each time ({self.name})",
                "ate": f"Restricted mean survival time ({self.name}) up to {end}",
            },
            rows={"dte": "Risk by {}", "qte": "Quantile {}"},
            glosses={"win": WIN, "ate": mean},
            derived="risks, restricted mean survival time and quantiles",
            threshold="Risk by",
            distribution="risk",
            share="risk of the event",
            visits="Number at risk at each visit",
            unseen="times were censored",
            who_is_unseen="Censoring",
            measured="event",
            if_few_measured="Use the risks, whose confidence intervals allow for few events",
            outcome_model=("the outcome", "") if self.observed.all() else HAZARD,
            validation_model=("the hazard of censoring", "censored"),
        )

    @property
    def tallies(self) -> Mapping[str, BoolArray]:
        return {"Events": self.measured, "Censored before the horizon": ~self.observed}

    @property
    def flow(self) -> Mapping[str, BoolArray]:
        return {**self.tallies, "Reached the horizon with no event": np.isinf(self.values)}

    @property
    def fate(self) -> str:
        events = self.measured.sum()
        censored = (~self.observed).sum()
        return f"{events:,} had the event and {censored:,} were censored before the horizon"
