"""A numeric outcome. The other kinds of outcome are its subclasses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.design.outcomes.reach import WHOLE, CensoringCurve
from surrqte.design.outcomes.words import Words

FEW_VALUES = 12  # with no more distinct values than this, quantiles are uninformative

Sections = Sequence[tuple[str, Sequence[str]]]


class Status(IntEnum):
    """What is known about one participant's outcome."""

    MEASURED = 0  # a number, or the time of the event
    UNSEEN = 1  # missing or censored
    LOWEST = 2  # an event that ranks below every value
    HIGHEST = 3  # an event that ranks above every value, or no event by the horizon
    COMPETING = 4  # a competing event


@record("visit")
@dataclass(frozen=True)
class Visit:
    """One occasion on which surrogates are measured."""

    terms: tuple[str, ...]
    reached: BoolArray  # the participants with anything recorded at this visit or later
    at: float = np.nan  # the time of the visit, for a time-to-event outcome


@dataclass(frozen=True)
class StageRows:
    """The participants who could have reached one stage of follow-up, and those who did."""

    visits: int  # the number of visits whose surrogates are known before this stage
    asked: BoolArray  # still in follow-up, with an outcome that is not yet determined
    reached: BoolArray

    def take(self, rows: IntArray) -> "StageRows":
        return StageRows(self.visits, self.asked[rows], self.reached[rows])


@record("plain")
@dataclass(frozen=True)
class Outcome:
    """A numeric outcome, which may be missing."""

    name: str
    values: FloatArray  # on the scale that the estimator ranks; NaN if missing or censored

    @cached_property
    def status(self) -> IntArray:
        y = self.values
        conditions = np.isnan(y), y == -np.inf, y == np.inf, y > self.ceiling
        return np.select(conditions, list(Status)[1:], Status.MEASURED).astype(np.int8)

    @cached_property
    def observed(self) -> BoolArray:
        return self.status != Status.UNSEEN

    @property
    def measured(self) -> BoolArray:
        return self.status == Status.MEASURED

    @property
    def ceiling(self) -> float:
        """The value at which outcomes are truncated, and to which their mean is restricted."""
        return np.inf

    @property
    def ends(self) -> tuple[str, str]:
        """The labels for quantiles of minus infinity and plus infinity."""
        return "", ""

    def take(self, rows: BoolArray) -> Self:
        """Return the outcome for a subset of the participants."""
        return self._map_fields(np.ndarray, lambda values: values[rows])

    def renamed(self, label: Callable[[str], str]) -> Self:
        """Return the outcome with the user's labels in place of its names."""
        return self._map_fields(str, label)

    def _map_fields(self, kind: type, function: Callable[[Any], Any]) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: function(x) for k, x in values.items() if isinstance(x, kind)})

    # Stages of follow-up

    @property
    def chain(self) -> str:
        """The name of the procedure that fits the stages."""
        return "visits"

    def stages(self, visits: Sequence[Visit]) -> list[StageRows]:
        """Return a stage for each visit, and then one for the outcome."""
        reached = [*(visit.reached for visit in visits), self.observed]
        asked = [np.ones(len(self.values), dtype=bool), *reached]
        return [StageRows(k, asked[k], rows) for k, rows in enumerate(reached)]

    @property
    def strata(self) -> IntArray:
        """The strata of the folds: 0 if unobserved, 1 if measured, and 2 if otherwise known."""
        return 2 * self.observed - self.measured

    @property
    def informative(self) -> BoolArray:
        """The participants to whom the last regression is fitted."""
        return self.observed

    def reach(self, rows: IntArray, weights: FloatArray) -> CensoringCurve:
        """Return the censoring distribution of those participants."""
        return WHOLE

    def at_risk(self, times: FloatArray) -> BoolArray | None:
        """Return who is at risk at each time, or None if the outcome is not a time."""
        return None

    # Estimands

    @property
    def refusals(self) -> Mapping[str, str]:
        """The estimands and analyses that do not apply to this outcome, each with the reason."""
        return {
            "event": "tidy('event') applies only to an outcome such as ranked(y, lowest=died), and "
            "to competing risks. For the probability of a value or less, use 'dte'.",
            "survival": "'survival' applies only to an outcome written Surv(time, event). For the "
            "probability of a value or less, use 'cdf'.",
        }

    @property
    def events(self) -> Mapping[str, Status]:
        """The events whose probabilities can be estimated, by name."""
        return {}

    def span(self, status: Status) -> tuple[float, float]:
        """Return the least and the greatest value that an outcome with that status can have."""
        largest = np.finfo(float).max
        return {
            Status.LOWEST: (-np.inf, -np.inf),
            Status.MEASURED: (-largest, min(self.ceiling, largest)),
            Status.COMPETING: (np.nextafter(self.ceiling, np.inf), largest),
            Status.HIGHEST: (np.inf, np.inf),
        }[status]

    @cached_property
    def bounds(self) -> tuple[float, float] | None:
        """The bounds of the mean if it behaves like a proportion, as for a binary outcome."""
        y = self.values[self.observed]
        low, high = y.min(), y.max()
        is_binary = np.isfinite([low, high]).all() and low < high and np.isin(y, [low, high]).all()
        return (low, high) if is_binary else None

    @property
    def has_mean(self) -> bool:
        return "mean" not in self.refusals

    @property
    def lead(self) -> str:
        """The estimand to show where there is room for only one."""
        return "qte"

    @property
    def sections(self) -> Sections:
        """The summary's tables. Each has a heading, and estimands with the same units."""
        if len(np.unique(self.values[self.measured])) <= FEW_VALUES:
            return [("Quantile", ["qte", "ate"]), ("Probability", ["win"])]
        return [("Quantile", ["qte", "ate"])]

    def thresholds(self, levels: FloatArray) -> FloatArray:
        """Return quantiles of the measured outcomes, omitting the maximum, where the CDF is 1."""
        y = self.values[self.measured]
        largest = np.nanmax(self.values)
        if not len(y):
            return np.array([self.ceiling if np.isfinite(self.ceiling) else 0.0])
        quantiles = np.unique(np.quantile(y, levels, method="inverted_cdf"))
        if quantiles[0] < largest:
            return quantiles[quantiles < largest]
        if y.min() < largest:
            return y[y < largest].max(keepdims=True)
        return np.nextafter(y[:1], -np.inf)

    def landmarks(self) -> FloatArray:
        """Return the thresholds to show where there is room for only a few."""
        return self.thresholds(np.array([0.25, 0.5, 0.75]))

    def axis(self) -> FloatArray:
        """Return the thresholds for a plot."""
        return self.thresholds(np.linspace(0.02, 0.98, 97))

    # Wording

    @property
    def words(self) -> Words:
        aim = f"quantile treatment effects on {self.name}"
        return Words(
            title=aim[0].upper() + aim[1:], aim=aim, effect_on=self.name, subject=self.name
        )

    @property
    def ends_in_words(self) -> str:
        return " or ".join(filter(None, self.ends))

    @property
    def tallies(self) -> Mapping[str, BoolArray]:
        """The groups of participants that the summary counts. The first is counted by arm."""
        return {"Outcomes observed": self.observed}

    @property
    def flow(self) -> Mapping[str, BoolArray]:
        """The participant flow. Each participant is in exactly one group."""
        return {"Outcome observed": self.observed, "Outcome missing": ~self.observed}

    @property
    def fate(self) -> str:
        """The participant flow as a clause, for the methods paragraph."""
        return f"the outcome was observed in {self.observed.sum():,}"
