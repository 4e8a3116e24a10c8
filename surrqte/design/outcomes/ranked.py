"""A numeric outcome with an event, such as death, that ranks below or above every value."""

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
    """A composite outcome, whose value is minus or plus infinity after the event."""

    lowest: str  # the name of the event that ranks lowest, or "" if there is none
    highest: str
    known: BoolArray  # whether it is known if the participant had an event

    @property
    def ends(self) -> tuple[str, str]:
        return self.lowest, self.highest

    @property
    def chain(self) -> str:
        return "events"

    def stages(self, visits: Sequence[Visit]) -> list[StageRows]:
        """Return the stages for those with no known event, since an event fixes the outcome."""
        no_event = ~np.isinf(self.values)
        stages = super().stages(visits)
        return [StageRows(s.visits, s.asked & no_event, s.reached & no_event) for s in stages]

    @property
    def informative(self) -> BoolArray:
        return self.measured

    @property
    def refusals(self) -> Mapping[str, str]:
        mean = (
            f"a ranked outcome has no mean, because {self.ends_in_words!r} has a rank but no "
            "value. For a single summary, use the win probability: tidy('win')."
        )
        tails = {
            tail: f"that tail contains {name!r}, which has a rank but no value, so it has no "
            "mean. Use quantiles, or the probability of the event: tidy('event')."
            for tail, name in zip(("lower_tail", "upper_tail"), self.ends, strict=True)
            if name
        }
        return {"survival": super().refusals["survival"], "mean": mean, "ate": mean, **tails}

    @property
    def events(self) -> Mapping[str, Status]:
        events = zip(self.ends, (Status.LOWEST, Status.HIGHEST), strict=True)
        return {name: status for name, status in events if name}

    @property
    def sections(self) -> Sections:
        return [("Quantile", ["qte"]), ("Probability", ["event", "win"])]

    @property
    def words(self) -> Words:
        plain = super().words
        sides = [(x, side) for x, side in zip(self.ends, ("below", "above"), strict=True) if x]
        ranks = [
            f"Participants with {event} rank {side} every {self.name}." for event, side in sides
        ]
        rules = [
            f"Participants with the event {event!r} were ranked {side} every value of the outcome."
            for event, side in sides
        ]
        win = plain.glosses["win"]
        if len(sides) == 1:
            rank, side = ("lowest", "above") if self.lowest else ("highest", "below")
            win += (
                f" Since {self.ends_in_words} ranks {rank}, a value {side} 0.5 favours treatment "
                "if that event is the worst outcome."
            )
        unseen = "the outcomes of those with no event were missing"
        if not self.known.all():
            unseen = f"participants were lost to follow-up, and {unseen},"
        return replace(
            plain,
            unseen=unseen,
            glosses={"win": win},
            meaning=" ".join([plain.meaning, *ranks]),
            rule=" ".join(rules),
            share=f"{plain.share}, including {self.lowest}" if self.lowest else plain.share,
        )

    @property
    def tallies(self) -> Mapping[str, BoolArray]:
        events = {f"With the event {name}": self.status == k for name, k in self.events.items()}
        lost = {"Lost to follow-up": ~self.known} if not self.known.all() else {}
        return {"Outcomes measured": self.measured, **events, **lost}

    @property
    def flow(self) -> Mapping[str, BoolArray]:
        events = {name: self.status == k for name, k in self.events.items()}
        missing = {"Outcome missing, with no event": ~self.observed & self.known}
        lost = {"Lost to follow-up": ~self.known}
        return {"Outcome measured": self.measured, **events, **missing, **lost}

    @property
    def fate(self) -> str:
        events = "".join(
            f"{np.sum(self.status == k):,} had the event {name!r}, "
            for name, k in self.events.items()
        )
        n_lost = np.sum(~self.known)
        lost = f", of whom {n_lost:,} were lost to follow-up" if n_lost else ""
        return (
            f"the outcome was measured in {self.measured.sum():,}, {events}and "
            f"{np.sum(~self.observed):,} had a missing outcome{lost}"
        )
