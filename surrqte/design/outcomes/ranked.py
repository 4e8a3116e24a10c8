"""A number, with an event such as death that ranks below or above all its values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray
from surrqte._records import record
from surrqte.design.outcomes.plain import Outcome, Sections, StageRows, Status, Visit
from surrqte.design.outcomes.words import Words


@record("ranked")
@dataclass(frozen=True)
class Ranked(Outcome):
    lowest: str  # the event's name, or nothing
    highest: str
    known: BoolArray  # whether a row had an event or not

    @property
    def ends(self) -> tuple[str, str]:
        return self.lowest, self.highest

    @property
    def chain(self) -> str:
        return "events"

    def stages(self, visits: Sequence[Visit]) -> list[StageRows]:
        """Those of the rows that are not known to have had an event, which settles the outcome."""
        open_ = ~np.isinf(self.values)
        every = super().stages(visits)
        return [StageRows(s.visits, s.asked & open_, s.reached & open_) for s in every]

    @property
    def informative(self) -> BoolArray:
        return self.measured

    @property
    def refusals(self) -> Mapping[str, str]:
        mean = (
            f"a ranked outcome has no mean, since {self.ends_in_words!r} has a rank and no value. "
            "For one number, use the win probability: tidy('win')."
        )
        tails = {
            tail: f"that tail holds {name!r}, which has a rank and no value, so it has no mean. "
            "Use its quantiles, or the chance of the event: tidy('event')."
            for tail, name in zip(("lower_tail", "upper_tail"), self.ends, strict=True)
            if name
        }
        return {"survival": super().refusals["survival"], "mean": mean, "ate": mean, **tails}

    @property
    def events(self) -> Mapping[str, Status]:
        both = zip(self.ends, (Status.LOWEST, Status.HIGHEST), strict=True)
        return {name: status for name, status in both if name}

    @property
    def sections(self) -> Sections:
        return [("Quantile", ["qte"]), ("Chance", ["event", "win"])]

    @property
    def words(self) -> Words:
        plain = super().words
        sides = [(x, side) for x, side in zip(self.ends, ("below", "above"), strict=True) if x]
        ranks = [f"Rows with {event} rank {side} every {self.name}." for event, side in sides]
        rules = [
            f"Participants with the event {event!r} were ranked {side} every value of the outcome."
            for event, side in sides
        ]
        share = plain.share + f", or {self.lowest}" * bool(self.lowest)
        meaning = " ".join([plain.meaning, *ranks])
        win = plain.glosses["win"]
        if len(sides) == 1:
            rank, side = ("lowest", "above") if self.lowest else ("highest", "below")
            win += (
                f" Since {self.ends_in_words} ranks {rank}, a value {side} 0.5 favours treatment "
                "if that event is the worst outcome."
            )
        unseen = "the outcomes of those with no event were missing"
        if not self.known.all():
            unseen = f"participants were lost, and {unseen},"
        return replace(
            plain,
            unseen=unseen,
            glosses={"win": win},
            meaning=meaning,
            rule=" ".join(rules),
            share=share,
        )

    @property
    def tallies(self) -> Mapping[str, BoolArray]:
        rows = {f"Rows with {name}": self.status == k for name, k in self.events.items()}
        lost = {"Rows lost, with no known status": ~self.known} if not self.known.all() else {}
        return {"Outcomes measured": self.measured, **rows, **lost}

    @property
    def flow(self) -> Mapping[str, BoolArray]:
        events = {name: self.status == k for name, k in self.events.items()}
        missing = {"Outcome missing, with no event": ~self.observed & self.known}
        return {"Outcome measured": self.measured, **events, **missing, "Lost": ~self.known}

    @property
    def fate(self) -> str:
        events = "".join(
            f"{np.sum(self.status == k):,} had the event {name!r}, "
            for name, k in self.events.items()
        )
        lost = f", of whom {np.sum(~self.known):,} had no known status" * (not self.known.all())
        return (
            f"the outcome was measured in {self.measured.sum():,}, {events}and "
            f"{np.sum(~self.observed):,} had no outcome{lost}"
        )
