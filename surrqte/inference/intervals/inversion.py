"""Intervals for quantiles that invert the distribution functions, and so need no density."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from surrqte._arrays import BoolArray, FloatArray
from surrqte.inference.estimates import Estimates
from surrqte.inference.intervals.search import implied_statistics
from surrqte.inference.quantiles import Quantiles

# The errors of the two arms' distribution functions that are tried, in standard errors. The two
# spacings differ, so that the differences between the arms take many distinct values.
FURTHEST = 5.5
TREATED = np.linspace(-FURTHEST, FURTHEST, 89)[:, None]
CONTROL = np.linspace(-FURTHEST, FURTHEST, 75)[:, None]


@dataclass(frozen=True)
class _Contrasts:
    """The values that one contrast takes over a grid of errors in the two arms' F.

    If both quantiles are at the edges of point masses, the true contrast may need both arms to
    jump. Percentiles alone would exclude it in 12% of studies. So there, the limits also include
    every contrast whose errors have a `radius` within the critical value, as the limits of a
    profile likelihood do. For a linear contrast the two rules agree.
    """

    least: FloatArray  # with `most`, the bounds on the contrast at each point of the grid
    most: FloatArray
    mass: FloatArray
    radius: FloatArray  # the Mahalanobis distance, or infinity where percentiles are enough

    def limits(self, z: float) -> tuple[float, float]:
        tail = scipy.special.ndtr(-z)
        ascending = np.argsort(self.least)
        is_known = np.array_equal(self.least, self.most)
        descending = (ascending if is_known else np.argsort(self.most))[::-1]
        low = self.least[ascending[np.searchsorted(np.cumsum(self.mass[ascending])[:-1], tail)]]
        high = self.most[descending[np.searchsorted(np.cumsum(self.mass[descending])[:-1], tail)]]
        is_near = self.radius <= z
        return self.least[is_near].min(initial=low), self.most[is_near].max(initial=high)

    def statistics(self, null: float) -> tuple[float, float]:
        rounding = 1e-12 * abs(null)
        greater = self._statistic(self.least <= null + rounding)
        less = self._statistic(self.most >= null - rounding)
        return greater, less

    def _statistic(self, in_null: BoolArray) -> float:
        """Return the smallest critical value whose interval reaches these points of the grid."""
        by_percentile = -scipy.special.ndtri(min(self.mass[in_null].sum(), 1.0))
        return self.radius[in_null].min(initial=np.clip(by_percentile, -FURTHEST, FURTHEST))


@dataclass(frozen=True)
class Inversion:
    """Percentiles of the quantiles, or their contrasts, under normal errors in each arm's F."""

    estimates: Estimates
    rows: BoolArray
    is_exact: bool  # whether F is inverted even where a linear approximation would do

    name = "inversion"

    def limits(self, z: float) -> tuple[FloatArray, FloatArray]:
        if not self.estimates.arms:
            low, high = self._limits_of_one_arm(np.array(z))
            return low, high
        low, high = np.full((2, len(self.rows)), np.nan)
        for j, contrasts in self._contrasts():
            low[j], high[j] = contrasts.limits(z)
        return low, high

    def statistics(self, null: float) -> tuple[FloatArray, FloatArray]:
        if not self.estimates.arms:
            return implied_statistics(self._limits_of_one_arm, null, len(self.rows))
        greater, less = np.full((2, len(self.rows)), np.nan)
        for j, contrasts in self._contrasts():
            greater[j], less[j] = contrasts.statistics(null)
        return greater, less

    def _moved(self, quantiles: Quantiles, z: FloatArray) -> FloatArray:
        """Return the least and the most that the quantiles could be if F were z errors lower.

        The two differ for a quantile that is not reached, which only exceeds the end of follow-up.
        """
        most = quantiles.inverted(z) if self.is_exact else quantiles.perturbed(z)
        return self.estimates.scale.link(np.array([np.minimum(most, quantiles.curve.until), most]))

    def _limits_of_one_arm(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        quantiles = self.estimates.quantiles[0]
        return self._moved(quantiles, -z)[0], self._moved(quantiles, z)[1]

    def _contrasts(self) -> Iterator[tuple[int, _Contrasts]]:
        """Yield each row's index, and its contrasts over the grid."""
        correlation = self.estimates.arm_errors[1].clip(-0.99, 0.99)
        treated, control = map(self._moved, self.estimates.quantiles, (TREATED, CONTROL))
        both_jump = np.all([arm.has_large_ties for arm in self.estimates.quantiles], axis=0)
        for j in np.flatnonzero(self.rows).tolist():
            mass = np.exp(-_squared_distance(TREATED, CONTROL, correlation[j]) / 2)
            radius = np.full(len(mass), np.inf)
            if both_jump[j]:
                edges = _inner_edges(TREATED), _inner_edges(CONTROL)
                radius = np.sqrt(_squared_distance(*edges, correlation[j]))
            with np.errstate(invalid="ignore"):
                bounds = (treated[:, :, None, j] - control[::-1, None, :, j]).reshape(2, -1)
            bounds[np.isnan(bounds)] = 0.0  # both quantiles are the same event
            yield j, _Contrasts(bounds[0], bounds[1], mass / mass.sum(), radius)


def _squared_distance(treated: FloatArray, control: FloatArray, r: float) -> FloatArray:
    """Return the squared Mahalanobis distance of every pair of errors, whose correlation is r."""
    return (treated**2 - 2 * r * treated * control.T + control.T**2).ravel() / (1 - r**2)


def _inner_edges(grid: FloatArray) -> FloatArray:
    """Return the point of each grid cell that is nearest to zero."""
    half_step = (grid[1] - grid[0]) / 2
    return grid - grid.clip(-half_step, half_step)
