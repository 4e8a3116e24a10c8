"""The summary statistics of a described target, and the covariates of the baseline table."""

from dataclasses import dataclass, replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte._records import record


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
