"""The summary statistics of a described target, and the covariates of the baseline table."""

from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte._records import record
from surrqte.design.matrices import Design
from surrqte.design.outcomes.plain import FEW_VALUES

QUARTILES = {0.25: "lower quartile", 0.5: "median", 0.75: "upper quartile"}


@record("figure")
@dataclass(frozen=True)
class Figure:
    """One summary statistic of a described target, with the source's values of its variable."""

    term: str
    kind: str  # "mean", "sd" or "median", which stands for any quantile
    value: float
    x: FloatArray  # NaN where the value is missing
    centre: float = np.nan  # the described mean, for an SD
    probability: float = 0.5  # of a quantile
    level: str = ""  # of a categorical variable, whose indicator is then `x`
    columns: tuple[str, ...] = ()  # the source's columns that the term uses

    @property
    def is_quantile(self) -> bool:
        return self.kind == "median"

    @property
    def is_proportion(self) -> bool:
        return self.kind == "mean" and bool(np.isin(self.x[self.recorded], (0, 1)).all())

    @property
    def statistic(self) -> str:
        """The kind of statistic in words, such as "SD" or "lower quartile"."""
        if self.is_quantile:
            return QUARTILES.get(self.probability, f"{self.probability:g} quantile")
        return "SD" if self.kind == "sd" else "mean"

    @property
    def variable(self) -> str:
        return f"{self.term}[{self.level}]" if self.level else self.term

    @property
    def name(self) -> str:
        return f"the {self.statistic} of {self.variable!r}"

    @property
    def recorded(self) -> BoolArray:
        return ~np.isnan(self.x)

    @property
    def is_coarse(self) -> bool:
        """Whether it is a quantile among few values or large ties, and so says little."""
        x = self.x[self.recorded]
        has_large_tie = bool(np.mean(x == self.value) > 1 / FEW_VALUES)
        return self.is_quantile and (len(np.unique(x)) <= FEW_VALUES or has_large_tie)

    def deviations(self, ties_above: float = 0.5) -> FloatArray:
        """Return values whose mean is zero in the target.

        For a quantile, that depends on the proportion of the tied values that count as above it.
        It is only known that the mean is at most zero if none do, and at least zero if all do.
        """
        if self.is_quantile:
            return np.heaviside(self.x - self.value, ties_above) - (1 - self.probability)
        if self.kind == "sd":
            return (self.x - self.centre) ** 2 - self.value**2
        return self.x - self.value

    def imbalance(self, weights: FloatArray) -> float:
        """Return the mean deviation under these weights. It is zero if the statistic is matched."""
        w = weights[self.recorded]
        least, most = (w @ self.deviations(ties)[self.recorded] / w.sum() for ties in (0, 1))
        return float(np.clip(0.0, least, most))

    def in_source(self, weights: FloatArray) -> float:
        """Return the same statistic of the source's recorded values, under these weights."""
        x = self.x[self.recorded]
        w = weights[self.recorded] / weights[self.recorded].sum()
        if self.is_quantile:
            is_matched = abs(self.imbalance(weights)) < 1e-5
            return self.value if is_matched else weighted_quantile(x, w, self.probability)
        mean = w @ x
        return float(np.sqrt(w @ (x - mean) ** 2) if self.kind == "sd" else mean)


def weighted_quantile(x: FloatArray, weights: FloatArray, probability: float) -> float:
    """Return the smallest value at which the weighted distribution function reaches that level."""
    order = np.argsort(x)
    cumulative = np.cumsum(weights[order])
    return float(x[order[np.searchsorted(cumulative, probability * cumulative[-1])]])


@record("description")
@dataclass(frozen=True)
class Description:
    """The summary statistics of a described target."""

    figures: tuple[Figure, ...]
    size: float | None  # of the sample that they describe; None if they have no sampling error

    @property
    def complete(self) -> BoolArray:
        """The source participants for whom every described variable is recorded."""
        return np.all([figure.recorded for figure in self.figures], axis=0)

    def has_spread(self, term: str) -> bool:
        """Return whether a variable is described by an SD or by several quantiles."""
        kinds = [figure.kind for figure in self.figures if figure.term == term]
        return "sd" in kinds or kinds.count("median") > 1


@record("covariate")
@dataclass(frozen=True)
class Covariate:
    """A baseline column as it was recorded, in the source and then in a target that has it."""

    name: str
    values: FloatArray | None = None  # None if the design matrix has this column, by this name
    levels: tuple[str, ...] = ()  # of a category, whose values are then codes, with -1 if missing
    is_date: bool = False  # whether the values are days since 1970

    def take(self, rows: BoolArray) -> "Covariate":
        if self.values is None:
            return self
        return replace(self, values=self.values[rows[: len(self.values)]])

    def recorded(self, design: Design) -> FloatArray:
        """Return the values or category codes, with NaN where they are missing."""
        if self.values is None:
            j = design.names.index(self.name)
            return design.centre[j] + design.scale[j] * design.values[:, j]
        return np.where(self.values < 0, np.nan, self.values) if self.levels else self.values
