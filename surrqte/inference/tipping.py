"""The smallest shift in the unobserved outcomes at which an interval reaches zero."""

from collections.abc import Callable, Collection
from functools import cache

import numpy as np

from surrqte._arrays import FloatArray
from surrqte.estimation.fit import Fit
from surrqte.estimation.shift import shifted
from surrqte.inference.estimands import estimates
from surrqte.inference.intervals import intervals

LADDER = np.geomspace(0.02, 20, 24)  # in units of the outcome's spread
HALVINGS = 10


def outcome_spread(fit: Fit) -> float:
    """Like a standard deviation, but deaf to outliers."""
    y = fit.study.outcome[fit.study.observed]
    return float(np.diff(np.quantile(y, [0.05, 0.95])).item() / 3.3 or y.std())


def tipping_points(fit: Fit, arms: Collection[int], level: float) -> FloatArray:
    """Contrasts by quantiles: 0 if the interval holds zero already, infinite if it never does."""

    @cache
    def signs(shift: float) -> FloatArray:
        """1 where the interval lies above zero, and -1 where it lies below."""
        moved = shifted(fit, shift, arms)
        found = [intervals(moved, e, level) for e in estimates(moved, "qte", fit.quantiles)]
        return np.array([(each.low > 0) * 1.0 - (each.high < 0) for each in found])

    shifts = np.zeros_like(signs(0.0))
    for cell in zip(*np.nonzero(signs(0.0)), strict=True):
        sign = signs(0.0)[cell]
        step = outcome_spread(fit) * (sign if 0 in arms else -sign)

        def overturns(shift: float, cell: tuple[int, ...] = cell) -> bool:
            return bool(signs(shift)[cell] != signs(0.0)[cell])

        shifts[cell] = _first(overturns, step * LADDER)
    return shifts


def _first(overturns: Callable[[float], bool], ladder: FloatArray) -> float:
    """Climb, then halve: the limits are not smooth in the shift, nor always monotone."""
    safe = 0.0
    for rung in ladder.tolist():
        if overturns(rung):
            for _ in range(HALVINGS):
                middle = (safe + rung) / 2
                safe, rung = (safe, middle) if overturns(middle) else (middle, rung)
            return float(rung)
        safe = rung
    return float(np.copysign(np.inf, safe))
