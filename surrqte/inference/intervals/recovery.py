"""Intervals for a contrast from each arm's limits: the method of variance estimates recovery.

For a difference of proportions with Wilson's limits, this is Newcombe's interval. For a ratio it
is Donner and Zou's. On every scale, the test of no effect is the same.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.inference.estimates import Estimates
from surrqte.inference.intervals.search import implied_statistics

Interval = tuple[FloatArray, FloatArray]
LARGEST_LOG_RATIO = 30.0  # a limit beyond this is reported as zero or infinity


def difference_limits(
    first: FloatArray, second: FloatArray, correlation: FloatArray | float = 0.0
) -> Interval:
    """Return limits for a difference. Each argument holds an estimate and its two limits."""

    def distance(a: FloatArray, b: FloatArray) -> FloatArray:
        return np.sqrt(np.maximum(a**2 + b**2 - 2 * correlation * a * b, 0.0))

    difference = first[0] - second[0]
    below = distance(first[0] - first[1], second[2] - second[0])
    above = distance(first[2] - first[0], second[0] - second[1])
    return difference - below, difference + above


@dataclass(frozen=True)
class Recovered:
    """One arm's `ArmLimits`, or the limits of a contrast that are recovered from two arms'."""

    estimates: Estimates
    rows: BoolArray

    @property
    def name(self) -> str:
        return next(arm.arm_limits.method for arm in self.estimates.each_arm if arm.arm_limits)

    def limits(self, z: float) -> Interval:
        arms = self._arms(z)
        if not self.estimates.scale.is_ratio:
            return self._excess(arms, 0.0)
        # Each limit is the ratio at which one limit of the excess is zero.
        low, high = np.multiply.outer([-1, 1], np.full((2, len(self.rows)), LARGEST_LOG_RATIO))
        for _ in range(45):
            middle = (low + high) / 2
            lower, upper = self._excess([arm[:, None] for arm in arms], middle)
            is_above = np.array([lower[0] > 0, upper[1] >= 0])
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
        limits = np.where(np.abs(low) > LARGEST_LOG_RATIO - 1, np.copysign(np.inf, low), low)
        return limits[0], limits[1]

    def statistics(self, null: float) -> Interval:
        return implied_statistics(partial(self._excess_at, null), 0.0, len(self.rows))

    def _excess_at(self, contrast: float, z: FloatArray) -> Interval:
        return self._excess(self._arms(z), contrast)

    def _arms(self, z: FloatArray | float) -> list[FloatArray]:
        """Return each arm's estimate, lower limit and upper limit."""
        arms = []
        for arm, errors in zip(self.estimates.each_arm, self.estimates.arm_errors[0], strict=True):
            limits = arm.values - z * errors, arm.values + z * errors
            if arm.arm_limits is not None:
                limits = arm.arm_limits.limits(errors, z)
            arms.append(np.array(np.broadcast_arrays(arm.values, *limits)))
        return arms

    def _excess(self, arms: list[FloatArray], contrast: FloatArray | float) -> Interval:
        """Return limits for the first arm's value minus the value that `contrast` implies."""
        if len(arms) == 1:
            return arms[0][1] - contrast, arms[0][2] - contrast
        implied = self.estimates.scale.moved(arms[1], np.asarray(contrast))
        return difference_limits(arms[0], implied, self.estimates.arm_errors[1])
