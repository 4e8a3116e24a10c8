"""The clean arrays that the rest of the package works from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte._records import record
from surrqte.design.log import Note
from surrqte.design.outcomes import Outcome, Visit


@record("design")
@dataclass(frozen=True)
class Design:
    """Named columns with mean 0 and variance 1; `centre` and `scale` give the units back."""

    values: FloatArray
    names: tuple[str, ...]
    centre: FloatArray
    scale: FloatArray

    def head(self, rows: int) -> "Design":
        return Design(self.values[:rows], self.names, self.centre, self.scale)

    def only(self, columns: BoolArray) -> "Design":
        if columns.all():
            return self
        names = tuple(compress(self.names, columns))
        return Design(self.values[:, columns], names, self.centre[columns], self.scale[columns])

    def beside(self, other: "Design") -> "Design":
        return Design(
            np.hstack([self.values, other.values]),
            self.names + other.names,
            np.concatenate([self.centre, other.centre]),
            np.concatenate([self.scale, other.scale]),
        )


@record("columns")
@dataclass(frozen=True)
class Columns:
    """What a model may see. Covariates run over the source rows, then the target rows."""

    covariates: Design
    surrogates: Design
    visit: IntArray  # at which each surrogate column is measured, counting from 1

    def history(self, visits: int) -> Design:
        """What is known of the source rows after that many visits."""
        covariates = self.covariates.head(len(self.surrogates.values))
        known = self.visit <= visits
        return self.surrogates.only(known).beside(covariates) if known.any() else covariates


@record("sample")
@dataclass(frozen=True)
class Sample:
    """The rows of one frame that the analysis uses."""

    kept: BoolArray  # over the rows of the user's frame
    weights: FloatArray  # with mean 1
    clusters: IntArray | None  # numbered from 0 in order of appearance

    @property
    def size(self) -> int:
        return len(self.weights)

    def take(self, rows: BoolArray) -> "Sample":
        kept, weights, clusters = self.kept.copy(), self.weights[rows], self.clusters
        kept[self.kept] = rows
        if clusters is not None:
            clusters = np.unique(clusters[rows], return_inverse=True)[1]
        return Sample(kept, weights / weights.mean(), clusters)


@record("figure")
@dataclass(frozen=True)
class Figure:
    """One figure of a described target, with the source's values of what it describes."""

    term: str
    kind: str  # "mean", "sd" or "median"
    value: float
    x: FloatArray  # NaN for a gap
    centre: float = np.nan  # the mean, beside an SD

    @property
    def name(self) -> str:
        return f"the {'SD' if self.kind == 'sd' else self.kind} of {self.term!r}"

    @property
    def gaps(self) -> FloatArray:
        """Their mean is 0 where the figure holds among the recorded values."""
        if self.kind == "sd":
            return np.nan_to_num((self.x - self.centre) ** 2 - self.value**2)
        if self.kind == "median":
            return np.where(np.isnan(self.x), 0.0, (self.x > self.value) - 0.5)
        return np.nan_to_num(self.x - self.value)

    def under(self, weights: FloatArray) -> float:
        """The same figure, for the source's rows with these weights."""
        x, w = (each[~np.isnan(self.x)] for each in (self.x, weights))
        if self.kind == "median":
            if abs(w @ (x > self.value) / w.sum() - 0.5) < 1e-5:
                return self.value
            return float(np.sort(x)[np.searchsorted(np.cumsum(w[np.argsort(x)]), w.sum() / 2)])
        mean = w @ x / w.sum()
        return float(np.sqrt(w @ (x - mean) ** 2 / w.sum()) if self.kind == "sd" else mean)


@record("description")
@dataclass(frozen=True)
class Description:
    figures: tuple[Figure, ...]
    size: float | None  # the people behind them; None if they count as exact


@record("covariate")
@dataclass(frozen=True)
class Covariate:
    """A baseline column as it was recorded, over the source's rows and then the target's."""

    name: str
    values: FloatArray | None = None  # None if the design has just that column, by that name
    levels: tuple[str, ...] = ()  # of a category, whose values are then codes, with -1 for a gap

    def take(self, rows: BoolArray) -> "Covariate":
        return self if self.values is None else replace(self, values=self.values[rows])


@record("study")
@dataclass(frozen=True)
class Study:
    """A source study and, perhaps, a target sample. Arm 0 is the control."""

    formula: str
    treatment_name: str
    terms: tuple[tuple[str, ...], ...]  # the surrogates, then the covariates
    arms: tuple[Hashable, ...]
    arm: IntArray
    outcome: Outcome
    columns: Columns
    own_columns: Mapping[str, Columns]  # by argument, for the learners that have `terms`
    visits: tuple[Visit, ...]  # none without surrogates
    source: Sample
    target: Sample | None
    notes: tuple[Note, ...]
    doubts: tuple[str, ...]
    population: str = "source"  # the name of its kind
    description: Description | None = None
    outside: BoolArray | None = (
        None  # the target's rows that lie beyond the source's levels or range
    )
    group: str = ""  # such as "sex = F", if these are only a subgroup's rows
    whole: int = 0  # and then, the rows of the whole source
    baseline: tuple[Covariate, ...] = ()
    has_labels: bool = False  # whether the arms' labels name them without the treatment's name

    @property
    def observed(self) -> BoolArray:
        return self.outcome.observed

    def arm_name(self, arm: int) -> str:
        return self.named(self.arms[arm])

    def named(self, arms: object) -> str:
        return str(arms) if self.has_labels else f"{self.treatment_name} = {arms}"
