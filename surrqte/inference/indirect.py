"""Indirect comparison of an estimate with an independent published result."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray
from surrqte.inference.intervals import Uncertainty
from surrqte.inference.intervals.recovery import difference_limits
from surrqte.inference.reference import critical_value, upper_quantile, upper_tail
from surrqte.inference.scales import Scale


@dataclass(frozen=True)
class Published:
    """A published estimate, with its distances from its 95% limits, on the linear scale."""

    value: float
    below: float
    above: float

    @property
    def error(self) -> float:
        return (self.below + self.above) / 2 / critical_value(0.95, np.inf)

    def limits(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the limits at the normal critical value z, keeping their asymmetry."""
        factor = z / critical_value(0.95, np.inf)
        return self.value - factor * self.below, self.value + factor * self.above


@dataclass(frozen=True)
class Indirect:
    """Limits for the difference, by the method of variance estimates recovery.

    With two Wald intervals this is Bucher's method, which adds the variances. It also keeps the
    asymmetry of an interval for a median or for a probability near 0 or 1.
    """

    fitted: Uncertainty  # of one estimate, on the scale on which it is reported
    published: Published
    scale: Scale  # of the comparison

    name = "indirect"

    @property
    def rows(self) -> BoolArray:
        return np.ones(1, dtype=bool)

    def limits(self, z: float) -> tuple[FloatArray, FloatArray]:
        fitted = self.scale.link(np.array([self.fitted.estimate, *self.fitted.limits(z)]))
        normal = upper_quantile(upper_tail(z, self.fitted.df), np.inf)
        published = np.array([self.published.value, *self.published.limits(normal)])
        with np.errstate(invalid="ignore"):  # an infinite limit has no correlation term
            low, high = difference_limits(fitted, published[:, None])
        return np.where(np.isinf(fitted[1]), -np.inf, low), np.where(
            np.isinf(fitted[2]), np.inf, high
        )

    def statistics(self, null: float) -> tuple[FloatArray, FloatArray]:
        def excludes_null(z: float) -> bool:
            low, high = self.limits(z)
            return bool(low[0] > null or high[0] < null)

        low, high = 0.0, 8.0
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (middle, high) if excludes_null(middle) else (low, middle)
        difference = self.scale.link(self.fitted.estimate) - self.published.value
        signed = np.sign(difference - null) * low
        return signed, -signed


def compare_with(fitted: Uncertainty, published: Published, scale: Scale) -> Uncertainty:
    """Return the fitted estimate minus the published one, or their ratio."""
    value = scale.link(fitted.estimate) - published.value
    error = np.hypot(fitted.std_error * scale.slope(fitted.estimate), published.error)
    return Uncertainty(value, error, scale, fitted.df, [Indirect(fitted, published, scale)])
