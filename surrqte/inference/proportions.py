"""Wilson's score interval, for a proportion that rests on few events.

A Wald interval would have zero width for 0 events in 63 participants.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray

FEWEST_EVENTS = 10  # effective events, or non-events, below which a Wald interval is unreliable


@dataclass(frozen=True)
class Proportions:
    """An arm's estimates, regarded as proportions of the distance from `low` to `high`."""

    values: FloatArray
    size: FloatArray  # the effective sample size
    rarer: FloatArray  # the proportion with the event or without it, whichever is smaller
    low: float = 0.0
    high: float = 1.0
    is_binary: bool = True  # false for a restricted mean, whose observations lie between the bounds

    method = "score"

    @cached_property
    def applies(self) -> BoolArray:
        """Which estimates rest on few events."""
        return self.size * self.rarer < FEWEST_EVENTS

    def limits(self, errors: FloatArray, z: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """Return Wilson's limits at the critical value z, or Wald's if there are many events."""
        p, n = self.binomial(errors)
        k = z**2 / n
        width = self.high - self.low
        centre = np.where(self.applies, self.low + width * (p + k / 2) / (1 + k), self.values)
        half = np.where(self.applies, width * np.sqrt(k * (p - p**2 + k / 4)) / (1 + k), z * errors)
        return np.minimum(centre - half, self.values), np.maximum(centre + half, self.values)

    def added_variance(self, errors: FloatArray) -> FloatArray:
        """Return the increase in variance from adding one event and one non-event.

        A Wald test needs this increase to keep its size when events are few.
        """
        p, n = self.binomial(errors)
        p = (n * p + 1) / (n + 2)
        variance = (self.high - self.low) ** 2 * p * (1 - p) / (n + 2)
        return np.where(self.applies, np.maximum(variance - errors**2, 0.0), 0.0)

    def binomial(self, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the proportion, and the binomial sample size that would be no more precise."""
        width = self.high - self.low
        p = ((self.values - self.low) / width).clip(0.0, 1.0)
        implied = p * (1 - p) * width**2 / np.maximum(errors**2, 1e-300)
        return p, np.where(self.size * p * (1 - p) > 0.5, np.minimum(implied, self.size), self.size)
