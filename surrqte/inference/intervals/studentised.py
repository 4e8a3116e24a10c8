"""Intervals from the studentised estimate: Wald's, and Wald's corrected for skewness."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.inference.reference import upper_quantile, upper_tail


@dataclass(frozen=True)
class Wald:
    """The estimate plus or minus a multiple of its standard error."""

    values: FloatArray
    errors: FloatArray

    name = "wald"

    @property
    def rows(self) -> BoolArray:
        return np.ones(len(self.values), dtype=bool)

    def limits(self, z: float) -> tuple[FloatArray, FloatArray]:
        return self.values - z * self.errors, self.values + z * self.errors

    def statistics(self, null: float) -> tuple[FloatArray, FloatArray]:
        t = (self.values - null) / np.where(self.errors > 0, self.errors, np.nan)
        return t, -t


@dataclass(frozen=True)
class Student(Wald):
    """A t interval in which each estimate has degrees of freedom of its own.

    The critical values and statistics that are passed in and out refer to the normal distribution.
    """

    df: FloatArray

    name = "student"

    def limits(self, z: float) -> tuple[FloatArray, FloatArray]:
        t = upper_quantile(upper_tail(z, np.inf), self.df)
        return self.values - t * self.errors, self.values + t * self.errors

    def statistics(self, null: float) -> tuple[FloatArray, FloatArray]:
        t = super().statistics(null)[0]
        z = np.sign(t) * upper_quantile(upper_tail(np.abs(t), self.df), np.inf)
        return z, -z


@dataclass(frozen=True)
class SkewnessCorrected(Wald):
    """A Wald interval that is extended on the side of the longer tail by Hall's transformation.

    If an estimate has skewness k, then g(T) = T + k T^2 / 3 + k^2 T^3 / 27 + k / 6 is nearly
    symmetric (Hall 1992, JRSS B 54:221). The other side is not shortened, because one large
    observation raises both the estimate and k, and a shorter limit would then reject too often.
    """

    skewness: FloatArray

    name = "skewness"

    @property
    def rows(self) -> BoolArray:
        return self.skewness != 0

    def limits(self, z: float) -> tuple[FloatArray, FloatArray]:
        below, above = np.maximum(z, [self._inverse(z), -self._inverse(-z)])
        return self.values - below * self.errors, self.values + above * self.errors

    def statistics(self, null: float) -> tuple[FloatArray, FloatArray]:
        t = super().statistics(null)[0]
        k = self.skewness
        transformed = t + k * t**2 / 3 + k**2 * t**3 / 27 + k / 6
        return np.minimum(t, transformed), np.minimum(-t, -transformed)

    def _inverse(self, x: float) -> FloatArray:
        """Return the inverse of g, in a form that is stable when k is near zero."""
        centred = x - self.skewness / 6
        root = np.cbrt(1 + self.skewness * centred)
        return 3 * centred / (root**2 + root + 1)
