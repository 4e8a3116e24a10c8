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
        return {**super().refusals, "mean": mean, "ate": mean}

    @property
    def sections(self) -> Sections:
        return [("Quantile", ["qte"]), ("Chance", ["lowest", "win"] if self.lowest else ["win"])]

    @property
    def words(self) -> Words:
        plain = super().words
        sides = [(x, side) for x, side in zip(self.ends, ("below", "above"), strict=True) if x]
        ranks = [f"Rows with {event} rank {side} every {self.name}." for event, side in sides]
        rules = [
            f"Participants with {event} were ranked {side} every value of the outcome."
            for event, side in sides
        ]
        share = plain.share + f", or {self.lowest}" * bool(self.lowest)
        meaning = " ".join([plain.meaning, *ranks])
        return replace(plain, meaning=meaning, rule=" ".join(rules), share=share)

    @property
    def tallies(self) -> Mapping[str, BoolArray]:
        events = zip(self.ends, (Status.LOWEST, Status.HIGHEST), strict=True)
        return {**super().tallies, **{f"Rows with {x}": self.status == k for x, k in events if x}}
