"""An outcome that is a number. Every other kind changes only the parts of this that differ."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.design.outcomes.reach import WHOLE, Reach
from surrqte.design.outcomes.words import Words

FEW_VALUES = 12  # an outcome with no more has quantiles that say little

Sections = Sequence[tuple[str, Sequence[str]]]


class Status(IntEnum):
    MEASURED = 0  # it has a value of its own: a number, or the time of its event
    UNSEEN = 1  # missing, or censored
    LOWEST = 2  # it had an event that ranks below every value
    HIGHEST = 3  # it had one that ranks above, or it passed the horizon
    COMPETING = 4  # it had another event, so that the one of interest never comes


@record("visit")
@dataclass(frozen=True)
class Visit:
    """One occasion on which surrogates are measured."""

    terms: tuple[str, ...]
    reached: BoolArray  # the rows with anything recorded at this visit or later
    at: float = np.nan  # its time, where the outcome is one


@dataclass(frozen=True)
class StageRows:
    """Who could have reached one stage of a chain, and who did."""

    visits: int  # how many visits' surrogates are known before it
    asked: BoolArray  # the rows still followed, whose outcome is not yet settled
    reached: BoolArray

    def take(self, rows: IntArray) -> "StageRows":
        return StageRows(self.visits, self.asked[rows], self.reached[rows])


@record("plain")
@dataclass(frozen=True)
class Outcome:
    name: str
    values: FloatArray  # in the order that the estimator ranks them; NaN where they are unseen

    @cached_property
    def status(self) -> IntArray:
        y = self.values
        kinds = np.isnan(y), y == -np.inf, y == np.inf, y > self.ceiling
        return np.select(kinds, list(Status)[1:], Status.MEASURED).astype(np.int8)

    @cached_property
    def observed(self) -> BoolArray:
        return self.status != Status.UNSEEN

    @property
    def measured(self) -> BoolArray:
        return self.status == Status.MEASURED

    @property
    def ceiling(self) -> float:
        """Of a higher outcome, nothing more is known. The mean is that of outcomes capped here."""
        return np.inf

    @property
    def ends(self) -> tuple[str, str]:
        """What a quantile of minus and of plus infinity is called."""
        return "", ""

    def take(self, rows: BoolArray) -> Self:
        every = {field.name: getattr(self, field.name) for field in fields(self)}
        cut: dict[str, Any] = {k: x[rows] for k, x in every.items() if isinstance(x, np.ndarray)}
        return replace(self, **cut)

    def renamed(self, label: Callable[[str], str]) -> Self:
        every = {field.name: getattr(self, field.name) for field in fields(self)}
        named: dict[str, Any] = {k: label(x) for k, x in every.items() if isinstance(x, str)}
        return replace(self, **named)

    # Its chain

    @property
    def chain(self) -> str:
        """The name of the way in which its stages are fitted."""
        return "visits"

    def stages(self, visits: Sequence[Visit]) -> list[StageRows]:
        """The visits, and then the outcome."""
        reached = [*(visit.reached for visit in visits), self.observed]
        asked = [np.ones(len(self.values), dtype=bool), *reached]
        return [StageRows(k, asked[k], rows) for k, rows in enumerate(reached)]

    @property
    def strata(self) -> IntArray:
        """What the folds spread evenly: 0 if unseen, 1 if measured, and 2 if otherwise known."""
        return 2 * self.observed - self.measured

    @property
    def informative(self) -> BoolArray:
        """The rows that the last regression learns from."""
        return self.observed

    def reach(self, rows: IntArray, weights: FloatArray) -> Reach:
        """How far those rows were followed."""
        return WHOLE

    def at_risk(self, times: FloatArray) -> BoolArray | None:
        """For a time, the rows still followed at each of `times`."""
        return None

    # Its estimands

    @property
    def refusals(self) -> Mapping[str, str]:
        """The estimands and the analyses that it cannot have, each with the reason."""
        return {
            "event": "tidy('event') is for the event of an outcome ranked(y, lowest=died), or for "
            "the events of competing risks. For the share at or below a value, use 'dte'.",
            "survival": "'survival' is for a time, written Surv(time, event). For the share at or "
            "below a value, use 'cdf'.",
        }

    @property
    def events(self) -> Mapping[str, Status]:
        """Those that have a chance of their own, by name."""
        return {}

    def span(self, status: Status) -> tuple[float, float]:
        """The least and the greatest value that a row of that status can have."""
        largest = np.finfo(float).max
        return {
            Status.LOWEST: (-np.inf, -np.inf),
            Status.MEASURED: (-largest, min(self.ceiling, largest)),
            Status.COMPETING: (np.nextafter(self.ceiling, np.inf), largest),
            Status.HIGHEST: (np.inf, np.inf),
        }[status]

    @cached_property
    def bounds(self) -> tuple[float, float] | None:
        """The limits of its mean, if that is like a share: here, if it has two values."""
        y = self.values[self.observed]
        low, high = y.min(), y.max()
        return (
            (low, high)
            if np.isfinite([low, high]).all() and low < high and np.isin(y, [low, high]).all()
            else None
        )

    @property
    def has_mean(self) -> bool:
        return "mean" not in self.refusals

    @property
    def lead(self) -> str:
        """The estimand that stands for the whole effect where there is room for one."""
        return "qte"

    @property
    def sections(self) -> Sections:
        """The summary's tables: a heading, and estimands that share their units."""
        few = len(np.unique(self.values[self.measured])) <= FEW_VALUES
        return [("Quantile", ["qte", "ate"]), *[("Chance", ["win"])] * few]

    def thresholds(self, levels: FloatArray) -> FloatArray:
        """Measured outcomes at those levels, short of the largest outcome, where every CDF is 1."""
        y, largest = self.values[self.measured], np.nanmax(self.values)
        if not len(y):
            return np.array([self.ceiling if np.isfinite(self.ceiling) else 0.0])
        found = np.unique(np.quantile(y, levels, method="inverted_cdf"))
        if found[0] < largest:
            return found[found < largest]
        return (
            y[y < largest].max(keepdims=True) if y.min() < largest else np.nextafter(y[:1], -np.inf)
        )

    def landmarks(self) -> FloatArray:
        """The thresholds to show where there is room for only a few."""
        return self.thresholds(np.array([0.25, 0.5, 0.75]))

    def axis(self) -> FloatArray:
        """The thresholds of a plot."""
        return self.thresholds(np.linspace(0.02, 0.98, 97))

    # Its words

    @property
    def words(self) -> Words:
        aim = f"quantile treatment effects on {self.name}"
        return Words(title=aim[0].upper() + aim[1:], aim=aim, effect_on=self.name)

    @property
    def ends_in_words(self) -> str:
        return " or ".join(filter(None, self.ends))

    @property
    def tallies(self) -> Mapping[str, BoolArray]:
        """The rows that a summary counts. It counts the first of them in each arm."""
        return {"Outcomes observed": self.observed}

    @property
    def flow(self) -> Mapping[str, BoolArray]:
        """What became of the rows. Each is in exactly one."""
        return {"Outcome observed": self.observed, "Outcome missing": ~self.observed}

    @property
    def fate(self) -> str:
        """For a paper: what became of the rows."""
        return f"the outcome was observed in {self.observed.sum():,}"
