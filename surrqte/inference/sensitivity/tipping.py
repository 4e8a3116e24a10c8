"""Tipping points: the smallest shift in the missing outcomes that overturns a conclusion."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from surrqte._arrays import BoolArray, FloatArray, IntArray
from surrqte.estimation.fit import Fit
from surrqte.inference.intervals import uncertainty
from surrqte.inference.query import Query
from surrqte.inference.reference import critical_value
from surrqte.inference.sensitivity.shift import shifted
from surrqte.inference.testing.hypothesis import Hypothesis

LADDER = np.geomspace(0.02, 20, 24)  # the shifts that are tried, in standard deviations
BISECTIONS = 10


def robust_sd(fit: Fit) -> float:
    """Return an estimate of the outcome's standard deviation that outliers do not affect."""
    y = fit.study.outcome.values[fit.study.outcome.measured]
    return float(np.diff(np.quantile(y, [0.05, 0.95])).item() / 3.3 or y.std())


def conclusions(fit: Fit, query: Query, hypothesis: Hypothesis, level: float) -> FloatArray:
    """Return `Hypothesis.conclusions`, with a row for each contrast or arm."""
    intervals = map(uncertainty, query.estimates(fit))
    limits = (each.limits(critical_value(level, each.df)) for each in intervals)
    return np.array([hypothesis.conclusions(low, high) for low, high in limits])


def tipping_points(
    fit: Fit, query: Query, hypothesis: Hypothesis, arms: Collection[int], level: float
) -> FloatArray:
    """Return the shifts in `arms` at which each null hypothesis is no longer rejected.

    A shift is 0 if the hypothesis is not rejected to begin with, and infinite if none is enough.
    """
    initial = conclusions(fit, query, hypothesis, level)
    shifts = np.abs(initial) * 0.0
    for k in range(len(initial)):
        if len(rejected := np.flatnonzero(np.abs(initial[k]) == 1)):
            one = replace(query, at=query.at[rejected], pairs=query.pairs[k : k + 1])
            compared = set(query.pairs[k] if query.pairs else [k]).intersection(arms)
            row = 0 if query.pairs else k
            shifts[k, rejected] = _of_row(fit, one, row, hypothesis, compared, level)
    return shifts


def _of_row(
    fit: Fit, query: Query, row: int, hypothesis: Hypothesis, arms: Collection[int], level: float
) -> FloatArray:
    """Return the tipping points of one contrast or arm, all of whose hypotheses are rejected."""
    initial = conclusions(fit, query, hypothesis, level)[row]

    def is_overturned(shift: float, points: IntArray) -> BoolArray:
        moved = shifted(fit, dict.fromkeys(arms, shift))
        now = conclusions(moved, replace(query, at=query.at[points]), hypothesis, level)[row]
        return now != initial[points]

    shifts = _smallest(is_overturned, robust_sd(fit) * LADDER, len(initial))
    # An infinite shift takes the sign that would move the estimate towards the null value.
    raised = shifted(fit, dict.fromkeys(arms, robust_sd(fit)))
    before, after = (query.estimates(each)[row].values for each in (fit, raised))
    return np.where(np.isinf(shifts), np.where(after < before, np.inf, -np.inf) * initial, shifts)


def _smallest(
    is_overturned: Callable[[float, IntArray], BoolArray], ladder: FloatArray, count: int
) -> FloatArray:
    """Try ever larger shifts in both directions, and then bisect.

    Confidence limits are neither smooth nor always monotone in the shift, so a root finder would
    not be safe. Points that need the same shift are evaluated together.
    """
    shifts = np.full(count, np.inf)

    def bisect(safe: float, unsafe: float, points: IntArray, remaining: int) -> None:
        if not remaining or not len(points):
            shifts[points] = np.where(abs(unsafe) < np.abs(shifts[points]), unsafe, shifts[points])
            return
        middle = (safe + unsafe) / 2
        is_early = is_overturned(middle, points)
        bisect(safe, middle, points[is_early], remaining - 1)
        bisect(middle, unsafe, points[~is_early], remaining - 1)

    previous = 0.0
    for step in ladder.tolist():
        if not len(pending := np.flatnonzero(np.isinf(shifts))):
            break
        for sign in (-1, 1):
            overturned = pending[is_overturned(sign * step, pending)]
            bisect(sign * previous, sign * step, overturned, BISECTIONS)
        previous = step
    return shifts
