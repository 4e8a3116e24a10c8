"""Adjustments of p-values and confidence intervals for a family of tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.influence import side_by_side
from surrqte.inference.estimates import Estimates
from surrqte.inference.joint import stack
from surrqte.inference.reference import LargestStatistic, critical_value, upper_quantile, upper_tail
from surrqte.inference.sampling import SamplingDesign


@dataclass(frozen=True)
class Stepwise:
    """An adjustment that needs only the p-values. The intervals stay pointwise."""

    name: str  # as statsmodels calls it

    def interval_level(self, level: float, size: int) -> float:
        """Return the level of each interval, in a family of `size` estimates."""
        return level

    def p_values(self, unadjusted: FloatArray) -> FloatArray:
        """Return the adjusted p-values. A test that has no p-value still counts in the family."""
        from statsmodels.stats.multitest import fdrcorrection, multipletests

        p = np.nan_to_num(unadjusted, nan=1.0)
        adjusted = fdrcorrection(p) if self.name == "fdr_bh" else multipletests(p, method=self.name)
        return np.where(np.isnan(unadjusted), np.nan, adjusted[1])


class Bonferroni(Stepwise):
    def interval_level(self, level: float, size: int) -> float:
        return 1 - (1 - level) / size


@dataclass(frozen=True)
class MaxT:
    """The single-step adjustment by the largest t statistic. For arms, it is Dunnett's.

    Where an interval comes from inversion or a score method, its p-value is converted to a t
    statistic, and the interval is recomputed at the pointwise level of the critical value.
    """

    estimates: Sequence[Estimates]
    whole: SamplingDesign | None = None  # as for `stack`
    is_two_sided: bool = True

    @cached_property
    def _largest(self) -> LargestStatistic:
        stacked = stack([_with_cdf_influence(each) for each in self.estimates], self.whole)
        covariance = stacked.design.covariance(stacked.influence)
        return LargestStatistic(covariance, stacked.design.df, self.is_two_sided)

    def interval_level(self, level: float, size: int) -> float:
        """Return the pointwise level. A one-sided family has the error rate (1 - level) / 2."""
        largest = self._largest
        z = largest.critical_value((1 - level) / 2 * largest.sides)
        return float(1 - 2 * upper_tail(max(z, critical_value(level, largest.df)), largest.df))

    def p_values(self, unadjusted: FloatArray) -> FloatArray:
        largest = self._largest
        adjusted = largest.p_values(upper_quantile(unadjusted / largest.sides, largest.df))
        return np.maximum(adjusted, unadjusted)


def _with_cdf_influence(estimates: Estimates) -> Estimates:
    """Replace a quantile near a point mass, which has no density, by each arm's CDF there."""
    near = estimates.near_point_mass
    if not near.any():
        return estimates
    selected = np.eye(len(near))[:, near]
    cdfs = [each.cdf_influence @ selected for each in estimates.quantiles]
    influence = side_by_side([estimates.influence * ~near, *cdfs])
    return replace(estimates, values=np.zeros(influence.size), influence=influence)


Adjustment = Stepwise | MaxT
STEPWISE = {
    "bonferroni": Bonferroni("bonferroni"),
    "holm": Stepwise("holm"),
    "fdr_bh": Stepwise("fdr_bh"),
}
ADJUSTMENTS = ("max-t", *STEPWISE)
