"""The censoring distribution, which says how long a group of participants was followed."""

from dataclasses import dataclass

import numpy as np

from surrqte._arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class CensoringCurve:
    """The reverse Kaplan-Meier curve: the probability of remaining uncensored at each time."""

    times: FloatArray  # the distinct censoring times
    probabilities: FloatArray  # 1, and then the probability just after each of those times

    @classmethod
    def of(cls, followed: FloatArray, censored: BoolArray, weights: FloatArray) -> "CensoringCurve":
        """Estimate the curve. At tied times, events precede censoring."""
        times, position = np.unique(followed, return_inverse=True)
        n_censored = np.bincount(position, weights * censored)
        n_ending = np.bincount(position, weights)
        n_later = np.append(np.cumsum(n_ending[::-1])[-2::-1], 0.0)
        steps = n_censored > 0
        factors = n_later[steps] / (n_later + n_censored)[steps]
        return cls(times[steps], np.append(1.0, np.cumprod(factors)))

    def at(self, times: FloatArray) -> FloatArray:
        return self.probabilities[np.searchsorted(self.times, times)]

    def until(self, level: float) -> float:
        """Return the last time at which the probability of being uncensored exceeds `level`."""
        return float(np.append(self.times, np.inf)[np.sum(self.probabilities[1:] > level)])


WHOLE = CensoringCurve(np.zeros(0), np.ones(1))  # the curve with no censoring
