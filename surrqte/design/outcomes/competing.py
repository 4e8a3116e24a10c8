"""The time to an event with competing risks."""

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
    """A time to one cause. Competing events rank above the horizon, in order of their times."""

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
        reasons = {name: reason for name, reason in super().refusals.items() if name != "event"}
        return reasons | {
            "win": "with competing risks there is no win probability, because a competing event "
            "would count as a win. Use the differences in cumulative incidence: tidy('dte').",
            "survival": "with competing risks, 1 minus the cumulative incidence is not survival, "
            "because it includes those who had a competing event. Use 'cdf' and 'event', or "
            "combine all the events into one.",
        }

    @property
    def sections(self) -> Sections:
        return [
            ("Probability", ["dte"]),
            (f"Risk by {self.horizon:g}", ["event"]),
            ("Time", ["ate"]),
            ("Time", ["qte"]),
        ]

    @property
    def words(self) -> Words:
        timed = super().words
        end = f"{self.horizon:g}"
        cause = f"{self.cause} ({self.name})"
        mean = (
            f"the horizon minus the restricted mean time lost (RMTL) to {self.cause}. A positive "
            "effect means that less time is lost to this cause. This is not the mean time free of "
            "every event."
        )
        return replace(
            timed,
            title=f"Treatment effects on the cumulative incidence of {cause}, up to {end}",
            aim=f"effects on the cumulative incidence of {self.cause}, up to a horizon of {end},",
            effect_on=f"the risk of {self.cause}",
            subject=f"the time to {cause}",
            meaning=f"A risk is the probability of {self.cause} by that time, and before any "
            "competing event. A treatment can lower one risk by raising the other, so read both.",
            rule="Other kinds of event were treated as competing risks.",
            names={**timed.names, "ate": f"{end} minus RMTL", "event": f"Risks by {end}"},
            titles={
                "dte": f"Cumulative incidence of {cause}",
                "ate": f"{end} minus the restricted mean time lost to {cause}",
                "event": f"Cumulative incidence of {cause} and of competing events by {end}",
            },
            glosses={"ate": mean},
            derived="cumulative incidences, restricted mean time lost and quantiles",
            distribution="cumulative incidence",
            outcome_model=("the hazards of the event and of competing events", "event"),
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
