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
        tail = scipy.special.ndtr(-z)
        low, high = np.full((2, len(self.rows)), np.nan)
        for j, least, most, mass in self._distributions():
            ascending = np.argsort(least)
            descending = (ascending if np.array_equal(least, most) else np.argsort(most))[::-1]
            low[j] = least[ascending[np.searchsorted(np.cumsum(mass[ascending])[:-1], tail)]]
            high[j] = most[descending[np.searchsorted(np.cumsum(mass[descending])[:-1], tail)]]
        return low, high

    def statistics(self, null: float) -> tuple[FloatArray, FloatArray]:
        if not self.estimates.arms:
            return implied_statistics(self._limits_of_one_arm, null, len(self.rows))
        rounding = 1e-12 * abs(null)
        tails = np.full((2, len(self.rows)), np.nan)
        for j, least, most, mass in self._distributions():
            tails[:, j] = mass[least <= null + rounding].sum(), mass[most >= null - rounding].sum()
        greater, less = np.clip(-scipy.special.ndtri(tails.clip(0, 1)), -FURTHEST, FURTHEST)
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

    def _distributions(self) -> Iterator[tuple[int, FloatArray, FloatArray, FloatArray]]:
        """Yield each row's index, the bounds on its contrast over the grid, and the grid's mass."""
        correlation = self.estimates.arm_errors[1].clip(-0.99, 0.99)
        treated, control = map(self._moved, self.estimates.quantiles, (TREATED, CONTROL))
        for j in np.flatnonzero(self.rows).tolist():
            r = correlation[j]
            distance = (TREATED**2 - 2 * r * TREATED * CONTROL.T + CONTROL.T**2) / (1 - r**2)
            mass = np.exp(-distance / 2).ravel()
            with np.errstate(invalid="ignore"):
                contrasts = (treated[:, :, None, j] - control[::-1, None, :, j]).reshape(2, -1)
            contrasts[np.isnan(contrasts)] = 0.0  # both quantiles are the same event
            yield j, contrasts[0], contrasts[1], mass / mass.sum()
