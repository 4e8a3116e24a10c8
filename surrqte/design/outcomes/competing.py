"""The time to an event that another kind of event can forestall."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte._records import record
from surrqte.design.outcomes.plain import Sections, Status
from surrqte.design.outcomes.timed import Timed
from surrqte.design.outcomes.words import Words


@record("competing")
@dataclass(frozen=True)
class Competing(Timed):
    """A competing event ranks above the horizon, as one that never comes, and in its own order."""

    cause: str  # as in "status = 1"

    def placed(self, times: FloatArray) -> list[FloatArray]:
        return [times, 2 * self.horizon + np.maximum(times, -self.horizon / 2)]

    @property
    def chain(self) -> str:
        return "spans"

    @property
    def events(self) -> Mapping[str, Status]:
        return {self.cause: Status.MEASURED, "competing event": Status.COMPETING}

    @property
    def refusals(self) -> Mapping[str, str]:
        found = {k: reason for k, reason in super().refusals.items() if k != "event"}
        return found | {
            "win": "with competing risks there is no win probability, since having another event "
            "first would count as a win. Use the differences in risk: tidy('dte').",
            "survival": "with competing risks, 1 less the risk of one event is not survival: it "
            "holds those who had another. Use 'cdf' and 'event', or count every event as one.",
        }

    @property
    def sections(self) -> Sections:
        return [
            ("Chance", ["dte"]),
            (f"Risk by {self.horizon:g}", ["event"]),
            ("Time", ["ate"]),
            ("Time", ["qte"]),
        ]

    @property
    def words(self) -> Words:
        timed, end, mean = super().words, f"{self.horizon:g}", "Horizon less time lost"
        lost = (
            f"{end} less the mean time lost to {self.cause} by then. An effect of 1 is 1 less unit "
            "of time lost to this cause. It is not the time free of every event."
        )
        return replace(
            timed,
            title=f"Treatment effects on the incidence of {self.cause} ({self.name}), up to {end}",
            aim=f"effects on the cumulative incidence of {self.cause}, up to a horizon of {end},",
            meaning=f"A risk is the chance of {self.cause} by that time, and before any competing "
            "event. A treatment can lower one risk by raising the other, so read both.",
            rule="Other kinds of event were treated as competing risks.",
            names={**timed.names, "ate": mean, "event": f"Risks by {end}"},
            glosses={"ate": lost},
            derived="risks, the time lost and quantiles",
            distribution="cumulative incidence",
            outcome_model=("the hazards of the event and of its competitors", "event"),
        )

    @property
    def tallies(self) -> Mapping[str, BoolArray]:
        events, *rest = super().tallies.items()
        return dict([events, ("Competing events", self.status == Status.COMPETING), *rest])

    @property
    def fate(self) -> str:
        events, others, censored = (rows.sum() for rows in self.tallies.values())
        return (
            f"{events:,} had the event, {others:,} had a competing event, and {censored:,} were "
            "censored before the horizon"
        )
