"""Intervals for a share that rests on few events, where Wald's would call 0 of 63 certain.

Each arm gets Wilson's score interval, on its effective size. A contrast gets the limits that those
imply, by Newcombe's rule for a difference and Donner and Zou's for a ratio.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrqte._arrays import BoolArray, FloatArray

FEWEST_EVENTS = 10  # effective ones, on either side, below which a normal interval fails


@dataclass(frozen=True)
class Share:
    """An arm's estimates, as shares of the way from `low` to `high`."""

    values: FloatArray
    size: FloatArray  # effective rows
    rarer: FloatArray  # the share of those that bear on the estimate, such as those with the event
    low: float = 0.0
    high: float = 1.0

    def take(self, kept: BoolArray) -> "Share":
        return Share(self.values[kept], self.size[kept], self.rarer[kept], self.low, self.high)

    @cached_property
    def is_sparse(self) -> BoolArray:
        return self.size * self.rarer < FEWEST_EVENTS

    def limits(self, errors: FloatArray, z: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """With many events, they are Wald's."""
        p, n = self._counts(errors)
        k, width = z**2 / n, self.high - self.low
        centre = np.where(self.is_sparse, self.low + width * (p + k / 2) / (1 + k), self.values)
        half = np.where(
            self.is_sparse, width * np.sqrt(k * (p - p**2 + k / 4)) / (1 + k), z * errors
        )
        return np.minimum(centre - half, self.values), np.maximum(centre + half, self.values)

    def added_variance(self, errors: FloatArray) -> FloatArray:
        """What a test must add to the variance: that of one more event and one more non-event."""
        p, n = self._counts(errors)
        p = (n * p + 1) / (n + 2)
        variance = (self.high - self.low) ** 2 * p * (1 - p) / (n + 2)
        return np.where(self.is_sparse, np.maximum(variance - errors**2, 0.0), 0.0)

    def _counts(self, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The share, and the rows that it is worth: fewer than `size` if its error says so."""
        width = self.high - self.low
        p = ((self.values - self.low) / width).clip(0.0, 1.0)
        implied = p * (1 - p) * width**2 / np.maximum(errors**2, 1e-300)
        return p, np.where(self.size * p * (1 - p) > 0.5, np.minimum(implied, self.size), self.size)


def of_difference(
    shares: tuple[Share, ...], errors: FloatArray, r: FloatArray, z: FloatArray | float
) -> tuple[FloatArray, FloatArray]:
    """`errors` has a row for the treated arm and one for the control; `r` is their correlation."""
    (l1, u1), (l0, u0) = (each.limits(own, z) for each, own in zip(shares, errors, strict=True))
    p1, p0 = (each.values for each in shares)

    def reach(a: FloatArray, b: FloatArray) -> FloatArray:
        return np.sqrt(np.maximum(a**2 + b**2 - 2 * r * a * b, 0.0))

    return p1 - p0 - reach(p1 - l1, u0 - p0), p1 - p0 + reach(u1 - p1, p0 - l0)


def of_ratio(
    shares: tuple[Share, ...], errors: FloatArray, r: FloatArray, z: FloatArray | float
) -> tuple[FloatArray, FloatArray]:
    """The ratios R at which the limits of p1 - R p0 reach zero."""
    (l1, u1), (l0, u0) = (each.limits(own, z) for each, own in zip(shares, errors, strict=True))
    p1, p0 = (each.values for each in shares)

    def lower(a: FloatArray, low: FloatArray, b: FloatArray, high: FloatArray) -> FloatArray:
        low = np.maximum(low, 0.0)
        middle, top = a * b - r * (a - low) * (high - b), low * (2 * a - low)
        root = np.sqrt(np.maximum(middle**2 - top * high * (2 * b - high), 0.0))
        return np.divide(top, middle + root, out=0 * top, where=top > 1e-24)

    with np.errstate(divide="ignore"):
        return lower(p1, l1, p0, u0), 1 / lower(p0, l0, p1, u1)
