"""The time to an event, which may be censored, up to a horizon."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.design.outcomes.plain import Outcome, Sections
from surrqte.design.outcomes.reach import Reach
from surrqte.design.outcomes.words import NAMES, WIN, Words

HAZARD = "the hazard of the event", "event"


def round_times(horizon: float, most: int) -> FloatArray:
    """Evenly spaced round times, and then the horizon."""
    sizes = 10.0 ** (np.floor(np.log10(horizon)) + np.array([-1, 0]))
    steps = np.outer(sizes, [1, 2, 3, 5]).ravel()
    step = steps[steps * most >= horizon][0]
    times = np.round(step * np.arange(1, most), 12)
    return np.append(times[times < horizon - step / 3], horizon)


@record("timed")
@dataclass(frozen=True)
class Timed(Outcome):
    """A row that passes the horizon has the value infinity, and a censored one is unseen."""

    followed: FloatArray  # until its event, or for as long as it was known to have had none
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
        """For each kind of event, the value of a row that had it at those times."""
        return [times]

    def reach(self, rows: IntArray, weights: FloatArray) -> Reach:
        return Reach.of(self.followed[rows], ~self.observed[rows], weights)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return 0.0, self.horizon

    def at_risk(self, times: FloatArray) -> BoolArray:
        return self.followed >= times[:, None]

    @property
    def refusals(self) -> Mapping[str, str]:
        found = {
            "event": super().refusals["event"],
            "plan": "plan_validation() chooses whose one final outcome to measure. A Surv() time "
            "is followed continuously, so it has no such choice.",
        }
        if not self.observed.all():
            found["shift"] = (
                "this sensitivity analysis moves each missing outcome by a fixed amount, which has "
                "no meaning for a censored time: part of it is known. robustness() does apply."
            )
        return found

    @property
    def lead(self) -> str:
        return "dte"

    @property
    def sections(self) -> Sections:
        return [("Chance", ["dte"]), ("Time", ["ate", "qte"])]

    def landmarks(self) -> FloatArray:
        return round_times(self.horizon, 4)

    def axis(self) -> FloatArray:
        return np.union1d(self.thresholds(np.linspace(0, 1, 120)), [0, self.horizon])

    @property
    def words(self) -> Words:
        time, end = f"the time to the event ({self.name})", f"{self.horizon:g}"
        return Words(
            title=f"Treatment effects on {time}, up to {end}",
            aim=f"effects on the distribution of {time}, up to a horizon of {end},",
            effect_on="the risk of the event",
            meaning="A risk is the chance of the event by that time.",
            names={**NAMES, "dte": "Risks", "ate": "Restricted mean"},
            rows={"dte": "Risk by {}", "qte": "Quantile {}"},
            glosses={"win": WIN, "ate": f"the mean time free of the event up to {end}."},
            derived="risks, the restricted mean and quantiles",
            threshold="Risk by",
            distribution="risk",
            share="risk of the event",
            visits="Rows at risk at each visit",
            unseen="times were censored",
            who_is_unseen="Censoring",
            measured="event",
            if_few_measured="The intervals of risks allow for it, so go by those",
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
        events, censored = self.measured.sum(), (~self.observed).sum()
        return f"{events:,} had the event and {censored:,} were censored before the horizon"
