"""The smallest shift in the unobserved outcomes at which an interval reaches zero."""

from collections.abc import Callable, Collection
from itertools import product

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.estimation.fit import Fit
from surrqte.inference.estimands import estimates
from surrqte.inference.intervals import intervals
from surrqte.inference.sensitivity.shift import shifted

LADDER = np.geomspace(0.02, 20, 24)  # in units of the outcome's spread
HALVINGS = 10


def outcome_spread(fit: Fit) -> float:
    """Like a standard deviation, but deaf to outliers."""
    y = fit.study.outcome.values[fit.study.outcome.measured]
    return float(np.diff(np.quantile(y, [0.05, 0.95])).item() / 3.3 or y.std())


def tipping_points(fit: Fit, arms: Collection[int], level: float, at: FloatArray) -> FloatArray:
    """Contrasts by quantiles: 0 if the interval holds zero already, infinite if it never does."""

    def signs(shift: float, k: int, levels: FloatArray) -> FloatArray:
        """1 where the interval lies above zero, -1 where below, and NaN if there is none."""
        moved = shifted(fit, dict.fromkeys({0, k + 1}.intersection(arms), shift))
        found = intervals(moved, estimates(moved, "qte", levels)[k], level)
        return np.where(np.isnan(found.low), np.nan, (found.low > 0) * 1.0 - (found.high < 0))

    def nearest(k: int, sign: int, levels: FloatArray) -> FloatArray:
        # Lowering the treated lowers the effect, as does raising the control. Both may do either.
        ways = [way for way, arm in ((-1, k + 1), (1, 0)) if arm in arms] or [-1]
        ladders = (way * sign * outcome_spread(fit) * LADDER for way in ways)
        found = np.array(
            [_first(lambda d, j: signs(d, k, levels[j]) != sign, x, len(levels)) for x in ladders]
        )
        return found[np.argmin(np.abs(found), axis=0), np.arange(len(levels))]

    start = np.array([signs(0.0, k, at) for k in range(len(fit.arms) - 1)])
    shifts = start * 0.0 + 0.0
    for k, sign in product(range(len(start)), (-1, 1)):
        if (own := start[k] == sign).any():
            shifts[k, own] = nearest(k, sign, at[own])
    return shifts


def _first(
    overturned: Callable[[float, IntArray], BoolArray], ladder: FloatArray, count: int
) -> FloatArray:
    """Climb, then halve: the limits are not smooth in the shift, nor always monotone.

    Estimates that are to be tried at one shift are tried together, and no others with them.
    """
    found, waiting, safe = np.full(count, np.copysign(np.inf, ladder[0])), np.arange(count), 0.0

    def halve(low: float, high: float, cells: IntArray, times: int) -> None:
        found[cells] = high
        if times and len(cells):
            middle = (low + high) / 2
            early = overturned(middle, cells)
            halve(low, middle, cells[early], times - 1)
            halve(middle, high, cells[~early], times - 1)

    for rung in ladder.tolist():
        fallen = overturned(rung, waiting)
        halve(safe, rung, waiting[fallen], HALVINGS)
        if not len(waiting := waiting[~fallen]):
            break
        safe = rung
    return found
