"""Confidence limits and p-values, each by the method that suits the estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.inference.estimates import Estimates
from surrqte.inference.intervals.inversion import Inversion
from surrqte.inference.intervals.recovery import Recovered
from surrqte.inference.intervals.studentised import SkewnessCorrected, Wald
from surrqte.inference.reference import upper_tail
from surrqte.inference.scales import Scale

INTERVALS = ("auto", "wald", "inversion")


class Method(Protocol):
    """A family of confidence intervals for linear contrasts, and the tests that agree with it."""

    @property
    def name(self) -> str:
        """The key of the method's description."""

    @property
    def rows(self) -> BoolArray:
        """The estimates to which the method applies. Its results for the others are ignored."""

    def limits(self, z: float) -> tuple[FloatArray, FloatArray]:
        """Return the lower and upper limits at the critical value z."""

    def statistics(self, null: float) -> tuple[FloatArray, FloatArray]:
        """Return the critical values at which the lower limit and the upper limit equal `null`."""


@dataclass(frozen=True)
class Uncertainty:
    """Estimates with the means to compute their intervals and tests at any level."""

    values: FloatArray  # linear contrasts
    errors: FloatArray
    scale: Scale
    df: float
    methods: Sequence[Method]  # where several apply, the last is used

    @property
    def estimate(self) -> FloatArray:
        return self.scale.reported(self.values)

    @property
    def std_error(self) -> FloatArray:
        """The standard errors on the reported scale, by the delta method."""
        return self.errors * self.estimate if self.scale.is_ratio else self.errors

    @property
    def method_names(self) -> list[str]:
        """The method that is used for each estimate, or "" if there is none."""
        names = np.full(len(self.values), "", dtype=object)
        for method in self.methods:
            names[method.rows] = method.name
        return names.tolist()

    def limits(self, z: float) -> tuple[FloatArray, FloatArray]:
        """Return the confidence limits at the critical value z, on the reported scale."""
        low, high = self._by_method([method.limits(z) for method in self.methods])
        low, high = np.minimum(low, self.values), np.maximum(high, self.values)
        return self.scale.reported(low), self.scale.reported(high)

    def one_sided_p_values(self, null: float) -> tuple[FloatArray, FloatArray]:
        """Return p-values for the alternatives that the truth exceeds `null`, and is below it."""
        null = self.scale.linear(null)
        greater, less = self._by_method([method.statistics(null) for method in self.methods])
        # Every interval contains the estimate, so no test may reject on the other side of it.
        greater = np.where(self.values <= null, np.minimum(greater, 0.0), greater)
        less = np.where(self.values >= null, np.minimum(less, 0.0), less)
        return upper_tail(greater, self.df), upper_tail(less, self.df)

    def _by_method(self, results: Sequence[tuple[FloatArray, FloatArray]]) -> FloatArray:
        chosen = np.full((2, len(self.values)), np.nan)
        for method, result in zip(self.methods, results, strict=True):
            chosen = np.where(method.rows, result, chosen)
        return chosen


def uncertainty(estimates: Estimates, interval: str = "auto") -> Uncertainty:
    """Choose the interval method for each estimate. `interval` is one of INTERVALS."""
    design = estimates.design
    values = estimates.linear_values
    if not design.has_errors:
        return Uncertainty(values, np.full(len(values), np.nan), estimates.scale, design.df, ())
    errors = estimates.errors
    methods: list[Method] = [Wald(estimates.values, errors)]
    if estimates.may_be_skewed and interval != "wald":
        inverse_errors = np.divide(1, errors, out=np.zeros(len(errors)), where=errors > 0)
        skewness = design.skewness(estimates.influence * inverse_errors)
        methods.append(SkewnessCorrected(estimates.values, errors, skewness))
    if estimates.quantiles:
        errors = np.where(errors > 0, errors, np.nan)  # inside a point mass there is none
        inverted = estimates.is_stepwise if interval == "auto" else interval == "inversion"
        if (rows := inverted & ~np.isnan(values)).any():
            methods.append(Inversion(estimates, rows, is_exact=interval == "inversion"))
    if (rows := estimates.needs_arm_limits & ~np.isnan(values)).any():
        methods.append(Recovered(estimates, rows))
    return Uncertainty(values, errors, estimates.scale, design.df, methods)
